"""The pull toward the most probable shape (Yang and Duncan 2004, equation 9).

The paper pulls only within the span of the modes, which cannot stop a leak. Here the model is a
probabilistic PCA, whose gradient is the distance to the estimate over the local variance. That
holds the paper's pull and the pull on the residual in one force.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..priors.posed_shape import PosedShape
from ..settings import Parameter

SHAPE_WEIGHT = Parameter(
    "shape_weight", "Shape", 1.5, 0, 10,
    "Raise it to hold the contour closer to the shape estimate.", scope="structure",
)  # fmt: skip
FLEXIBILITY = Parameter(
    "flexibility", "Shape flexibility", 30, 0, 300,
    "Raise it to let the shape estimate follow the contour further from the mean shape.",
    scope="structure",
)  # fmt: skip
COUPLING = Parameter(
    "coupling", "Intensity coupling", 30, 0, 300,
    "Raise it to let the image's grey values decide more of the shape estimate.",
    scope="structure",
)  # fmt: skip
FROM_SEEDS = Parameter(
    "from_seeds", "Grow from the seeds", 0, 0, 1,
    "Turn it on (1) to start each contour as its seed, instead of as the mean shape.",
    integer=True, live=False,
)  # fmt: skip

# Beyond this many standard deviations the pull stops growing, so that strong evidence can win.
_FARTHEST = 4.0
# Of the mean shape's surface. Below this, a growing seed does not move its estimate.
_SEEDLING = 0.7
# Of the same. From here on it moves the estimate fully.
_GROWN = 0.9
# Of a large front: ample for some twenty coefficients.
_FITTED_VOXELS = 1000
_SCATTER = np.uint32(2654435761)  # The golden share of 2^32 spreads any run of indices evenly.


class ShapePull(Term):
    """With the estimate e = mean + U a (equation 4), and s(x) the training shapes' deviation::

        E = weight Σ_x inside(x) clip(e(x) / s(x), -4, 4)

    Before each step, the standard normal coefficients a (equation 5) are those that minimise::

        |a|^2 + flexibility <(psi - e)^2 / s^2> + coupling <(I - mean I - U_I a)^2> / <r^2>

    The first mean is over the front. The second is around the structure, where r is the image less
    the mean image. It counts only with `joint`. This stands for the term in omega of equation 8.
    """

    role = "prior"
    apart = True

    def __init__(self, shapes: Sequence[PosedShape], joint: bool) -> None:
        self.name = "shape-intensity" if joint else "shape"
        self._shapes = shapes
        self._joint = joint
        self._coefficients: list[Array] = []

    def update(self, state: State) -> None:
        self._coefficients = [self._fit(state, index) for index in range(len(self._shapes))]

    def force(self, state: State, index: int, at: Stencil) -> Array:
        pull: Array = np.clip(self._deviations(index, at.voxels), -_FARTHEST, _FARTHEST)
        return state.weight(SHAPE_WEIGHT.name, index) * pull

    def memory(self) -> list[Array]:
        return self._coefficients

    def recall(self, memory: list[Array]) -> None:
        self._coefficients = memory

    def estimate(self, index: int, voxels: Array) -> Array:
        return self._shapes[index].distance(voxels, self._coefficients[index])

    def _deviations(self, index: int, voxels: Array) -> Array:
        """Return the signed distance to the estimate, in the training set's standard deviations."""
        mean, spread, modes = self._shapes[index].at(voxels)
        deviations: Array = (mean + modes @ self._coefficients[index]) / spread
        return deviations

    def _observed(self, state: State, index: int) -> Array:
        """Return the distances, at a contour's front, that its estimate should match."""
        contour = state.contours[index]
        return contour.psi.take(contour.front)

    def _fit(self, state: State, index: int) -> Array:
        shape = self._shapes[index]
        front, observed = state.contours[index].front, self._observed(state, index)
        if front.size > 2 * _FITTED_VOXELS:
            # By their place, so that the sample stays the same from step to step.
            some = np.flatnonzero(
                front.astype(np.uint32) * _SCATTER < 2**32 * _FITTED_VOXELS // front.size
            )
            front, observed = front[some], observed[some]
        sample = shape.normal_equations(front, observed)
        flexibility = state.weight(FLEXIBILITY.name, index)
        if state.weight(FROM_SEEDS.name):
            # An estimate that shrank to fit a seed would stop that seed from growing.
            size = state.contours[index].front.size / max(shape.front_size, 1)
            flexibility *= float(np.interp(size, (_SEEDLING, _GROWN), (0, 1)))
        precision, pull = (flexibility * each for each in sample)
        if self._joint:
            coupling = state.weight(COUPLING.name, index)
            precision = precision + coupling * shape.intensity_equations[0]
            pull = pull + coupling * shape.intensity_equations[1]
        return np.linalg.solve(precision + np.eye(shape.mode_count), pull).astype(np.float32)
