"""An image as a network sees it: at its resolution, and in grey values that all scans share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...imaging.arrays import Array, tails
from ...imaging.interpolation import interpolate, lattice_points, picked, whole_steps
from ...imaging.raster import Raster

_TAILS = 0.005  # The share of the values that is clipped at each end.
_MOST_SAMPLES = 30_000  # voxels: enough to find the tails


class Picture(NamedTuple):
    """An image, and the map that gives the part of it that matters mean 0 and deviation 1."""

    image: Raster
    low: float
    high: float
    mean: float
    gain: float

    @classmethod
    def of(cls, image: Raster, points: Array | None = None) -> Picture:
        """Take the grey scale from `points` (axis, point), or else from the whole image."""
        if points is not None and (within := image.contains(points)).sum() > 1:
            values = image.sample(points[:, within])
        else:
            # An odd stride does not keep to a few columns of an image of even width.
            values = image.values.ravel()[:: image.values.size // _MOST_SAMPLES | 1]
            # How much air or black border surrounds the anatomy says nothing about it.
            lit = values[values > values.min()]
            values = np.append(
                lit, np.full(min(values.size - lit.size, lit.size // 9 + 1), values.min())
            )
        low, high = tails(values, _TAILS)
        values = np.clip(values, low, high)
        spread = float(values.std())
        return cls(image, low, high, float(values.mean()), 1 / spread if spread > 1e-6 else 0.0)

    def at(self, index: Array) -> tuple[Array, Array]:
        """Return the values at voxel coordinates (axis, ...), and where the image reaches."""
        return self._scaled(interpolate(self.image.values, index), index)

    def on(self, matrix: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Do `at` for a lattice, whose voxels `matrix` takes to the image's millimetres."""
        to_index = np.linalg.solve(self.image.matrix, matrix)
        index, steps = lattice_points(to_index, shape), whole_steps(to_index)
        if steps is None:
            return self.at(index)
        return self._scaled(picked(self.image.values, steps, shape), index)

    def _scaled(self, values: Array, index: Array) -> tuple[Array, Array]:
        values = np.clip(values, self.low, self.high)
        seen = np.ones(values.shape, bool)
        for along, size in zip(index, self.image.shape, strict=True):
            seen &= np.abs(along - np.float32((size - 1) / 2)) <= size / 2
        values -= self.mean
        values *= self.gain
        values *= seen
        return values, seen


def joined_for(spacing: Array, step: float) -> Array:
    """Return how many voxels to join along each axis, so as to stay about as fine as `step`."""
    factors: Array = np.maximum(np.floor(step / spacing + 0.2), 1).astype(int)
    return factors


def softened(image: Raster, step: float) -> Raster:
    """Return an image that can be sampled every `step` millimetres without aliasing."""
    image = image.shrunk(joined_for(image.spacing, step))
    return image.blurred(0.4 * np.sqrt(np.maximum(step**2 - image.spacing**2, 0)))
