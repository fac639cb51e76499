"""What a correction says about the voxels around it.

The evolution holds corrected voxels fixed. But where the model was wrong on one slice, it is
probably wrong in the same way on the next, so this term spreads its error there as a force.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..imaging.arrays import Array, Box, box_start, grown
from ..imaging.raster import Raster
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term, binds
from ..settings import Parameter

CORRECTION_WEIGHT = Parameter(
    "correction_weight", "Corrections", 1.0, 0, 5,
    "Raise it to carry a correction further into the neighbouring slices.",
)  # fmt: skip

_REACH = 1.7  # voxels: farther off, labels on real scans no longer share a slice's error
_GAIN = 10.0  # log odds, beside a stroke that was all wrong. Twice as much overshoots.
_SHARPNESS = 2.0  # Of the log odds: a voxel that was narrowly right says little.
_FLOOR = 0.06  # The share of known voxels around a place, below which the force fades.
_NORMAL_BLUR = 1.5  # voxels: the surface's direction, apart from the dent that the stroke made
_MARGIN = 8  # voxels around a contour, in which strokes count


class CorrectionSpread(Term):
    """With e_i(y) the model's belief in contour i at a corrected voxel y, less the user's::

        E = weight Σ_x inside_i(x) gain (G * c e_i)(x) / ((G * c)(x) + floor)

    G is a Gaussian, and c is how squarely the stroke crosses the surface. `evidence` is the terms
    whose forces add up to the model's log odds.
    """

    name = "corrections"
    apart = True

    def __init__(self, evidence: Sequence[Term]) -> None:
        self._evidence = evidence
        self._locked: Array | None = None
        self._fields: list[tuple[Box, Array]] = []

    def update(self, state: State) -> None:
        if state.locked is not self._locked:
            self._locked = state.locked
            count = 0 if state.locked is None else len(state.contours)
            self._fields = [self._spread(state, index) for index in range(count)]

    def force(self, state: State, index: int, at: Stencil) -> Array:
        force = np.zeros(at.voxels.size, np.float32)
        if self._fields:
            box, field = self._fields[index]
            local = state.grid.coordinates(at.voxels) - box_start(box)[:, None]
            within = ((local >= 0) & (local < np.array(field.shape)[:, None])).all(axis=0)
            force[within] = state.weight(CORRECTION_WEIGHT.name) * field[tuple(local[:, within])]
        return force

    def _spread(self, state: State, index: int) -> tuple[Box, Array]:
        assert state.locked is not None
        grid, contour = state.grid, state.contours[index]
        box = grown(contour.box, _MARGIN, grid.shape)
        owner = state.locked.reshape(grid.shape)[box]
        known = binds(owner, index)
        error, weight = np.zeros((2, *owner.shape), np.float32)
        lattice = Raster(error, grid.spacing, np.zeros(grid.ndim))
        if known.any():
            at = contour.stencil(grid.indices[box][known])
            odds = np.asarray(sum(term.force(state, index, at) for term in self._evidence))
            weight[known] = _crossing(lattice.holding(contour.map[box]), known)
            error[known] = weight[known] * (expit(-_SHARPNESS * odds) - (owner[known] == index + 1))
        # On thick slices too, the next slice must feel something.
        sigma = _REACH * np.maximum(grid.unit, 0.2 * grid.spacing)
        coverage = lattice.holding(weight).blurred(sigma).values
        return box, _GAIN * lattice.blurred(sigma).values / (coverage + _FLOOR)


def _crossing(level_set: Raster, known: Array) -> Array:
    """Return, for each known voxel, 1 where its stroke cuts across the surface and 0 along it.

    A slice that runs along a surface can be all wrong while the next one is right.
    """
    squares = level_set.blurred(_NORMAL_BLUR * level_set.spacing).gradient()[:, known] ** 2
    thin = [
        ndimage.correlate1d(known, [1, 0, 1], axis, np.uint8, "constant")[known] == 0
        for axis in range(known.ndim)
    ]
    crossing: Array = 1 - (squares * thin).sum(axis=0) / (squares.sum(axis=0) + 1e-12)
    return crossing
