"""What each part of a prior says about a window's voxels, and what they say together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..imaging.arrays import Array, transform
from ..imaging.interpolation import whole_steps
from ..imaging.scan import Window
from ..levelset.cache import VoxelCache
from .networks.belief import Belief
from .partings import Parting

Opinion = Callable[[Array], Array]
"""From flat indices to probabilities (voxel, class), with the background first."""
# A rival's agreement with the judge, as a share of the other's: from all doubt to none.
_OUTVOTED = (0.6, 0.9)
_MOST_DOUBT = 0.9


class Opinions:
    """A weighted mean of opinions, worked out only at the voxels that are asked about."""

    def __init__(
        self, window: Window, dice: Array, members: Mapping[str, tuple[float, Opinion]]
    ) -> None:
        """`dice` is what each structure can expect. `members` have a weight each."""
        classes, self._grid = len(dice) + 1, window.grid
        # Dice is highest if a voxel joins at a probability of half the Dice, not at one half.
        self._stakes = np.append(1, (2 - dice) / dice).astype(np.float32)[:, None]
        self.members = {
            name: VoxelCache(window.grid, classes, opinion)
            for name, (_, opinion) in members.items()
        }
        self._weights = {name: weight for name, (weight, _) in members.items() if weight}
        self._doubts: dict[str, Array] = {}
        self._mean = VoxelCache(window.grid, classes, self._weighted)

    def arbitrate(self, rivals: tuple[str, str], judge: str, voxels: Array) -> None:
        """Hear less of one rival about any structure on which the judge sides with the other.

        A mean lets one opinion that is sure and wrong veto the rest. Call this before all else,
        with a sample of the `voxels` around the structures.
        """
        verdict, agreement = self.members[judge][voxels], []
        for name in rivals:
            own = self.members[name][voxels]
            agreement.append(
                (2 * np.minimum(own, verdict).sum(0) + 1) / ((own + verdict).sum(0) + 1)
            )
        for name, share in zip(rivals, agreement / np.max(agreement, axis=0), strict=True):
            doubt = np.interp(share[1:], _OUTVOTED, (_MOST_DOUBT, 0)).astype(np.float32)
            if doubt.any():
                self._doubts[name] = np.append(np.float32(0), doubt)

    def foresee(self, voxels: Array) -> None:
        """Work out what is not yet known of some voxels. Many at once cost least."""
        self._mean.fill(voxels)

    def probabilities(self, voxels: Array) -> Array:
        return self._mean[voxels]

    def winners(self, voxels: Array) -> Array:
        """Return the class with the strongest claim to each voxel."""
        classes: Array = (self._mean[voxels] * self._stakes.T).argmax(axis=1)
        return classes

    def odds(self, index: int, voxels: Array, partings: Sequence[Parting]) -> tuple[Array, Array]:
        """Return a structure's claim to each voxel, and that of its strongest rival."""
        rows = self._mean[voxels].T.copy()
        for each in partings:
            both, is_low = rows[each.low] + rows[each.high], each.is_low(self._grid, voxels)
            rows[each.low], rows[each.high] = both * is_low, both * ~is_low
        rows *= self._stakes
        own = rows[index + 1].copy()
        rows[index + 1] = 0
        return own, rows.max(axis=0)

    def _weighted(self, voxels: Array) -> Array:
        heard = {name: self.members[name][voxels] for name in self._weights}
        weights: dict[str, Any] = dict(self._weights)
        if self._doubts:
            claimed = reduce(np.maximum, heard.values())
            for name, doubts in self._doubts.items():
                doubted = (claimed[:, k] * doubts[k] for k in np.flatnonzero(doubts))
                weights[name] *= 1 - reduce(np.maximum, doubted)[:, None]
        return np.asarray(
            sum(weights[name] * heard[name] for name in heard) / sum(weights.values())
        )


def opinion_of(beliefs: Sequence[Belief], window: Window) -> Opinion:
    """Return the mean of some beliefs."""
    to_index = [np.linalg.solve(each.to_scan, window.image.matrix) for each in beliefs]
    to_index = [each if (steps := whole_steps(each)) is None else steps for each in to_index]

    def opinion(voxels: Array) -> Array:
        places = window.grid.coordinates(voxels)
        pairs = zip(beliefs, to_index, strict=True)
        total = sum(belief.at_index(transform(matrix, places)) for belief, matrix in pairs)
        return np.asarray(total / len(beliefs))

    return opinion
