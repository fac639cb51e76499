"""The package works outside the checkout, however it was installed."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from project import cmake_lists

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


def run(*command, cwd, site=None):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    environment["PYTHONPATH"] = str(site or "")
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(root, tmp_path):
    """A copy of the checkout, so that building leaves nothing in the real one."""
    ignored = shutil.ignore_patterns(".venv*", ".git", ".*_cache", "__pycache__", "*.egg-info")
    copy = tmp_path / "source"
    shutil.copytree(
        root / "JointPriorSegmentation", copy / "JointPriorSegmentation", ignore=ignored
    )
    for file in filter(lambda path: path.is_file() and path.name != ".git", root.iterdir()):
        shutil.copy(file, copy)
    return copy


def engine_files(root):
    files = cmake_lists.present(root / "JointPriorSegmentation")
    return {file for file in files if file.startswith("jointprior/")}


def assert_imports_from(site):
    where = run(
        sys.executable,
        "-c",
        "import jointprior as j; print(j.__file__)",
        cwd=site.parent,
        site=site,
    )
    assert where.startswith(str(site))


def test_the_demo_runs_from_a_wheel(root, source, tmp_path):
    run(*PIP, "wheel", *OFFLINE, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if "dist-info" not in name} == engine_files(
            root
        )
    site = tmp_path / "site"
    run(*PIP, "install", *OFFLINE, "--target", site, wheel, cwd=tmp_path)
    assert_imports_from(site)

    printed = run(site / "bin" / "jointprior", "demo", cwd=tmp_path, site=site)
    scores = [float(line.split()[-3]) for line in printed.splitlines() if line.endswith("%")]
    assert len(scores) == 3 and min(scores) > 0.85
    assert (tmp_path / "jointprior-demo" / "overlay.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_the_same_files_and_command(root, source, tmp_path):
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.com")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Test"]):
        run(*git, *step, cwd=source)
    site = tmp_path / "site"
    run(*PIP, "install", *OFFLINE, "--target", site, f"git+{source.as_uri()}", cwd=tmp_path)
    assert_imports_from(site)
    assert {
        file for file in cmake_lists.present(site) if file.startswith("jointprior/")
    } == engine_files(root)
    assert "demo" in run(site / "bin" / "jointprior", "--help", cwd=tmp_path, site=site)


def test_the_engine_needs_only_what_slicer_has(root):
    """Nor does the command pay for plots or clusters until it uses them."""
    script = "import sys, jointprior{}; print(*sys.modules)"
    for extra, banned in [("", {"tqdm", "threadpoolctl"}), (".cli", set())]:
        site = root / "JointPriorSegmentation"
        loaded = run(sys.executable, "-c", script.format(extra), cwd=root, site=site).split()
        never = {"matplotlib", "distributed", "sklearn", "slicer", "qt", "vtk", "vtkmodules"}
        assert "numpy" in loaded and not (banned | never) & set(loaded)
