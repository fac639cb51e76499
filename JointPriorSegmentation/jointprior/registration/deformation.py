"""Elastic registration by demons, coarse to fine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array, transform
from ..imaging.interpolation import Smoother, interpolate
from ..imaging.raster import Raster
from ..progress import Progress, Task

# Differences this small, for images of unit variance, are noise and should move nothing.
_NOISE = 0.1  # Grey deviations: a gradient weaker than this moves little.
_INVERSE_ITERATIONS = 9  # Of the fixed point, which smooth warps reach sooner.


class Level(NamedTuple):
    """One resolution. `shrink` is in finest voxels; the two smoothings are in the level's own."""

    shrink: int
    iterations: int
    fluid: float
    elastic: float


@dataclass(frozen=True)
class Warp:
    """The map from x to `pose @ (x + displacement(x))`. Its channels are the axes."""

    pose: Array
    displacement: Raster

    def points(self, lattice: Raster) -> Array:
        """Return where a lattice's voxels go, as (axis, voxel)."""
        moves = self.displacement.regridded(lattice).values.reshape(-1, lattice.ndim)
        return transform(self.pose, lattice.points() + moves.T)

    def inverse(self, step: float) -> Raster:
        """Return v, such that y + v(y) goes to `pose @ y`, with `step` mm between its voxels."""
        forward = self.displacement
        lattice = Raster.covering(forward.corners(), step, np.maximum(forward.spacing, step))
        points = lattice.points()
        back: Array = np.zeros((points.shape[1], lattice.ndim), np.float32)
        for _ in range(_INVERSE_ITERATIONS):
            # Half steps converge even where the warp stretches threefold.
            back = (back - forward.sample(points + back.T)) / 2
        return lattice.holding(back.reshape(*lattice.shape, -1))


def deform(
    fixed: Sequence[Raster],
    moving: Sequence[Raster],
    trust: Array,
    start: Warp,
    levels: Sequence[Level],
) -> Task[Warp]:
    """Refine a warp so that each moving channel, seen through it, is like its fixed one.

    The fixed channels share a lattice, whose voxels `trust` weighs. Only the change from `start`
    is smoothed.
    """
    lattice = fixed[0]
    change = start.displacement.holding(np.zeros_like(start.displacement.values))
    for number, level in enumerate(levels):
        step = float(lattice.spacing.min()) * level.shrink
        targets = [each.coarsened(step) for each in fixed]
        sources = [each.coarsened(step) for each in moving]
        here = targets[0]
        slopes = [target.gradient() for target in targets]
        base, field = (_axes_first(each.regridded(here)) for each in (start.displacement, change))
        base += here.points().reshape(base.shape)
        weight = lattice.holding(trust).shrunk(lattice.factors(step)).values
        weight = weight * sources[0].contains(transform(start.pose, _flat(base))).reshape(
            here.shape
        )
        to_index = np.linalg.solve(sources[0].matrix, start.pose).astype(np.float32)
        sigmas = np.append(0, step / here.spacing)
        fluid, elastic = (Smoother(field.shape, k * sigmas) for k in (level.fluid, level.elastic))
        for iteration in range(level.iterations):
            yield Progress((number + iteration / level.iterations) / len(levels), "Registering")
            at = transform(to_index, _flat(base + field)).reshape(field.shape)
            pull, resistance = np.zeros_like(field), np.float32(_NOISE / step) ** 2
            for target, source, slope in zip(targets, sources, slopes, strict=True):
                warped = interpolate(source.values, at)
                difference = target.values - warped
                gradient = (slope + here.holding(warped).gradient()) / 2
                pull += difference * gradient
                resistance += (gradient * gradient).sum(axis=0) + (difference / (2 * step)) ** 2
            field = elastic(field + fluid(pull * (weight / resistance)))
        change = here.holding(np.moveaxis(field, 0, -1))
    total = start.displacement.regridded(change).values + change.values
    return Warp(start.pose, change.holding(np.ascontiguousarray(total)))


def _axes_first(displacement: Raster) -> Array:
    return np.ascontiguousarray(np.moveaxis(displacement.values, -1, 0))


def _flat(field: Array) -> Array:
    return field.reshape(len(field), -1)
