"""The network that sees the whole scan, coarsely, and says where the structures are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...imaging.arrays import Array, affine
from ...imaging.raster import Raster
from ...imaging.scan import fine_axes, thick_axis
from ...learning.augmentation import random_linear
from ...learning.fitting import Batch
from ...learning.unet import UNet
from ...registration.affine import scale_of
from ..variants import FEWEST_REAL
from .belief import Belief
from .greys import Picture, softened
from .habit import Habit
from .lessons import Lesson
from .plans import Course, patch_shape
from .views import covering, look, on_voxels, unstrained

_WIDTHS = {2: (16, 32, 48, 48), 3: (16, 32, 48)}
_ACROSS = {2: 44, 3: 30}  # voxels across the structures
_MOST_VOXELS = {2: 20_000, 3: 250_000}  # in a whole scan
_MOST_SEEN = 3_000_000  # voxels: a scan of a far larger extent is shrunk to this.
_PATCH_VOXELS = {2: 64**2, 3: 32**3}
_BATCH = {2: 4, 3: 2}
# Sizes count as shares of the picture, as where a sonographer zooms, if they vary this much less.
_CLEARLY_STEADIER = 0.75
_ON_STRUCTURES = 0.65  # The share of the patches that are centred near one.


@dataclass(frozen=True, eq=False)
class Scout:
    network: UNet
    spacing: Array
    """Of its voxels, in a scan of the usual extent."""
    extent: float
    """The usual side of a scan in millimetres, or 0 if structures do not grow with it."""
    habit: Habit | None = None
    """For pictures only. How a volume is framed says little."""

    def zoom(self, image: Raster) -> float:
        """Return how much larger than the model's the structures in a whole scan should be."""
        return _extent(image) / self.extent if self.extent else 1.0

    def oddness(self, image: Raster, pose: Array) -> float:
        """Return from 0 to 1 how far a pose in a whole scan is from the habit."""
        return self.habit.oddness(image, self.zoom(image), pose) if self.habit else 0.0

    def upright(self, image: Raster) -> Array:
        """Return the rotation that takes the model's thick axis to an image's, if both have one."""
        ours, theirs = thick_axis(self.spacing), thick_axis(image.spacing)
        shift = 0 if ours is None or theirs is None else theirs - ours
        return np.roll(np.eye(image.ndim), shift, axis=0)

    def look(self, overview: Raster, linear: Array) -> Belief:
        """Look at a scan as if `linear` took the usual one's millimetres to it."""
        steps = unstrained(linear, self.spacing, overview.spacing) * self.spacing
        voxels = np.prod(overview.shape * overview.spacing) / abs(np.linalg.det(steps))
        steps = steps * max(voxels / _MOST_SEEN, 1) ** (1 / overview.ndim)
        picture = Picture.of(softened(overview, float(np.linalg.norm(steps, axis=0).min())))
        matrix, shape = covering(self.network, steps, picture.image, overview.corners())
        guide = np.zeros((*np.array(shape) // self.network.block, 0), np.float32)
        return look(self.network, picture, matrix, shape, guide)


def plan_scout(course: Course, classes: int) -> Scout:
    """Choose the unit of length and the resolution, from how the training scans differ."""
    scans = [whole.labels for whole in course.overviews]
    extents = np.array([_extent(scan) for scan in scans])
    sizes = np.log([scale_of(pose) for pose in course.poses])
    relative = (sizes - np.log(extents)).std() < _CLEARLY_STEADIER * sizes.std() - 0.02
    relative |= len(scans) < FEWEST_REAL and scans[0].ndim == 2
    extent = float(np.exp(np.mean(np.log(extents) - sizes))) if relative else 0.0
    free, ndim = fine_axes(course.spacing), int(fine_axes(course.spacing).sum())
    across = np.exp(np.log(np.ptp(course.region, axis=1)[free]).mean()) / _ACROSS[ndim]
    whole = (extent or float(np.median(extents))) / _MOST_VOXELS[ndim] ** (1 / ndim)
    spacing = np.maximum(course.spacing, max(across, whole, 1.5 * course.spacing.min()) * free)
    widths = _WIDTHS[len(spacing)] + (48,) * (not free.all())
    scout = Scout(UNet.untrained(spacing, widths, 0, classes), spacing, extent)
    if len(spacing) == 3:
        return scout
    zooms = [scout.zoom(scan) for scan in scans]
    return replace(scout, habit=Habit.of(scans, zooms, course.poses, course.region))


def scout_lessons(scout: Scout, course: Course) -> list[Lesson]:
    return [
        Lesson.of(whole.labels, whole.image, pose, scout.spacing.min() * scout.zoom(whole.labels))
        for whole, pose in zip(course.overviews, course.poses, strict=True)
    ]


def scout_batches(
    scout: Scout, course: Course, lessons: Sequence[Lesson], random: np.random.Generator
) -> Iterator[Batch]:
    ndim, free = len(scout.spacing), fine_axes(scout.spacing)
    flat = int(free.sum())
    whole = np.median([np.ptp(each.labels.corners(), axis=1) for each in lessons], axis=0)
    most = np.full(ndim, whole.max() * 1.2) / scout.spacing
    voxels = _PATCH_VOXELS[flat] * (1 if flat == ndim else 5)
    shape = patch_shape(scout.network, scout.spacing, most, voxels)
    sizes = np.log([scale_of(each.pose) / scout.zoom(each.labels) for each in lessons])
    spread = max(float(sizes.std()), (0.08 + 0.1 * course.strength) * (1 if flat == 2 else 0.7))
    guides = np.zeros((_BATCH[ndim], *np.array(shape) // scout.network.block, 0), np.float32)

    def draw() -> tuple[Array, Array]:
        own, other = (lessons[k] for k in random.integers(len(lessons), size=2))
        lesson = course.maybe_mirrored(own, random)
        # A case is shown at its own angle to the scanner, or at that of another case.
        shown = other if random.random() < 0.4 else own
        linear = lesson.pose[:-1, :-1] @ np.linalg.solve(
            shown.pose[:-1, :-1], scout.upright(shown.labels)
        )
        linear = unstrained(
            linear * scout.zoom(own.labels) / scale_of(affine(linear)),
            scout.spacing,
            own.labels.spacing,
        )
        turn = (0.1 + 0.15 * course.strength) * (2.5 if random.random() < 0.15 else 1)
        steps = linear @ random_linear(random, free, turn, spread, 0.07) * scout.spacing
        low, high = own.labels.corners()[:, [0, -1]].T
        reach = np.abs(steps) @ shape / 2
        center = random.uniform(low, high)
        if random.random() < _ON_STRUCTURES:
            center = lesson.landmark(random) + random.normal(0, 0.35, ndim) * reach
        slack = np.maximum((high - low) / 2 - reach, 0) + 0.25 * reach
        center = np.clip(center, (low + high) / 2 - slack, (low + high) / 2 + slack)
        matrix = on_voxels(affine(steps, center - steps @ shape / 2), own.picture.image)
        points = lesson.bent(matrix, shape, course.move(random), course.strength, random)
        return lesson.patch(points, free, course.strength, random)

    while True:
        images, labels = map(np.array, zip(*(draw() for _ in guides), strict=True))
        yield Batch(images, guides, labels)


def _extent(image: Raster) -> float:
    sides = (np.array(image.shape) * image.spacing)[fine_axes(image.spacing)]
    return float(np.exp(np.log(sides).mean()))
