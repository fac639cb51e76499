"""One guess at the pose, improved and judged by what the refiner makes of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...cores import meanwhile
from ...imaging.arrays import Array, affine, transform
from ...imaging.scan import Scan, fine_axes
from ...learning.augmentation import random_linear
from ...progress import Progress, Task
from ...registration.affine import scale_of
from ..hints import Hints
from ..model import Model
from ..shape_fit import GROUP, LOCAL, Maps, similarity
from .belief import Belief, Part
from .evidence import Evidence, evidence_for
from .greys import Picture
from .refiner import CHEAP_VOXELS, Focus

ASTRAY = 0.25
"""What a voxel outside its mean shape counts for, against one more inside."""
_VIEW_VOXELS = {2: 100_000, 3: 350_000}  # In all the views of a scan together.
_MOST_VIEWS = 8  # Further ones no longer change their mean.
_VIEW_CHANGE = np.array([0.08, 0.06, 0.0])  # The deviations of a view's turn, scale and strain.
_SAME_PLACE = 0.12  # Of the structures' radius: poses that differ less are one guess.
_SETTLED = {2: 0.08, 3: 0.15}  # The same: the refiner learned to bear a pose this wrong.
_FIRST_MARGIN = 5  # voxels around the structures, at a first look...
_CLOSE_MARGIN = 1  # ...and once the refiner has seen them.
_FRAGMENT = 0.2  # Of the size that the other structures suggest: a smaller part moves no pose.


@dataclass(frozen=True, eq=False)
class Hypothesis:
    pose: Array
    picture: Picture
    belief: Belief
    settled: bool
    """Whether the belief came from nearly this pose, so that another look would repeat it."""
    parts: list[Part | None]
    sighting: Belief
    """The scout's belief, from which the guess came or against which it was judged."""
    evidence: Evidence
    score: float

    @property
    def mirrored(self) -> bool:
        return bool(np.linalg.det(self.pose[:-1, :-1]) < 0)


def judged(
    model: Model,
    scan: Scan,
    pose: Array,
    sighting: Belief,
    hints: Hints,
    cost: float,
    *,
    held: bool = False,
) -> Task[Hypothesis | None]:
    """Let the refiner and the pose improve each other, unless the pose is `held`.

    `cost` is how unlikely the guess was.
    """
    assert model.networks is not None
    refiner, belief = model.networks.refiner, sighting
    parts, tolerance = sighting.chosen(hints.inside), _SETTLED[fine_axes(refiner.spacing).sum()]
    for _ in range(2 if refiner.voxel_count <= CHEAP_VOXELS and not held else 1):
        yield Progress(0.5, "Fitting the pose")
        if (seen := refiner.picture(scan, pose)) is None:
            return None
        picture = seen
        belief = refiner.look(picture, pose, 0, _focus(model, pose, belief, parts, _FIRST_MARGIN))
        yield Progress(0.5, "Fitting the pose")
        parts = likeliest(model, belief, pose, hints)
        if not held:
            before, pose = pose, refitted(model, belief, parts, pose)
        if settled := held or same_place(model, before, pose, tolerance):
            break
    evidence = evidence_for(model, scan, pose, belief, parts, sighting, hints)
    score = evidence.score - cost
    return Hypothesis(pose, picture, belief, settled, parts, sighting, evidence, score)


def same_place(model: Model, first: Array, second: Array, share: float = _SAME_PLACE) -> bool:
    """Tell whether two poses move the mean shapes by under a `share` of their radius."""
    corners = np.hstack([shape.mean.corners() for shape in model.shapes])
    gaps = np.linalg.norm(transform(first, corners) - transform(second, corners), axis=0)
    return bool(gaps.mean() < share * scale_of(first) * np.sqrt(corners.var(axis=1).sum()))


def views_of(model: Model, hypothesis: Hypothesis) -> tuple[Belief, Callable[[], list[Belief]]]:
    """Look at a hypothesis with every member, and as often as can be afforded.

    Symmetric anatomy is also seen in the mirror, where the refiner makes other errors.
    Return the first view, and a way to get the others, on which another core may be at work.
    """
    assert model.networks is not None
    refiner, symmetries = model.networks.refiner, model.networks.symmetries
    pose, free = hypothesis.pose, fine_axes(refiner.spacing)
    affordable = min(_VIEW_VOXELS[len(free)] // refiner.voxel_count, _MOST_VIEWS)
    count = max(affordable, len(refiner.members), 2)
    middle, random = refiner.guide.corners().mean(axis=1), np.random.default_rng(0)
    turns = [random_linear(random, free, *(_VIEW_CHANGE * bool(k))) for k in range(count)]
    focus = _focus(model, pose, hypothesis.belief, hypothesis.parts, _CLOSE_MARGIN)

    def view(number: int) -> Belief:
        moved = pose @ affine(turns[number], middle - turns[number] @ middle)
        if not (side := number % (len(symmetries) + 1)):
            return refiner.look(hypothesis.picture, moved, number, focus)
        mirror = symmetries[side - 1]
        exchanged = refiner.with_classes([0, *mirror.partners + 1])
        return exchanged.look(hypothesis.picture, moved @ mirror.matrix, number, focus)

    first = hypothesis.belief if hypothesis.settled else view(0)
    return first, meanwhile(lambda: [view(k) for k in range(1, count)], len(free) == 3)


def _focus(
    model: Model, pose: Array, belief: Belief, parts: list[Part | None], margin: float
) -> Focus | None:
    """Return where the structures lie, as expected at a pose and as seen within its frame.

    That is half of a volume's frame, and it is more like the patches that the refiner learned from.
    """
    assert model.networks is not None
    if fine_axes(model.networks.refiner.spacing).sum() < 3:
        return None
    seen = [of(part) for part in parts if part is not None for of in (belief.points, belief.tips)]
    points = np.hstack([transform(pose, np.hstack(model.bodies)), *seen])
    framed = model.networks.refiner.guide.contains(transform(np.linalg.inv(pose), points))
    return Focus(points[:, framed], margin)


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
