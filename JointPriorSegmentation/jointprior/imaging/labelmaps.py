"""Label values as users have them: any numeric type, any grid."""

from __future__ import annotations

import numpy as np

from ..errors import JointPriorError
from .arrays import Array, Box, box_around, corners, transform
from .scan import Scan
from .volume import Volume, cropped, resampled, trimmed

_ROUNDING = 0.01  # Of a label value: storage may leave this much, and interpolation leaves more.


def whole_labels(labels: Volume, what: str) -> Volume:
    """Return a labelmap cropped to its labels, as integers. `what` names it in messages."""
    labels = trimmed(labels)
    voxels = labels.voxels
    if voxels.dtype.kind == "f":
        voxels = np.nan_to_num(voxels, nan=0, posinf=0, neginf=0)
        if np.abs(voxels - np.rint(voxels)).max() > _ROUNDING:
            raise JointPriorError(
                f"{what} has values that are not whole numbers, so it is not a labelmap. "
                "Resample labels by nearest neighbour."
            )
        voxels = np.rint(voxels)
    smallest = np.min_scalar_type(max(int(voxels.max()), 1))
    return Volume(np.maximum(voxels, 0).astype(smallest), labels.voxel_to_ras)


def label_values(labels: Array) -> list[int]:
    return [int(value) for value in np.unique(labels[labels != 0])]


def on_scan(labels: Volume, scan: Scan) -> tuple[Box, Array]:
    """Return the box of the scan that a labelmap covers, and its labels there."""
    to_scan = np.linalg.solve(scan.volume.voxel_to_ras, labels.voxel_to_ras)
    reach = np.abs(to_scan[:3, :3]).sum(axis=1) / 2
    box = box_around(transform(to_scan, corners(labels.shape)), reach, scan.volume.shape)
    if scan.volume.voxels[box].size == 0:
        return (slice(0, 1),) * scan.ndim, np.zeros((1,) * scan.ndim, labels.voxels.dtype)
    return box[: scan.ndim], scan.squeezed(resampled(labels, cropped(scan.volume, box)))
