"""The files that CMake packages. Run this script to bring the lists up to date."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LISTS = ("MODULE_PYTHON_SCRIPTS", "MODULE_PYTHON_RESOURCES")


def modules():
    names = re.findall(r"add_subdirectory\((\w+)\)", (ROOT / "CMakeLists.txt").read_text())
    return [ROOT / name for name in names]


def listed(module):
    """Return the files that a module's CMakeLists.txt names."""
    text = (module / "CMakeLists.txt").read_text()
    return [file for name in LISTS for file in re.search(_pattern(name), text)[2].split()]


def present(module):
    """Return the files that a module has, without caches and build products."""
    files = (path.relative_to(module).as_posix() for path in module.rglob("*") if path.is_file())
    unwanted = re.compile(r"(^|/)\.|__pycache__|\.egg-info/|CMakeLists\.txt$")
    return sorted(file for file in files if not unwanted.search(file))


def install(folder):
    """Lay the listed files out as the extension package does: all modules in one folder."""
    for module in modules():
        for file in listed(module):
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(module / file, folder / file)
    return folder


def update(module):
    path = module / "CMakeLists.txt"
    text = path.read_text()
    for name, scripts in zip(LISTS, (True, False), strict=True):
        lines = "".join(
            f"  {file}\n" for file in present(module) if file.endswith(".py") == scripts
        )
        text = re.sub(_pattern(name), rf"\1\n{lines}  )", text)
    path.write_text(text)


def _pattern(name):
    return rf"(set\({name})([^)]*)\)"


if __name__ == "__main__":
    for each in modules():
        update(each)
