"""Structures that lie far apart share a channel, so that cost does not grow with their number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ...imaging.arrays import Array, transform
from ...imaging.raster import Raster
from ...registration.deformation import Warp
from ..shape_fit import core

_NEAR = 7.0  # voxels
_BLEND_STEP = 3.0  # voxels between samples of the blended poses, which change slowly
_BLEND_REACH = 1.5  # voxels over which one structure's pose gives way to the next one's


@dataclass(frozen=True, eq=False)
class Layout:
    channels: Array
    """Each structure's channel, from 1. Channel 0 is the background."""
    distances: Raster
    """The distance to each mean structure, coarsely, over the whole space of the atlases."""

    @property
    def channel_count(self) -> int:
        return int(self.channels.max())

    def nearest(self, points: Array) -> Array:
        """Return the distances (point, structure) at the voxels nearest to points (axis, point)."""
        index = np.rint(self.distances.index(points)).astype(int)
        last = np.array(self.distances.shape)[:, None] - 1
        distances: Array = self.distances.values[tuple(np.clip(index, 0, last))]
        return distances

    def blend(self, pose: Array, local_poses: Sequence[Array]) -> Warp:
        """Return the warp that follows each structure's own pose near that structure."""
        lattice = self.distances
        reach = _BLEND_REACH / _BLEND_STEP * lattice.spacing.min()
        gaps = np.maximum(lattice.values, 0).reshape(-1, len(local_poses))
        shares = np.exp((gaps.min(axis=1, keepdims=True) - gaps) / reach)
        shares /= shares.sum(axis=1, keepdims=True)
        points = lattice.points()
        moved = sum(
            transform(np.linalg.solve(pose, local), points) * share
            for local, share in zip(local_poses, shares.T, strict=True)
        )
        moves = (moved - points).T.reshape(*lattice.shape, -1).astype(np.float32)
        return Warp(pose, lattice.holding(moves).blurred(reach))


def lay_out(means: Sequence[Raster], lattice: Raster) -> Layout:
    """`means` are the structures' mean distance maps, and `lattice` covers them all."""
    unit = float(lattice.spacing.min())
    coarse = Raster.covering(
        lattice.corners(), 0.0, np.maximum(lattice.spacing, _BLEND_STEP * unit)
    )
    distances = np.stack([mean.sample_distance(coarse.points()) for mean in means], axis=-1)
    bodies = [mean.points(core(mean)) for mean in means]
    channels = np.zeros(len(means), int)
    for index, mean in enumerate(means):
        taken = {
            channels[other]
            for other in range(index)
            if mean.sample_distance(bodies[other]).min() < _NEAR * unit
        }
        channels[index] = next(channel for channel in count(1) if channel not in taken)
    return Layout(channels, coarse.holding(distances.reshape(*coarse.shape, -1).astype(np.float32)))
