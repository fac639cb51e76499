"""Affine registration by Gauss-Newton steps, for distance maps and for images.

The steps are inverse compositional: they use only the template's gradient, so one costs a single
interpolation, and noise in the moving image does not enter the Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array, affine, transform
from ..imaging.raster import Raster

_MOST_POINTS = 4000  # Ample for twelve unknowns.
_SETTLED = 0.03  # Of the probe's step.


class Stiffness(NamedTuple):
    """Standard deviations that hold a fit near its start. Turn is in radians."""

    turn: float
    strain: float
    scale: float


@dataclass(frozen=True)
class Probe:
    """The points of a template at which a fit is judged."""

    points: Array
    values: Array
    gradients: Array
    weights: Array
    step: float

    @classmethod
    def of(cls, template: Raster, weights: Array, most: int = _MOST_POINTS) -> Probe:
        used = np.flatnonzero(weights > 0.05 * weights.max())
        if used.size > most:
            used = np.sort(np.random.default_rng(0).choice(used, most, replace=False))
        index = np.array(np.unravel_index(used, template.shape))
        return cls(
            transform(template.matrix, index),
            template.values.ravel()[used],
            template.gradient().reshape(template.ndim, -1)[:, used],
            weights.ravel()[used].astype(float),
            float(template.spacing.min()),
        )


Residuals = Callable[[Array], tuple[Array, Array]]
"""From moved probe points to residuals, in the template's units, and their weights."""


def fit(
    probe: Probe,
    residuals: Residuals,
    pose: Array,
    stiffness: Stiffness,
    evidence: float,
    anchor: Array | None = None,
    iterations: int = 12,
) -> Array:
    """Refine `pose`, which takes the template's millimetres to the moving image's.

    Neighbouring residuals are far from independent, so all of them count as `evidence` samples.
    The stiffness holds the fit near `anchor`, or else near `pose`.
    """
    ndim = len(probe.points)
    center = np.average(probe.points, axis=1, weights=probe.weights)
    offsets = np.vstack([probe.points - center[:, None], np.ones(probe.values.size)])
    jacobian = (probe.gradients[:, None] * offsets).reshape(-1, probe.values.size)
    radius = np.append(offsets[:-1].std(axis=1), 1)
    penalty = _penalty(stiffness, radius)
    rest = np.linalg.inv((pose if anchor is None else anchor)[:-1, :-1])
    previous, damping = np.zeros((ndim, ndim + 1)), 1.0
    drift, identity = np.zeros((ndim, ndim + 1)), np.eye(ndim)
    for _ in range(iterations):
        residual, weights = residuals(transform(pose, probe.points))
        misfit = float(weights @ residual**2)
        if misfit <= 0:
            break
        weighted = jacobian * (weights * evidence / misfit)
        drift[:, :-1] = rest @ pose[:-1, :-1] - identity
        slope = weighted @ residual + penalty @ drift.ravel()
        step = np.linalg.solve(weighted @ jacobian.T + penalty, slope).reshape(ndim, ndim + 1)
        travel = step * radius
        damping *= 0.6 if (travel * previous).sum() < 0 else 1.0
        previous, length = travel, float(np.linalg.norm(travel))
        step *= damping * min(1, 0.3 * float(np.linalg.norm(radius[:-1])) / max(length, 1e-30))
        linear = step[:, :-1]
        pose = pose @ affine(identity - linear, linear @ center - step[:, -1])
        if length * damping < _SETTLED * probe.step:
            break
    return pose


def _penalty(stiffness: Stiffness, radius: Array) -> Array:
    """Return the precision matrix of the rows of [linear | shift]."""
    ndim = len(radius) - 1
    identity = np.eye(ndim * ndim)
    transpose = identity.reshape(ndim, ndim, -1).transpose(1, 0, 2).reshape(identity.shape)
    turn = (identity - transpose) / 2
    scale = np.outer(np.eye(ndim), np.eye(ndim)) / ndim
    precision = (
        turn / (2 * stiffness.turn**2)
        + scale / (ndim * stiffness.scale**2)
        + (identity - turn - scale) / stiffness.strain**2
    )
    # A shift is all but free; a trace of stiffness keeps a featureless axis solvable.
    penalty: Array = np.eye(ndim * (ndim + 1)) / np.sum(radius[:-1] ** 2)
    linear = np.arange(len(penalty)) % (ndim + 1) < ndim
    penalty[np.ix_(linear, linear)] = precision
    return penalty


def scale_of(pose: Array) -> float:
    """Return the mean factor by which a pose stretches lengths."""
    return float(abs(np.linalg.det(pose[:-1, :-1])) ** (1 / (len(pose) - 1)))
