"""What the user's clicks and locks ask of the contours."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import FREE, State, Term

_PULL = 9.0  # log odds: more than all the other terms usually muster against it

Claims = tuple[tuple[Hashable, int, Array], ...]
"""In order: each click, the class that it names (0 for outside), and the voxels that it wins."""


class Guidance(Term):
    """Holds the regions that clicks have won, and keeps locked contours still.

    With R(x) the class of the last click to win voxel x, contour i has the energy::

        E = pull Σ_x inside_i(x) s(x),    s = -1 where R = i, +1 where R is another, else 0

    Unlike a stroke, a won region is not fixed: a strong enough smoothness still rounds it.
    """

    name = "guidance"

    def __init__(self, size: int) -> None:
        self.claims: Claims = ()
        self.frozen: Collection[int] = ()
        self._size = size
        self._owners: Array | None = None

    def force(self, state: State, index: int, at: Stencil) -> Array:
        if self._owners is None:
            return np.zeros(at.voxels.size, np.float32)
        owner = self._owners.take(at.voxels)
        side = np.where(owner == index + 1, np.float32(-_PULL), np.float32(_PULL))
        force: Array = side * (owner != FREE)
        return force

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

    def memory(self) -> Claims:
        return self.claims

    def recall(self, memory: Claims) -> None:
        if memory is not self.claims:
            self.claims, self._owners = memory, None
            for _, owner, voxels in memory:
                if self._owners is None:
                    self._owners = np.full(self._size, FREE, np.int16)
                self._owners[voxels] = owner
