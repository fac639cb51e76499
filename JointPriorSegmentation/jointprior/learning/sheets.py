"""Convolutions as matrix products, with no patch matrix.

A batch of images is kept as rows of (cell, channel), with one plane of zeros after each axis. A
cell's neighbour is then a fixed number of rows away, so a convolution is one matrix product for
each tap of its kernel, on a shifted slice, summed in place.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import blas

from ..imaging.arrays import Array

# Multiplications in one product. OpenBLAS has a faster path, on one thread, for those this small.
_TILE = 900_000


class Sheet:
    """The layout of `batch` images of `shape` cells, for a `kernel` of 1 or 3 on each axis."""

    def __init__(self, batch: int, shape: tuple[int, ...], kernel: tuple[int, ...]) -> None:
        self.batch, self.shape = batch, shape
        self._padded = tuple(size + taps // 2 for size, taps in zip(shape, kernel, strict=True))
        strides = [math.prod(self._padded[axis + 1 :]) for axis in range(len(shape))]
        steps = product(*(range(-(taps // 2), taps // 2 + 1) for taps in kernel))
        self._offsets = [int(np.dot(step, strides)) for step in steps]
        self._first = max(self._offsets)
        self._end = self._first + batch * math.prod(self._padded)

    def zeros(self, channels: int, dtype: Any) -> Array:
        return np.zeros((self._end + self._first, channels), dtype)

    def cells(self, rows: Array) -> Array:
        """Return a view of shape (batch, ..., channel), without the padding."""
        return self._images(rows)[(slice(None), *map(slice, self.shape))]

    def holding(self, cells: Array) -> Array:
        rows = self.zeros(cells.shape[-1], cells.dtype)
        self.cells(rows)[...] = cells
        return rows

    def convolve(self, rows: Array, weights: Array, total: Array) -> None:
        """Add the convolution of `rows` by `weights` (tap, in, out) to `total`."""
        multiply = _multiply(rows)
        taps = [(offset, each.T) for offset, each in zip(self._offsets, weights, strict=True)]
        for start, stop in self._tiles(weights):
            out = total[start:stop].T
            for offset, tap in taps:
                multiply(1.0, tap, rows[start + offset : stop + offset].T, 1.0, out, 0, 0, 1)

    def convolve_back(self, error: Array, weights: Array, total: Array) -> None:
        """Add the gradient by the input to `total`. `error` must be zero on the padding."""
        self.convolve(error, np.ascontiguousarray(weights[::-1].transpose(0, 2, 1)), total)

    def weight_slopes(self, rows: Array, error: Array, weights: Array) -> Array:
        """Return the gradient by the weights."""
        multiply, slopes = _multiply(rows), np.zeros_like(weights)
        taps = [(offset, each.T) for offset, each in zip(self._offsets, slopes, strict=True)]
        for start, stop in self._tiles(weights):
            part = error[start:stop].T
            for offset, tap in taps:
                multiply(1.0, part, rows[start + offset : stop + offset].T, 1.0, tap, 0, 1, 1)
        return slopes

    def rectify(self, rows: Array) -> None:
        """Set negative values to zero, and the padding too."""
        np.maximum(rows, 0, out=rows)
        rows[: self._first] = rows[self._end :] = 0
        images = self._images(rows)
        for axis, size in enumerate(self.shape):
            images[(slice(None),) * (axis + 1) + (slice(size, None),)] = 0

    def _images(self, rows: Array) -> Array:
        return rows[self._first : self._end].reshape(self.batch, *self._padded, rows.shape[1])

    def _tiles(self, weights: Array) -> Iterator[tuple[int, int]]:
        length = max(_TILE // weights[0].size, 64)
        for start in range(self._first, self._end, length):
            yield start, min(start + length, self._end)


def _multiply(rows: Array) -> Any:
    return blas.sgemm if rows.dtype == np.float32 else blas.dgemm


def corners_of(cells: Array, factors: tuple[int, ...]) -> list[Array]:
    """Return views of (batch, ...), one for each place in a block of `factors` cells."""
    return [
        cells[(slice(None), *(slice(k, None, n) for k, n in zip(place, factors, strict=True)))]
        for place in product(*map(range, factors))
    ]


def block_sums(cells: Array, factors: tuple[int, ...]) -> Array:
    first, *others = corners_of(cells, factors)
    total = first.copy()
    for other in others:
        total += other
    return total


def add_to_blocks(cells: Array, factors: tuple[int, ...], coarse: Array) -> None:
    for corner in corners_of(cells, factors):
        np.add(corner, coarse, out=corner)
