"""Type aliases and box arithmetic for the engine's arrays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Box = tuple[slice, ...]

_CACHED_VALUES = 100_000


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
    low = np.floor(points.min(axis=1) - margin).clip(0, shape)
    high = np.ceil(points.max(axis=1) + margin + 1).clip(low, shape)
    return tuple(slice(int(start), int(stop)) for start, stop in zip(low, high, strict=True))


def grown(box: Box, margin: ArrayLike, shape: tuple[int, ...]) -> Box:
    """Return `box` with `margin` voxels added on every side, cut to `shape`."""
    return box_around(np.array([[side.start, side.stop - 1] for side in box]), margin, shape)


def within(outer: Box, inner: Box) -> Box:
    """Return the box of the whole array that `inner` is of its part `outer`."""
    pairs = zip(box_start(outer).tolist(), inner, strict=True)
    return tuple(slice(start + side.start, start + side.stop) for start, side in pairs)


def box_start(box: Box) -> Array:
    return np.array([side.start for side in box])


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def corners(shape: tuple[int, ...]) -> Array:
    """Return the coordinates (axis, corner) of an array's corner voxels."""
    far: Array = _unit_corners(len(shape)) * (np.array(shape)[:, None] - 1)
    return far


@cache
def _unit_corners(ndim: int) -> Array:
    return np.indices((2,) * ndim).reshape(ndim, -1)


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


def block_means(values: Array, factors: Array) -> Array:
    """Average blocks along the first axes. A last, partial block repeats the border."""
    for axis, factor in enumerate(factors.tolist()):
        if factor > 1:
            lines = values.swapaxes(0, axis)
            total = lines[::factor].astype(np.float32)
            for first in range(1, factor):
                further = lines[first::factor]
                total[: len(further)] += further
                total[len(further) :] += lines[-1]
            total /= factor
            values = total.swapaxes(0, axis)
    return values.astype(np.float32, copy=False)


def interleaved(planes: Sequence[Array]) -> Array:
    """Stack along a new last axis, in pieces that stay in the processor's cache."""
    rows = np.empty((planes[0].size, len(planes)), planes[0].dtype)
    flat, count = [each.ravel() for each in planes], _CACHED_VALUES // len(planes)
    for start in range(0, len(rows), count):
        for column, plane in zip(rows[start : start + count].T, flat, strict=True):
            column[...] = plane[start : start + count]
    return rows.reshape(*planes[0].shape, len(planes))


def widened(mask: Array, radius: ArrayLike) -> Array:
    """Dilate a mask by a box, many times as fast as SciPy does."""
    wide = mask.copy()
    for axis in np.repeat(range(mask.ndim), np.asarray(radius)):
        lines = wide.swapaxes(0, axis)
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return wide


def tails(values: Array, share: float) -> tuple[float, float]:
    """Return the quantiles `share` and `1 - share`. Sorting is quicker than NumPy's partition."""
    ordered = np.sort(values, axis=None)
    first, part = divmod(share * (ordered.size - 1), 1)
    ends = (each[int(first) : int(first) + 2].astype(float) for each in (ordered, ordered[::-1]))
    low, high = (float(end[0] + part * (end[-1] - end[0])) for end in ends)
    return low, high


def thinned(values: Array) -> Array:
    """Return an even view of some 200,000 of the values, which is enough to find their tails."""
    stride = max(round((values.size / 200_000) ** (1 / values.ndim)), 1)
    return values[(slice(None, None, stride),) * values.ndim]
