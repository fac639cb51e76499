"""One Gaussian inside each contour and one in a shell around it (Yang and Duncan 2004, eq. 3)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array, grown
from ..levelset.contour import Contour
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..settings import Parameter

IMAGE_WEIGHT = Parameter(
    "image_weight", "Image", 1.0, 0, 10,
    "Raise it to let the grey values pull the contour harder.", scope="structure",
)  # fmt: skip

# Voxels: the depth of the outside, as in the paper's section 2.3.
_SHELL = 5
# Steps between fits. A front moves about a voxel in that time, which hardly changes a mean.
_REFIT_INTERVAL = 3
# Log odds. No voxel's grey value is surer evidence than this, since tissues have long tails.
_STRONGEST = 5.0
# Of the image's variance: added to each side's, so that a flat region gives no endless odds.
_LEAST_VARIANCE = 1e-3


def gaussian_contest(values: Array, laws: Array) -> Array:
    """Return the log odds against the inside. `laws` is each side's mean and variance."""
    inside_mean, inside_variance, outside_mean, outside_variance = laws
    odds = (
        (values - inside_mean) ** 2 / inside_variance
        - (values - outside_mean) ** 2 / outside_variance
        + np.log(inside_variance / outside_variance)
    )
    contest: Array = np.clip(odds / 2, -_STRONGEST, _STRONGEST)
    return contest


def gaussian_misfit(values: Array, laws: Array) -> Array:
    """Return (I - c)^2 / 2 s^2 for the inside's law alone, in the same units."""
    misfit: Array = np.minimum((values - laws[0]) ** 2 / (2 * laws[1]), _STRONGEST)
    return misfit


def inside_and_shell(
    contour: Contour, image: Array, others: Sequence[Contour]
) -> tuple[Array, Array]:
    """Return the grey values inside a contour, and those just outside it and outside `others`."""
    grid = contour.grid
    depth = np.rint(_SHELL * grid.unit / grid.spacing).astype(int)
    box = grown(contour.box, depth, grid.shape)
    inside = contour.map[box] < 0
    shell = ndimage.maximum_filter(inside, 2 * depth + 1) & ~inside
    for other in others:
        shell &= other.map[box] >= 0
    return image[box][inside], image[box][shell]


class Region(Term):
    """With mean c and deviation s on each side, 1 inside and 2 in the shell::

        E = weight Σ_x inside(x) [(I - c_1)^2 / 2 s_1^2 - (I - c_2)^2 / 2 s_2^2 + log(s_1 / s_2)]

    Up to a constant, that is minus the logarithm of Yang and Duncan's equation 3, and the first two
    terms of their equation 8. The bracket is clipped, so that no single voxel decides.

    With `pooled`, both sides share one variance, which is Chan and Vese's own model.

    With `exclusive`, other structures are not counted as background. With `grows`, a contour whose
    shell is as grey as its inside compares itself with the whole image, so that a seed can spread.
    """

    name = "region"
    role = "image"

    def __init__(
        self, image: Array, *, pooled: bool, exclusive: bool = False, grows: bool = False
    ) -> None:
        self._exclusive = exclusive
        self._whole_mean = float(image.mean()) if grows else None
        self._image = image
        self._pooled = pooled
        self._floor = _LEAST_VARIANCE * float(image.var()) + 1e-12
        self._laws: list[Array] = []

    def update(self, state: State) -> None:
        if state.step % _REFIT_INTERVAL == 0 or not self._laws:
            others = state.contours if self._exclusive else ()
            self._laws = [self._fit(contour, others) for contour in state.contours]

    def force(self, state: State, index: int, at: Stencil) -> Array:
        contest = gaussian_contest(self._image.take(at.voxels), self._laws[index])
        return state.weight(IMAGE_WEIGHT.name, index) * contest

    def misfit(self, index: int, voxels: Array) -> Array:
        """Return how badly the inside's law explains each voxel, whatever the outside's does."""
        return gaussian_misfit(self._image.take(voxels), self._laws[index])

    def memory(self) -> list[Array]:
        return self._laws

    def recall(self, memory: list[Array]) -> None:
        self._laws = memory

    def _fit(self, contour: Contour, others: Sequence[Contour]) -> Array:
        sides = inside_and_shell(contour, self._image, others)
        if min(side.size for side in sides) == 0:
            return np.array([0, 1, 0, 1], np.float32)
        laws = np.array([[side.mean(), side.var() + self._floor] for side in sides], np.float32)
        if self._whole_mean is not None and np.ptp(laws[:, 0]) ** 2 < laws[0, 1]:
            laws[1, 0] = self._whole_mean
        if self._pooled:
            laws[:, 1] = laws[:, 1].mean()
        return laws.ravel()
