"""The pull toward the usual distances between neighbours (Yang 2002, equation 7)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..imaging.arrays import Array, transform
from ..levelset.cache import VoxelCache
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..priors.neighbors import Body, Neighbors, Pair, body_of, laid_over
from ..priors.posed_shape import PosedShape
from ..settings import Parameter

NEIGHBOR_WEIGHT = Parameter(
    "neighbor_weight", "Neighbour distance", 1.5, 0, 10,
    "Raise it to hold two structures closer to their usual relative shape.", scope="pair",
)  # fmt: skip
POSITION_WEIGHT = Parameter(
    "position_weight", "Neighbour position", 0.2, 0, 5,
    "Raise it to hold two structures closer to their usual relative position.", scope="pair",
)  # fmt: skip

# Landmarks whose pulls a voxel averages, so that the force has no steps.
_NEAREST_LANDMARKS = 3
# Standard deviations, beyond which the pull stops growing, so that strong evidence can win.
_FARTHEST = 3.0
# Voxels of curvature weight for an error of one deviation. The full weight would stall the step.
_TENSION = 0.05
# The share of the last step's pull that is kept.
_RELAXATION = 0.5
# The cosine of the most glancing ray that counts fully. Its length is too unsteady beyond that.
_GLANCING = 0.5


class _Surface(NamedTuple):
    body: Body
    patch: float
    """The area that each landmark stands for, over the volume of a voxel."""
    volume: float
    """In voxels."""


class _Pulls(NamedTuple):
    """For each contour, its force and its tension at each of its landmarks."""

    by_contour: list[Array]
    energy: float


class NeighborDistance(Term):
    """Structure i is laid over j, and d is the distance from i to j along each of i's normals.

    With d^ midway between d and its mean in training (equation 5), and s its deviation there, the
    energy is equation 2 with each place weighted by its certainty::

        E = Σ_{i, j} weight_ij ∮_i (d - d^)^2 / s dA

    Moving j lengthens d, which is the second line of equation 7. Moving i stretches the surface,
    which is the first. It also shortens d, which the paper leaves out, and so does this force.
    A like term holds the offset between the two centroids, which laying one over the other removes.
    Both grow only linearly beyond three deviations.
    """

    name = "neighbor-distance"
    role = "prior"

    def __init__(self, shapes: Sequence[PosedShape], neighbors: Neighbors) -> None:
        self._shapes, self._neighbors = shapes, neighbors
        self._placement = shapes[0].placement
        marks = zip(shapes, neighbors.landmarks, strict=True)
        self._trees = [KDTree(transform(shape.pose, each.points).T) for shape, each in marks]
        grid = self._placement.window.grid
        self._nearest = [
            VoxelCache(grid, _NEAREST_LANDMARKS, partial(self._look_up, tree))
            for tree in self._trees
        ]
        self._pulls = _Pulls([], 0.0)

    def update(self, state: State) -> None:
        surfaces = [self._surface(state, index) for index in range(len(self._shapes))]
        pulls = [np.zeros((tree.n, 2), np.float32) for tree in self._trees]
        sources = [pair.source for pair in self._neighbors.pairs]
        partners = np.bincount(sources, minlength=len(pulls))
        energy = 0.0
        for pair in sorted(self._neighbors.pairs, key=lambda p: _labels(state, p)):
            source, target = surfaces[pair.source], surfaces[pair.target]
            if source is not None and target is not None:
                # Many neighbours together pull no harder than one.
                share = 1 / max(partners[pair.source], partners[pair.target])
                energy += self._add_shape(state, pair, share, (source, target), pulls)
                energy += self._add_position(state, pair, share, (source, target), pulls)
        # A normal that now hits and now misses would make the force flicker.
        pairs = zip(pulls, self._pulls.by_contour or pulls, strict=True)
        pulls = [new + _RELAXATION * (old - new) for new, old in pairs]
        self._pulls = _Pulls(pulls, energy)

    def force(self, state: State, index: int, at: Stencil) -> Array:
        nearest = self._nearest[index][at.voxels].astype(int)
        push, tension = self._pulls.by_contour[index][nearest].mean(axis=1).T
        force: Array = push + tension * state.grid.unit * at.curvature()
        return force

    def energy(self, state: State) -> float:
        return self._pulls.energy

    def diffusion(self, state: State) -> float:
        return max(float(pull[:, 1].max()) for pull in self._pulls.by_contour)

    def memory(self) -> _Pulls:
        return self._pulls

    def recall(self, memory: _Pulls) -> None:
        self._pulls = memory

    def _add_shape(
        self, state: State, pair: Pair, share: float, both: Sequence[_Surface], pulls: list[Array]
    ) -> float:
        source, target = both
        distances, hits = laid_over(source.body, target.body, pair.turn)
        known = np.isfinite(distances) & np.isfinite(pair.spread)
        if not known.any():
            return 0.0
        # With equal variances, equation 5's estimate is midway between this distance and the mean.
        error = (distances[known] - pair.mean[known]) / (2 * pair.spread[known])
        pull = np.clip(error, -_FARTHEST, _FARTHEST)
        # A large structure's whole surface would overwhelm a small one.
        share *= 2 * target.volume / (source.volume + target.volume)
        weight = share * state.weight(NEIGHBOR_WEIGHT.name, pair.source, pair.target)
        pulls[pair.source][known, 1] += weight * _TENSION * pull**2
        # Too long a distance shrinks the target where it was hit.
        tree = self._trees[pair.target]
        places = tree.query(hits[:, known].T)[1]
        rays = target.body.turn @ pair.turn @ source.body.turn.T @ source.body.normals[:, known]
        facing = np.maximum((rays * target.body.normals[:, places]).sum(axis=0), _GLANCING)
        lever = source.patch * source.body.size / (target.patch * target.body.size)
        pulls[pair.target][:, 0] += weight * lever * np.bincount(places, pull / facing, tree.n)
        lengths = pair.spread[known] * source.body.size
        return float(weight * source.patch * lengths @ (pull * (2 * error - pull)))

    def _add_position(
        self, state: State, pair: Pair, share: float, both: Sequence[_Surface], pulls: list[Array]
    ) -> float:
        source, target = both
        expected = self._placement.pose[:-1, :-1] @ pair.offset
        error = (target.body.center - source.body.center - expected) / pair.offset_spread
        pull = np.clip(error, -_FARTHEST, _FARTHEST)
        # A voxel moves a centroid by its arm over the volume. This makes the usual force 1.
        radii = [self._neighbors.landmarks[k].radius for k in (pair.source, pair.target)]
        stiffness = 1 / (radii[0] / source.volume + radii[1] / target.volume)
        weight = share * stiffness * state.weight(POSITION_WEIGHT.name, pair.source, pair.target)
        for index, each, sign in ((pair.source, source, -1), (pair.target, target, 1)):
            arms = np.nan_to_num(each.body.points - each.body.center[:, None])
            pulls[index][:, 0] += sign * weight / each.volume * pull @ arms
        return float(weight * pair.offset_spread / 2 * pull @ (2 * error - pull))

    def _surface(self, state: State, index: int) -> _Surface | None:
        contour, window = state.contours[index], self._placement.window
        inside = window.points(contour.inside())
        if inside.size == 0 or contour.front.size == 0:
            return None
        field = window.image.holding(contour.map)
        body = body_of(field, inside, self._neighbors.landmarks[index], self._shapes[index].pose)
        area = float(contour.stencil(contour.front).areas.sum())
        return _Surface(body, area / (self._trees[index].n * state.grid.cell), inside.shape[1])

    def _look_up(self, tree: KDTree, voxels: Array) -> Array:
        places = tree.query(self._placement.window.points(voxels).T, _NEAREST_LANDMARKS)[1]
        found: Array = np.minimum(places, tree.n - 1)
        return found


def _labels(state: State, pair: Pair) -> tuple[int, int]:
    return state.labels[pair.source], state.labels[pair.target]
