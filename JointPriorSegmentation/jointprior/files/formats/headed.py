"""NRRD and MetaImage, whose text headers say things that ITK passes over."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array
from .itk import matrix_of, read_itk, voxels_of
from .stored import StoredVolume, millimetres_in

_LONGEST_HEADER = 2**20
_UNITS = re.compile(
    r"^(?:space ?units|units|distanceunits)(?:: | *= *)(.*)", re.MULTILINE | re.IGNORECASE
)
_SIZES = re.compile(
    r"^(space ?directions|spacings|axis ?maxs|elements(pacing|ize))", re.MULTILINE | re.IGNORECASE
)
_VOXEL_FILE = re.compile(
    r"^(?:data ?file: |elementdatafile *= *)(?! |LOCAL$|LIST\b)([^%\n]+)$",
    re.MULTILINE | re.IGNORECASE,
)


def read_headed(path: Path) -> StoredVolume:
    text = _header_text(path)
    if (named := _VOXEL_FILE.search(text)) and not (path.parent / named[1].strip()).exists():
        raise JointPriorError(f"its voxels, {named[1].strip()}, are missing. Copy both files.")
    image = read_itk(path)
    voxels, shown = voxels_of(image), matrix_of(image)
    units = stated_units(path)
    if any(millimetres_in(unit) is None for unit in units):
        note = f"Its unit, '{units[0]}', is no known length, so its voxel size is unknown."
        return StoredVolume(voxels, shown, False, (note,))
    matrix = in_millimetres(shown, path)
    if np.array_equal(matrix, shown):
        return StoredVolume(voxels, shown, bool(_SIZES.search(text)))
    note = (
        f"Its lengths are in '{units[0]}', and are converted. Slicer takes them for millimetres, "
        "so only a result in NRRD lies on it there."
    )
    return StoredVolume(voxels, matrix, True, (note,), (shown,), shown)


def stated_units(path: Path) -> list[str]:
    line = _UNITS.search(_header_text(path))
    units = re.findall(r'[^"\s]+', line[1]) if line else []
    return [unit for unit in units if unit.strip("?")][:3]


def in_millimetres(matrix: Array, path: Path) -> Array:
    """Apply a header's units to the matrix that ITK read from it."""
    sizes = [millimetres_in(unit) or 1 for unit in stated_units(path)]
    scaled: Array = np.diag([*sizes, *[1] * (4 - len(sizes))]) @ matrix
    return scaled


def state_units(path: Path, units: list[str]) -> None:
    """Add units to the header of an NRRD file that ITK has written, since ITK cannot."""
    content = path.read_bytes()
    line = re.search(rb"^space directions:(.*)\n", content, re.MULTILINE)
    assert line is not None
    quoted = " ".join(f'"{unit}"' for unit in [*units, "mm", "mm"][: line[1].count(b"(")])
    path.write_bytes(
        content[: line.end()] + f"space units: {quoted}\n".encode() + content[line.end() :]
    )


def _header_text(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(_LONGEST_HEADER).replace(b"\r\n", b"\n")
    end = re.search(rb"\n\n|ElementDataFile.*\n", start)
    return start[: end.end() if end else None].decode(errors="replace")
