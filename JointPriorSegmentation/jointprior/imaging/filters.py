"""Linear filters that work one axis at a time, as banded matrix products in single precision.

SciPy's own work in double precision, one voxel at a time, and took most of a segmentation's time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..cores import side_by_side
from .arrays import Array

_ROWS = 24  # Of a matrix, in one product. The zeros beside their band are never multiplied.
_SHORT_AXIS = 48  # Up to this length, one product is quicker than several.
_LONGEST_AXIS = 1024  # Beyond it, the matrix itself takes too long to make.
_SHARED_VALUES = 600_000  # From these on, a second core is worth waking.
_TRUNCATE = 2.5  # deviations


class Band(NamedTuple):
    """A matrix from an axis to one of `size`, in blocks of (written, read, weights)."""

    size: int
    blocks: tuple[tuple[slice, slice, Array], ...]

    @classmethod
    def of(cls, matrix: Array) -> Band:
        rows, blocks = len(matrix) if matrix.shape[1] <= _SHORT_AXIS else _ROWS, []
        for start in range(0, len(matrix), max(rows, 1)):
            written = slice(start, start + rows)
            used = np.flatnonzero(matrix[written].any(axis=0))
            read = slice(used[0], used[-1] + 1)
            blocks.append((written, read, np.array(matrix[written, read], np.float32)))
        return cls(len(matrix), tuple(blocks))

    def along(self, values: Array, axis: int) -> Array:
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        lines = values.reshape(math.prod(before), values.shape[axis], math.prod(after))
        out = np.empty((len(lines), self.size, lines.shape[2]), np.float32)

        def multiply(block: tuple[slice, slice, Array]) -> None:
            written, read, weights = block
            if after:
                np.matmul(weights, lines[:, read], out=out[:, written])
            else:
                np.matmul(lines[:, read, 0], weights.T, out=out[:, written, 0])

        side_by_side(multiply, self.blocks, out.size > _SHARED_VALUES)
        return out.reshape(*before, self.size, *after)


def filtered(values: Array, bands: Sequence[Band | None]) -> Array:
    """Apply a band to each of the last axes. Channels, if there are any, come first."""
    values = values.astype(np.float32, order="C", copy=not any(bands))
    for axis, band in reversed(list(enumerate(bands, values.ndim - len(bands)))):
        if band is not None:
            values = band.along(values, axis)
    return values


def smoothed(values: Array, sigmas: Array) -> Array:
    """Return a Gaussian blur along the last axes. `sigmas` are in voxels."""
    bands: list[Band | None] = []
    for axis, sigma in enumerate(sigmas.tolist(), values.ndim - len(sigmas)):
        size, is_felt = values.shape[axis], sigma * _TRUNCATE >= 0.5
        if is_felt and size > _LONGEST_AXIS:
            values = _gaussian(values.astype(np.float32, copy=False), sigma, axis)
        bands.append(_gaussian_band(size, sigma) if is_felt and size <= _LONGEST_AXIS else None)
    return filtered(values, bands)


def twice_boxed(values: Array, widths: Array) -> Array:
    """Return the mean over a box of odd `widths`, taken twice. The border is a mirror."""
    if max(values.shape) > _LONGEST_AXIS:
        return _boxed(_boxed(values, widths), widths)
    return filtered(values, [*map(_box_band, values.shape, widths.tolist())])


def linear_band(size: int, places: Array) -> Band:
    """Return the band that interpolates at `places` along an axis, whose ends go on for ever."""
    places, blocks = np.clip(places, 0, size - 1), []
    rows = max(len(places), 1) if size <= _SHORT_AXIS else _ROWS
    for start in range(0, len(places), rows):
        some = places[start : start + rows]
        read = slice(math.floor(some.min()), math.ceil(some.max()) + 1)
        gaps = np.abs(some[:, None] - np.arange(read.start, read.stop))
        blocks.append(
            (slice(start, start + rows), read, np.maximum(1 - gaps, 0).astype(np.float32))
        )
    return Band(len(places), tuple(blocks))


def gradient(values: Array, spacing: Array) -> Array:
    """Return central differences per millimetre, with their axis first."""
    slopes = np.empty((values.ndim, *values.shape), np.float32)
    flat = values.astype(np.float32, copy=False).ravel()
    for axis, step in enumerate(spacing.tolist()):
        slope, stride = slopes[axis], math.prod(values.shape[axis + 1 :])
        np.subtract(flat[2 * stride :], flat[: -2 * stride], out=slope.ravel()[stride:-stride])
        ends, lines = slope.swapaxes(0, axis), flat.reshape(values.shape).swapaxes(0, axis)
        ends[0], ends[-1] = 2 * (lines[1] - lines[0]), 2 * (lines[-1] - lines[-2])
        slope *= 0.5 / step
    return slopes


def _gaussian(values: Array, sigma: float, axis: int) -> Array:
    smooth: Array = ndimage.gaussian_filter1d(
        values, sigma, axis, mode="nearest", truncate=_TRUNCATE
    )
    return smooth


def _boxed(values: Array, widths: Array | tuple[int, int]) -> Array:
    mean: Array = ndimage.uniform_filter(values, widths, np.float32, mode="reflect")
    return mean


@lru_cache(maxsize=256)
def _gaussian_band(size: int, sigma: float) -> Band:
    return Band.of(_gaussian(np.eye(size, dtype=np.float32), sigma, 0))


@lru_cache(maxsize=32)
def _box_band(size: int, width: int) -> Band:
    matrix = _boxed(_boxed(np.eye(size, dtype=np.float32), (width, 1)), (width, 1))
    # A running sum leaves crumbs beyond the band.
    return Band.of(np.triu(np.tril(matrix, width), -width))
