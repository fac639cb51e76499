"""Signed distances in millimetres: whole maps from masks, and the narrow band's local update."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..cores import side_by_side
from .arrays import Array

_SHARED_VOXELS = 50_000  # From these on, a second core is worth waking.
_MOST_SHIFTS = 36  # With more, the whole distance transform is quicker.


def signed_distance(mask: Array, spacing: Array) -> Array:
    """Return the distance to the mask's surface, which runs midway between voxels.

    It is negative inside. The border of the array is not a surface.
    """
    if mask.all() or not mask.any():
        reach = np.linalg.norm(np.multiply(mask.shape, spacing))
        return np.full(mask.shape, -reach if mask.any() else reach, np.float32)
    inner, outer = side_by_side(
        lambda side: _depth(side, spacing), [mask, ~mask], mask.size > _SHARED_VOXELS
    )
    return np.where(mask, -inner, outer)


def near_distance(mask: Array, spacing: Array, reach: float) -> Array:
    """Return `signed_distance` clipped to `reach` millimetres, far sooner if that is short."""
    counts = np.maximum(np.ceil(reach / spacing + 0.5).astype(int) - 1, 1)
    if counts.sum() > _MOST_SHIFTS:
        return np.clip(signed_distance(mask, spacing), -reach, reach)
    inner, most = tuple(map(slice, counts, counts + mask.shape)), np.float32(reach**2)
    shape = (counts + mask.shape + counts * (np.arange(mask.ndim) == 0)).tolist()

    def depth(side: Array) -> Array:
        # Lines are padded at one end only: in the flat array, the next line's padding follows.
        padded = np.full(shape, most)
        padded[inner] = side * most
        squares = padded.ravel()
        for stride, count, step in zip(padded.strides, counts, spacing.tolist(), strict=True):
            before = squares.copy()
            for gap in range(1, count + 1):
                shift = gap * stride // padded.itemsize
                nearer = np.minimum(before[: -2 * shift], before[2 * shift :])
                nearer += ((gap - 0.5) * step) ** 2
                np.minimum(squares[shift:-shift], nearer, out=squares[shift:-shift])
        return np.sqrt(squares, out=squares).reshape(shape)[inner]

    inside, outside = side_by_side(depth, [mask, ~mask], mask.size > 4 * _SHARED_VOXELS)
    distance: Array = outside - inside
    return distance


def _depth(mask: Array, spacing: Array) -> Array:
    """Measure to the nearest other voxel's face, not its centre: on thick slices they differ."""
    nearest = ndimage.distance_transform_edt(
        mask, spacing, return_distances=False, return_indices=True
    )
    squared = np.zeros(mask.shape, np.float32)
    for axis, here in enumerate(np.ix_(*map(np.arange, mask.shape))):
        gap = np.maximum(np.abs(nearest[axis] - here).astype(np.float32) - 0.5, 0)
        squared += (gap * np.float32(spacing[axis])) ** 2
    return np.sqrt(squared)


def eikonal(upwind: Array, spacing: Array) -> Array:
    """Solve |grad d| = 1 at voxels whose nearer neighbour on each axis has `upwind` (axis, voxel).

    The gradient's norm is convex and nearly linear in d, so two Newton steps from above suffice.
    """
    step = spacing[:, None]
    distance: Array = (upwind + step).min(axis=0)
    for _ in range(2):
        slope = np.maximum(distance - upwind, 0) / step
        norm = np.sqrt((slope * slope).sum(axis=0))
        distance -= (norm - 1) * norm / (slope / step).sum(axis=0)
    return distance
