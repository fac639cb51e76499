"""What a network believes about a scan: a probability for each structure, on its own lattice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...imaging.arrays import Array, Box, affine, box_start, transform
from ...imaging.interpolation import interpolate
from ...imaging.raster import Raster
from ..cases import distance_map
from ..shape_fit import Maps

_MARGIN = 4  # voxels around a part, for its distance map
_LARGE_PART = 4000  # voxels: a larger part gives its distances at half the resolution
POSSIBLE = 0.97
"""Of the background's probability: below it, a structure may be there."""
_LEAST_SHARE = 0.03  # Of a structure's strongest part: a weaker one is no candidate.


@dataclass(frozen=True)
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
        doubtful = self.values[..., 0] < 0.5
        labels[doubtful] = self.values[doubtful].argmax(axis=-1)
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
        index = self.index(points)
        values = interpolate(self.values, index)
        beyond = ((index < -1) | (index > np.array(self.labels.shape)[:, None])).any(axis=0)
        values[beyond] = np.eye(values.shape[1])[0]
        return values

    def index(self, points: Array) -> Array:
        return transform(np.linalg.inv(self.to_scan), points)

    def points(self, part: Part, most: int = 400) -> Array:
        """Return the places (axis, point) of at most about `most` voxels of a part."""
        voxels = np.argwhere(part.mask)
        return transform(self.to_scan, (voxels[:: len(voxels) // most + 1] + box_start(part.box)).T)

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
        return [None if part is None else self._distance(part) for part in parts]

    def _distance(self, part: Part) -> Raster | None:
        spacing = self.spacing
        mask = Raster(part.mask, spacing, box_start(part.box) * spacing)
        if part.mass > _LARGE_PART:
            coarse = mask.shrunk(mask.factors(2 * spacing.min()))
            mask = coarse.holding(coarse.values >= min(0.5, coarse.values.max()))
        return distance_map(mask, _MARGIN * mask.spacing.min())

    def _parts_in(self, box: Box, index: int) -> list[Part]:
        pieces, count = ndimage.label(self.labels[box] == index + 1)
        masses = np.bincount(pieces.ravel(), self.values[box][..., index + 1].ravel(), count + 1)[
            1:
        ]
        boxes, parts = ndimage.find_objects(pieces), []
        for number in np.argsort(-masses, kind="stable"):
            if masses[number] >= _LEAST_SHARE * masses.max():
                own = boxes[number]
                whole = tuple(
                    slice(outer.start + side.start, outer.start + side.stop)
                    for outer, side in zip(box, own, strict=True)
                )
                parts.append(Part(whole, pieces[own] == number + 1, float(masses[number])))
        return parts
