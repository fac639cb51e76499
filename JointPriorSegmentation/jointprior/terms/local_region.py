"""The region term of the joint model: the training set says what grey each side has, and where.

Two global means cannot tell a structure from an equally grey neighbour. These laws vary along the
surface, so they speak where the training images had contrast and stay silent where they had none.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..priors.posed_shape import PosedShape
from .region import IMAGE_WEIGHT, gaussian_contest

_REFIT_INTERVAL = 4
_MOST_SAMPLES = 2000


class LocalRegion(Term):
    name = "region"
    role = "image"

    def __init__(self, shapes: Sequence[PosedShape]) -> None:
        self._shapes = shapes
        self._image = shapes[0].placement.image.values
        self._adjustments: list[Array] = []

    def update(self, state: State) -> None:
        if state.step % _REFIT_INTERVAL == 0 or not self._adjustments:
            self._adjustments = [self._fit(state, index) for index in range(len(self._shapes))]

    def force(self, state: State, index: int, at: Stencil) -> Array:
        offset, noise = self._adjustments[index]
        laws = self._shapes[index].classes[at.voxels].T
        laws[::2] += offset
        laws[1::2] += noise
        contest = gaussian_contest(self._image.take(at.voxels), laws)
        return state.weight(IMAGE_WEIGHT.name, index) * contest

    def memory(self) -> list[Array]:
        return self._adjustments

    def recall(self, memory: list[Array]) -> None:
        self._adjustments = memory

    def _fit(self, state: State, index: int) -> Array:
        """Return how much brighter and noisier this structure is than it was in training."""
        voxels = state.contours[index].inside()
        if voxels.size == 0:
            return np.zeros(2, np.float32)
        voxels = voxels[:: voxels.size // _MOST_SAMPLES + 1]
        mean, variance = self._shapes[index].classes[voxels].T[:2]
        residual = self._image.take(voxels) - mean
        offset = np.median(residual)
        # For a Gaussian, the median squared deviation is 0.455 of the variance.
        noise = np.median((residual - offset) ** 2) / 0.455 - np.median(variance)
        return np.array([offset, max(noise, 0)], np.float32)
