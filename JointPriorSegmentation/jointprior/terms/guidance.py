"""What the user's clicks and locks ask of the contours."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import FREE, State, Term

_PULL = 9.0  # log odds: more than all the other terms usually muster against it
_LEAN = 1.0  # log odds, if very many clicks all say the same


class Win(NamedTuple):
    """Classes are 0 for outside, or one plus a contour's index."""

    click: Hashable
    wanted: int
    voxels: Array
    """Those that the click wins."""
    growth: tuple[int, int] = (0, 0)
    """A class, and 1 or -1 if the click found it too small or too large against the outside."""


Wins = tuple[Win, ...]


class Guidance(Term):
    """Holds the regions that clicks have won, and keeps locked contours still.

    With R(x) the class of the last click to win voxel x, contour i has the energy::

        E = pull Σ_x inside_i(x) s(x),    s = -1 where R = i, +1 where R is another, else 0

    Unlike a stroke, a won region is not fixed: a strong enough smoothness still rounds it.
    Clicks that keep finding a structure too small or too large also lean on the rest of its
    surface, since raters differ in where they draw a whole boundary.
    """

    name = "guidance"
    apart = True

    def __init__(self, size: int) -> None:
        self.claims: Wins = ()
        self.frozen: Collection[int] = ()
        self._size = size
        self._owners: Array | None = None

    def force(self, state: State, index: int, at: Stencil) -> Array:
        if self._owners is None:
            return np.zeros(at.voxels.size, np.float32)
        owner = self._owners.take(at.voxels)
        side = np.where(owner == index + 1, np.float32(-_PULL), np.float32(_PULL))
        return np.where(owner == FREE, np.float32(-_LEAN * self._trend(index)), side)

    def _trend(self, index: int) -> float:
        """Return up to 1 if clicks keep enlarging a contour, or down to -1. One is no trend."""
        said = [each.growth[1] for each in self.claims if each.growth[0] == index + 1]
        return float(np.sign(sum(said))) * (abs(sum(said)) - 1) / (len(said) + 1)

    def has(self, voxels: Array) -> Array:
        """Tell which flat indices some click has won."""
        if self._owners is None:
            return np.zeros(voxels.size, bool)
        won: Array = self._owners.take(voxels) != FREE
        return won

    def energy(self, state: State) -> float:
        return 0.0 if self._owners is None else super().energy(state)

    def brake(self, index: int, at: Stencil) -> float:
        return float(index not in self.frozen)

    def memory(self) -> Wins:
        return self.claims

    def recall(self, memory: Wins) -> None:
        if memory is not self.claims:
            self.claims, self._owners = memory, None
            for claim in memory:
                if self._owners is None:
                    self._owners = np.full(self._size, FREE, np.int16)
                self._owners[claim.voxels] = claim.wanted
