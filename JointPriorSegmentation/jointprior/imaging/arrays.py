"""Type aliases and box arithmetic for the engine's arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Box = tuple[slice, ...]


def bounding_box(mask: Array) -> Box | None:
    """Return the smallest box that holds every non-zero voxel, or None if there is none."""
    box = []
    for axis in range(mask.ndim):
        others = tuple(other for other in range(mask.ndim) if other != axis)
        used = np.flatnonzero(mask.any(axis=others))
        if used.size == 0:
            return None
        box.append(slice(int(used[0]), int(used[-1]) + 1))
        mask = mask[(slice(None),) * axis + (box[-1],)]
    return tuple(box)


def box_around(points: Array, margin: ArrayLike, shape: tuple[int, ...]) -> Box:
    """Return the box of voxel coordinates (axis, point) plus a margin, cut to `shape`."""
    low = np.clip(np.floor(points.min(axis=1) - margin), 0, shape)
    high = np.clip(np.ceil(points.max(axis=1) + margin) + 1, low, shape)
    return tuple(slice(int(start), int(stop)) for start, stop in zip(low, high, strict=True))


def grown(box: Box, margin: ArrayLike, shape: tuple[int, ...]) -> Box:
    """Return `box` with `margin` voxels added on every side, cut to `shape`."""
    return box_around(np.array([[side.start, side.stop - 1] for side in box]), margin, shape)


def box_start(box: Box) -> Array:
    return np.array([side.start for side in box])


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def corners(shape: tuple[int, ...]) -> Array:
    """Return the coordinates (axis, corner) of an array's corner voxels."""
    unit = np.indices((2,) * len(shape)).reshape(len(shape), -1)
    far: Array = unit * (np.array(shape)[:, None] - 1)
    return far


def transform(matrix: Array, points: Array) -> Array:
    """Apply a homogeneous matrix to points of shape (axis, point)."""
    moved: Array = matrix[:-1, :-1] @ points + matrix[:-1, -1:]
    return moved


def affine(linear: Array, shift: ArrayLike = 0.0) -> Array:
    """Return the homogeneous matrix of `linear @ x + shift`."""
    matrix = np.eye(len(linear) + 1)
    matrix[:-1, :-1] = linear
    matrix[:-1, -1] = shift
    return matrix


def thinned(values: Array) -> Array:
    """Return an even view of some 200,000 of the values, which is enough to find their tails."""
    stride = max(round((values.size / 200_000) ** (1 / values.ndim)), 1)
    return values[(slice(None, None, stride),) * values.ndim]
