"""Another term, made stronger or weaker."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term


class Scaled(Term):
    """E = factor E_term, for a force that is a cost per voxel. `factor` may be by contour."""

    def __init__(self, term: Term, factor: float | Sequence[float]) -> None:
        self.name, self.role, self.apart = term.name, term.role, term.apart
        self._term, self._factor = term, factor

    def update(self, state: State) -> None:
        self._term.update(state)

    def prepare(self, index: int, voxels: Array) -> None:
        self._term.prepare(index, voxels)

    def force(self, state: State, index: int, at: Stencil) -> Array:
        factor = self._factor[index] if isinstance(self._factor, Sequence) else self._factor
        return factor * self._term.force(state, index, at)

    def memory(self) -> Any:
        return self._term.memory()

    def recall(self, memory: Any) -> None:
        self._term.recall(memory)

    def estimate(self, index: int, voxels: Array) -> Array | None:
        return self._term.estimate(index, voxels)
