"""The learned region term: each structure against its strongest rival, neighbour or background."""

from __future__ import annotations

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..priors.opinions import Opinions
from ..settings import Parameter

APPEARANCE_WEIGHT = Parameter(
    "appearance_weight", "Appearance", 1.0, 0, 10,
    "Raise it to follow more closely what the training cases say the image shows.",
    scope="structure",
)  # fmt: skip

_DOUBT = 0.05  # The network is never taken as surer than this, so the other terms can stop a leak.


class LearnedAppearance(Term):
    """With p_i(x) the probability that the prior's opinions give to class i at voxel x,
    times (2 - d) / d for a structure that can expect a Dice of d::

        E = weight Σ_x inside_i(x) log((max_{j ≠ i} p_j(x) + doubt) / (p_i(x) + doubt))

    It stands where Yang and Duncan 2004 have the likelihood of the image given the shape.
    """

    name = "appearance"
    role = "image"

    def __init__(self, opinions: Opinions) -> None:
        self._opinions = opinions

    def force(self, state: State, index: int, at: Stencil) -> Array:
        own, rival = self._opinions.odds(index, at.voxels)
        log_odds: Array = np.log((rival + _DOUBT) / (own + _DOUBT))
        return state.weight(APPEARANCE_WEIGHT.name, index) * log_odds
