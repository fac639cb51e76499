"""Imports run one way, and outsiders come in by the doors."""

import ast
import importlib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT / "JointPriorSegmentation"
ENGINE = SOURCE / "jointprior"
# A room may import only from those before it.
ROOMS = [
    *("errors", "cautions", "cores", "progress", "pieces", "settings", "imaging", "inputs"),
    *("levelset", "registration", "learning", "priors", "mixtures", "files", "training", "terms"),
    *("methods", "running", "phantoms", "validation", "__init__", "cli", "__main__"),
]
KNOWS_ONLY = {
    "registration": {"errors", "cores", "progress", "imaging"},
    "learning": {"errors", "cores", "progress", "imaging"},
}


def imports(path):
    """Yield the parts of each module that a file imports from, with the names that it takes."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((each.name.split("."), []) for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = path.relative_to(SOURCE).parts[: -node.level] if node.level else ()
            parts = [*above, *(node.module.split(".") if node.module else [])]
            yield parts, [each.name for each in node.names]


def room_of(path):
    return Path(path.relative_to(ENGINE).parts[0]).stem


def test_a_room_imports_only_from_those_before_it():
    wrong = []
    for path in ENGINE.rglob("*.py"):
        room = room_of(path)
        allowed = KNOWS_ONLY.get(room, set(ROOMS[: ROOMS.index(room)])) | {room}
        for parts, _ in imports(path):
            if parts[0] == "jointprior" and [*parts, "__init__"][1] not in allowed:
                wrong.append((path.name, parts))
            if parts[0] in {"slicer", "qt", "ctk", "vtk", "JointPriorLib"}:
                wrong.append((path.name, parts))
    assert not wrong


def test_slicer_and_the_command_line_come_in_by_doors():
    outsiders = [path for path in SOURCE.rglob("*.py") if ENGINE not in path.parents]
    outsiders += [*ROOT.glob("NeighborInteraction/*.py"), *ENGINE.glob("cli/*.py")]
    wrong = []
    for path in outsiders:
        for parts, names in imports(path):
            if parts[0] != "jointprior" or (parts[1:2] == ["cli"] and ENGINE in path.parents):
                continue
            module = importlib.import_module(".".join(parts))
            named = {*getattr(module, "__all__", dir(module)), "__version__"}
            if len(parts) > 2 or not named.issuperset(names):
                wrong.append((path.name, parts, names))
    assert len(outsiders) > 30
    assert not wrong


def test_the_scene_knows_nothing_of_panels():
    for path in SOURCE.glob("JointPriorLib/scene/*.py"):
        assert not [parts for parts, _ in imports(path) if {"panels", "qt", "ctk"} & set(parts)]
