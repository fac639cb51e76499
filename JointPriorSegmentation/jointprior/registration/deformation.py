"""Elastic registration by demons, coarse to fine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array, transform
from ..imaging.filters import gradient, smoothed
from ..imaging.interpolation import interpolate, lattice_points
from ..imaging.raster import Raster
from ..progress import Progress, Task

# Differences this small, for images of unit variance, are noise and should move nothing.
_NOISE = 0.1  # Grey deviations: a gradient weaker than this moves little.
_INVERSE_ITERATIONS = 3  # Of the fixed point: more gain no Dice.
_INVERSE_STEP = 0.6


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
        return transform(self.pose.astype(np.float32), _flat(_moved(lattice, self.displacement)))

    def inverse(self, step: float) -> Raster:
        """Return v, such that y + v(y) goes to `pose @ y`, with `step` mm between its voxels."""
        forward = self.displacement
        lattice = Raster.covering(forward.corners(), step, np.maximum(forward.spacing, step))
        points = lattice.points().astype(np.float32)
        back = -_flat(forward.planes_on(lattice))
        for _ in range(_INVERSE_ITERATIONS):
            # Short steps converge even where the warp stretches threefold.
            back -= _INVERSE_STEP * (back + forward.sample(points + back).T)
        return lattice.of_planes(back.reshape(-1, *lattice.shape))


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
    lattice, change = fixed[0], None
    for number, level in enumerate(levels):
        step = float(lattice.spacing.min()) * level.shrink
        targets = [each.coarsened(step) for each in fixed]
        sources = [each.coarsened(step) for each in moving]
        here = targets[0]
        base = _moved(here, start.displacement)
        field = np.zeros_like(base) if change is None else change.planes_on(here)
        reached = sources[0].contains(transform(start.pose.astype(np.float32), _flat(base)))
        weight = lattice.holding(trust).shrunk(lattice.factors(step)).values
        weight = weight * reached.reshape(here.shape)
        to_index = np.linalg.solve(sources[0].matrix, start.pose).astype(np.float32)
        fluid, elastic = (k * step / here.spacing for k in (level.fluid, level.elastic))
        for iteration in range(level.iterations):
            yield Progress((number + iteration / level.iterations) / len(levels), "Registering")
            at = transform(to_index, _flat(base + field)).reshape(field.shape)
            field += smoothed(_pull(targets, sources, at, weight, step), fluid)
            field = smoothed(field, elastic)
        change = here.holding(np.moveaxis(field, 0, -1))
    assert change is not None
    return Warp(start.pose, change.of_planes(start.displacement.planes_on(change) + change.planes))


def _pull(
    targets: Sequence[Raster], sources: Sequence[Raster], at: Array, weight: Array, step: float
) -> Array:
    """Return the move (axis, ...), of a `step` at most, that makes each pair more alike."""
    pull, resistance = np.zeros_like(at), np.full(weight.shape, (_NOISE / step) ** 2, np.float32)
    for target, source in zip(targets, sources, strict=True):
        warped = interpolate(source.values, at)
        difference = target.values - warped
        slope = gradient(target.values + warped, 2 * target.spacing)  # The mean of both.
        pull += difference * slope
        resistance += (slope * slope).sum(axis=0) + (difference / (2 * step)) ** 2
    pull *= weight / resistance
    return pull


def _moved(lattice: Raster, displacement: Raster) -> Array:
    """Return each voxel's position plus its displacement, as (axis, ...)."""
    places = displacement.planes_on(lattice)
    places += lattice_points(lattice.matrix, lattice.shape)
    return places


def _flat(field: Array) -> Array:
    return field.reshape(len(field), -1)
