"""Contours that overlap push each other out (Yan 2009, equation 5)."""

from __future__ import annotations

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..settings import Parameter

REPULSION = Parameter(
    "repulsion", "Repulsion", 6.0, 0, 30,
    "Raise it to keep touching structures out of each other more firmly.", scope="pair",
)  # fmt: skip

# The indicator's ramp, in voxels. A wide one would hold touching structures a voxel apart.
_RAMP = 0.3


class Repulsion(Term):
    """With x_i the smoothed indicator of contour i, the second term of Yan's equation 27::

        E = Σ_{i < j} weight_ij Σ_x x_i x_j

    The paper's sum runs over ordered pairs, so its weight is half of this one.
    """

    name = "repulsion"
    apart = True

    def force(self, state: State, index: int, at: Stencil) -> Array:
        force = np.zeros(at.voxels.size, np.float32)
        for other in state.near[index]:
            inside = state.contours[other].occupancy(at.voxels, _RAMP)
            force += state.weight(REPULSION.name, index, other) * inside
        return force

    def energy(self, state: State) -> float:
        return super().energy(state) / 2  # Each overlap was counted from both sides.
