"""The two-way force and the stopping factor of Baillard and Barillot 2000."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from .region import IMAGE_WEIGHT

# The sign function is softened over this much probability, to place the surface between voxels.
_SOFTNESS = 0.3
_LEAST_SPEED = 0.3
_RATE_STEPS = 8
_STALLED, _REVIVED, _NOTABLE_GAIN = 0.2, 3.0, 0.15


class Adaptive(Term):
    """`beliefs` holds, for each contour, the probability that each voxel belongs to it."""

    name = "mixture"
    role = "image"

    def __init__(self, beliefs: Sequence[Array], names: Sequence[str], threshold: float) -> None:
        self._beliefs, self._names, self._threshold = beliefs, names, threshold
        self._volumes: tuple[tuple[int, ...], ...] = ()

    def update(self, state: State) -> None:
        if state.step == len(self._volumes) * _RATE_STEPS:
            self._volumes += (tuple(contour.inside().size for contour in state.contours),)

    def force(self, state: State, index: int, at: Stencil) -> Array:
        doubt = self._threshold - self._beliefs[index].take(at.voxels)
        force: Array = np.clip(doubt / min(_SOFTNESS, 1 - self._threshold), -1, 1)
        return state.weight(IMAGE_WEIGHT.name, index) * force

    def brake(self, index: int, at: Stencil) -> Array:
        """Slow the front as far as the next voxel on its way is probably of the other class."""
        belief = self._beliefs[index]
        growing = belief.take(at.voxels) > self._threshold
        onward = np.where((at.normals > 0) == growing, at.neighbors[1], at.neighbors[0])
        ahead = (belief.take(onward) * at.normals**2).sum(axis=0)
        transition = np.where(growing, 1 - ahead, ahead)
        speed: Array = 1 - (1 - _LEAST_SPEED) * transition
        return speed

    def memory(self) -> tuple[tuple[int, ...], ...]:
        return self._volumes

    def recall(self, memory: tuple[tuple[int, ...], ...]) -> None:
        self._volumes = memory

    def warnings(self, state: State) -> list[str]:
        return [
            f"{name} may have leaked: its growth nearly stopped, then sped up again. "
            "Raise the smoothness, or exclude the bridge."
            for name, volumes in zip(self._names, np.transpose(self._volumes), strict=True)
            if has_leaked(volumes)
        ]


def has_leaked(volumes: Array) -> bool:
    rates = np.diff(volumes)
    for turn in range(1, len(rates) - 1):
        later = rates[turn + 1 :]
        if (
            rates[turn] < _STALLED * rates[:turn].max()
            and later.max() > _REVIVED * max(rates[turn], 1)
            and later.sum() > _NOTABLE_GAIN * volumes[turn + 1]
        ):
            return True
    return False
