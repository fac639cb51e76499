"""The size of the inside, which Yang 2002, Yang 2004 and Verma 2011 each may penalise."""

from __future__ import annotations

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..settings import Parameter

AREA_WEIGHT = Parameter(
    "area_weight", "Size", 0, 0, 5,
    "Raise it to shrink a structure wherever the other terms are in doubt.", scope="structure",
)  # fmt: skip


class Area(Term):
    """The term in nu of Yang 2002 (equation 3), Yang 2004 (equation 8) and Verma (equation 1)::

        E = weight Σ_x inside(x)

    Its force is the same everywhere, so it shifts the odds at which a voxel counts as inside.
    """

    name = "area"

    def force(self, state: State, index: int, at: Stencil) -> Array:
        return np.full(at.voxels.size, state.weight(AREA_WEIGHT.name, index), np.float32)
