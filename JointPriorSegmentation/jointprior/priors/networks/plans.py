"""What both networks are taught from, and the size of the patches that they are shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...imaging.arrays import Array
from ...imaging.raster import Raster
from ...learning.unet import UNet
from ..cases import Crop, Overview
from .lessons import Lesson
from .variation import Symmetry

_MIRRORED = 0.4  # The share of the patches, for each symmetry.
_FEWEST_SLICES = 5  # In a patch of a stack.


@dataclass(frozen=True)
class Course:
    cases: Sequence[Crop]
    poses: Sequence[Array]
    spacing: Array
    """Of the model."""
    region: Array
    """Two corners (axis, 2) of the box around the mean shapes."""
    strength: float
    """Of the augmentation, from 0 to 1: the more the scans differ, the higher."""
    grey_strength: float
    """The same for grey values alone."""
    symmetries: Sequence[Symmetry]
    moves: Sequence[Raster]

    @property
    def overviews(self) -> list[Overview]:
        """A case from format 1 has only its crop to show."""
        return [
            case.overview or Overview(case.labels, case.intensities().values) for case in self.cases
        ]

    def move(self, random: np.random.Generator) -> Raster:
        return self.moves[int(random.integers(len(self.moves)))]

    def maybe_mirrored(self, lesson: Lesson, random: np.random.Generator) -> Lesson:
        for symmetry in self.symmetries:
            if random.random() < _MIRRORED:
                lesson = lesson.mirrored(symmetry)
        return lesson


def patch_shape(network: UNet, spacing: Array, most: Array, voxels: int) -> tuple[int, ...]:
    """Return a shape of about `voxels`, and no larger than `most`, as near a cube as may be."""
    multiple = network.multiple
    shape = np.maximum(np.rint(most / multiple), 1).astype(int) * multiple
    while shape.prod() > 1.05 * voxels and (spare := shape - multiple >= _FEWEST_SLICES).any():
        axis = np.argmax(shape * spacing * spare)
        shape[axis] -= multiple[axis]
    return tuple(shape.tolist())
