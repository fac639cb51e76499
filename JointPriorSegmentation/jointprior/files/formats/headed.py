"""NRRD and MetaImage, whose text headers say things that ITK passes over."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array
from .itk import matrix_of, read_itk, voxels_of
from .stored import StoredVolume, luminance, millimetres_in

_LONGEST_HEADER = 2**20
_UNITS = re.compile(
    r"^(?:space ?units|units|distanceunits)(?:: | *= *)(.*)", re.MULTILINE | re.IGNORECASE
)
_SIZES = re.compile(
    r"^(space ?directions|spacings|axis ?maxs|elements(pacing|ize)).*\d",
    re.MULTILINE | re.IGNORECASE,
)
_KINDS = re.compile(r"^kinds:(.*)", re.MULTILINE | re.IGNORECASE)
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
    if _is_colour(voxels, text):
        voxels = luminance(voxels)
    units = stated_units(path)
    if unknown := [unit for unit in units if millimetres_in(unit) is None]:
        note = f"Its unit, '{unknown[0]}', is no known length, so its voxel size is unknown."
        return StoredVolume(voxels, shown, False, (note,))
    matrix = in_millimetres(shown, path)
    if np.array_equal(matrix, shown):
        return StoredVolume(voxels, shown, bool(_SIZES.search(text)))
    unit = next(each for each in units if millimetres_in(each) != 1)
    note = (
        f"Its lengths are in '{unit}', and are converted. Slicer takes them for millimetres, "
        "so only a result in NRRD lies on it there."
    )
    return StoredVolume(voxels, matrix, True, (note,), (shown,), shown)


def stated_units(path: Path) -> list[str]:
    """Return the unit of each axis in space, or nothing if none is stated."""
    text = _header_text(path)
    line = _UNITS.search(text)
    units = [each.strip('"? ') for each in re.findall(r'"[^"]*"|\S+', line[1] if line else "")]
    if line and line[0].lower().startswith("units") and (kinds := _KINDS.search(text)):
        # These go by the array's axes, of which one may hold colours or layers.
        axes = zip(units, kinds[1].lower().split(), strict=False)
        units = [unit for unit, kind in axes if kind in ("domain", "space", "???", "none")]
    if len(units) == 1:  # MetaImage has one for all.
        units *= 3
    return [unit or "mm" for unit in units[:3]] if any(units) else []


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


def _is_colour(voxels: Array, header: str) -> bool:
    """ITK calls colours a vector. Other vectors are no bytes, and one-hot labels are 0 or 1."""
    kinds = _KINDS.search(header)
    if voxels.shape[3:] not in ((3,), (4,)) or (kinds and re.search("list|time", kinds[1])):
        return False
    is_stated = kinds is not None and "color" in kinds[1]
    return is_stated or (voxels.dtype == np.uint8 and bool(voxels.max() > 1))


def _header_text(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(_LONGEST_HEADER).replace(b"\r\n", b"\n")
    end = re.search(rb"\n\n|ElementDataFile.*\n", start)
    return start[: end.end() if end else None].decode(errors="replace")
