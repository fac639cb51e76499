"""Tell a label on another grid from one whose header has lost its geometry."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import TypeVar

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import affine, corners, transform
from ..imaging.volume import Volume
from .formats.stored import LPS_TO_RAS, StoredVolume, gap
from .paths import PICTURE_SUFFIXES, suffix_of

V = TypeVar("V", bound=Volume)


def laid_on(image: Volume, labels: V) -> V:
    """Return labels, or a further channel, with the image's matrix if they share its voxels.

    They do if they are a picture of its size, which has no position of its own, or if some reading
    of their header is some reading of the image's. A header that has lost its geometry is refused.
    """
    if labels.shape == image.shape and (_is_picture_of(image, labels) or _agree(image, labels)):
        return replace(labels, voxel_to_ras=image.voxel_to_ras)
    if isinstance(image, StoredVolume) and image.in_slicer is not None:
        # Labels that were cropped in Slicer lie on the voxels of the scan as it was shown there.
        steps = np.linalg.solve(image.in_slicer, labels.voxel_to_ras)
        if np.allclose(steps, affine(np.eye(3), np.rint(steps[:3, 3])), rtol=0, atol=1e-3):
            return replace(labels, voxel_to_ras=image.voxel_to_ras @ steps)
    if _is_picture(labels) and 1 in labels.shape and 1 not in image.shape:
        raise JointPriorError(
            "it is one picture with no position, and its scan is a volume. Stack the slices' masks "
            "in Slicer, and save them as one NRRD."
        )
    _check_geometry(labels, image)
    return labels


def _is_picture(volume: Volume) -> bool:
    path = volume.path if isinstance(volume, StoredVolume) else None
    return path is not None and suffix_of(path) in PICTURE_SUFFIXES


def _is_picture_of(image: Volume, labels: Volume) -> bool:
    upright = np.allclose(image.voxel_to_ras[:3, :3] / image.spacing, LPS_TO_RAS[:3, :3])
    is_dicom = isinstance(image, StoredVolume) and bool(image.series) and image.shape[2] == 1
    return _is_picture(labels) and (upright or is_dicom)


def _agree(image: Volume, labels: Volume) -> bool:
    readings = (
        (volume.voxel_to_ras, *(volume.rivals if isinstance(volume, StoredVolume) else ()))
        for volume in (image, labels)
    )
    return any(
        gap(first, second, image.shape) < 0.01 * np.linalg.norm(first[:3, :3], axis=0).min()
        for first, second in product(*readings)
    )


def _check_geometry(labels: Volume, image: Volume) -> None:
    """Raise if the two grids differ in the way that saving a bare array makes them differ."""
    to_labels = np.linalg.solve(labels.voxel_to_ras, image.voxel_to_ras)
    reached = transform(to_labels, corners(image.shape))
    margins = np.array([-reached.min(axis=1), reached.max(axis=1) + 1 - labels.shape])
    same_matrix = np.allclose(to_labels, np.eye(4), atol=1e-3)
    if sorted(labels.shape) == sorted(image.shape):
        elsewhere = np.abs(margins).max() > 0.1
        # With one matrix and the same sizes in another order, the array was saved transposed.
        lost = elsewhere and (same_matrix or _has_lost(labels, image) or _has_lost(image, labels))
    else:
        covers = margins.max() < 1
        lost = all(_defaults(labels)) and not covers and not same_matrix
    if lost:
        raise JointPriorError(
            f"its header or its image's seems to have lost the geometry: {_described(labels)}, "
            f"against the image's {_described(image)}. Save both with the same spacing, origin "
            "and directions."
        )


def _defaults(volume: Volume) -> tuple[bool, bool, bool]:
    """Are the origin, the spacing and the directions what a writer puts when it is told none?"""
    directions = volume.voxel_to_ras[:3, :3] / volume.spacing
    return (
        not volume.voxel_to_ras[:3, 3].any(),
        bool((volume.spacing == 1).all()),
        any(np.allclose(directions, np.diag([sign, sign, 1]), atol=1e-6) for sign in (1, -1)),
    )


def _has_lost(volume: Volume, other: Volume) -> bool:
    """True if a part of the geometry is at its default and differs from the other volume's."""
    own, theirs = volume.voxel_to_ras[:3], other.voxel_to_ras[:3]
    same = (
        np.allclose(own[:, 3], theirs[:, 3], atol=0.1 * other.spacing.min()),
        np.allclose(volume.spacing, other.spacing, rtol=1e-3, atol=0),
        np.allclose(own[:, :3] / volume.spacing, theirs[:, :3] / other.spacing, atol=1e-3),
    )
    origin, spacing, directions = np.logical_and(_defaults(volume), np.logical_not(same))
    # A true change of directions moves the origin as well.
    return bool(origin or spacing or (directions and same[0]))


def _described(volume: Volume) -> str:
    spacing = " x ".join(f"{size:.4g}" for size in volume.spacing)
    origin = ", ".join(f"{place + 0:.4g}" for place in volume.voxel_to_ras[:3, 3])
    axes = volume.voxel_to_ras[:3, :3].T
    codes = "".join("LPIRAS"[k + 3 * (a[k] > 0)] for a in axes for k in [np.abs(a).argmax()])
    return f"{spacing} mm {codes} from ({origin})"
