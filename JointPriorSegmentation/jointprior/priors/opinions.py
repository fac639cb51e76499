"""What each part of a prior says about a window's voxels, and what they say together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..imaging.arrays import Array
from ..imaging.scan import Window
from ..levelset.cache import VoxelCache
from .networks.belief import Belief

Opinion = Callable[[Array], Array]
"""From flat indices to probabilities (voxel, class), with the background first."""


class Opinions:
    """A weighted mean of opinions, worked out only at the voxels that are asked about."""

    def __init__(
        self, window: Window, dice: Array, members: Mapping[str, tuple[float, Opinion]]
    ) -> None:
        """`dice` is what each structure can expect. `members` have a weight each."""
        classes = len(dice) + 1
        # Dice is highest if a voxel joins at a probability of half the Dice, not at one half.
        self._stakes = np.append(1, (2 - dice) / dice).astype(np.float32)[:, None]
        self.members = {
            name: VoxelCache(window.grid, classes, opinion)
            for name, (_, opinion) in members.items()
        }
        total = sum(weight for weight, _ in members.values())
        self._weights = {name: weight / total for name, (weight, _) in members.items() if weight}
        self._mean = VoxelCache(window.grid, classes, self._weighted)

    def probabilities(self, voxels: Array) -> Array:
        return self._mean[voxels]

    def odds(self, index: int, voxels: Array) -> tuple[Array, Array]:
        """Return a structure's claim to each voxel, and that of its strongest rival."""
        rows = np.multiply(self._mean[voxels].T, self._stakes, order="C")
        own = rows[index + 1].copy()
        rows[index + 1] = 0
        return own, rows.max(axis=0)

    def _weighted(self, voxels: Array) -> Array:
        parts = (weight * self.members[name][voxels] for name, weight in self._weights.items())
        return np.asarray(sum(parts))


def opinion_of(beliefs: Sequence[Belief], window: Window) -> Opinion:
    """Return the mean of some beliefs."""

    def opinion(voxels: Array) -> Array:
        points = window.points(voxels)
        return np.asarray(sum(belief.at(points) for belief in beliefs) / len(beliefs))

    return opinion
