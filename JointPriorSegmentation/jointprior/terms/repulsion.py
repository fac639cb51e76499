"""Contours that overlap push each other out (Yan 2009, equation 5)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Box
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..settings import Parameter

REPULSION = Parameter(
    "repulsion", "Repulsion", 6.0, 0, 30,
    "Raise it to keep touching structures out of each other more firmly.", scope="pair",
)  # fmt: skip

# The indicator's ramp, in voxels. A wide one would hold touching structures a voxel apart.
_RAMP = 0.3


def near_contours(state: State) -> list[list[int]]:
    """Return, for each contour, the others whose boxes meet its own, in order of label.

    Only these can touch, so the work grows with the structures and not with their pairs.
    """
    boxes: Sequence[Box] = [contour.box for contour in state.contours]
    low = np.array([[side.start for side in box] for box in boxes])
    high = np.array([[side.stop for side in box] for box in boxes])
    meet = (np.maximum(low[:, None], low) < np.minimum(high[:, None], high)).all(axis=2)
    np.fill_diagonal(meet, False)
    return [sorted(np.flatnonzero(row).tolist(), key=state.labels.__getitem__) for row in meet]


class Repulsion(Term):
    name = "repulsion"

    def __init__(self) -> None:
        self._near: list[list[int]] = []

    def update(self, state: State) -> None:
        self._near = near_contours(state)

    def force(self, state: State, index: int, at: Stencil) -> Array:
        force = np.zeros(at.voxels.size, np.float32)
        for other in self._near[index]:
            inside = state.contours[other].occupancy(at.voxels, _RAMP)
            force += state.weight(REPULSION.name, index, other) * inside
        return force

    def energy(self, state: State) -> float:
        return super().energy(state) / 2  # Each overlap was counted from both sides.
