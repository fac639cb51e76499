"""The surface's area, whose force is its curvature."""

from __future__ import annotations

import math

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..settings import Parameter

SMOOTHNESS = Parameter(
    "smoothness", "Smoothness", 0.2, 0, 4,
    "Raise it for a rounder surface that ignores noise and thin leaks, and loses thin parts.",
    unit="voxels", scope="structure", basic=True,
)  # fmt: skip

# Of the image's full force of 1. A seed that feels no more curvature than this can still grow.
_MOST_SEED_FORCE = 0.4


class Smoothness(Term):
    """The term in mu of Yang and Duncan 2004, equation 8, which all five papers have::

        E = weight ∮ dA,    force = weight (k_1 + k_2)

    Lengths are in voxels, and k are the principal curvatures. So against an image force of 1, a
    tube of radius `weight` just holds still.

    `factor` scales the weight, so that a coarse grid can keep the same length in millimetres.

    With `spares_seeds`, a small contour feels less of it, since curvature would erase a click.
    """

    name = "smoothness"
    apart = True

    def __init__(self, factor: float = 1.0, *, spares_seeds: bool = False) -> None:
        self._factor, self._spares_seeds = factor, spares_seeds

    def force(self, state: State, index: int, at: Stencil) -> Array:
        return self._weight(state, index) * state.grid.unit * at.curvature()

    def energy(self, state: State) -> float:
        weighted_area = sum(
            self._weight(state, index) * float(contour.stencil(contour.front).areas.sum())
            for index, contour in enumerate(state.contours)
        )
        return weighted_area * state.grid.unit / state.grid.cell

    def diffusion(self, state: State) -> float:
        return max(self._weight(state, index) for index in range(len(state.contours)))

    def _weight(self, state: State, index: int) -> float:
        weight = self._factor * state.weight(SMOOTHNESS.name, index)
        if not self._spares_seeds:
            return weight
        # A ball of this many surface voxels has about this curvature. The front has two layers.
        ndim, surface = state.grid.ndim, max(state.contours[index].front.size / 2, 1)
        curvature = 2 * math.pi / surface if ndim == 2 else 4 * math.sqrt(math.pi / surface)
        return min(weight, _MOST_SEED_FORCE / curvature)
