"""Values on an axis-aligned 2D or 3D lattice in millimetres, for sampling and resampling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .arrays import Array, Box, affine, box_around, box_start, corners, transform
from .interpolation import Smoother, interpolate


@dataclass(frozen=True, eq=False)
class Raster:
    """`values[index]` lies at `origin + index * spacing`. Further axes of `values` are channels."""

    values: Array
    spacing: Array
    origin: Array

    @classmethod
    def covering(cls, points: Array, margin: Array | float, spacing: Array) -> Raster:
        """Return an empty raster around points (axis, point), on multiples of the spacing."""
        low = np.floor((points.min(axis=1) - margin) / spacing)
        high = np.ceil((points.max(axis=1) + margin) / spacing)
        shape = tuple((high - low + 1).astype(int))
        return cls(np.broadcast_to(np.float32(0), shape), spacing, low * spacing)

    @classmethod
    def affordable(cls, points: Array, margin: float, spacing: Array, most: int) -> Raster:
        """Do `covering`, with the finest axes made coarser until it has about `most` voxels."""
        while np.prod((np.ptp(points, axis=1) + 2 * margin) / spacing) > most:
            spacing = np.maximum(spacing, 1.1 * spacing.min())
        return cls.covering(points, margin, spacing)

    @property
    def ndim(self) -> int:
        return len(self.spacing)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape[: self.ndim])

    @property
    def matrix(self) -> Array:
        """From voxel coordinates to millimetres."""
        return affine(np.diag(self.spacing), self.origin)

    def holding(self, values: Array) -> Raster:
        return replace(self, values=values)

    def corners(self) -> Array:
        return transform(self.matrix, corners(self.shape))

    def points(self, mask: Array | None = None) -> Array:
        """Return the positions (axis, voxel) of all voxels, or of a mask's."""
        index = np.indices(self.shape) if mask is None else np.array(np.nonzero(mask))
        return transform(self.matrix, index.reshape(self.ndim, -1))

    def index(self, points: Array) -> Array:
        """Return the voxel coordinates of positions (axis, point)."""
        index: Array = (points - self.origin[:, None]) / self.spacing[:, None]
        return index

    def contains(self, points: Array) -> Array:
        index = self.index(points)
        within = (index >= -0.5) & (index <= np.array(self.shape)[:, None] - 0.5)
        return np.asarray(within.all(axis=0))

    def box_around(self, points: Array, margin: Array | float = 0.0) -> Box:
        return box_around(self.index(points), margin / self.spacing, self.shape)

    def cropped(self, box: Box) -> Raster:
        return Raster(self.values[box], self.spacing, self.origin + box_start(box) * self.spacing)

    def sample(self, points: Array) -> Array:
        """Interpolate linearly at positions (axis, point). The border's values go on for ever."""
        return interpolate(self.values, self.index(points))

    def sample_distance(self, points: Array) -> Array:
        """Sample a distance map, which goes on rising beyond the border."""
        corners = self.corners()
        nearest = np.clip(points, corners[:, :1], corners[:, -1:])
        distance: Array = self.sample(points) + np.linalg.norm(points - nearest, axis=0)
        return distance

    def warped(self, matrix: Array, onto: Raster) -> Raster:
        """Resample on another lattice. `matrix` takes that lattice's millimetres to these."""
        to_index = np.linalg.solve(self.matrix, matrix @ onto.matrix)
        index = np.indices(onto.shape, np.float32).reshape(self.ndim, -1)
        values = interpolate(self.values, transform(to_index.astype(np.float32), index))
        return onto.holding(values.reshape(onto.shape))

    def regridded(self, onto: Raster) -> Raster:
        """Resample linearly on a lattice with the same axes, one axis at a time."""
        values = self.values
        for axis, size in enumerate(self.shape):
            positions = onto.origin[axis] + onto.spacing[axis] * np.arange(onto.shape[axis])
            index = np.clip((positions - self.origin[axis]) / self.spacing[axis], 0, size - 1)
            low = index.astype(int)
            share = (index - low).astype(np.float32).reshape(-1, *[1] * (values.ndim - axis - 1))
            values = (
                values.take(low, axis) * (1 - share)
                + values.take(low + 1, axis, mode="clip") * share
            )
        return onto.holding(values)

    def nearest_on(self, onto: Raster) -> Array:
        """Return the nearest values on a lattice with the same axes, and zero beyond the border."""
        values = self.values
        for axis, size in enumerate(self.shape):
            positions = onto.origin[axis] + onto.spacing[axis] * np.arange(onto.shape[axis])
            rows = np.floor((positions - self.origin[axis]) / self.spacing[axis] + 0.501)
            values = values.take(rows.astype(int), axis, mode="clip")
            values[(slice(None),) * axis + ((rows < 0) | (rows >= size),)] = 0
        return values

    def factors(self, step: float) -> Array:
        """Return the whole number of voxels on each axis that comes nearest to `step`."""
        most = np.maximum(np.array(self.shape) // 2, 1)
        factors: Array = np.clip(np.round(step / self.spacing), 1, most).astype(int)
        return factors

    def shrunk(self, factors: Array) -> Raster:
        """Average blocks of voxels. A last, partial block repeats the border."""
        values = self.values.astype(np.float32, copy=False)
        for axis, factor in enumerate(factors):
            if factor > 1:
                size = values.shape[axis]
                starts = np.arange(0, size, factor)
                rows = (values.take(starts + k, axis, mode="clip") for k in range(1, factor))
                values = sum(rows, values.take(starts, axis)) / np.float32(factor)
        origin = self.origin + (factors - 1) / 2 * self.spacing
        return Raster(values, self.spacing * factors, origin)

    def blurred(self, sigma: Array | float) -> Raster:
        """Smooth by a Gaussian of `sigma` millimetres."""
        sigmas = np.pad(sigma / self.spacing, (0, self.values.ndim - self.ndim))
        return self.holding(Smoother(self.values.shape, sigmas)(self.values))

    def coarsened(self, step: float) -> Raster:
        """Return a copy with about `step` millimetres between voxels, smooth enough to sample."""
        return self.shrunk(self.factors(step)).blurred(0.55 * step)

    def equalized(self, sigma: float) -> Raster:
        """Take out brightness and contrast that vary more slowly than `sigma` millimetres."""
        detail = self.values - self._background(sigma)
        power = np.maximum(self.holding(detail**2)._background(sigma), 0)  # noqa: SLF001
        floor = 0.05 * float(np.sqrt(power).mean()) ** 2 + 1e-12
        return self.holding(detail / np.sqrt(power + np.float32(floor)))

    def _background(self, sigma: float) -> Array:
        """Two box filters stand in for a wide Gaussian, at a cost that does not grow with it."""
        size = 2 * np.rint(1.22 * sigma / self.spacing).astype(int) + 1
        once = ndimage.uniform_filter(self.values, size, np.float32, mode="reflect")
        twice: Array = ndimage.uniform_filter(once, size, mode="reflect")
        return twice

    def gradient(self) -> Array:
        """Return the gradient per millimetre, with its axis first."""
        return np.array(np.gradient(self.values, *self.spacing, axis=range(self.ndim)), np.float32)
