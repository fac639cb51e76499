"""How a prior was trained, what its cases were like, and how it did on those that it left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..imaging.scan import fine_axes
from .cases import Crop
from .partings import parted_pairs

_WHOLE = 0.99  # The share in its largest piece, of a structure that is in one.
_TYPICAL_DICE = 0.85  # It counts as one case.
_SOME = 0.2  # Of the cases.


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    effort: str
    left_out: Array
    """Dice (case, structure), or NaN where the case lacks the structure. There may be no case."""
    volumes_ml: Array
    """(case, structure), and zero where the case lacks the structure."""
    pixel_sizes: Array
    """Of each case, in millimetres."""
    sides: Array
    """The longest of each case's scan, in millimetres."""
    in_pieces: Array
    """Whether each structure comes in several pieces, in some of the cases."""
    most_cut: Array
    """Each structure's largest `cut_share`."""
    parted: Array
    """The classes (pair, 2) that the cases part at a slice."""
    soft_tissue: bool
    """Whether the scans are CTs that are read through that window."""

    @classmethod
    def of(cls, cases: Sequence[Crop], effort: str) -> TrainingRecord:
        return cls(
            effort,
            np.empty((0, len(cases[0].volumes_ml))),
            np.array([case.volumes_ml for case in cases]),
            np.array([pixel_size(case.labels) for case in cases]),
            np.array([longest_side((case.overview or case).labels) for case in cases]),
            np.mean([_in_pieces(case) for case in cases], axis=0) > _SOME,
            np.max([_cut_shares(case) for case in cases], axis=0),
            parted_pairs(cases),
            cases[0].soft_tissue,
        )

    @property
    def case_count(self) -> int:
        return len(self.volumes_ml)

    def expected_dice(self, index: int) -> float | None:
        known = self.left_out[np.isfinite(self.left_out[:, index]), index]
        return float(known.mean()) if known.size else None

    def usual_dice(self) -> Array:
        """Return each structure's `expected_dice`, drawn toward a typical one as cases are few."""
        known = np.isfinite(self.left_out)
        usual: Array = (np.nansum(self.left_out, axis=0) + _TYPICAL_DICE) / (known.sum(axis=0) + 1)
        return usual

    def strangeness_of_scale(self, scan: Raster) -> float:
        """Return the log of how far both a scan's pixels and its extent are from all the cases'.

        A crop or a finer grid changes only one of the two.
        """
        pairs = (pixel_size(scan), self.pixel_sizes), (longest_side(scan), self.sides)
        factors = (max(own / known.max(), known.min() / own, 1) for own, known in pairs)
        return float(np.log(min(factors)))

    def volumes_of(self, index: int) -> Array:
        """Return a structure's volume in each case that has it."""
        volumes: Array = self.volumes_ml[self.volumes_ml[:, index] > 0, index]
        return volumes


def pixel_size(scan: Raster) -> float:
    return float(np.exp(np.log(scan.spacing[fine_axes(scan.spacing)]).mean()))


def longest_side(scan: Raster) -> float:
    return float((scan.spacing * scan.shape).max())


def cut_share(mask: Raster, border: Array) -> float:
    """Return a mask's section at the `border` voxels, against a face of a cube as large as it."""
    count = np.count_nonzero(mask.values)
    section = np.count_nonzero(mask.values[border]) * mask.spacing.prod() / mask.spacing.max()
    return float(section / (count * mask.spacing.prod()) ** (1 - 1 / mask.ndim)) if count else 0.0


def _cut_shares(case: Crop) -> list[float]:
    """A crop has a margin, except where its scan ends."""
    labels, border = case.labels, np.ones(case.labels.shape, bool)
    border[(slice(1, -1),) * labels.ndim] = False
    masks = (labels.values == index + 1 for index in range(len(case.volumes_ml)))
    return [cut_share(labels.holding(mask), border) for mask in masks]


def _in_pieces(case: Crop) -> list[bool]:
    labels, found = case.labels.values, []
    for label, box in enumerate(ndimage.find_objects(labels, len(case.volumes_ml)), 1):
        mask = labels[box or ...] == label
        sizes = np.bincount(ndimage.label(mask, np.ones((3,) * mask.ndim))[0][mask], minlength=1)
        found.append(bool(sizes.max() < _WHOLE * sizes.sum()))
    return found
