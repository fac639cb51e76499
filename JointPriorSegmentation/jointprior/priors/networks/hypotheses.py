"""One guess at the pose, improved and judged by what the refiner makes of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...imaging.arrays import Array, affine, transform
from ...imaging.scan import Scan, fine_axes
from ...learning.augmentation import random_linear
from ...progress import Progress, Task
from ...registration.affine import scale_of
from ..hints import Hints
from ..model import Model
from ..pose import is_odd_angle, likeness_share
from ..shape_fit import GROUP, LOCAL, Maps, similarity
from .belief import Belief, Part
from .greys import Picture
from .refiner import Refiner

CHEAP_VOXELS = 200_000
"""A frame up to this size takes so little time that it is looked at again and again."""
ASTRAY = 0.25
"""What a voxel outside its mean shape counts for, against one more inside."""
_VIEW_VOXELS = {2: 100_000, 3: 350_000}  # In all the views of a scan together.
_MOST_VIEWS = 8  # Further ones no longer change their mean.
_VIEW_CHANGE = np.array([0.08, 0.06, 0.0])  # The deviations of a view's turn, scale and strain.
_FRAGMENT = 0.2  # Of the size that the other structures suggest: a smaller part moves no pose.
_HINT_POINTS = 20  # Of a seed that is a region.
# The weights of the evidence, beside the refiner's own certainty.
_SHAPE = 0.5
_SCOUT = 0.5
_LIKENESS = 0.25
_HINTS = 1.0
_SIZE = 0.02  # For each squared standard deviation of log size.
_ODD_ANGLE = 0.25  # For an angle to the scanner that no training case had.


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Arrays are by structure, and run from 0 to 1."""

    pose: Array
    picture: Picture
    belief: Belief
    parts: list[Part | None]
    sighting: Belief
    """The scout's belief, from which the guess came or against which it was judged."""
    certainty: Array
    """The Dice that the refiner expects of itself."""
    typicality: Array
    """The Dice with the mean shape."""
    agreement: Array
    """The Dice with the scout."""
    likeness: float
    """Of the image to the mean image, as a share of the training cases' own."""
    obedience: float
    """How far the hints are met."""
    score: float

    @property
    def mirrored(self) -> bool:
        return bool(np.linalg.det(self.pose[:-1, :-1]) < 0)


def judged(
    model: Model, scan: Scan, pose: Array, sighting: Belief, hints: Hints, cost: float
) -> Task[Hypothesis | None]:
    """Let the refiner and the pose improve each other. `cost` is how unlikely the guess was."""
    assert model.networks is not None
    refiner = model.networks.refiner
    for _ in range(2 if refiner.voxel_count <= CHEAP_VOXELS else 1):
        yield Progress(0.5, "Fitting the pose")
        if (seen := refiner.picture(scan, pose)) is None:
            return None
        picture = seen
        belief = refiner.look(picture, pose)
        yield Progress(0.5, "Fitting the pose")
        parts = likeliest(model, belief, pose, hints)
        pose = refitted(model, belief, parts, pose)
    certainty, typicality, agreement = np.array(
        [_measures(model, index, pose, belief, part, sighting) for index, part in enumerate(parts)]
    ).T
    likeness, obeyed = likeness_share(model.locator, scan, pose), obedience(belief, hints)
    surprise = np.log(scale_of(pose) / model.networks.scout.zoom(scan.raster))
    surprise /= max(model.locator.size_spread, 0.15)
    score = float(np.mean(certainty + _SHAPE * typicality + _SCOUT * agreement))
    score += _LIKENESS * min(likeness, 1) - _SIZE * min(surprise**2, 25) + _HINTS * obeyed - cost
    score -= _ODD_ANGLE * is_odd_angle(model.locator, scan, pose)
    measures = certainty, typicality, agreement
    return Hypothesis(
        pose, picture, belief, parts, sighting, *measures, likeness, obeyed, float(score)
    )


def views_of(refiner: Refiner, hypothesis: Hypothesis) -> Task[list[Belief]]:
    """Look at a hypothesis as often as can be afforded, each time a little differently."""
    pose, free = hypothesis.pose, fine_axes(refiner.spacing)
    count = int(np.clip(_VIEW_VOXELS[len(free)] // refiner.voxel_count, 2, _MOST_VIEWS))
    middle, random = refiner.guide.corners().mean(axis=1), np.random.default_rng(0)
    views = []
    for number in range(count):
        yield Progress(number / count, "Drawing the boundaries")
        linear = random_linear(random, free, *(_VIEW_CHANGE * bool(number)))
        moved = pose @ affine(linear, middle - linear @ middle)
        views.append(refiner.look(hypothesis.picture, moved, number))
    return views


def likeliest(model: Model, belief: Belief, pose: Array, hints: Hints) -> list[Part | None]:
    """Return each structure's part: the hinted one, or one both strong and where it belongs."""
    chosen, to_model = belief.chosen(hints.inside), np.linalg.inv(pose)
    for index, parts in enumerate(belief.parts):
        if len(parts) > 1 and index not in hints.inside:
            mean = model.shapes[index].mean
            gaps = (mean.sample_distance(transform(to_model, belief.points(p))) for p in parts)
            worth = [p.mass * (ASTRAY + np.mean(g < 0)) for p, g in zip(parts, gaps, strict=True)]
            chosen[index] = parts[int(np.argmax(worth))]
    return chosen


def whole_maps(model: Model, belief: Belief, parts: list[Part | None]) -> Maps:
    """Return the parts' distance maps, without those that are mere fragments."""
    shares = np.array([part.mass if part else 0 for part in parts]) / model.mean_volumes
    usual = np.median(shares[shares > 0]) if shares.any() else 0
    return belief.maps(
        [p if s > _FRAGMENT * usual else None for p, s in zip(parts, shares, strict=True)]
    )


def refitted(model: Model, belief: Belief, parts: list[Part | None], pose: Array) -> Array:
    """Return the group's pose that lays the mean shapes over the parts."""
    maps = whole_maps(model, belief, parts)
    if not model.target.shared(maps):
        return pose
    start = np.linalg.solve(belief.rigid, pose)
    fitted: Array = belief.rigid @ model.target.fit(maps, start, GROUP, similarity(start))
    return fitted


def local_poses(model: Model, belief: Belief, parts: list[Part | None], pose: Array) -> list[Array]:
    """Return each structure's own pose, which stays near the group's."""
    start, maps = np.linalg.solve(belief.rigid, pose), whole_maps(model, belief, parts)
    alone = ([m if k == index else None for k, m in enumerate(maps)] for index in range(len(maps)))
    return [
        belief.rigid @ model.target.fit(own, start, LOCAL, start) if any(own) else pose
        for own in alone
    ]


def _measures(
    model: Model, index: int, pose: Array, belief: Belief, part: Part | None, sighting: Belief
) -> tuple[float, float, float]:
    if part is None:
        return 0.0, 0.0, 0.0
    count, points = int(part.mask.sum()), belief.points(part)
    certainty = 2 * part.mass / (count + float(belief.values[..., index + 1].sum()))
    volume = count * belief.spacing.prod()

    def dice(precision: float, other_volume: float) -> float:
        return float(2 * min(precision * volume, other_volume) / (volume + other_volume))

    within = model.shapes[index].mean.sample_distance(transform(np.linalg.inv(pose), points)) < 0
    typicality = dice(within.mean(), model.mean_volumes[index] * scale_of(pose) ** len(points))
    seen = sighting.chosen({index: points[:, ::20]})[index]
    seen_volume = seen.mass * sighting.spacing.prod() if seen else 0.0
    return certainty, typicality, dice(sighting.at(points)[:, index + 1].mean(), seen_volume)


def obedience(belief: Belief, hints: Hints) -> float:
    """Return 1 if the hints hold, falling as they lie farther from where they would."""
    met = []
    for index, points in hints.inside.items():
        some = points[:, :: points.shape[1] // _HINT_POINTS + 1]
        part = belief.chosen({index: some})[index]
        if part is None:
            met += [0.0] * some.shape[1]
            continue
        free = fine_axes(belief.spacing)
        radius = 0.5 * (part.mass * belief.spacing.prod()) ** (1 / len(free))
        gaps = np.array([belief.gap(part, point[:, None]) for point in some.T])
        met += np.maximum(belief.at(some)[:, index + 1], 0.8 * np.exp(-gaps / radius)).tolist()
    if hints.outside is not None:
        met += (0.4 + 0.6 * belief.at(hints.outside)[:, 0]).tolist()
    return float(np.mean(met)) if met else 1.0
