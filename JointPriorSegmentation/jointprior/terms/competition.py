"""Where a neighbour explains a voxel, the background no longer argues for it (Yan 2009, eq. 28)."""

from __future__ import annotations

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..settings import Parameter

COMPETITION = Parameter(
    "competition", "Competition", 1.0, 0, 1,
    "Raise it to stop a contour claiming a neighbour's voxels just for being unlike background.",
    scope="pair",
)  # fmt: skip


class Competition(Term):
    """Cancels the outward pull of a region term as far as other contours cover the voxel."""

    name = "competition"
    role = "image"

    def __init__(self, region: Term) -> None:
        self._region = region

    def force(self, state: State, index: int, at: Stencil) -> Array:
        free = np.ones(at.voxels.size, np.float32)
        if not state.near[index]:
            return 1 - free
        for other in state.near[index]:
            share = state.weight(COMPETITION.name, index, other)
            free *= 1 - share * state.contours[other].occupancy(at.voxels)
        force: Array = (1 - free) * np.maximum(-self._region.force(state, index, at), 0)
        return force

    def energy(self, state: State) -> float:
        return super().energy(state) / 2  # Each overlap was counted from both sides.
