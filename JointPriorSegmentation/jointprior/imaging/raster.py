"""Values on an axis-aligned 2D or 3D lattice in millimetres, for sampling and resampling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import (
    Array,
    Box,
    affine,
    block_means,
    box_around,
    box_start,
    corners,
    interleaved,
    transform,
)
from .filters import filtered, gradient, linear_band, smoothed, twice_boxed
from .interpolation import interpolate, lattice_points

_FEW_VOXELS = 200_000  # With more, a wide blur is worked out on a coarser lattice.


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
        return Raster(values, self.spacing, self.origin)

    @property
    def planes(self) -> Array:
        """A view of the values with any channels first, as filters and arithmetic like them."""
        return self.values if self.values.ndim == self.ndim else np.moveaxis(self.values, -1, 0)

    def of_planes(self, planes: Array) -> Raster:
        """Do `holding`, for values with any channels first."""
        if planes.ndim == self.ndim:
            return self.holding(planes)
        return self.holding(interleaved(list(planes)))

    def corners(self) -> Array:
        places: Array = corners(self.shape) * self.spacing[:, None] + self.origin[:, None]
        return places

    def points(self, mask: Array | None = None) -> Array:
        """Return the positions (axis, voxel) of all voxels, or of a mask's."""
        if mask is not None:
            return transform(self.matrix, np.array(np.nonzero(mask)))
        return np.reshape(np.broadcast_arrays(*np.ix_(*self.ticks())), (self.ndim, -1))

    def ticks(self) -> list[Array]:
        """Return the voxels' positions along each axis."""
        axes = zip(self.origin, self.spacing, self.shape, strict=True)
        return [start + step * np.arange(size) for start, step, size in axes]

    def index(self, points: Array) -> Array:
        """Return the voxel coordinates of positions (axis, point)."""
        exact = np.result_type(points, np.float32)
        index: Array = points - self.origin.astype(exact)[:, None]
        index /= self.spacing.astype(exact)[:, None]
        return index

    def contains(self, points: Array) -> Array:
        index = self.index(points)
        within = (index >= -0.5) & (index <= np.array(self.shape, index.dtype)[:, None] - 0.5)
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
        return onto.holding(interpolate(self.values, lattice_points(to_index, onto.shape)))

    def regridded(self, onto: Raster) -> Raster:
        """Resample linearly on a lattice with the same axes, one axis at a time."""
        return onto.of_planes(self.planes_on(onto))

    def planes_on(self, onto: Raster) -> Array:
        """Return the `planes` of `regridded`."""
        axes = zip(self.shape, onto.ticks(), self.origin, self.spacing, strict=True)
        bands = [linear_band(size, (ticks - start) / step) for size, ticks, start, step in axes]
        return filtered(self.planes, bands)

    def nearest_on(self, onto: Raster) -> Array:
        """Return the nearest values on a lattice with the same axes, and zero beyond the border."""
        values = self.values
        for axis, (size, positions) in enumerate(zip(self.shape, onto.ticks(), strict=True)):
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
        return self.of_blocks(np.ascontiguousarray(block_means(self.values, factors)), factors)

    def of_blocks(self, values: Array, factors: Array) -> Raster:
        """Do `holding`, for values that stand for `factors` voxels each."""
        origin = self.origin + (factors - 1) / 2 * self.spacing
        return Raster(values, self.spacing * factors, origin)

    def strided(self, strides: Array) -> Raster:
        """Return a view of every so many voxels."""
        values = self.values[tuple(slice(None, None, skip) for skip in strides)]
        return Raster(values, self.spacing * strides, self.origin)

    def blurred(self, sigma: Array | float) -> Raster:
        """Smooth by a Gaussian of `sigma` millimetres."""
        return self.of_planes(smoothed(self.planes, sigma / self.spacing))

    def coarsened(self, step: float) -> Raster:
        """Return a copy with about `step` millimetres between voxels, smooth enough to sample."""
        return self.shrunk(self.factors(step)).softened_for(step)

    def softened_for(self, step: float) -> Raster:
        return self.blurred(0.55 * step)

    def equalized(self, sigma: float) -> Raster:
        """Take out brightness and contrast that vary more slowly than `sigma` millimetres."""
        detail = self.values - self._background(sigma)
        power = np.maximum(self.holding(detail**2)._background(sigma), 0)  # noqa: SLF001
        floor = 0.05 * float(np.sqrt(power).mean()) ** 2 + 1e-12
        return self.holding(detail / np.sqrt(power + np.float32(floor)))

    def _background(self, sigma: float) -> Array:
        """Two box filters stand in for a wide Gaussian."""
        coarse = self.shrunk(self.factors(sigma / 4)) if self.values.size > _FEW_VOXELS else self
        widths = 2 * np.rint(1.22 * sigma / self.spacing) + 1
        widths = 2 * (widths * self.spacing / coarse.spacing // 2).astype(int) + 1
        smooth = coarse.holding(twice_boxed(coarse.values, widths))
        return smooth.values if coarse is self else smooth.planes_on(self)

    def gradient(self) -> Array:
        """Return the gradient per millimetre, with its axis first."""
        return gradient(self.values, self.spacing)
