"""Where a neighbour explains a voxel, the background no longer argues for it (Yan 2009, eq. 28)."""

from __future__ import annotations

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..settings import Parameter
from .local_region import LocalRegion
from .region import IMAGE_WEIGHT, Region

COMPETITION = Parameter(
    "competition", "Competition", 1.0, 0, 1,
    "Raise it to stop a contour claiming a neighbour's voxels just for being unlike background.",
    scope="pair",
)  # fmt: skip


class Competition(Term):
    """Cancels the outward pull of a region term as far as other contours cover the voxel.

    With f_i the region's force, x_j a smoothed indicator, and g_i(x) the force that should be left
    under a neighbour, which here is max(f_i, 0)::

        E = 1/2 Σ_i Σ_x x_i (1 - Π_{j ≠ i} (1 - weight x_j)) (g_i - f_i)

    It suits laws that are too rough to choose between two neighbours.
    """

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
        alone = self._region.force(state, index, at)
        force: Array = (1 - free) * (self._under_neighbor(state, index, at, alone) - alone)
        return force

    def energy(self, state: State) -> float:
        return super().energy(state) / 2  # Each overlap was counted from both sides.

    def _under_neighbor(self, state: State, index: int, at: Stencil, alone: Array) -> Array:
        force: Array = np.maximum(alone, 0)
        return force


class GreyCompetition(Competition):
    """The paper's form, in which g_i = (I - c_i)^2 / 2 s^2. With the region term, the force is::

        (I - c_i)^2 / 2 s^2 - Π_{j ≠ i} (1 - x_j) (I - c_b)^2 / 2 s^2        (equations 6 and 28)

    So of two contours on one voxel, the one that fits its grey worse retreats.
    """

    def __init__(self, region: Region | LocalRegion) -> None:
        super().__init__(region)
        self._misfit = region.misfit

    def _under_neighbor(self, state: State, index: int, at: Stencil, alone: Array) -> Array:
        return state.weight(IMAGE_WEIGHT.name, index) * self._misfit(index, at.voxels)
