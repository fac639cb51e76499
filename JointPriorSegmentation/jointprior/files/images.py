"""Volumes to and from files of any supported format."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.volume import Volume
from .atomic import atomic_path
from .formats.dicom import is_dicom, is_series, read_series
from .formats.itk import matrix_of, read_header, read_itk, voxels_of, write_itk
from .formats.mgh import read_mgh, write_mgh
from .formats.nifti import read_nifti, write_nifti
from .paths import (
    MGH_SUFFIXES,
    NIFTI_SUFFIXES,
    PICTURE_SUFFIXES,
    VOLUME_SUFFIXES,
    WRITABLE_SUFFIXES,
    blaming,
    existing_file,
    suffix_of,
    visible_entries,
)

_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
_FORMATS = ".nii.gz, .nii, .nrrd, .seg.nrrd, .mha, .mgz, .png or .tif"


def read_image(path: str | os.PathLike[str], *, allow_color: bool = True) -> Volume:
    """Read a file or a DICOM folder. A colour picture becomes grey. The voxels may be read-only."""
    path = Path(path)
    with blaming(path):
        try:
            voxels, matrix = _read(path, allow_color)
        except MemoryError:
            raise JointPriorError("there is not enough memory to read it. Crop it.") from None
        if any(size > 1 for size in voxels.shape[3:]):
            raise JointPriorError(
                f"it holds {np.prod(voxels.shape[3:])} frames or channels. Save one as a 3D image."
            )
        return Volume(voxels, matrix)


def write_image(
    path: str | os.PathLike[str],
    volume: Volume,
    *,
    like: str | os.PathLike[str] | None = None,
    fields: Mapping[str, str] | None = None,
) -> None:
    """Write a volume atomically, in the format that the extension names.

    `like` is a file on the same grid, whose way of stating the geometry is kept. `fields` go into
    an NRRD header.
    """
    path, source = Path(path), None if like is None else Path(like)
    if volume.voxels.dtype in (bool, np.float16):
        wider = np.uint8 if volume.voxels.dtype == bool else np.float32
        volume = Volume(volume.voxels.astype(wider), volume.voxel_to_ras)
    check_writable(path, volume.shape, volume.voxels.dtype)
    with blaming(path), atomic_path(path) as draft:
        if suffix_of(path) in NIFTI_SUFFIXES:
            is_nifti = source is not None and suffix_of(source) in NIFTI_SUFFIXES
            write_nifti(draft, volume, source if is_nifti else None)
        elif suffix_of(path) in MGH_SUFFIXES:
            write_mgh(draft, volume)
        else:
            write_itk(draft, volume, _axes(path, volume, source), fields or {})


def check_writable(path: Path, shape: tuple[int, ...] = (1, 1, 1), dtype: DTypeLike = "u1") -> None:
    """Raise unless the extension names a format, and one that can hold such voxels."""
    if suffix_of(path) not in WRITABLE_SUFFIXES:
        raise JointPriorError(f"{path}: the extension names no format. End it in {_FORMATS}.")
    if suffix_of(path) == ".png" and (shape[2] > 1 or not np.can_cast(dtype, np.uint16)):
        raise JointPriorError(
            f"{path}: PNG holds one slice of whole numbers up to 65535. Write .nii.gz or .nrrd."
        )


def list_images(folder: Path) -> list[Path]:
    """Return a folder's image files, and its subfolders that hold a DICOM series."""
    return [
        entry
        for entry in visible_entries(folder)
        if (is_series(entry) if entry.is_dir() else suffix_of(entry) in VOLUME_SUFFIXES)
    ]


def _read(path: Path, allow_color: bool) -> tuple[Array, Array]:
    if path.is_dir():
        return read_series(path)
    suffix = suffix_of(existing_file(path))
    if suffix in NIFTI_SUFFIXES:
        return read_nifti(path)
    if suffix in MGH_SUFFIXES:
        return read_mgh(path)
    if suffix not in VOLUME_SUFFIXES and not is_dicom(path):
        raise JointPriorError(f"this is not an image. Give {_FORMATS}, or a DICOM folder.")
    image = read_itk(path)
    voxels = voxels_of(image)
    if suffix in PICTURE_SUFFIXES:
        voxels = _grey(voxels, allow_color)
    return voxels, matrix_of(image)


def _grey(voxels: Array, allow_color: bool) -> Array:
    if voxels.shape[-1] < 3 or (voxels[..., :1] == voxels[..., 1:3]).all():
        return voxels[..., 0]
    if not allow_color:
        raise JointPriorError("this is a colour picture. Save the label values as grey levels.")
    grey: Array = voxels[..., :3] @ _LUMINANCE
    return grey


def _axes(path: Path, volume: Volume, like: Path | None) -> int:
    if volume.shape[2] > 1:
        return 3
    if suffix_of(path) in PICTURE_SUFFIXES:
        return 2
    same_format = like is not None and suffix_of(like) == suffix_of(path)
    return 2 if like is not None and same_format and read_header(like)[0] == 2 else 3
