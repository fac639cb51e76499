"""The network that draws the boundaries, in the prior's own frame and in sight of its shapes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...imaging.arrays import Array, affine, transform
from ...imaging.interpolation import interpolate, lattice_points
from ...imaging.raster import Raster
from ...imaging.scan import Scan, fine_axes
from ...learning.augmentation import random_linear
from ...learning.fitting import IGNORED, Batch
from ...learning.unet import UNet
from .belief import Belief
from .greys import Picture, joined_for, softened
from .lessons import Lesson
from .plans import Course, patch_shape
from .views import cell_matrix, covering, look, native_steps, on_voxels, unstrained

CHEAP_VOXELS = 200_000
"""A frame up to this size takes so little time that it is looked at again and again."""
_WIDTHS = {2: (16, 32, 48, 64), 3: (16, 32, 48)}  # channels, by level
_WIDER = {2: (32, 32, 48, 64), 3: (32, 48, 64)}
_FEW_STRUCTURES = 4  # More need the wider network, which takes twice the time.
# The gain and the bias of the untrained logits, which say that the structures are their means.
_FIRST_ODDS = (6.0, -7.0)
_MOST_VOXELS = {2: 12_000, 3: 1_200_000}  # in the frame
_PATCH_VOXELS = {2: 128**2, 3: 32**3}
_BATCH = 2  # patches: many small steps learn more in the time than few large ones
_MARGIN = {2: 0.22, 3: 0.08}  # Of the structures' size, on each side.
_LEAST_MARGIN = 7  # voxels
_GUIDE_REACH = 0.06  # Of the structures' size: how far a mean shape's guide fades.
_NATIVE_SHARE = 0.25  # Of the patches: on the scan's own voxels, where that is how it will look.
_ELSEWHERE_SHARE = 0.06  # Of the patches: in a wrong place, so that it learns to find nothing.
_SHARP_ENOUGH = 1.3  # An overview at most this much coarser than the frame serves for the crop.


class Focus(NamedTuple):
    """Points (axis, point) of a scan, and the voxels to take in around them."""

    points: Array
    margin: float


@dataclass(frozen=True, eq=False)
class Refiner:
    members: tuple[UNet, ...]
    """Networks of one plan, trained apart, so that they make different errors."""
    spacing: Array
    """Of its voxels, in the model's millimetres."""
    guide: Raster
    """Over the frame: a soft mask of each mean shape, then the coordinates."""

    @property
    def network(self) -> UNet:
        return self.members[0]

    @cached_property
    def body(self) -> Array:
        """The places (axis, place) whose grey values set the scale."""
        low, high = self.guide.corners()[:, [0, -1]].T
        return np.random.default_rng(0).uniform(low, high, (6000, len(low))).T

    @property
    def voxel_count(self) -> int:
        return int(np.prod(np.ptp(self.guide.corners(), axis=1) / self.spacing))

    @property
    def is_wide(self) -> bool:
        return len(self.network.weights["head"]) > _WIDTHS[len(self.spacing)][0]

    def seen_by(self, member: int) -> Refiner:
        """Return the refiner as a member is taught it, which may be without the mean shapes."""
        if _is_guided(self.spacing, member):
            return self
        return replace(self, guide=self.guide.holding(np.zeros_like(self.guide.values)))

    def with_classes(self, order: Sequence[int]) -> Refiner:
        return replace(self, members=tuple(each.with_classes(order) for each in self.members))

    def frame(self, pose: Array, spacing: Array) -> Array:
        """Return a pose without its strain, which would tell the network the answer."""
        middle = self.guide.corners().mean(axis=1)
        linear = unstrained(pose[:-1, :-1], self.spacing, spacing)
        return affine(linear, transform(pose, middle[:, None])[:, 0] - linear @ middle)

    def picture(self, scan: Scan, pose: Array) -> Picture | None:
        """Return the part of a scan around a pose, or None if the pose is beside the scan."""
        frame = self.frame(pose, scan.raster.spacing)
        step = float(np.linalg.norm(frame[:-1, :-1] * self.spacing, axis=0).min())
        region = transform(frame, self.guide.corners())
        box = scan.raster.box_around(region, 0.1 * np.ptp(region, axis=1))
        if any(side.stop - side.start < 2 for side in box):
            return None
        image = softened(scan.reduced(joined_for(scan.raster.spacing, step), box), step)
        return Picture.of(image, transform(frame, self.body))

    def look(
        self, picture: Picture, pose: Array, phase: int = 0, focus: Focus | None = None
    ) -> Belief:
        """Say where the structures are, given that they lie about as `pose` has them.

        Each `phase` is another member's turn. Without a `focus`, it looks at its whole frame.
        """
        frame = self.frame(pose, picture.image.spacing)
        steps = frame[:-1, :-1] * self.spacing
        native = native_steps(steps, picture.image)
        steps = steps if native is None else native
        region, margin = focus or (transform(frame, self.guide.corners()), 0)
        matrix, shape = covering(self.network, steps, picture.image, region, phase, margin)
        member = self.members[phase % len(self.members)]
        return look(member, picture, matrix, shape, self.guide_for(frame, matrix, shape))

    def guide_for(self, frame: Array, matrix: Array, shape: tuple[int, ...]) -> Array:
        to_guide = np.linalg.solve(frame @ self.guide.matrix, matrix @ cell_matrix(self.network))
        cells = tuple((np.array(shape) // self.network.block).tolist())
        return interpolate(self.guide.values, lattice_points(to_guide, cells))


def _is_guided(spacing: Array, member: int) -> bool:
    """In a picture, every other member learns without the shapes, so as not to just echo a pose."""
    return len(spacing) == 3 or member % 2 == 0


def _untrained(spacing: Array, structure_count: int, wide: bool, member: int) -> UNet:
    ndim = len(spacing)
    widths = (_WIDER if wide else _WIDTHS)[ndim]
    network = UNet.untrained(
        spacing, widths, structure_count + ndim, structure_count + 1, seed=1 + member
    )
    if _is_guided(spacing, member):
        network.start_from_guides(*_FIRST_ODDS)
    else:
        network.weights["guide"][:] = 0
    return network


def plan_refiner(
    course: Course, means: Sequence[Raster], count: int, earlier: Refiner | None
) -> Refiner:
    """Lay the frame around the mean shapes. An `earlier` refiner keeps its members.

    Of wide members, there are only half of the `count`.
    """
    free = fine_axes(course.spacing)
    flat = int(free.sum())
    size = float(np.exp(np.log(np.ptp(course.region, axis=1)[free]).mean()))
    margin = np.maximum(_MARGIN[flat] * size, _LEAST_MARGIN * course.spacing.min())
    margin = np.where(free, margin, 1.5 * course.spacing)
    region = course.region + np.outer(margin, [-1, 1])
    spacing = course.spacing.copy()
    spacing[free] = Raster.affordable(region[free], 0.0, spacing[free], _MOST_VOXELS[flat]).spacing
    if earlier is None:
        is_large = flat == 3 and np.prod(np.ptp(region, axis=1) / spacing) > CHEAP_VOXELS
        wide = bool(len(means) > _FEW_STRUCTURES or is_large)
        count = max(count // 2, 1) if wide else count
        members = tuple(_untrained(spacing, len(means), wide, member) for member in range(count))
    else:
        members, spacing = earlier.members, earlier.spacing

    lattice = Raster.covering(region, 0.0, spacing * members[0].block)
    points = lattice.points()
    masks = [2 * expit(-mean.sample_distance(points) / (_GUIDE_REACH * size)) for mean in means]
    places = 2 * (points - region.mean(axis=1, keepdims=True)) / np.ptp(region, axis=1)[:, None]
    guide = np.vstack([*masks, places]).T.reshape(*lattice.shape, -1)
    # Rounding keeps the masks' far tails clear of denormal numbers.
    return Refiner(
        members, spacing, lattice.holding(np.round(guide, 3).astype(np.float32, order="C"))
    )


def refiner_lessons(refiner: Refiner, course: Course) -> list[Lesson]:
    lessons = []
    for case, whole, pose in zip(course.cases, course.overviews, course.poses, strict=True):
        frame = refiner.frame(pose, case.labels.spacing)
        steps = np.linalg.norm(frame[:-1, :-1] * refiner.spacing, axis=0)
        step, labels, image = float(steps.min()), whole.labels, whole.image
        if (labels.spacing > _SHARP_ENOUGH * np.maximum(step, case.labels.spacing)).any():
            unknown = labels.holding(labels.values == IGNORED).nearest_on(case.labels)
            unknown &= case.labels.values == 0
            labels = case.labels.holding(np.where(unknown, np.uint8(IGNORED), case.labels.values))
            image = case.intensities().values
        lessons.append(Lesson.of(labels, image, pose, step, transform(frame, refiner.body)))
    return lessons


def refiner_batches(
    refiner: Refiner, course: Course, lessons: Sequence[Lesson], random: np.random.Generator
) -> Iterator[Batch]:
    spacing, strength = refiner.spacing, course.strength
    ndim, free = len(spacing), fine_axes(spacing)
    low, high = refiner.guide.corners()[:, [0, -1]].T
    shape = patch_shape(refiner.network, spacing, (high - low) / spacing, _PATCH_VOXELS[ndim])
    middle, sides = (low + high) / 2, np.array(shape) * spacing
    slack = np.maximum(high - low - sides, 0) / 2 + spacing
    size = np.exp(np.log(np.ptp(course.region, axis=1)[free]).mean())
    shift = np.where(free, (0.015 + 0.035 * strength) * size, 0.6 * spacing)

    def draw() -> tuple[Array, Array, Array]:
        lesson = course.maybe_mirrored(lessons[int(random.integers(len(lessons)))], random)
        image = lesson.picture.image
        # The pose is wrong as it will be in use: mostly a little, and now and then a lot.
        wrong = 2.0 if random.random() < 0.2 else 1.0
        turn, scale = wrong * (0.07 + 0.08 * strength), wrong * (0.04 + 0.05 * strength)
        error = random_linear(random, free, turn, scale, 0.04 + 0.03 * strength)
        offset = wrong * random.normal(0, shift)
        frame = refiner.frame(lesson.pose, image.spacing)
        native = native_steps(frame[:-1, :-1] * spacing, image)
        frame = frame @ affine(error, middle - error @ middle + offset)
        focus = transform(np.linalg.inv(frame), lesson.landmark(random)[:, None])[:, 0]
        center = np.clip(
            focus + random.normal(0, 0.2, ndim) * sides, middle - slack, middle + slack
        )
        if not free.all() or ndim == 2:
            frame = _maybe_elsewhere(frame, middle, image, random)
        is_native = native is not None and random.random() < _NATIVE_SHARE
        steps = native if native is not None and is_native else frame[:-1, :-1] * spacing
        first = transform(frame, center[:, None])[:, 0] - steps @ (np.array(shape) - 1) / 2
        matrix = on_voxels(affine(steps, first), image)
        if is_native:
            points = lattice_points(matrix, shape)
        else:
            points = lesson.bent(matrix, shape, course.move(random), strength, random)
        patch, labels = lesson.patch(points, free, course.grey_strength, random)
        return patch, refiner.guide_for(frame, matrix, shape), labels

    while True:
        yield Batch(*map(np.array, zip(*(draw() for _ in range(_BATCH)), strict=True)))


def _maybe_elsewhere(
    frame: Array, middle: Array, image: Raster, random: np.random.Generator
) -> Array:
    if random.random() >= _ELSEWHERE_SHARE:
        return frame
    place = random.uniform(*image.corners()[:, [0, -1]].T)
    move = (place - transform(frame, middle[:, None])[:, 0]) * fine_axes(image.spacing)
    moved: Array = affine(np.eye(image.ndim), move) @ frame
    return moved
