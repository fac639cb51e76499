"""Linear interpolation at any places, in single precision: several times as fast as SciPy's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache, reduce

import numpy as np
from scipy import sparse

from ..cores import side_by_side
from .arrays import Array, affine, corners

_CHUNK = 16_384  # Points whose work fits in the processor's cache.
_EXACT = 2**24  # Single precision holds every whole number below this.
_SAME_VOXEL = 1e-5
_SHARED_CHUNKS = 3  # With more, a second core is worth waking.


def interpolate(values: Array, index: Array) -> Array:
    """Interpolate at voxel coordinates (axis, ...). The border's values go on for ever.

    A further axis of `values` holds channels, which all share one set of weights.
    """
    ndim = len(index)
    cells, channels = _cells_of(values.shape[:ndim]), values.shape[ndim:]
    rows, points = values.reshape(-1, *channels), index.reshape(ndim, -1)
    blend = cells.by_matrix if channels else cells.by_halves
    if points.shape[1] <= _CHUNK:
        return blend(rows, points).reshape(*index.shape[1:], *channels)
    result = np.empty((points.shape[1], *channels), np.float32)

    def fill(start: int) -> None:
        result[start : start + _CHUNK] = blend(rows, points[:, start : start + _CHUNK])

    side_by_side(fill, range(0, len(result), _CHUNK), len(result) > _SHARED_CHUNKS * _CHUNK)
    return result.reshape(*index.shape[1:], *channels)


def interpolate_planes(arrays: Sequence[Array], index: Array) -> list[Array]:
    """Do `interpolate` for several arrays of one lattice, with their channels first.

    It is slower for each point, but large arrays need not be rearranged for a few.
    """
    cells = _cells_of(arrays[0].shape[1:])
    first, shares = cells.located(index)
    corner = first.astype(np.intp)
    return [_halves(each.reshape(len(each), -1), corner, shares, cells.strides) for each in arrays]


class _Cells:
    """The boxes between the voxels of an array's shape."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._last = np.array(shape, np.float32)[:, None] - 1
        self._last_low = np.maximum(self._last - 1, 0)
        self.strides = [math.prod(shape[k + 1 :]) * (size > 1) for k, size in enumerate(shape)]
        self._to_flat = np.array(self.strides, np.float32 if math.prod(shape) < _EXACT else float)
        self._offsets = (self.strides @ corners((2,) * len(shape))).astype(np.int32)

    def by_halves(self, rows: Array, points: Array) -> Array:
        first, shares = self.located(points)
        return _halves(rows, first.astype(np.intp), shares, self.strides)

    def by_matrix(self, rows: Array, points: Array) -> Array:
        """NumPy is slow along an axis as short as the channels, and a sparse product is not."""
        first, shares = self.located(points)
        count = len(self._offsets)
        products = np.ones((count, first.size), np.float32)
        for power, share in enumerate(shares[::-1]):
            np.multiply(products[: 2**power], share, out=products[2**power : 2 ** (power + 1)])
        columns = np.empty((first.size, count), np.int32)
        np.add(self._offsets[:, None], first.astype(np.int32), out=columns.T, order="C")
        if rows.dtype != np.float32:
            rows, columns = _used_rows(rows, columns)
        starts = np.arange(0, columns.size + 1, count, dtype=np.int32)
        parts = (products.T @ _to_weights(len(shares))).ravel(), columns.ravel(), starts
        blended: Array = sparse.csr_array(parts, shape=(first.size, len(rows))) @ rows
        return blended

    def nearest(self, points: Array) -> Array:
        """Return the flat index of the voxel nearest to each point."""
        flat: Array = self._to_flat @ np.rint(points.clip(0, self._last))
        return flat.astype(np.intp)

    def located(self, points: Array) -> tuple[Array, Array]:
        """Return the flat index of each point's first corner, and its place in that cell."""
        position = points.astype(np.float32)
        position.clip(0, self._last, out=position)
        low = np.fmin(np.floor(position), self._last_low)  # Even a NaN gets a cell that exists.
        position -= low
        return self._to_flat @ low, position


_cells_of = lru_cache(maxsize=256)(_Cells)


@cache
def _to_weights(ndim: int) -> Array:
    """From the products of a point's shares along the axes to the weights of its cell's corners."""
    return reduce(np.kron, [np.array([[1, 0], [-1, 1]], np.float32)] * ndim)


def _used_rows(rows: Array, columns: Array) -> tuple[Array, Array]:
    """Convert only the rows that `columns` name, and number them anew. Half floats are slow."""
    is_used, numbers = np.zeros(len(rows), bool), np.empty(len(rows), np.int32)
    is_used.put(columns, True)
    used = np.flatnonzero(is_used)
    numbers[used] = np.arange(used.size)
    return rows.take(used, axis=0).astype(np.float32), numbers.take(columns)


def _halves(flat: Array, corner: Array, shares: Array, strides: list[int]) -> Array:
    if not strides:
        return flat.take(corner, axis=-1).astype(np.float32, copy=False)
    low = _halves(flat, corner, shares[1:], strides[1:])
    # A shifted view costs nothing, but with channels it would be copied.
    ahead = (flat[strides[0] :], corner) if flat.ndim == 1 else (flat, corner + strides[0])
    high = _halves(*ahead, shares[1:], strides[1:])
    high -= low
    high *= shares[0]
    high += low
    return high


def lattice_points(matrix: Array, shape: tuple[int, ...]) -> Array:
    """Return `matrix` applied to every voxel coordinate of `shape`, as (axis, ...)."""
    single, ndim = matrix[:-1].astype(np.float32), len(shape)
    points = single[:, -1:]
    for axis in reversed(range(ndim)):
        steps = single[:, axis, None, None] * np.arange(shape[axis], dtype=np.float32)[:, None]
        points = (steps + points[:, None]).reshape(ndim, -1)
    return points.reshape(ndim, *shape)


def nearest(values: Array, matrix: Array, shape: tuple[int, ...]) -> Array:
    """Return the values nearest to where `matrix` takes a lattice, and zero beyond the border."""
    padded, matrix = np.pad(values, 1), affine(matrix[:-1, :-1], matrix[:-1, -1] + 1)
    if (steps := whole_steps(matrix)) is not None:
        return picked(padded, steps, shape)
    cells, result = _cells_of(padded.shape), np.empty(shape, values.dtype)
    count = max(4 * _CHUNK // result[0].size, 1)

    def fill(start: int) -> None:
        slab = result[start : start + count]
        moved = affine(matrix[:-1, :-1], matrix[:-1, -1] + start * matrix[:-1, 0])
        index = lattice_points(moved, slab.shape).reshape(len(shape), -1)
        slab[...] = padded.take(cells.nearest(index)).reshape(slab.shape)

    side_by_side(fill, range(0, len(result), count), len(result) > _SHARED_CHUNKS * count)
    return result


def whole_steps(matrix: Array) -> Array | None:
    """Return a matrix as integers, if it takes each voxel of one lattice to one of another."""
    whole = np.rint(matrix)
    is_permutation = np.abs(whole[:, :-1]).sum() == len(whole) - 1
    is_whole = np.abs(matrix - whole).max() < _SAME_VOXEL
    return whole.astype(np.intp) if is_permutation and is_whole else None


def picked(values: Array, steps: Array, shape: tuple[int, ...]) -> Array:
    """Return the values that `whole_steps` lead to from a lattice. The border's go on for ever."""
    sources = np.abs(steps[:-1, :-1]).argmax(axis=0)
    for axis, source in enumerate(sources):
        places = steps[source, -1] + steps[source, axis] * np.arange(shape[axis])
        values = values.take(places, source, mode="clip")
    return np.ascontiguousarray(values.transpose(sources))
