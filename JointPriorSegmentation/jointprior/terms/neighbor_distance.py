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

_NEAREST_LANDMARKS = 3
_FARTHEST = 3.0  # standard deviations
# The share of the squared error that acts as a weight on curvature. All of it would stall the step.
_TENSION = 0.05
_RELAXATION = 0.5


class _Pulls(NamedTuple):
    """For each contour, its force and its tension at each of its landmarks."""

    by_contour: list[Array]
    energy: float


class NeighborDistance(Term):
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
        bodies = [self._body(state, index) for index in range(len(self._shapes))]
        pulls = [np.zeros((tree.n, 2), np.float32) for tree in self._trees]
        partners, energy = np.zeros(len(bodies)), 0.0
        for pair in sorted(self._neighbors.pairs, key=lambda p: _labels(state, p)):
            source, target = bodies[pair.source], bodies[pair.target]
            if source is not None and target is not None:
                partners[pair.source] += 1
                energy += self._add_shape(state, pair, source, target, pulls)
                energy += self._add_position(state, pair, source, target, pulls)
        pulls = [pull / max(count, 1) for pull, count in zip(pulls, partners, strict=True)]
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
        self, state: State, pair: Pair, source: Body, target: Body, pulls: list[Array]
    ) -> float:
        distances, hits = laid_over(source, target, pair.turn)
        known = np.isfinite(distances) & np.isfinite(pair.spread)
        # With equal variances, equation 5's estimate is midway between this distance and the mean.
        estimate = (distances[known] + pair.mean[known]) / 2
        error = np.clip((distances[known] - estimate) / pair.spread[known], -_FARTHEST, _FARTHEST)
        weight = state.weight(NEIGHBOR_WEIGHT.name, pair.source, pair.target)
        # Too long a distance lets the source grow there, and shrinks the target where it was hit.
        pulls[pair.source][known, 0] -= weight * error
        pulls[pair.source][known, 1] += weight * _TENSION * error**2
        tree = self._trees[pair.target]
        if known.any():
            places = tree.query(hits[:, known].T)[1]
            counts = np.maximum(np.bincount(places, minlength=tree.n), 1)
            pulls[pair.target][:, 0] += weight * np.bincount(places, error, tree.n) / counts
        return weight * float(error @ error)

    def _add_position(
        self, state: State, pair: Pair, source: Body, target: Body, pulls: list[Array]
    ) -> float:
        expected = self._placement.pose[:-1, :-1] @ pair.offset
        error = (target.center - source.center - expected) / pair.offset_spread
        error = np.clip(error, -_FARTHEST, _FARTHEST)
        weight = state.weight(POSITION_WEIGHT.name, pair.source, pair.target)
        pulls[pair.source][:, 0] -= weight * error @ source.normals
        return weight * float(error @ error) * len(source.normals.T) / 4

    def _body(self, state: State, index: int) -> Body | None:
        contour, window = state.contours[index], self._placement.window
        inside = window.points(contour.inside())
        if inside.size == 0:
            return None
        field = window.image.holding(contour.map)
        return body_of(field, inside, self._neighbors.landmarks[index], self._shapes[index].pose)

    def _look_up(self, tree: KDTree, voxels: Array) -> Array:
        places = tree.query(self._placement.window.points(voxels).T, _NEAREST_LANDMARKS)[1]
        found: Array = np.minimum(places, tree.n - 1)
        return found


def _labels(state: State, pair: Pair) -> tuple[int, int]:
    return state.labels[pair.source], state.labels[pair.target]
