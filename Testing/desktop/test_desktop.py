"""The real application under Xvfb. The scenarios in inside/ run in it, one after another.

Set JOINTPRIOR_SCREENSHOTS to a folder to keep their pictures.
"""

import ast
import json
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from project.cmake_lists import install, modules

INSIDE = Path(__file__).parent / "inside"
SLICER = os.environ.get("SLICER") or shutil.which("Slicer")
SCENARIOS = [
    f"{path.stem}.{node.name}"
    for path in sorted(INSIDE.glob("*.py"))
    for node in ast.parse(path.read_bytes()).body
    if isinstance(node, ast.FunctionDef) and node.name.startswith("check_")
]
SILENCE = 600  # seconds

pytestmark = pytest.mark.skipif(
    not (SLICER and shutil.which("xvfb-run") and shutil.which("xdotool")),
    reason="The desktop tests need Slicer on PATH or in SLICER, with xvfb-run and xdotool.",
)


def ending(process, log):
    """Wait for as long as scenarios keep ending, however busy the machine is."""
    size = -1
    while size < (size := log.stat().st_size):
        with suppress(subprocess.TimeoutExpired):
            return process.wait(timeout=SILENCE)
    return None


def launch(script, folder, paths, **job):
    """Run a script in a Slicer of its own, and return the exit status and the output."""
    command = ["xvfb-run", "-a", "-s", "-screen 0 1440x900x24", SLICER, "--no-splash", "--testing"]
    command += ["--additional-module-paths", *paths] if paths else []
    environment = {key: value for key, value in os.environ.items() if "PYTHON" not in key}
    environment["LP_NUM_THREADS"] = "0"  # Software rendering, without threads that wait for a core.
    environment["SLICER_BACKGROUND_THREAD_PRIORITY"] = "0"  # On Linux, it lowers Slicer's own.
    environment["JOINTPRIOR_JOB"] = json.dumps({"folder": str(folder), **job})
    with (folder / "log.txt").open("w") as log:
        process = subprocess.Popen(
            [*command, "--python-script", INSIDE / script],
            env=environment, stdout=log, stderr=log, cwd=folder, start_new_session=True,
        )  # fmt: skip
    try:
        status = ending(process, folder / "log.txt")
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
    return status, (folder / "log.txt").read_text(errors="replace")[-2000:]


@pytest.fixture(scope="module")
def played(request, study, tmp_path_factory):
    """Play the selected scenarios with the extension laid out as its package installs it."""
    folder = tmp_path_factory.mktemp("desktop")
    shutil.copytree(study, folder / "study")
    items = [item for item in request.session.items if item.originalname == "test_scenario"]
    names = [item.callspec.params["name"] for item in items]
    installed, faults = install(folder / "installed"), {}
    while waiting := [name for name in names if name not in faults]:
        (folder / "faults.json").write_text("{}")
        _, log = launch("runner.py", folder, [installed], scenarios=waiting)
        ended = json.loads((folder / "faults.json").read_text())
        faults |= ended
        if len(ended) < len(waiting):
            faults[waiting[len(ended)]] = f"Slicer crashed.\n{log}"
    return faults


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(played, name):
    if played[name]:
        pytest.fail(played[name], pytrace=False)


def test_a_worklist_is_killed_and_resumes(study, tmp_path):
    shutil.copytree(study, tmp_path / "study")
    paths, faults = [install(tmp_path / "installed")], tmp_path / "faults.json"
    _, log = launch("runner.py", tmp_path, paths, scenarios=["listing.before_the_crash"])
    assert (tmp_path / "reached").exists(), faults.read_text() if faults.exists() else log
    _, log = launch("runner.py", tmp_path, paths, scenarios=["listing.after_the_crash"])
    assert faults.exists(), log
    if fault := json.loads(faults.read_text())["listing.after_the_crash"]:
        pytest.fail(fault, pytrace=False)


def test_dropping_the_checkout_on_the_window_adds_both_modules(root, tmp_path):
    names = [module.name for module in modules()]
    status, log = launch("dropping.py", tmp_path, [], checkout=str(root), modules=names)
    assert status == 0, log
