"""Finite differences of a level set at a list of voxels."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np

from ..imaging.arrays import Array
from ..imaging.grid import Grid


class Stencil:
    """A level set's values at `voxels` and their face neighbours, and what follows from them."""

    def __init__(self, grid: Grid, psi: Array, voxels: Array) -> None:
        self.voxels = voxels
        self.neighbors = grid.neighbors(voxels)
        self.values: Array = psi.take(voxels)
        around = psi.take(self.neighbors)
        self.rise: Array = around - self.values
        """Each neighbour's value less the voxel's, of shape (side, axis, voxel)."""
        self.crossed: Array = (around < 0) != (self.values < 0)
        """Whether the surface passes between the voxel and that neighbour."""
        self._grid = grid
        self._psi = psi

    @cached_property
    def gradient(self) -> Array:
        """Of shape (axis, voxel). One-sided across the surface, so that thin sheets keep theirs."""
        behind, ahead = self.rise * self.crossed
        across = np.where(np.abs(ahead) >= np.abs(behind), ahead, -behind)
        central = (self.rise[1] - self.rise[0]) * 0.5
        gradient: Array = np.where(across != 0, across, central) / self._grid.spacing[:, None]
        return gradient

    @cached_property
    def slope(self) -> Array:
        slope: Array = np.sqrt(np.maximum((self.gradient * self.gradient).sum(axis=0), 1e-12))
        return slope

    @cached_property
    def normals(self) -> Array:
        """Outward unit normals, of shape (axis, voxel)."""
        normals: Array = self.gradient / self.slope
        return normals

    @cached_property
    def areas(self) -> Array:
        """Each voxel's share of the surface. Summed over a whole front, it is the area."""
        faces = self._grid.cell / self._grid.spacing[:, None]
        areas: Array = (self.crossed.sum(axis=0) * np.abs(self.normals) * faces).sum(axis=0) / 2
        return areas

    def surface_points(self) -> Array:
        """Return the nearest point on the surface, in voxel coordinates (axis, voxel)."""
        offset = self.values * self.normals / self._grid.spacing[:, None]
        points: Array = self._grid.coordinates(self.voxels) - offset
        return points

    def curvature(self) -> Array:
        """Return the sum of the principal curvatures, per millimetre, positive where convex."""
        grid, normals = self._grid, self.normals
        bend = self.rise[0] + self.rise[1]
        total = (bend * (1 - normals * normals) / grid.spacing[:, None] ** 2).sum(axis=0)
        for first, second in combinations(range(grid.ndim), 2):
            # The diagonal that runs along the surface lies within the band; the other may not.
            product = normals[first] * normals[second]
            sides = self.neighbors[:, second]
            partner = np.where(product > 0, sides[::-1], sides)
            diagonal = self._psi.take(self.neighbors[:, first] + partner - self.voxels)
            twist = diagonal.sum(axis=0) - 2 * self.values - bend[first] - bend[second]
            twist *= np.abs(diagonal).max(axis=0) < grid.far
            total += twist * np.abs(product) / (grid.spacing[first] * grid.spacing[second])
        sharpest = (grid.ndim - 1) / grid.unit
        curvature: Array = np.clip(total / np.maximum(self.slope, 0.5), -sharpest, sharpest)
        return curvature
