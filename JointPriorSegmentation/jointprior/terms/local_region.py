"""The region term of the joint model: the training set says what grey each side has, and where.

Two global means cannot tell a structure from an equally grey neighbour. These laws vary along the
surface, so they speak where the training images had contrast and stay silent where they had none.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..priors.posed_shape import PosedShape
from .region import IMAGE_WEIGHT, gaussian_contest, gaussian_misfit

# Steps between fits of the image's brightness and noise, which change slowly.
_REFIT_INTERVAL = 4
# Voxels for that fit. Their median is then known to about 4% of a deviation.
_MOST_SAMPLES = 1000
# Of the image's standard deviation. A smaller offset of brightness is mostly ignored.
_SURE_OFFSET = 0.4
# Voxels beyond the mean shape that stand for the outside. The laws were learned about this far.
_SHELL = 3
# Of the training shapes' deviations, over which `UsualRegion` fades.
_REACH = 2.0


class LocalRegion(Term):
    """`Region`'s energy, with a mean c(x) and deviation s(x) that training gives each side at x::

        E = weight Σ_x inside(x) [(I - c_1)^2 / 2 s_1^2 - (I - c_2)^2 / 2 s_2^2 + log(s_1 / s_2)]

    It stands for the likelihood of Yang and Duncan 2004, equation 3.
    """

    name = "region"
    role = "image"
    apart = True

    def __init__(self, shapes: Sequence[PosedShape]) -> None:
        self._shapes = shapes
        self._image = shapes[0].placement.image.values
        self._samples = [_sample(shape) for shape in shapes]
        self._adjustments: list[Array] = []

    def update(self, state: State) -> None:
        if state.step % _REFIT_INTERVAL == 0 or not self._adjustments:
            self._adjustments = [self._fit(state, index) for index in range(len(self._shapes))]

    def force(self, state: State, index: int, at: Stencil) -> Array:
        laws = self._shapes[index].classes[at.voxels] + self._adjustments[index]
        contest = gaussian_contest(self._image.take(at.voxels), laws.T)
        return state.weight(IMAGE_WEIGHT.name, index) * contest

    def misfit(self, index: int, voxels: Array) -> Array:
        """Return how badly the inside's law explains each voxel, whatever the outside's does."""
        laws = self._shapes[index].classes[voxels] + self._adjustments[index]
        return gaussian_misfit(self._image.take(voxels), laws.T)

    def memory(self) -> list[Array]:
        return self._adjustments

    def recall(self, memory: list[Array]) -> None:
        self._adjustments = memory

    def _fit(self, state: State, index: int) -> Array:
        """Return how much brighter and noisier each side is than it was in training.

        Only voxels on which the contour and the mean shape agree count, so no leak feeds itself.
        """
        voxels, mean_distance, laws = self._samples[index]
        inside = state.contours[index].psi.take(voxels) < 0
        adjustment = np.zeros(4, np.float32)
        for column, side in ((0, inside & (mean_distance < 0)), (2, ~inside & (mean_distance > 0))):
            if side.any():
                residual = self._image.take(voxels[side]) - laws[side, column]
                offset = _median(residual)
                # A small offset is more likely a misplaced contour than a brighter tissue.
                adjustment[column] = offset**3 / (offset**2 + _SURE_OFFSET**2)
                # For a Gaussian, the median squared deviation is 0.455 of the variance.
                noise = _median((residual - offset) ** 2) / 0.455
                adjustment[column + 1] = max(noise - _median(laws[side, column + 1]), 0)
        return adjustment


def _median(values: Array) -> float:
    """For a thousand values, NumPy's own takes several times as long as sorting them."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _sample(shape: PosedShape) -> tuple[Array, Array, Array]:
    """Return some voxels in and around the mean shape, their distance from it, and their laws."""
    grid = shape.placement.window.grid
    voxels = grid.indices[shape.box].ravel()
    voxels = np.random.default_rng(0).choice(voxels, min(voxels.size, 5 * _MOST_SAMPLES), False)
    distance = shape.model.mean.sample(shape.in_model(voxels))
    near = np.flatnonzero(distance < _SHELL * shape.model.unit)[:_MOST_SAMPLES]
    return voxels[near], distance[near], shape.classes[voxels[near]]


class UsualRegion(LocalRegion):
    """`LocalRegion`, times exp(-m(x)^2 / 2 (reach s(x))^2) for the mean shape m and its spread s.

    The laws were learned where the training boundaries lay. Far from there they are guesses, and
    would wear down a structure that the networks rightly see as unusual.
    """

    def force(self, state: State, index: int, at: Stencil) -> Array:
        mean, spread, _ = self._shapes[index].at(at.voxels)
        fading = np.exp(-0.5 * (mean / (_REACH * spread)) ** 2)
        faded: Array = fading * super().force(state, index, at)
        return faded
