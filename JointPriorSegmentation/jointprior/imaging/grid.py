"""The box of voxels that the level sets share, addressed by flat indices."""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array


class Grid:
    """A 2D or 3D lattice. `spacing` is in millimetres, and `unit` is its finest step."""

    def __init__(self, shape: tuple[int, ...], spacing: Array) -> None:
        self.shape = shape
        self.ndim = len(shape)
        self.size = math.prod(shape)
        self.spacing = np.asarray(spacing, np.float32)
        self.unit = float(self.spacing.min())
        self.cell = float(np.prod(self.spacing, dtype=float))
        self.far = np.float32(4 * self.spacing.max())
        """The value of a level set beyond its narrow band."""
        self.indices = np.arange(self.size, dtype=np.int32).reshape(shape)
        self._faces, self._offsets = _border_tables(shape)
        self._spare_stamps: list[Array] = []

    def neighbors(self, voxels: Array) -> Array:
        """Return indices (side, axis, voxel). At the border, a voxel is its own neighbour."""
        neighbors: Array = self._offsets.take(self._faces.take(voxels), axis=2)
        neighbors += voxels
        return neighbors

    def coordinates(self, voxels: Array) -> Array:
        """Return voxel coordinates of shape (axis, voxel)."""
        return np.array(np.unravel_index(voxels, self.shape))

    def unique(self, voxels: Array) -> Array:
        """Drop repeats in linear time, without sorting."""
        voxels = voxels.ravel()
        kept: Array = voxels[self._places(voxels, voxels) == np.arange(voxels.size, dtype=np.int32)]
        return kept

    def positions(self, wanted: Array, among: Array) -> tuple[Array, Array]:
        """Return where each of `wanted` stands in `among`, and whether it is there at all."""
        position = np.minimum(self._places(wanted, among), among.size - 1)
        return position, among.take(position) == wanted

    def _places(self, wanted: Array, among: Array) -> Array:
        """Return a place in `among` for each of `wanted` that is there, and junk for the rest."""
        try:
            stamp = self._spare_stamps.pop()
        except IndexError:  # There is one for each thread that is at work.
            stamp = np.zeros(self.size, np.int32)
        stamp[among] = np.arange(among.size, dtype=np.int32)
        places: Array = stamp.take(wanted)
        self._spare_stamps.append(stamp)
        return places


def _border_tables(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Code each voxel by the faces of the box that it touches, and give each code its offsets."""
    ndim = len(shape)
    faces = np.zeros(shape, np.uint8)
    codes = np.arange(4**ndim)
    offsets = np.empty((2, ndim, codes.size), np.intp)
    for axis in range(ndim):
        stride = math.prod(shape[axis + 1 :])
        for side, (end, step) in enumerate([(0, -stride), (-1, stride)]):
            bit = 1 << (2 * axis + side)
            faces[(slice(None),) * axis + (end,)] |= bit
            offsets[side, axis] = np.where(codes & bit, 0, step)
    return faces.ravel(), offsets
