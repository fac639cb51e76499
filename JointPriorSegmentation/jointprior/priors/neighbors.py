"""Distances between neighbouring structures once one is laid over the other (Yang 2002)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial.transform import Rotation

from ..imaging.arrays import Array, transform
from ..imaging.interpolation import interpolate
from ..imaging.raster import Raster
from ..progress import Progress, Task
from ..registration.rotations import nearest_rotation
from .alignment import Alignment, core

# Points on a surface, by dimension: a voxel or two apart on a structure of usual size.
_LANDMARKS = {2: 100, 3: 300}
# Voxels between two mean surfaces. Farther ones are paired only if nothing is nearer.
_NEAR = 6.0
# Samples along a normal: about one for each voxel of a narrow band.
_RAY_SAMPLES = 25
# Voxels, added to each deviation, since labels are no more exact.
_LEAST_SPREAD = 0.5


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Places on a mean surface with their normals, as (axis, place). Points correspond by them."""

    points: Array
    normals: Array
    radius: float


@dataclass(frozen=True, eq=False)
class Pair:
    """What training saw at each landmark of `source` when it was laid over `target`.

    Distances are in units of the target's size, so they describe relative shape alone.
    """

    source: int
    target: int
    turn: Array
    mean: Array
    spread: Array
    """Infinite where most cases' normals missed the target."""
    offset: Array
    """From the source's centroid to the target's, in the model's millimetres."""
    offset_spread: float


@dataclass(frozen=True, eq=False)
class Neighbors:
    landmarks: tuple[Landmarks, ...]
    pairs: tuple[Pair, ...]


class Body(NamedTuple):
    """One structure in one image."""

    field: Raster
    """Negative inside."""
    points: Array
    """Where the landmarks' normals meet its surface, or NaN."""
    normals: Array
    turn: Array
    center: Array
    size: float


def body_of(field: Raster, inside: Array, landmarks: Landmarks, pose: Array) -> Body:
    """`inside` is the positions (axis, voxel) of the structure's voxels; there must be some."""
    turn = nearest_rotation(pose[:-1, :-1])
    starts, normals = transform(pose, landmarks.points), turn @ landmarks.normals
    reach = max(0.6 * landmarks.radius, 4 * float(field.spacing.min()))
    points = starts + normals * _to_surface(field, starts, normals, reach)
    size = float((inside.shape[1] * field.spacing.prod()) ** (1 / field.ndim))
    return Body(field, points, normals, turn, inside.mean(axis=1), size)


def laid_over(source: Body, target: Body, turn: Array) -> tuple[Array, Array]:
    """Return the distance along each of the source's normals to the target, and the points hit."""
    rotation = target.turn @ turn @ source.turn.T
    offsets = np.nan_to_num(source.points - source.center[:, None])
    starts = target.center[:, None] + target.size / source.size * rotation @ offsets
    normals = rotation @ source.normals
    distances = _to_surface(target.field, starts, normals, 0.6 * target.size)
    distances[np.isnan(source.points[0])] = np.nan
    return distances / target.size, starts + normals * distances


def _to_surface(field: Raster, starts: Array, normals: Array, reach: float) -> Array:
    """Return the signed length along each normal to the nearest way out of a field, or NaN."""
    lengths = np.linspace(-reach, reach, _RAY_SAMPLES)
    steps = (normals / field.spacing[:, None])[..., None] * lengths
    values = interpolate(field.values, field.index(starts)[..., None] + steps)
    before, after = values[:, :-1], values[:, 1:]
    leaving = (before < 0) & (after >= 0)
    share = before / np.where(leaving, before - after, 1)
    found = np.where(leaving, lengths[:-1] + share * (lengths[1] - lengths[0]), np.inf)
    nearest = found[np.arange(len(found)), np.abs(found).argmin(axis=1)]
    return np.where(np.isfinite(nearest), nearest, np.nan)


def learn_neighbors(means: Sequence[Raster], alignment: Alignment) -> Task[Neighbors]:
    """`means` are the structures' mean distance maps."""
    landmarks = [_landmarks(mean) for mean in means]
    bodies = []
    for index, marks in enumerate(landmarks):
        yield Progress(0.5 * index / len(means), "Measuring the neighbours")
        cases = zip(alignment.distances[index], alignment.local_poses[index], strict=True)
        bodies.append([body_of(d, d.points(core(d)), marks, pose) for d, pose in cases])

    unit = float(alignment.spacing.min())
    gaps = np.array([[mean.sample_distance(m.points).min() for mean in means] for m in landmarks])
    np.fill_diagonal(gaps, np.inf)
    near = gaps <= np.maximum(gaps.min(axis=1, keepdims=True), _NEAR * unit)
    pairs = []
    for source, target in permutations(range(len(means)), 2):
        if near[source, target] or near[target, source]:
            yield Progress(0.5 + 0.5 * source / len(means), "Measuring the neighbours")
            turn = _best_turn(means[source], means[target])
            cases_ = list(zip(bodies[source], bodies[target], strict=True))
            distances = np.array([laid_over(own, other, turn)[0] for own, other in cases_])
            moves = np.array([other.center - own.center for own, other in cases_])
            offsets = np.linalg.solve(np.array(alignment.poses)[:, :-1, :-1], moves[..., None])[
                ..., 0
            ]
            least = _LEAST_SPREAD * unit
            mean, spread = _statistics(distances, least / bodies[target][0].size)
            offset_spread = float(np.sqrt(offsets.var(axis=0, ddof=1).mean() + least**2))
            pairs.append(Pair(source, target, turn, mean, spread, offsets.mean(0), offset_spread))
    return Neighbors(tuple(landmarks), tuple(pairs))


def _statistics(distances: Array, least: float) -> tuple[Array, Array]:
    counts = np.isfinite(distances).sum(axis=0)
    mean = np.nansum(distances, axis=0) / np.maximum(counts, 1)
    variance = np.nansum((distances - mean) ** 2, axis=0) / np.maximum(counts - 1, 1)
    return mean, np.where(counts >= 0.75 * len(distances), np.sqrt(variance + least**2), np.inf)


def _landmarks(mean: Raster) -> Landmarks:
    """Spread points evenly over a surface, each as far as can be from those before it."""
    gradient = np.moveaxis(mean.gradient(), 0, -1)
    shell = np.abs(mean.values) <= max(mean.values.min(), 0) + mean.spacing.min()
    normals = gradient[shell].T / (np.linalg.norm(gradient[shell], axis=1) + 1e-9)
    points = mean.points(shell) - normals * mean.values[shell]
    chosen, gaps = [0], np.full(points.shape[1], np.inf)
    for _ in range(min(_LANDMARKS[mean.ndim], points.shape[1]) - 1):
        gaps = np.minimum(gaps, ((points - points[:, chosen[-1:]]) ** 2).sum(axis=0))
        chosen.append(int(gaps.argmax()))
    radius = float(np.sqrt(points.var(axis=1).sum()))
    return Landmarks(points[:, chosen], normals[:, chosen], radius)


def _best_turn(source: Raster, target: Raster) -> Array:
    """Minimise equation 1 over rotations, with the centroids and the volumes already matched.

    At equal volumes, that equation falls as the overlap grows.
    """
    own, other = source.points(core(source)), target.points(core(target))
    ndim = source.ndim
    scale = (other.shape[1] / own.shape[1]) ** (1 / ndim)
    offsets = scale * (own - own.mean(axis=1, keepdims=True))[:, :: own.shape[1] // 500 + 1]
    center, width = other.mean(axis=1, keepdims=True), 2 * target.spacing.min()

    def rotation(angles: Array) -> Array:
        vector = angles if ndim == 3 else [0, 0, angles[0]]
        return np.asarray(Rotation.from_rotvec(vector).as_matrix()[:ndim, :ndim])

    def outside(angles: Array) -> float:
        distances = target.sample_distance(center + rotation(angles) @ offsets)
        return float(np.tanh(distances / width).mean() + 0.01 * angles @ angles)

    count = 3 if ndim == 3 else 1
    simplex = np.vstack([np.zeros(count), 0.5 * np.eye(count)])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 1e-3}
    return rotation(optimize.minimize(outside, simplex[0], method="Nelder-Mead", options=options).x)
