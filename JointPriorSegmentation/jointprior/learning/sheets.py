"""Convolutions as matrix products, with no patch matrix.

A batch of images is kept as rows of (cell, channel), ordered by the leading axes, the image, and
then the last axis, which ends in a row of zeros. Along the leading axes, a convolution is
Winograd's. Along the last, a cell and its two neighbours lie side by side, and are read as one row.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..cores import side_by_side
from ..imaging.arrays import Array
from .winograd import Span, kernel_spread, spans

_FEW_CELLS = 400  # With fewer, spreading the kernel over a large tile costs more than it saves.
_SHARED_VALUES = 500_000  # From these on, a second core is worth waking.


class Sheet:
    """The layout of `batch` images of `shape` cells, for a `kernel` of 1 or 3 on each axis."""

    def __init__(self, batch: int, shape: tuple[int, ...], kernel: tuple[int, ...]) -> None:
        self._batch, self._length, self._taps = batch, shape[-1], kernel[-1]
        self._line = shape[-1] + kernel[-1] // 2
        self._leading, self._kernel = shape[:-1], kernel[:-1]
        self._tile = 4 if batch * math.prod(shape) > _FEW_CELLS else 2

    def zeros(self, channels: int, dtype: Any) -> Array:
        return np.zeros((math.prod(self._leading) * self._batch * self._line, channels), dtype)

    def cells(self, rows: Array) -> Array:
        """Return a view of shape (batch, ..., channel), without the padding."""
        images = rows.reshape(*self._leading, self._batch, self._line, rows.shape[1])
        return np.moveaxis(images[..., : self._length, :], -3, 0)

    def holding(self, cells: Array) -> Array:
        rows = self.zeros(cells.shape[-1], cells.dtype)
        self.cells(rows)[...] = cells
        return rows

    def convolve(self, rows: Array, weights: Array, total: Array, keep: bool) -> list[Array]:
        """Add the convolution of `rows` by `weights` (tap, in, out) to `total`.

        With `keep`, return what `convolve_back` needs to know of the rows.
        """
        kernels = self._spread_kernels(weights)

        def convolved(block: tuple[Span, ...]) -> Array | None:
            part = self._part(rows, [span.read for span in block])
            spread = _spread(part, [span.spread for span in block], block, rows.shape[1])
            products = _along_lines(spread, kernels, self._taps)
            out = self._part(total, [span.written for span in block])
            out += _gathered(products, [span.gather for span in block], block)
            return spread if keep else None

        kept = side_by_side(convolved, list(self._blocks(rows)), rows.size > _SHARED_VALUES)
        return [each for each in kept if each is not None]

    def convolve_back(
        self, error: Array, kept: list[Array], weights: Array, total: Array | None
    ) -> Array:
        """Return the gradient by the weights, and add that by the input to any `total`.

        `error` must be zero on the padding.
        """
        taps, (_, inputs, outputs) = self._taps, weights.shape
        spreading = kernel_spread(self._kernel, self._tile, error.dtype)
        slopes = np.zeros((len(spreading), taps * inputs, outputs), error.dtype)
        if total is not None:
            turned = weights.reshape(-1, taps, inputs, outputs)[:, ::-1].swapaxes(2, 3)
            kernels = self._spread_kernels(turned)
        for block, rows in zip(self._blocks(error), kept, strict=True):
            part = self._part(error, [span.written for span in block])
            spread = _spread(part, [span.gather.T for span in block], block, outputs)
            errors = spread[1:-1].reshape(len(slopes), -1, outputs)
            for phase, windows in enumerate(_windows(rows, len(slopes), taps)):
                slopes += windows.swapaxes(1, 2) @ errors[:, phase::taps]
            if total is not None:
                products = _along_lines(spread, kernels, taps)
                before = self._part(total, [span.read for span in block])
                before += _gathered(products, [span.spread.T for span in block], block)
        return np.asarray(spreading.T @ slopes.reshape(len(slopes), -1)).reshape(weights.shape)

    def rectify(self, rows: Array) -> None:
        """Set negative values to zero, and the padding too."""
        np.maximum(rows, 0, out=rows)
        rows.reshape(-1, self._line, rows.shape[1])[:, self._length :] = 0

    def _spread_kernels(self, weights: Array) -> Array:
        """Return (frequency, tap of the last axis and input, output)."""
        spreading = kernel_spread(self._kernel, self._tile, weights.dtype)
        kernels: Array = spreading @ weights.reshape(spreading.shape[1], -1)
        return kernels.reshape(len(kernels), -1, weights.shape[-1])

    def _blocks(self, rows: Array) -> Iterator[tuple[Span, ...]]:
        axes = zip(self._leading, self._kernel, strict=True)
        return product(*(spans(size, taps, self._tile, rows.dtype) for size, taps in axes))

    def _part(self, rows: Array, sides: list[slice]) -> Array:
        return rows.reshape(*self._leading, -1)[tuple(sides)]


def _spread(part: Array, matrices: Sequence[Array], block: Sequence[Span], channels: int) -> Array:
    """Return rows by frequency and then by tile, between two rows of zeros."""
    size = math.prod(map(len, matrices)) * part.shape[-1]
    rows = np.empty((size // channels + 2, channels), part.dtype)
    rows[0] = rows[-1] = 0
    if len(matrices) == 1:
        np.matmul(matrices[0], part, out=rows[1:-1].reshape(len(matrices[0]), -1))
    else:
        first, second = matrices
        half = first @ part.reshape(len(part), -1)
        half = half.reshape(block[0].frequencies, -1, *part.shape[1:])
        out = rows[1:-1].reshape(len(half), len(second), -1, part.shape[-1])
        np.matmul(second, half, out=out.swapaxes(1, 2))
    return rows


def _gathered(rows: Array, matrices: Sequence[Array], block: Sequence[Span]) -> Array:
    """Do the transpose of `_spread`."""
    if len(matrices) == 1:
        return np.asarray(matrices[0] @ rows.reshape(matrices[0].shape[1], -1))
    (first, second), count = matrices, block[0].frequencies
    half = second @ rows.reshape(count, second.shape[1], first.shape[1] // count, -1).swapaxes(1, 2)
    whole: Array = first @ half.reshape(first.shape[1], -1)
    return whole.reshape(len(first), len(second), -1)


def _along_lines(spread: Array, kernels: Array, taps: int) -> Array:
    """Convolve each frequency's rows along the last axis."""
    count = (len(spread) - 2) // len(kernels)
    products = np.empty((len(kernels), count, kernels.shape[-1]), spread.dtype)
    for phase, windows in enumerate(_windows(spread, len(kernels), taps)):
        np.matmul(windows, kernels, out=products[:, phase::taps])
    return products


def _windows(spread: Array, frequencies: int, taps: int) -> Iterator[Array]:
    """Yield views (frequency, cell, tap and channel) of every `taps`th cell with its neighbours.

    The rows of one matrix must not overlap, so it takes `taps` of them to reach all cells.
    """
    count, (row, item) = (len(spread) - 2) // frequencies, spread.strides
    for phase in range(taps):
        shape = frequencies, len(range(phase, count, taps)), taps * spread.shape[1]
        offset = (1 + phase - taps // 2) * row
        yield np.ndarray(shape, spread.dtype, spread, offset, (count * row, taps * row, item))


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
