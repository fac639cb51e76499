"""A .hdr with its .img: a NIfTI pair, or Analyze 7.5, which does not say where left is."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array, affine
from ..paths import companions, stem_of, suffix_of
from .itk import matrix_of, read_itk, voxels_of
from .nifti import is_nifti, read_nifti
from .stored import StoredVolume

_UNSURE = (
    "An Analyze file does not state its orientation. It is read as Slicer reads it, so left and "
    "right may be swapped. Check the sides, or convert it to NIfTI."
)
_FROM_SPM = (
    "The orientation of this Analyze file is taken from SPM's .mat, which Slicer ignores: there, "
    "the scan and its result may both be shown mirrored."
)


def read_pair(header: Path) -> StoredVolume:
    beside = {suffix_of(path) or path.suffix.lower(): path for path in companions(header)}
    voxel_file = beside.get(".img") or beside.get(".img.gz")
    if voxel_file is None:
        raise JointPriorError(f"its voxels, {stem_of(header)}.img, are missing. Copy both files.")
    if is_nifti(header):
        return read_nifti(header, voxel_file)
    image = read_itk(header)
    voxels, shown = voxels_of(image), matrix_of(image)
    matrix = _spm_matrix(beside[".mat"]) if ".mat" in beside else None
    if matrix is None:
        return StoredVolume(voxels, shown, notes=(_UNSURE,))
    return StoredVolume(voxels, matrix, notes=(_FROM_SPM,), rivals=(shown,), in_slicer=shown)


def _spm_matrix(path: Path) -> Array | None:
    """SPM counts voxels from 1. Its older `M` leaves out the flip to the right-handed world."""
    from scipy.io import loadmat, matlab

    try:
        content = loadmat(path, variable_names=["mat", "M"])
        stated = content["mat"] if "mat" in content else np.diag([-1, 1, 1, 1]) @ content["M"]
        matrix: Array = np.reshape(stated, (4, 4, -1))[..., 0] @ affine(np.eye(3), 1)
    except (KeyError, NotImplementedError, OSError, TypeError, ValueError, matlab.MatReadError):
        return None
    return matrix
