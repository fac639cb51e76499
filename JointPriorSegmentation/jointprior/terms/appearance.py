"""The learned region term: each structure against its strongest rival, neighbour or background."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..priors.opinions import Opinions
from ..priors.partings import Parting, moved_to_suit
from ..settings import Parameter

APPEARANCE_WEIGHT = Parameter(
    "appearance_weight", "Appearance", 1.0, 0, 10,
    "Raise it to follow more closely what the training cases say the image shows.",
    scope="structure",
)  # fmt: skip

_DOUBT = 0.05  # The network is never taken as surer than this, so the other terms can stop a leak.
_Memory = tuple[Array | None, tuple[Parting, ...]]


class LearnedAppearance(Term):
    """With p_i(x) the probability that the prior's opinions give to class i at voxel x,
    times (2 - d) / d for a structure that can expect a Dice of d::

        E = weight Σ_x inside_i(x) log((max_{j ≠ i} p_j(x) + doubt) / (p_i(x) + doubt))

    It stands where Yang and Duncan 2004 have the likelihood of the image given the shape. Of two
    structures that are parted at a slice, each has the sum of both probabilities on its own side.
    """

    name = "appearance"
    role = "image"
    apart = True

    def __init__(self, opinions: Opinions, partings: Sequence[Parting] = ()) -> None:
        self._opinions, self._found = opinions, tuple(partings)
        self._locked: Array | None = None
        self._partings = self._found

    def update(self, state: State) -> None:
        """A correction that crosses a parting moves all of it."""
        if self._found and state.locked is not self._locked:
            self._locked, self._partings = state.locked, self._found
            if state.locked is not None:
                voxels = np.flatnonzero(state.locked > 0)
                known = state.grid.coordinates(voxels), state.locked.take(voxels)
                self._partings = tuple(moved_to_suit(each, *known) for each in self._found)

    def memory(self) -> _Memory:
        return self._locked, self._partings

    def recall(self, memory: _Memory) -> None:
        self._locked, self._partings = memory

    def prepare(self, index: int, voxels: Array) -> None:
        self._opinions.foresee(voxels)

    def force(self, state: State, index: int, at: Stencil) -> Array:
        own, rival = self._opinions.odds(index, at.voxels, self._partings)
        log_odds: Array = np.log((rival + _DOUBT) / (own + _DOUBT))
        return state.weight(APPEARANCE_WEIGHT.name, index) * log_odds
