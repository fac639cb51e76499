"""Volumes to files that lie on their scans when Slicer loads both."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..errors import JointPriorError
from ..imaging.arrays import affine, corners, transform
from ..imaging.volume import Volume, resampled
from .atomic import atomic_path
from .formats.headed import state_units, stated_units
from .formats.itk import read_header, write_itk
from .formats.mgh import write_mgh
from .formats.nifti import is_nifti, is_sheared, write_nifti
from .formats.pictures import write_stack
from .formats.stored import LPS_TO_RAS, StoredVolume
from .images import read_image
from .paths import (
    MGH_SUFFIXES,
    NIFTI_SUFFIXES,
    PAIR_SUFFIXES,
    PICTURE_SUFFIXES,
    TIFF_SUFFIXES,
    WRITABLE_SUFFIXES,
    blaming,
    header_of,
    suffix_of,
)

Like = str | os.PathLike[str] | StoredVolume | None

_FORMATS = ".nii.gz, .nii, .nrrd, .seg.nrrd, .mha, .mgz, .png, .tif or .dcm"
_NRRD = (".nrrd", ".nhdr")


def write_image(
    path: str | os.PathLike[str],
    volume: Volume,
    *,
    like: Like = None,
    fields: Mapping[str, str] | None = None,
) -> tuple[str, ...]:
    """Write a volume atomically, in the format that the extension names, and return any warnings.

    `like` is the scan whose grid the volume has, or its path. Its way of stating the geometry is
    kept. `fields` go into an NRRD header.
    """
    path, suffix = Path(path), suffix_of(Path(path))
    if volume.voxels.dtype in (bool, np.float16):
        wider = np.uint8 if volume.voxels.dtype == bool else np.float32
        volume = Volume(volume.voxels.astype(wider), volume.voxel_to_ras)
    check_writable(path, volume.shape, volume.voxels.dtype)
    scan = scan_of(like)
    source = header_of(scan.path) if scan and scan.path and scan.path.is_file() else None
    twin = source if source and suffix in NIFTI_SUFFIXES and is_nifti(source) else None
    volume, units = _as_slicer_shows(volume, scan, suffix)
    volume, warnings = (volume, ()) if twin else _fitted(volume, path, scan)
    with blaming(path), atomic_path(path) as draft:
        if suffix in NIFTI_SUFFIXES:
            write_nifti(draft, volume, twin)
        elif suffix in MGH_SUFFIXES:
            write_mgh(draft, volume)
        elif suffix in TIFF_SUFFIXES and _needs_imagej(volume, scan):
            shown = (
                volume.voxel_to_ras if scan is None or scan.in_slicer is None else scan.in_slicer
            )
            sees = np.allclose(shown[:2, :2], volume.voxel_to_ras[:2, :2], rtol=1e-4, atol=0)
            write_stack(draft, volume, slicer_sees_size=sees)
        else:
            write_itk(draft, volume, _axes(path, volume, source), fields or {})
            if units:
                state_units(draft, units)
    return warnings


def check_writable(path: Path, shape: tuple[int, ...] = (1, 1, 1), dtype: DTypeLike = "u1") -> None:
    """Raise unless the extension names a format, and one that can hold such voxels."""
    if suffix_of(path) == ".dcm":
        raise JointPriorError(f"{path}: only labels can be written as DICOM. Write .nrrd.")
    if suffix_of(path) not in WRITABLE_SUFFIXES:
        raise JointPriorError(f"{path}: the extension names no format. End it in {_FORMATS}.")
    if suffix_of(path) == ".png" and (shape[2] > 1 or not np.can_cast(dtype, np.uint16)):
        raise JointPriorError(
            f"{path}: PNG holds one slice of whole numbers up to 65535. Write .nii.gz or .nrrd."
        )


def scan_of(like: Like) -> StoredVolume | None:
    return like if like is None or isinstance(like, StoredVolume) else read_image(like)


def _as_slicer_shows(
    volume: Volume, scan: StoredVolume | None, suffix: str
) -> tuple[Volume, list[str]]:
    """Follow Slicer's reading of the scan, unless that would put false lengths in the file.

    Returns the units to state too.
    """
    if scan is None or scan.path is None or scan.in_slicer is None:
        return volume, []
    own = suffix_of(scan.path)
    units = (
        stated_units(scan.path) if suffix.endswith(_NRRD) and own not in PICTURE_SUFFIXES else []
    )
    if units or own in PAIR_SUFFIXES or not scan.calibrated:
        return Volume(volume.voxels, scan.in_slicer), units
    return volume, []


def _fitted(volume: Volume, path: Path, scan: Volume | None) -> tuple[Volume, tuple[str, ...]]:
    """Make up for what a format cannot state, or say that it cannot."""
    upright = np.allclose(volume.voxel_to_ras / [*volume.spacing, 1], LPS_TO_RAS, atol=1e-4)
    if suffix_of(path) in PICTURE_SUFFIXES and scan is not None and not upright:
        return volume, (
            f"{path.name} keeps no position, so it will not lie on the scan in Slicer.",
        )
    if suffix_of(path) not in (*NIFTI_SUFFIXES, ".hdr") or not is_sheared(
        volume.voxel_to_ras, volume.shape
    ):
        return volume, ()
    # QR keeps the rows and the planes of the slices, so each slice is only shifted within itself.
    directions, lengths = np.linalg.qr(volume.voxel_to_ras[:3, :3])
    square = affine(directions * np.diag(lengths), volume.voxel_to_ras[:3, 3])
    reached = np.rint(
        transform(np.linalg.solve(square, volume.voxel_to_ras), corners(volume.shape))
    )
    shape = tuple(int(size) + 1 for size in np.ptp(reached, axis=1))
    grid = Volume(np.broadcast_to(0, shape), square @ affine(np.eye(3), reached.min(axis=1)))
    warning = (
        f"The scan is tilted, which NIfTI cannot state, so {path.name} is resampled to a square "
        "grid. Write .nrrd to keep the scan's own voxels."
    )
    return resampled(volume, grid), (warning,)


def _needs_imagej(volume: Volume, scan: StoredVolume | None) -> bool:
    if scan is not None and not scan.calibrated:
        return False
    return volume.shape[2] > 1 or (scan is not None and scan.in_slicer is not None)


def _axes(path: Path, volume: Volume, like: Path | None) -> int:
    if volume.shape[2] > 1:
        return 3
    if suffix_of(path) in PICTURE_SUFFIXES:
        return 2
    same_format = like is not None and suffix_of(like) == suffix_of(path)
    return 2 if like is not None and same_format and read_header(like)[0] == 2 else 3
