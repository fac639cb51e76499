"""Warped copies of a case, which stand in for the variation that one or two cases cannot show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..imaging.interpolation import interpolate
from ..imaging.scan import fine_axes
from ..learning.augmentation import random_field, random_linear, with_random_greys
from .cases import Crop

FEWEST_REAL = 3
"""Cases, of the set and of each structure, below which there are no statistics to speak of."""
_COPIES = 6  # In all, shared among the cases that need them.
_STRAIN = 0.05  # The deviation of log size and of strain, as between adults.
_BROAD_BEND = 0.04  # Of the structures' size, at 4 knots along each axis.
_FINE_BEND = 0.02  # The same, at 8 knots.


def with_variants(cases: Sequence[Crop]) -> list[Crop]:
    """Return the cases, followed by copies of those that hold a structure which few have."""
    present = np.array([case.volumes_ml > 0 for case in cases])
    rare = np.flatnonzero(present[:, present.sum(axis=0) < FEWEST_REAL].any(axis=1))
    random = np.random.default_rng(0)
    count = max(_COPIES, 2 * rare.size) if rare.size else 0
    return [*cases, *(_variant(cases[rare[k % rare.size]], random) for k in range(count))]


def _variant(case: Crop, random: np.random.Generator) -> Crop:
    labels, ndim = case.labels, case.labels.ndim
    free = fine_axes(labels.spacing)
    body = labels.points(labels.values > 0)
    size = float(np.exp(np.log(np.ptp(body, axis=1) + labels.spacing)[free].mean()))
    center = body.mean(axis=1, keepdims=True)
    bend = _BROAD_BEND * random_field(random, labels.shape, 4, ndim)
    bend += _FINE_BEND * random_field(random, labels.shape, 8, ndim)
    points = random_linear(random, free, 0, _STRAIN, _STRAIN) @ (labels.points() - center) + center
    index = labels.index(points + size * free[:, None] * bend.reshape(ndim, -1))
    moved = ndimage.map_coordinates(labels.values, index, order=0, mode="nearest")
    if np.unique(moved).size < np.unique(labels.values).size:
        return replace(case, overview=None)  # A structure of a few voxels would be lost.
    image = None
    if case.image is not None:
        grey = interpolate(case.image, index).reshape(labels.shape)
        grey = with_random_greys((grey - grey.mean()) / grey.std(), random, 0.4, free)
        image = np.rint((grey - grey.min()) * (255 / np.ptp(grey))).astype(np.uint8)
    return Crop(labels.holding(moved.reshape(labels.shape)), image, case.axes, case.volumes_ml)
