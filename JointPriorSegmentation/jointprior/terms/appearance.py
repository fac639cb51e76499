"""The learned region term: each structure against its strongest rival, neighbour or background."""

from __future__ import annotations

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..priors.appearance.appearance import Verdict
from ..settings import Parameter

APPEARANCE_WEIGHT = Parameter(
    "appearance_weight", "Appearance", 1.0, 0, 10,
    "Raise it to follow more closely what the training cases say the image shows.",
    scope="structure",
)  # fmt: skip

_DOUBT = 0.05  # The network is never taken as surer than this, so the other terms can stop a leak.


class LearnedAppearance(Term):
    name = "appearance"
    role = "image"

    def __init__(self, verdict: Verdict) -> None:
        self._verdict = verdict

    def force(self, state: State, index: int, at: Stencil) -> Array:
        own, rival = self._verdict.odds(index, at.voxels)
        log_odds: Array = np.log((rival + _DOUBT) / (own + _DOUBT))
        return state.weight(APPEARANCE_WEIGHT.name, index) * log_odds
