"""PNG, TIFF, JPEG, BMP and GIF. Pillow, imported when needed, reads palettes and tags."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array
from ...imaging.volume import Volume
from ..limits import DAMAGED, check_claim
from ..paths import TIFF_SUFFIXES, suffix_of
from .itk import header_matrix, read_itk, voxels_of
from .stored import LPS_TO_RAS, StoredVolume, luminance, millimetres_in, too_many_frames

# TIFF's tags, and the values of the last.
_DESCRIPTION = 270
_ORIENTATION = 274
_RESOLUTIONS = (282, 283)
_RESOLUTION_UNIT = 296
_NO_UNIT = 1
_INCH = 2
_CENTIMETRE = 3

_PRINT_DPI = (1, 25.4, 72, 96, 144, 150, 300)
"""What programs write when they know no pixel size."""


def read_picture(path: Path) -> StoredVolume:
    """Read a picture as grey levels. Its pixel size counts only if it is no print resolution."""
    voxels, palette = read_colours(path)
    voxels = luminance(voxels if palette is None else palette[voxels[..., 0]])
    shown, notes = header_matrix(path), []
    sizes: list[float | None] = [None] * 3
    with _opened(path) as picture:
        if picture is not None and picture.format == "TIFF":
            sizes = _tiff_sizes(picture.tag_v2)
        elif picture is not None and picture.format == "JPEG":
            if picture.getexif().get(_ORIENTATION, 1) != 1:
                notes.append("Its orientation tag is ignored, as in Slicer: it may lie turned.")
        elif suffix_of(path) == ".png" and shown is not None and (shown != LPS_TO_RAS).any():
            sizes[:2] = np.abs(np.diag(shown)[:2])
    if voxels.shape[2] > 1 and not sizes[2]:
        notes.append("It states no spacing between its slices. Save it as NRRD with the true one.")
    calibrated = all(sizes[: 2 if voxels.shape[2] == 1 else 3])
    matrix = LPS_TO_RAS @ np.diag([*(size or 1 for size in sizes), 1])
    if shown is None or np.allclose(matrix, shown, rtol=1e-4, atol=0):
        return StoredVolume(voxels, matrix, calibrated, tuple(notes))
    if calibrated:
        notes.append(
            f"Slicer overlooks its spacing, {' x '.join(f'{size:.4g}' for size in sizes if size)} "
            "mm, so only a result in TIFF lies on it there."
        )
    return StoredVolume(voxels, matrix, calibrated, tuple(notes), (shown,), shown)


def may_have_colours(path: Path) -> bool:
    with _opened(path) as picture:
        return picture is not None and picture.mode in ("P", "LA", "RGB", "RGBA")


def read_colours(path: Path) -> tuple[Array, Array | None]:
    """Return the values, indexed [i, j, k, component], and the palette that they index, if any."""
    with _opened(path) as picture:
        if picture is not None:
            own = {"PNG": (".png",), "TIFF": TIFF_SUFFIXES}.get(picture.format, ())
            # ITK is for what Pillow would cut to 8 bits, and it checks a PNG's sums.
            if picture.mode in ("P", "1", "CMYK") or suffix_of(path) not in own:
                return _decoded(picture)
        try:
            return voxels_of(read_itk(path)), None
        except JointPriorError:
            if picture is None or picture.format != "TIFF":
                raise
            return _decoded(picture)  # ITK lacks some compressions.


def write_stack(path: Path, volume: Volume, *, slicer_sees_size: bool) -> None:
    """Write a TIFF as ImageJ does, which is the one way to state the spacing between slices."""
    from PIL import Image

    voxels = volume.voxels
    if voxels.dtype not in (np.uint8, np.uint16):
        voxels = voxels.astype(np.float32 if voxels.dtype.kind == "f" else np.int32)
    first, *others = (Image.fromarray(np.ascontiguousarray(plane)) for plane in voxels.T)
    x, y, z = volume.spacing / 10
    count = len(others) + 1
    first.save(
        path,
        "TIFF",
        save_all=True,
        append_images=others,
        description=f"ImageJ=1.11a\nimages={count}\nslices={count}\nunit=cm\nspacing={z:.9g}\n",
        resolution_unit=_CENTIMETRE if slicer_sees_size else _NO_UNIT,
        x_resolution=1 / x,
        y_resolution=1 / y,
    )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Yield None for what Pillow does not know, such as a TIFF of doubles."""
    from PIL import Image

    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")
        try:
            picture = Image.open(stream, formats=["PNG", "TIFF", "JPEG", "BMP", "GIF"])
        except (OSError, ValueError, Image.DecompressionBombError):
            picture = None
        yield picture


def _decoded(picture: Any) -> tuple[Array, Array | None]:
    count = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
    if count > 1 and picture.format != "TIFF":
        raise too_many_frames(count)
    check_claim((*picture.size, count), 1)
    planes, palette = [], None
    try:
        if picture.mode == "P":
            stated = np.reshape(picture.getpalette(), (-1, 3)).astype(np.uint8)[:256]
            palette = np.pad(stated, [(0, 256 - len(stated)), (0, 0)])
        for index in range(count):
            picture.seek(index)
            mode = {"1": "L", "CMYK": "RGB", "YCbCr": "RGB"}.get(picture.mode)
            planes.append(np.atleast_3d(np.asarray(picture.convert(mode) if mode else picture)))
        return np.stack(planes).transpose(2, 1, 0, 3), palette
    except (EOFError, OSError, SyntaxError, TypeError, ValueError) as error:
        raise JointPriorError(DAMAGED) from error


def _tiff_sizes(tags: Any) -> list[float | None]:
    """Return the voxel's sizes in millimetres, from OME's XML, ImageJ's notes or the plain tags."""
    text = str(tags.get(_DESCRIPTION, ""))
    text = text.encode("latin-1", "replace").decode(errors="replace").replace("\ufffd", "\u00b5")
    said: dict[str, str] = dict(re.findall(r'(\w+)="?([^"\n\0]*)', text))
    for count in (_number(said.get(key)) for key in ("channels", "frames", "SizeT")):
        if count and count > 1:
            raise too_many_frames(int(count))
    if "PhysicalSizeX" in said:
        return [
            _length(said.get(f"PhysicalSize{axis}"), said.get(f"PhysicalSize{axis}Unit", "um"))
            for axis in "XYZ"
        ]
    densities = [_number(tags.get(tag)) for tag in _RESOLUTIONS]
    code = tags.get(_RESOLUTION_UNIT, _INCH)
    unit = {_INCH: "inch", _CENTIMETRE: "cm"}.get(code, "")
    depth = None
    if "ImageJ" in said and "unit" in said:
        unit = said["unit"]
        depth = _length(said.get("spacing", 1), said.get("zunit") or unit)  # 1 goes unsaid.
    elif (width := _length(densities[0] and 1 / densities[0], unit)) and any(
        abs(25.4 / width / dpi - 1) < 1e-3 for dpi in _PRINT_DPI
    ):
        unit = ""
    return [*(_length(density and 1 / density, unit) for density in densities), depth]


def _length(value: Any, unit: str) -> float | None:
    number, size = _number(value), millimetres_in(unit)
    return number * size if number and size else None


def _number(value: Any) -> float | None:
    try:
        number = abs(float(value))
    except (TypeError, ValueError, ZeroDivisionError):
        return None
    return number if 0 < number < np.inf else None
