"""One structure's seeds, placed in a scan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..inputs import Structure


@dataclass(frozen=True)
class Seed:
    """One structure's seeds, in the scan's millimetres, as (axis, point) arrays."""

    structure: Structure
    clicks: Array
    radius: float
    region: Array

    @property
    def points(self) -> Array:
        return np.hstack([self.clicks, self.region])

    @property
    def center(self) -> Array:
        center: Array = self.points.mean(axis=1)
        return center

    def field(self, lattice: Raster) -> Array:
        """Return a level set of the seeds. A seed always claims its nearest voxel."""
        field = np.full(lattice.shape, lattice.spacing.max(), np.float32)
        for click in self.clicks.T[..., None]:
            box = lattice.box_around(click, self.radius + lattice.spacing)
            near = lattice.cropped(box)
            distance = np.linalg.norm(near.points() - click, axis=0) - self.radius
            field[box] = np.minimum(field[box], distance.reshape(near.shape))
        points = self.points[:, lattice.contains(self.points)]
        last = np.array(lattice.shape)[:, None] - 1
        voxels = tuple(np.clip(np.rint(lattice.index(points)), 0, last).astype(int))
        depth = lattice.spacing.max() if self.region.size else lattice.spacing.min() / 4
        field[voxels] = np.minimum(field[voxels], -depth)
        return field
