"""Linear interpolation and Gaussian smoothing in single precision.

SciPy's own work in double precision, one voxel at a time, and took most of a segmentation's time.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..cores import side_by_side
from .arrays import Array

_CHUNK_VALUES = 65_536  # Small enough for the processor's cache.
_SHARED_CHUNKS = 3  # With more, a second core is worth waking.
_SHARED_VALUES = 1_000_000
_LONGEST_MATRIX = 400
_TRUNCATE = 2.5


def interpolate(values: Array, index: Array) -> Array:
    """Interpolate at voxel coordinates (axis, ...). The border's values go on for ever.

    A further axis of `values` holds channels, which all share one set of weights.
    """
    ndim = len(index)
    shape, channels = values.shape[:ndim], values.shape[ndim:]
    rows = values.reshape(-1, *channels)
    points = index.reshape(ndim, -1)
    result = np.empty((points.shape[1], *channels), np.float32)
    last = np.array(shape, np.float32)[:, None] - 1
    strides = [math.prod(shape[axis + 1 :]) * (shape[axis] > 1) for axis in range(ndim)]
    chunk = _CHUNK_VALUES // max(math.prod(channels) // 2, 2)

    def fill(start: int) -> None:
        position = np.clip(points[:, start : start + chunk].astype(np.float32), 0, last)
        low = np.minimum(np.floor(position), np.maximum(last - 1, 0))
        shares = (position - low).reshape(ndim, -1, *[1] * len(channels))
        steps = (axis * stride for axis, stride in zip(low.astype(np.intp), strides, strict=True))
        corner = np.asarray(sum(steps))
        result[start : start + chunk] = _blend(rows, corner, shares, strides)

    side_by_side(fill, range(0, len(result), chunk), len(result) > _SHARED_CHUNKS * chunk)
    return result.reshape(*index.shape[1:], *channels)


def _blend(rows: Array, corner: Array, shares: Array, strides: list[int]) -> Array:
    if not strides:
        return rows.take(corner, axis=0).astype(np.float32, copy=False)
    low = _blend(rows, corner, shares[1:], strides[1:])
    high = _blend(rows[strides[0] :], corner, shares[1:], strides[1:])
    high -= low
    high *= shares[0]
    high += low
    return high


class Smoother:
    """A Gaussian filter as one matrix product per axis. `sigmas` are in voxels; 0 skips an axis."""

    def __init__(self, shape: tuple[int, ...], sigmas: Array) -> None:
        self._axes = [
            (axis, sigma, _matrix(size, sigma) if size <= _LONGEST_MATRIX else None)
            for axis, (size, sigma) in enumerate(zip(shape, sigmas, strict=True))
            if sigma * _TRUNCATE >= 0.5
        ]

    def __call__(self, values: Array) -> Array:
        if values.size > _SHARED_VALUES and self._axes and self._axes[0][0] > 0:
            return np.stack(side_by_side(lambda layer: self._smooth(layer[None])[0], list(values)))
        return self._smooth(values)

    def _smooth(self, values: Array) -> Array:
        shape = values.shape
        values = values.astype(np.float32, copy=not self._axes)
        for axis, sigma, matrix in self._axes:
            after = math.prod(shape[axis + 1 :])
            if matrix is None:
                values = _filter(values, sigma, axis)
            elif after == 1:
                values = (values.reshape(-1, shape[axis]) @ matrix.T).reshape(shape)
            else:
                values = (matrix @ values.reshape(-1, shape[axis], after)).reshape(shape)
        return values


def _filter(values: Array, sigma: float, axis: int) -> Array:
    smooth: Array = ndimage.gaussian_filter1d(
        values, sigma, axis, mode="nearest", truncate=_TRUNCATE
    )
    return smooth


def _matrix(size: int, sigma: float) -> Array:
    return _filter(np.eye(size, dtype=np.float32), sigma, 0)
