"""Neighbours that a labelling protocol parts at a slice, as it does the head of a hippocampus.

Between them, only one thing is unknown: which slice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array
from ..imaging.grid import Grid
from ..imaging.raster import Raster
from ..imaging.scan import fine_axes
from .cases import Crop

_ROUGH = 0.1  # Voxels on the wrong side of a flat cut, for each at which the two sides meet.
_BROAD = 0.25  # Of the smaller one's widest section: where they meet at less, they only touch.
_OFTEN = 0.4  # The share of the cases with a flat cut, which nature never makes.
# Of what is believed of the two: with more on the wrong side, the scan is askew.
_NEARLY_FLAT = 0.08


class Parting(NamedTuple):
    """`low` ends with the slice `last` along `axis`, and `high` follows. Both are classes."""

    low: int
    high: int
    axis: int
    last: int

    def is_low(self, grid: Grid, voxels: Array) -> Array:
        """Tell which flat indices lie on the side of `low`."""
        stride = math.prod(grid.shape[self.axis + 1 :])
        before: Array = voxels % (stride * grid.shape[self.axis]) < stride * (self.last + 1)
        return before


def parted_pairs(cases: Sequence[Crop]) -> Array:
    """Return the classes (pair, 2) that the cases often part at a slice."""
    count = len(cases[0].volumes_ml) + 1
    flat = sum(_flat_pairs(case.labels, count) for case in cases)
    present = np.array([np.append(False, case.volumes_ml > 0) for case in cases], float)
    return np.argwhere(np.triu(flat > _OFTEN * (present.T @ present)))


def parting_of(pair: Array, coordinates: Array, shares: Array) -> Parting | None:
    """Return the likeliest cut, given each class's `shares` (voxel, class) of some voxels."""
    cuts = []
    for axis, along in enumerate(coordinates):
        for low, high in permutations(pair.tolist()):
            wrong = _misplaced(*(np.bincount(along, shares[:, k], 1) for k in (low, high)))
            cuts.append((wrong.min(), Parting(low, high, axis, int(wrong.argmin()))))
    wrong, best = min(cuts)
    masses = shares[:, pair].sum(axis=0)
    return best if wrong < min(_NEARLY_FLAT * masses.sum(), masses.min() / 2) else None


def moved_to_suit(parting: Parting, coordinates: Array, classes: Array) -> Parting:
    """Return the nearest cut that agrees best with voxels whose classes are known."""
    along, size = coordinates[parting.axis], parting.last + 1
    wrong = _misplaced(*(np.bincount(along, classes == k, size) for k in parting[:2]))
    best = np.flatnonzero(wrong == wrong.min())
    return parting._replace(last=int(best[np.abs(best - parting.last).argmin()]))


def _misplaced(low: Array, high: Array) -> Array:
    """Return how much of two profiles lies on the wrong side of a cut after each slice."""
    wrong: Array = np.cumsum(high) + low.sum() - np.cumsum(low)
    return wrong


def _flat_pairs(labels: Raster, count: int) -> Array:
    flat = np.zeros((count, count), bool)
    for axis in np.flatnonzero(fine_axes(labels.spacing)):
        slices = np.moveaxis(labels.values, axis, 0)
        profiles = np.array([np.bincount(each.ravel(), minlength=count) for each in slices]).T
        meet = (slices[:-1] != slices[1:]) & (slices[:-1] > 0) & (slices[1:] > 0)
        pairs, areas = np.unique([slices[:-1][meet], slices[1:][meet]], axis=1, return_counts=True)
        for (low, high), area in zip(pairs.T, areas, strict=True):
            broad = area >= _BROAD * profiles[[low, high]].max(axis=1).min()
            if broad and _misplaced(profiles[low], profiles[high]).min() <= _ROUGH * area:
                flat[low, high] = flat[high, low] = True
    return flat
