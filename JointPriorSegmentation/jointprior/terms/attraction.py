"""The pull toward a shape estimate that heeds its neighbours and the image's edges (Yan 2009)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..levelset.stencil import Stencil
from ..levelset.term import State
from ..priors.posed_shape import PosedShape
from ..settings import Parameter
from .shape import ShapePull

ATTRACTION = Parameter(
    "attraction", "Attraction", 5.0, 0, 20,
    "Raise it to hold the contour closer to its shape estimate.", scope="structure",
)  # fmt: skip
ESTIMATE_REPULSION = Parameter(
    "estimate_repulsion", "Estimate repulsion", 1.0, 0, 5,
    "Raise it to keep the shape estimates out of each other.", unit="voxels", scope="pair",
)  # fmt: skip
EDGE_PULL = Parameter(
    "edge_pull", "Edge pull", 1.0, 0, 10,
    "Raise it to draw the shape estimate onto the image's edges.", unit="voxels", scope="structure",
)  # fmt: skip

# Standard deviations of the training shapes: half the width of the estimate's smoothed indicator.
_RAMP = 2.5
# Times the image's mean squared gradient: the steepness at which an edge halves the cost g.
_EDGE_SCALE = 2.0


class Attraction(ShapePull):
    """With x the contour's indicator and e its estimate's, the first term of Yan's equation 27::

        E = weight Σ_x [x (1 - e) + e (1 - x)],    force = weight (1 - 2 e)

    The estimate descends on equation 30, which adds its overlap with the other estimates and the
    cost g = 1 / (1 + |grad I|^2) along its surface. `ShapePull` then projects it on the modes and
    shrinks the coefficients, as equations 33 and 34 do.
    """

    def __init__(self, shapes: Sequence[PosedShape], joint: bool) -> None:
        super().__init__(shapes, joint)
        self.name = "attraction"
        image = shapes[0].placement.image
        steepness = (image.blurred(float(image.spacing.min())).gradient() ** 2).sum(axis=0)
        self._edge_cost = 1 / (1 + steepness / (_EDGE_SCALE * steepness.mean() + 1e-30))

    def force(self, state: State, index: int, at: Stencil) -> Array:
        """Equation 28's (1 - 2 e), with a ramp as wide as the training shapes vary."""
        pull: Array = np.tanh(self._deviations(index, at.voxels) / _RAMP)
        return state.weight(ATTRACTION.name, index) * pull

    def _observed(self, state: State, index: int) -> Array:
        """Take equation 32's step from the contour, before it is projected on the modes."""
        contour, unit = state.contours[index], state.grid.unit
        at = contour.stencil(contour.front)
        behind, ahead = self._edge_cost.take(at.neighbors)
        uphill = ((ahead - behind) * at.normals * unit / (2 * state.grid.spacing[:, None])).sum(0)
        retreat = state.weight(EDGE_PULL.name, index) * uphill
        # The neighbours' estimates are those of the last step, so their order does not matter.
        for other in state.near[index] if self._coefficients else ():
            close = state.contours[other].psi.take(at.voxels) < state.grid.far
            if close.any():
                inside = np.clip(-self.estimate(other, at.voxels[close]) / unit, 0, 1)
                retreat[close] += state.weight(ESTIMATE_REPULSION.name, index, other) * inside
        observed: Array = at.values + unit * retreat
        return observed
