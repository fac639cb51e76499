"""From forces at voxels to a stable move of one surface."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array
from .contour import Contour
from .stencil import Stencil

# The CFL limit, in voxels per step: the surface never passes a voxel that is not on the front.
_FASTEST = 0.45
# Halvings of a voxel's step each time that it turns back.
_CAUTION_RISE = 1.0
# Halvings undone by each step that goes on. It is slower, so that an oscillation dies out.
_CAUTION_FALL = 0.25
# One plus the most halvings. The step is then far below any tolerance.
_MOST_CAUTION = 12.0
# The steepest slope of the level set that scales a move. More would break the CFL limit.
_STEEPEST = 1.2


class MotionSnapshot(NamedTuple):
    awake: Array
    visited: Array
    history: Array


class Motion:
    """Moves one contour, and remembers which of its voxels still move."""

    def __init__(self, contour: Contour) -> None:
        self.contour = contour
        self.wake()

    def wake(self) -> None:
        self.awake: Array = self.contour.front
        # A voxel's last direction (the sign) and one plus how often its step has been halved.
        self._history = np.zeros(self.contour.grid.size, np.float16)

    def propose(self, at: Stencil, force: Array, time_step: Array | float) -> Array:
        """Return the new level set values at `at.voxels`."""
        unit = self.contour.grid.unit
        speed, stiffness = self._at_surface(at, force)
        # Dividing by the stiffness is an implicit step: it cannot overshoot a steep force's zero.
        move = speed * time_step / (1 + time_step * unit * stiffness)
        limit = _FASTEST * self._depth(at)
        move = np.clip(move, -limit, limit) * self._gain(at.voxels, move)
        values: Array = at.values + move * np.minimum(at.slope, _STEEPEST) * np.float32(unit)
        return values

    def apply(self, at: Stencil, values: Array, tolerance: float) -> int:
        """Move the contour, and return how many voxels moved by more than `tolerance` voxels."""
        contour, grid = self.contour, self.contour.grid
        contour.advance(at, values)
        threshold = tolerance * grid.unit * self._depth(at)
        moved = (np.abs(values - at.values) > threshold) & (
            np.abs(contour.psi.take(at.voxels) - at.values) > threshold
        )
        near = grid.unique(np.concatenate([at.voxels[moved], at.neighbors[..., moved].ravel()]))
        self.awake = near[contour.on_front(near)]
        return int(moved.sum())

    def snapshot(self) -> MotionSnapshot:
        contour = self.contour
        bits = self._history.view(np.int16)  # Half floats are slow to compare.
        visited = contour.marked(bits.reshape(contour.grid.shape)[contour.box] != 0)
        return MotionSnapshot(
            self.awake.astype(np.int32), visited.astype(np.int32), self._history.take(visited)
        )

    def restore(self, snapshot: MotionSnapshot) -> None:
        self.wake()
        self.awake = snapshot.awake.astype(np.intp)
        self._history[snapshot.visited] = snapshot.history

    def _at_surface(self, at: Stencil, force: Array) -> tuple[Array, Array]:
        """Interpolate the force to where the surface crosses each voxel's edges.

        Both ends of an edge then move as one, and rest where the force is zero between voxels.
        """
        grid = self.contour.grid
        position, known = grid.positions(at.neighbors, at.voxels)
        edges = at.crossed & known
        rise = np.where(edges, at.rise, np.float32(1))
        change = (force.take(position) - force) / rise
        weights = edges * (rise / grid.spacing[:, None]) ** 2
        total = np.maximum(weights.sum(axis=(0, 1)), 1e-20)
        trend = (weights * change).sum(axis=(0, 1)) / total
        speed = (force - at.values * trend) * edges.any(axis=(0, 1))
        return speed, np.maximum(trend, 0)

    def _depth(self, at: Stencil) -> Array:
        """Return a voxel's extent along the normal, in finest voxels: more across thick slices."""
        grid = self.contour.grid
        depth: Array = (np.abs(at.normals) * (grid.spacing[:, None] / grid.unit)).max(axis=0)
        return np.maximum(depth, 1)

    def _gain(self, voxels: Array, move: Array) -> Array:
        """Halve the step of a voxel that turns back, so that no oscillation lasts."""
        history = self._history.take(voxels).astype(np.float32)
        turned = history * move < 0
        change = np.where(turned, np.float32(_CAUTION_RISE), np.float32(-_CAUTION_FALL))
        caution = np.clip(np.abs(history) + change, 1, _MOST_CAUTION)
        self._history[voxels] = np.copysign(caution, move)
        gain: Array = np.exp2(1 - caution)
        return gain
