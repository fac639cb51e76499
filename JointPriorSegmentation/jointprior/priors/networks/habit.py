"""Where in its picture the anatomy usually lies. Whoever holds a probe puts it there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...imaging.arrays import Array, affine, corners, transform
from ...imaging.raster import Raster
from ...registration import rotations
from ...registration.affine import scale_of

_TYPICAL_WANDER = 0.25  # It counts as one case, and is all that is known from a single one.
_FARTHEST = 3.0  # deviations: beyond these, the picture was framed in some other way


@dataclass(frozen=True, eq=False)
class Habit:
    linear: Array
    """The usual turn and scale, at a zoom of 1."""
    center: Array
    """Where the middle of the structures lies, in shares of the picture's sides."""
    box: Array
    """The corners (axis, corner) of the box around the mean shapes."""
    wander: float
    """How far poses stray from this one, in the structures' radii."""

    @classmethod
    def of(
        cls, pictures: Sequence[Raster], zooms: Sequence[float], poses: Sequence[Array], box: Array
    ) -> Habit:
        cases = list(zip(pictures, zooms, poses, strict=True))
        turn = rotations.typical([rotations.nearest_rotation(pose[:-1, :-1]) for pose in poses])
        scale = np.exp(np.mean([np.log(scale_of(pose) / zoom) for _, zoom, pose in cases]))
        middle = box.mean(axis=1, keepdims=True)
        centers = [
            each.index(transform(pose, middle))[:, 0] / each.shape for each, _, pose in cases
        ]
        points = box[:, :1] + np.ptp(box, axis=1, keepdims=True) * corners((2,) * len(box))
        habit = cls(scale * turn, np.mean(centers, axis=0), points, 1.0)
        squares = sum(habit._distance(*case) ** 2 for case in cases)
        return replace(habit, wander=float(np.sqrt((squares + _TYPICAL_WANDER**2) / len(cases))))

    def pose(self, picture: Raster, zoom: float) -> Array:
        place = picture.origin + self.center * picture.shape * picture.spacing
        return affine(zoom * self.linear, place - zoom * self.linear @ self.box.mean(axis=1))

    def oddness(self, picture: Raster, zoom: float, pose: Array) -> float:
        """Return 0 for the usual pose, rising to 1 for one that no training case came near."""
        return min(self._distance(picture, zoom, pose) / (_FARTHEST * self.wander), 1) ** 2

    def _distance(self, picture: Raster, zoom: float, pose: Array) -> float:
        usual = transform(self.pose(picture, zoom), self.box)
        moves = np.square(transform(pose, self.box) - usual).sum(axis=0)
        return float(np.sqrt(moves.mean() / usual.var(axis=1).sum()))
