"""Winograd's minimal filtering (Lavin and Gray 2016) along one axis, as matrices.

A tile of four answers to a kernel of three takes six products instead of twelve. Data and kernel
are each spread over the tile's six frequencies, multiplied there, and gathered again.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array

# Where the polynomials are evaluated, besides infinity. These lose least to rounding.
_NODES = (0.0, 0.625, -0.625, 1.5, -1.5)
_MOST_CELLS = 12  # In a span. Its matrices are dense, so their cost grows with this.


class Span(NamedTuple):
    """A stretch of an axis. Spread values are ordered by frequency, and then by tile."""

    read: slice
    written: slice
    spread: Array
    """(frequency and tile, cell read)"""
    gather: Array
    """(cell written, frequency and tile)"""
    frequencies: int


@lru_cache(maxsize=256)
def spans(size: int, taps: int, tile: int, dtype: np.dtype[np.floating]) -> tuple[Span, ...]:
    """Cover an axis that has zeros beyond its ends. `tile` is how many answers come together."""
    spread, _, gather = _transforms(taps, tile)
    tile, reach, found = len(gather), taps // 2, []
    length = tile * -(-size // (tile * -(-size // _MOST_CELLS)))
    for start in range(0, size, length):
        stop = min(start + length, size)
        count = -(-(stop - start) // tile)
        spreading = np.zeros((len(spread), count, count * tile + 2 * reach), dtype)
        gathering = np.zeros((count * tile, len(spread), count), dtype)
        for number, first in enumerate(range(0, count * tile, tile)):
            spreading[:, number, first : first + len(spread)] = spread
            gathering[first : first + tile, :, number] = gather
        read = slice(max(start - reach, 0), min(stop + reach, size))
        there = spreading[..., read.start - start + reach : read.stop - start + reach]
        found.append(
            Span(
                read,
                slice(start, stop),
                np.ascontiguousarray(there.reshape(-1, there.shape[-1])),
                gathering.reshape(count * tile, -1)[: stop - start],
                len(spread),
            )
        )
    return tuple(found)


@lru_cache(maxsize=32)
def kernel_spread(taps: tuple[int, ...], tile: int, dtype: np.dtype[np.floating]) -> Array:
    """Return (frequency, tap) for a kernel over several axes."""
    matrix: Array = np.ones((1, 1))
    for each in taps:
        matrix = np.kron(matrix, _transforms(each, tile)[1])
    return matrix.astype(dtype)


def _transforms(taps: int, tile: int) -> tuple[Array, Array, Array]:
    """Return the matrices that spread the data, spread the kernel and gather the answers.

    They are the transposes of Toom and Cook's product of two polynomials, by their values.
    """
    if taps == 1:
        return np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 1))
    count = tile + taps - 1

    def values(terms: int) -> Array:
        return np.vstack([np.vander(_NODES[: count - 1], terms, True), np.eye(terms)[-1]])

    return np.linalg.inv(values(count)).T, values(taps), values(tile).T
