"""What a correction says about the voxels around it.

The evolution holds corrected voxels fixed. But where the model was wrong on one slice, it is
probably wrong in the same way on the next, so this term spreads its error there as a force.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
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

_REACH, _GAIN = 1.5, 22.0  # voxels, log odds
_MARGIN = 8  # voxels


class CorrectionSpread(Term):
    """`evidence` is the terms whose forces add up to the model's log odds."""

    name = "corrections"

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
        error = np.zeros(owner.shape, np.float32)
        if known.any():
            at = contour.stencil(grid.indices[box][known])
            odds = sum(term.force(state, index, at) for term in self._evidence)
            error[known] = expit(-odds) - (owner[known] == index + 1)
        lattice = Raster(error, grid.spacing, np.zeros(grid.ndim))
        # On thick slices too, the next slice must feel something.
        sigma = _REACH * np.maximum(grid.unit, 0.2 * grid.spacing)
        coverage = lattice.holding(known).blurred(sigma).values
        return box, _GAIN * lattice.blurred(sigma).values / (coverage + 0.4 / _REACH)
