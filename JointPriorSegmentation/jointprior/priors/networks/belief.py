"""What a network believes about a scan: a probability for each structure, on its own lattice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...imaging.arrays import Array, Box, affine, box_start, transform, within
from ...imaging.interpolation import interpolate
from ...imaging.raster import Raster
from ..cases import distance_map
from ..shape_fit import Maps

_MARGIN = 4  # voxels around a part, for its distance map
_REACH = 6  # voxels: a pose is fitted by the distances up to this
_LARGE_PART = 4000  # voxels: a larger part gives its distances at half the resolution
POSSIBLE = 0.97
"""Of the background's probability: below it, a structure may be there."""
_LEAST_SHARE = 0.03  # Of a structure's strongest part: a weaker one is no candidate.


@dataclass(frozen=True, eq=False)
class Part:
    """One connected piece of a structure."""

    box: Box
    mask: Array
    mass: float
    """The sum of its probabilities."""


@dataclass(frozen=True, eq=False)
class Belief:
    values: Array
    """(..., class), with the background first."""
    to_scan: Array
    """From voxel coordinates to the scan's millimetres. Its axes are at right angles."""
    _maps: dict[Part, Raster | None] = field(default_factory=dict, init=False, repr=False)

    @property
    def spacing(self) -> Array:
        spacing: Array = np.linalg.norm(self.to_scan[:-1, :-1], axis=0)
        return spacing

    @property
    def rigid(self) -> Array:
        """From the millimetres of `maps` to the scan's. It may mirror."""
        return affine(self.to_scan[:-1, :-1] / self.spacing, self.to_scan[:-1, -1])

    @cached_property
    def labels(self) -> Array:
        """One plus the index of the likeliest structure, or 0."""
        labels = np.zeros(self.values.shape[:-1], np.uint8)
        rows = self.values.reshape(labels.size, -1)
        doubtful = np.flatnonzero(rows[:, 0] < 0.5)
        labels.put(doubtful, rows.take(doubtful, axis=0).argmax(axis=1))
        return labels

    @cached_property
    def parts(self) -> list[list[Part]]:
        """Each structure's pieces, the strongest first."""
        found: list[list[Part]] = []
        for index, box in enumerate(ndimage.find_objects(self.labels, self.values.shape[-1] - 1)):
            found.append([] if box is None else self._parts_in(box, index))
        return found

    @cached_property
    def clarity(self) -> float:
        """The mean Dice that it expects of each structure's strongest part."""
        each = (self.certainty(k, parts[0]) for k, parts in enumerate(self.parts) if parts)
        return sum(each) / len(self.parts)

    @cached_property
    def _masses(self) -> Array:
        rows = self.values.reshape(-1, self.values.shape[-1])
        masses: Array = np.ones(len(rows), rows.dtype) @ rows
        return masses

    def certainty(self, index: int, part: Part) -> float:
        """Return the Dice that it expects of a part, as the whole of its structure."""
        return float(2 * part.mass / (part.mask.sum() + self._masses[index + 1]))

    def at(self, points: Array) -> Array:
        """Return (point, class) for the scan's millimetres (axis, point)."""
        return self.at_index(self.index(points))

    def near(self, points: Array) -> Array:
        """Do `at` roughly, by the nearest voxel."""
        return self.at_index(np.rint(self.index(points)).astype(np.intp))

    def at_index(self, index: Array) -> Array:
        """Do `at` for its own voxel coordinates. Integers need no interpolation."""
        *shape, classes = self.values.shape
        if index.dtype.kind == "i":
            voxels = np.ravel_multi_index(tuple(index), shape, mode="clip")
            values: Array = self.values.reshape(-1, classes).take(voxels, axis=0)
        else:
            values = interpolate(self.values, index)
        beyond = ((index < -1) | (index > np.array(shape)[:, None])).any(axis=0)
        values[beyond] = np.arange(classes) == 0
        return values

    def index(self, points: Array) -> Array:
        return transform(np.linalg.inv(self.to_scan), points)

    def points(self, part: Part, most: int = 400) -> Array:
        """Return the places (axis, point) of at most about `most` voxels of a part."""
        voxels = np.argwhere(part.mask)
        return transform(self.to_scan, (voxels[:: len(voxels) // most + 1] + box_start(part.box)).T)

    def tips(self, part: Part) -> Array:
        """Return the places (axis, point) of a part's first and last voxel along each axis."""
        voxels = np.argwhere(part.mask)
        ends = voxels[[*voxels.argmin(axis=0), *voxels.argmax(axis=0)]]
        return transform(self.to_scan, (ends + box_start(part.box)).T)

    def chosen(self, inside: Mapping[int, Array]) -> list[Part | None]:
        """Return each structure's strongest part, or the one nearest its `inside` points."""
        return [
            min(parts, key=lambda part: self.gap(part, inside[index]))
            if parts and index in inside
            else next(iter(parts), None)
            for index, parts in enumerate(self.parts)
        ]

    def gap(self, part: Part, points: Array) -> float:
        """Return the mean distance from points (axis, point) to a part, in millimetres."""
        offsets = self.points(part)[:, None] - points[..., None]
        return float(np.linalg.norm(offsets, axis=0).min(axis=1).mean())

    def maps(self, parts: list[Part | None]) -> Maps:
        for part in parts:
            if part is not None and part not in self._maps:
                self._maps[part] = self._distance(part)
        return [None if part is None else self._maps[part] for part in parts]

    def _distance(self, part: Part) -> Raster | None:
        spacing = self.spacing
        mask = Raster(part.mask, spacing, box_start(part.box) * spacing)
        if part.mass > _LARGE_PART:
            coarse = mask.shrunk(mask.factors(2 * spacing.min()))
            mask = coarse.holding(coarse.values >= min(0.5, coarse.values.max()))
        unit = mask.spacing.min()
        return distance_map(mask, _MARGIN * unit, max(_REACH * unit, 2 * mask.spacing.max()))

    def _parts_in(self, box: Box, index: int) -> list[Part]:
        own = self.labels[box] == index + 1
        pieces, _ = ndimage.label(own)
        masses = np.bincount(pieces[own] - 1, self.values[box][..., index + 1][own])
        boxes = ndimage.find_objects(pieces)
        return [
            Part(within(box, boxes[k]), pieces[boxes[k]] == k + 1, float(masses[k]))
            for k in np.argsort(-masses, kind="stable")
            if masses[k] >= _LEAST_SHARE * masses.max()
        ]
