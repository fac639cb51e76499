"""One level set, kept as a signed distance on a narrow band."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..imaging.arrays import Array, Box, bounding_box, box_around, box_shape, grown, within
from ..imaging.distance import eikonal
from ..imaging.grid import Grid
from .stencil import Stencil

# Rescaling moves the surface a little, so slopes this near to 1 are left alone.
_SLOPE_TOLERANCE = 0.1
# Voxels: the least distance off the front, so that rounding never changes a voxel's side.
_TINY = 1e-4


@dataclass(frozen=True)
class ContourSnapshot:
    """All of a contour, in memory proportional to its surface."""

    box: Box
    inside_bits: Array
    band: Array
    values: Array
    front_size: int


class Contour:
    """A level set `psi` over a grid's flat indices, negative inside.

    The front is every voxel with a face neighbour across the surface. The band adds one more
    layer on each side. Beyond it, `psi` is plus or minus `grid.far`.
    """

    def __init__(self, grid: Grid, field: Array, box: Box | None = None) -> None:
        """Start from the zero level of `field`, which covers `box`, or else the whole grid."""
        self.grid = grid
        self.psi = np.empty(grid.size, np.float32)
        self.front: Array
        self._on_front: Array
        self.reset(field, box)

    def reset(self, field: Array, box: Box | None = None) -> None:
        grid, box = self.grid, box or tuple(slice(0, size) for size in self.grid.shape)
        field = np.clip(field, -grid.far, grid.far)
        self.psi.fill(grid.far)
        self.map[box] = field
        inside = bounding_box(self.map[box] < 0)
        self._box = grown(
            within(box, inside) if inside else (slice(0, 1),) * grid.ndim, 1, grid.shape
        )
        self._set_front(self._flat(_both_sides(self.map[self._box] < 0)))
        front = self.stencil(self.front)
        self.map[box] = np.where(self.map[box] < 0, -grid.far, grid.far)
        self.psi[self.front] = front.values / front.slope
        self._fill(self._beside(front.neighbors), sweeps=3)

    @property
    def map(self) -> Array:
        """`psi` in the grid's shape."""
        return self.psi.reshape(self.grid.shape)

    @property
    def box(self) -> Box:
        """A box that holds the inside and the band."""
        sides = zip(self._box, self.grid.shape, strict=True)
        return tuple(slice(max(side.start - 1, 0), min(side.stop + 1, n)) for side, n in sides)

    def inside(self) -> Array:
        """Return the flat indices of the voxels inside."""
        return self._flat(self.map[self._box] < 0)

    def marked(self, mask: Array) -> Array:
        """Return the flat indices of a mask that covers `box`."""
        return self._flat(mask, self.box)

    def on_front(self, voxels: Array) -> Array:
        return self._on_front.take(voxels)

    def stencil(self, voxels: Array) -> Stencil:
        return Stencil(self.grid, self.psi, voxels)

    def occupancy(self, voxels: Array, ramp: float = 1.0) -> Array:
        """Return the smoothed indicator: 1 inside, 0 outside, and `ramp` voxels between."""
        share: Array = np.clip(0.5 - self.psi.take(voxels) / (ramp * self.grid.unit), 0, 1)
        return share

    def covered(self) -> tuple[Array, Array]:
        """Return the voxels whose occupancy is above zero, and that occupancy."""
        voxels = self._flat(self.map[self._box] < self.grid.unit / 2)
        return voxels, self.occupancy(voxels)

    def advance(self, stencil: Stencil, values: Array) -> None:
        """Give some of the front's voxels new values, and mend the band around them."""
        voxels = stencil.voxels
        flipped = (values < 0) != (stencil.values < 0)
        self.psi[voxels] = values
        touched = self.grid.unique(stencil.neighbors[..., flipped])
        reached = touched[~self._on_front.take(touched)]
        self._fill(reached, sweeps=1)

        checked = self.stencil(self.grid.unique(np.concatenate([voxels, touched])))
        on_surface = checked.crossed.any(axis=(0, 1))
        self._on_front[checked.voxels] = on_surface
        front = np.concatenate([self.front, reached])
        self.front = front[self._on_front.take(front)]
        self._fill(self._beside(checked.neighbors[..., on_surface]), sweeps=2)
        self._release(checked.neighbors[..., ~on_surface], checked.voxels[~on_surface])
        self._rescale(checked.voxels[on_surface])
        if reached.size:
            ends = np.array([[side.start, side.stop - 1] for side in self._box])
            extent = np.hstack([ends, self.grid.coordinates(reached)])
            self._box = box_around(extent, 0, self.grid.shape)

    def snapshot(self) -> ContourSnapshot:
        known = self.marked(np.abs(self.map[self.box]) < self.grid.far)
        band = np.concatenate([self.front, known[~self.on_front(known)]])
        bits = np.packbits(self.map[self._box] < 0)
        values = self.psi.take(band)
        return ContourSnapshot(self._box, bits, band.astype(np.int32), values, self.front.size)

    def restore(self, snapshot: ContourSnapshot) -> None:
        far, shape = self.grid.far, box_shape(snapshot.box)
        self.map[self.box] = far
        inside = np.unpackbits(snapshot.inside_bits, count=int(np.prod(shape))).reshape(shape)
        self.map[snapshot.box] = np.where(inside, -far, far)
        self.psi[snapshot.band] = snapshot.values
        self._box = snapshot.box
        self._set_front(snapshot.band[: snapshot.front_size].astype(np.intp))

    def _set_front(self, front: Array) -> None:
        self.front = front
        self._on_front = np.zeros(self.grid.size, bool)
        self._on_front[front] = True

    def _flat(self, mask: Array, box: Box | None = None) -> Array:
        return self.grid.indices[box or self._box][mask].astype(np.intp)

    def _beside(self, neighbors: Array) -> Array:
        return self.grid.unique(neighbors[~self._on_front.take(neighbors)])

    def _fill(self, voxels: Array, sweeps: int) -> None:
        """Set voxels off the front to their distance, keeping their side."""
        grid = self.grid
        neighbors = grid.neighbors(voxels)
        side = np.where(self.psi.take(voxels) < 0, np.float32(-1), np.float32(1))
        beyond_border = (neighbors == voxels) * grid.far
        for _ in range(sweeps):
            around = self.psi.take(neighbors) * side + beyond_border
            distance = eikonal(np.minimum(around[0], around[1]), grid.spacing)
            self.psi[voxels] = side * np.clip(distance, _TINY * grid.unit, grid.far)

    def _release(self, neighbors: Array, left: Array) -> None:
        """Take voxels that the front has left behind out of the band."""
        voxels = self._beside(np.concatenate([neighbors.ravel(), left]))
        voxels = voxels[~self._on_front.take(self.grid.neighbors(voxels)).any(axis=(0, 1))]
        self.psi[voxels] = np.copysign(self.grid.far, self.psi.take(voxels))

    def _rescale(self, voxels: Array) -> None:
        stencil = self.stencil(voxels)
        allowed = np.clip(stencil.slope, 1 - _SLOPE_TOLERANCE, 1 + _SLOPE_TOLERANCE)
        self.psi[voxels] = stencil.values * (allowed / stencil.slope)


def _both_sides(mask: Array) -> Array:
    """Mark the voxels that have a face neighbour of the other value."""
    edge = np.zeros(mask.shape, bool)
    for axis in range(mask.ndim):
        along, marks = np.moveaxis(mask, axis, 0), np.moveaxis(edge, axis, 0)
        differs = along[1:] != along[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    return edge
