"""Values on an axis-aligned 2D or 3D lattice in millimetres, for sampling and resampling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage

from .arrays import Array, Box, affine, box_around, box_start, corners, transform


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
        values = ndimage.affine_transform(
            self.values, to_index, 0, onto.shape, np.float32, order=1, mode="nearest"
        )
        return onto.holding(values)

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
        sigmas = [*(sigma / self.spacing), *[0] * (self.values.ndim - self.ndim)]
        values = self.values.astype(np.float32, copy=False)
        return self.holding(ndimage.gaussian_filter(values, sigmas, mode="nearest", truncate=2.5))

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


def interpolate(values: Array, index: Array) -> Array:
    """Interpolate at voxel coordinates (axis, ...). Further axes of `values` are channels."""
    ndim = len(index)
    shape = values.shape[:ndim]
    if values.ndim == ndim:
        plain: Array = ndimage.map_coordinates(values, index, np.float32, order=1, mode="nearest")
        return plain
    # All channels share one set of weights.
    sides = []
    for axis, size in enumerate(shape):
        position = np.clip(index[axis], 0, size - 1).astype(np.float32)
        low = np.minimum(position.astype(np.intp), max(size - 2, 0))
        share = position - low.astype(np.float32)
        stride = int(np.prod(shape[axis + 1 :]))
        sides.append([(low * stride, 1 - share), ((low + (size > 1)) * stride, share)])
    rows = values.reshape(-1, values.shape[-1])
    total = np.zeros((*index.shape[1:], rows.shape[1]), np.float32)
    for corner in product(*sides):
        offsets, weights = zip(*corner, strict=True)
        total += rows.take(sum(offsets), axis=0) * np.prod(weights, axis=0)[..., None]
    return total
