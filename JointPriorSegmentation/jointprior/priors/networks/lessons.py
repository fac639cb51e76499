"""One training case as a source of randomly changed patches."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...imaging.arrays import Array, transform
from ...imaging.raster import Raster
from ...imaging.scan import fine_axes
from ...learning.augmentation import random_field, stretched, with_random_greys
from ...learning.fitting import IGNORED
from .greys import Picture, softened
from .variation import Symmetry

_KNOT_STEP = 4  # voxels between the places where a deformation is worked out
# Of a patch's side: the deviation of a random deformation at full strength, in a plane and in a
# volume, whose patches are small enough to be learned by heart.
_BEND = {2: 0.025, 3: 0.045}
_RESECTIONS = 0.03  # The share of the patches from which a structure is taken out.
_CUTS = 0.08  # The share in which the scan ends early.
_LANDMARKS = 200  # For each structure, on which patches are centred.


@dataclass(frozen=True)
class Lesson:
    picture: Picture
    labels: Raster
    pose: Array
    """From the model's millimetres to the case's."""
    landmarks: list[Array]
    """Places (axis, place) in each structure that the case has."""
    renaming: Array
    """What each label stands for, which differs in a mirrored lesson."""

    @classmethod
    def of(
        cls, labels: Raster, image: Array, pose: Array, step: float, body: Array | None = None
    ) -> Lesson:
        """`step` is the network's, in the case's mm. The points `body` set the grey scale."""
        soft = softened(labels.holding(image), step)
        picture = Picture.of(soft.holding(np.rint(soft.values).astype(np.uint8)), body)
        random, landmarks = np.random.default_rng(0), []
        for label, box in enumerate(ndimage.find_objects(labels.values, IGNORED - 1), 1):
            if box is not None:
                points = labels.cropped(box).points(labels.values[box] == label)
                landmarks.append(random.choice(points, _LANDMARKS, axis=1))
        labels = labels.holding(np.ascontiguousarray(labels.values))
        return cls(picture, labels, pose, landmarks, np.arange(256, dtype=np.uint8))

    def mirrored(self, symmetry: Symmetry) -> Lesson:
        swap = np.arange(256, dtype=np.uint8)
        swap[1 : len(symmetry.partners) + 1] = symmetry.partners + 1
        return replace(self, pose=self.pose @ symmetry.matrix, renaming=swap[self.renaming])

    def landmark(self, random: np.random.Generator) -> Array:
        """Return a place in some structure, each being as likely whatever its size."""
        if not self.landmarks:
            middle: Array = self.labels.corners().mean(axis=1)
            return middle
        place: Array = self.landmarks[random.integers(len(self.landmarks))][
            :, random.integers(_LANDMARKS)
        ]
        return place

    def bent(
        self,
        matrix: Array,
        shape: tuple[int, ...],
        move: Raster,
        strength: float,
        random: np.random.Generator,
    ) -> Array:
        """Return a lattice's places (axis, ...) under a shape's `move` and a random deformation."""
        steps = matrix[:-1, :-1]
        free = fine_axes(np.linalg.norm(steps, axis=0))
        knots = tuple((np.array(shape) // np.where(free, _KNOT_STEP, 1) + free).tolist())
        points = transform(matrix, _knot_coordinates(shape, knots))
        moves = move.sample(transform(np.linalg.inv(self.pose), points)).T
        bend = random_field(random, knots, 4, len(shape)).reshape(points.shape)
        size = _BEND[free.sum()] * (0.5 + 0.5 * strength) * np.array(shape)[free].mean()
        size *= random.uniform(0, 1.5)
        change = np.linalg.solve(steps, self.pose[:-1, :-1] @ moves) * random.choice([-1, 1])
        points += steps @ ((change + size * bend) * free[:, None])
        return stretched(points.reshape(-1, *knots), shape)

    def patch(
        self, points: Array, free: Array, strength: float, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the changed image and the labels at the case's millimetres (axis, ...)."""
        image, seen = self.picture.at(_coordinates(self.picture.image, points))
        voxels = np.rint(_coordinates(self.labels, points)).astype(np.intp)
        flat = np.ravel_multi_index(tuple(voxels), self.labels.shape, mode="clip")
        labels = self.renaming.take(self.labels.values.take(flat))
        if len(self.landmarks) > 1 and random.random() < _RESECTIONS:
            _resect(image, labels, free, random)
        if random.random() < _CUTS:
            axis = int(random.integers(image.ndim))
            depth = max(int(random.uniform(0.1, 0.4) * image.shape[axis]), 1)
            np.moveaxis(seen, axis, 0)[:: random.choice([-1, 1])][:depth] = False
        image = with_random_greys(image, random, strength, free)
        image *= seen
        labels[~seen] = IGNORED
        return image, labels


def _knot_coordinates(shape: tuple[int, ...], knots: tuple[int, ...]) -> Array:
    along = [np.linspace(0, size - 1, count) for size, count in zip(shape, knots, strict=True)]
    return np.array(np.meshgrid(*along, indexing="ij")).reshape(len(shape), -1)


def _coordinates(raster: Raster, points: Array) -> Array:
    column = (-1, *[1] * raster.ndim)
    origin, spacing = (
        each.astype(np.float32).reshape(column) for each in (raster.origin, raster.spacing)
    )
    index: Array = (points - origin) / spacing
    return index


def _resect(image: Array, labels: Array, free: Array, random: np.random.Generator) -> None:
    """Replace one structure by a cavity of another grey, as surgery would."""
    present = np.flatnonzero(np.bincount(labels.ravel())[1:IGNORED]) + 1
    if present.size:
        gone = labels == random.choice(present)
        own, fill = float(image[gone].mean()), random.uniform(-2.5, 1.0)
        if abs(fill - own) > 0.8:
            blur = ndimage.gaussian_filter(gone.astype(np.float32), free * random.uniform(0.6, 1.5))
            image += np.clip(2.5 * blur, 0, 1) * (fill - image)
            labels[gone] = 0
