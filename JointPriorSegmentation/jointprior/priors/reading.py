"""Read a scan with all that a prior has learned: the pose, the shapes, and every opinion."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..cautions import Caution
from ..errors import JointPriorError
from ..imaging.arrays import Array, corners, transform
from ..imaging.scan import Scan, fine_axes
from ..progress import Progress, Task, portion
from ..registration.affine import scale_of
from .appearance.appearance import Verdict, judge
from .hints import Hints
from .model import Model
from .networks.belief import POSSIBLE, Belief
from .networks.finding import hypotheses
from .networks.greys import joined_for
from .networks.hypotheses import (
    Hypothesis,
    judged,
    likeliest,
    local_poses,
    same_place,
    views_of,
    whole_maps,
)
from .opinions import Opinion, Opinions, opinion_of
from .partings import Parting, parting_of
from .placement import AMBIGUOUS, MIRRORED, Placement, doubts, placed
from .pose import find_either_side, find_pose, likeness_share, usual_rotations
from .posed_shape import PosedShape

_OTHER_PLACE = 0.5  # Of the structures' radius: a pose this far off is another place.
_CLEAR_LEAD = 0.06  # Of the hypotheses' score.
_PLAUSIBLE_LEAD = 1.6  # The same: a place that trails by more is not worth offering.
_STAKED_DICE = (0.8, 0.97)  # A few cases left out say little, so their Dice counts within these.
_JUDGED_VOXELS = 30_000  # Enough to give the smallest of many structures some hundreds.
_WORKING_STEP = {2: 0.5, 3: 1.1}  # Of the refiner's voxel. Pictures can afford finer.


class _Weights(NamedTuple):
    """Of an opinion, against the refiner's 1."""

    voters: float
    scout: float


# A volume's voxels are too many for a network to see often, and registration is at its best there.
_IN_VOLUMES = _Weights(voters=0.9, scout=0.0)
_IN_PICTURES = _Weights(voters=0.3, scout=0.7)
_EVENLY = _Weights(voters=0.9, scout=0.15)  # For thick slices, and networks that had little time.


@dataclass(frozen=True)
class Wishes:
    """How the user wants the run to start. Matrices act on the scan's millimetres."""

    place: int = 0
    """Which of the plausible places, from the best."""
    move: Array | None = None
    moves: Mapping[int, Array] = field(default_factory=dict)
    """By the structure's index."""
    given: Belief | None = None
    """An existing segmentation."""


@dataclass(frozen=True)
class Reading:
    placement: Placement
    shapes: list[PosedShape]
    opinions: Opinions | None
    """None if the prior has neither networks nor voters."""
    hypothesis: Hypothesis | None
    views: Sequence[Belief]
    """The refiner's, each from a slightly different angle."""
    likeness: float
    familiarity: float
    """1 if the image, once warped, fits the voters' mean as they do themselves."""
    lead: float
    """Of the pose's score over the best other place's."""
    place_count: int
    partings: Sequence[Parting] = ()


def places(
    model: Model, scan: Scan, hints: Hints, *, widely: bool = False
) -> Task[list[Hypothesis]]:
    """Return the best hypothesis of each plausible place, the best first."""
    distinct: list[Hypothesis] = []
    for each in (yield from hypotheses(model, scan, hints, widely=widely)):
        if not any(same_place(model, other.pose, each.pose, _OTHER_PLACE) for other in distinct):
            distinct.append(each)
    if not distinct:
        raise JointPriorError(
            "The structures do not fit in this image. Check its spacing, and that it shows the "
            "anatomy that the prior was trained on."
        )
    return [each for each in distinct if each.score > distinct[0].score - _PLAUSIBLE_LEAD]


def read(
    model: Model, scan: Scan, hints: Hints, wishes: Wishes, found: Sequence[Hypothesis] = ()
) -> Task[Reading]:
    """`found` are the `places`, if they are known already."""
    other_views: Callable[[], list[Belief]] = list
    if model.networks is None:
        reading = yield from portion(_by_mean_image(model, scan, hints, wishes), 0, 0.3)
    else:
        if not found:
            found = yield from portion(places(model, scan, hints, widely=wishes.place > 0), 0, 0.4)
        task = _by_networks(model, scan, hints, wishes, found)
        reading, other_views = yield from portion(task, 0.4, 0.5)

    verdict = yield from portion(_voted(reading), 0.5, 0.8)
    yield Progress(0.8, "Drawing the boundaries")
    reading = replace(reading, views=[*reading.views, *other_views()])
    placement, weights = reading.placement, _weights(model)
    members = _network_opinions(reading, weights)
    if verdict is not None and model.appearance is not None:
        members["voters"] = (weights.voters, verdict.probabilities)
        reading = replace(reading, familiarity=model.appearance.familiarity(verdict.misfit))
    if not members:
        return reading
    dice = np.clip(model.record.usual_dice(), *_STAKED_DICE)
    opinions = Opinions(placement.window, dice, members)
    if not reading.views:
        return replace(reading, opinions=opinions)
    yield Progress(0.9, "Drawing the boundaries")
    voxels = _believed_voxels(reading)
    if verdict is not None:
        opinions.arbitrate(("refiner", "voters"), "scout", voxels)
    return replace(reading, opinions=opinions, partings=_partings(placement, opinions, voxels))


def _voted(reading: Reading) -> Task[Verdict | None]:
    placement, appearance = reading.placement, reading.placement.model.appearance
    if appearance is None:
        return None
    poses = [shape.pose for shape in reading.shapes]
    believed = reading.views[0].at if reading.views else None
    task = judge(appearance, placement.window, placement.image, placement.pose, poses, believed)
    return (yield from task)


def _partings(placement: Placement, opinions: Opinions, voxels: Array) -> list[Parting]:
    places = placement.window.grid.coordinates(voxels)
    pairs = placement.model.record.parted
    found = (parting_of(pair, places, opinions.probabilities(voxels)) for pair in pairs)
    return [each for each in found if each is not None]


def _believed_voxels(reading: Reading) -> Array:
    """Return a sample of the window's voxels, as flat indices, where the refiner sees something."""
    view, image = reading.views[0], reading.placement.image
    found = np.argwhere(view.values[..., 0] < POSSIBLE)
    points = transform(view.to_scan, found[:: len(found) // _JUDGED_VOXELS + 1].T)
    index = np.rint(image.index(points[:, image.contains(points)])).astype(np.intp)
    return np.unique(np.ravel_multi_index(tuple(index), image.shape, mode="clip"))


def _weights(model: Model) -> _Weights:
    fine = fine_axes(model.shapes[0].mean.spacing)
    if fine.sum() == 3:
        return _IN_VOLUMES
    return _IN_PICTURES if fine.all() and model.record.effort != "quick" else _EVENLY


def _network_opinions(reading: Reading, weights: _Weights) -> dict[str, tuple[float, Opinion]]:
    if reading.hypothesis is None:
        return {}
    window = reading.placement.window
    return {
        "refiner": (1.0, opinion_of(reading.views, window)),
        "scout": (
            weights.scout,
            opinion_of([reading.hypothesis.sighting], window),
        ),
    }


def _by_mean_image(model: Model, scan: Scan, hints: Hints, wishes: Wishes) -> Task[Reading]:
    _check_place(wishes, 1)
    notes: Sequence[Caution] = ()
    if wishes.given is None:
        search = find_either_side if model.appearance else find_pose
        found = yield from search(model.locator, scan, hints.centers)
        pose, notes = found.pose, doubts(found)
    else:
        pose = _pose_of(model, scan, wishes.given)
    pose = pose if wishes.move is None else wishes.move @ pose
    shrink = joined_for(scan.raster.spacing, model.shapes[0].unit * scale_of(pose))
    placement = placed(model, scan, pose, _reach(model, hints, wishes, pose), notes, shrink)
    shapes = yield from _posed(placement, [None] * len(model.shapes), wishes)
    likeness = likeness_share(model.locator, scan, pose) if model.locator.template else 1.0
    return Reading(placement, shapes, None, None, (), likeness, 1.0, _PLAUSIBLE_LEAD, 1)


def _by_networks(
    model: Model, scan: Scan, hints: Hints, wishes: Wishes, found: Sequence[Hypothesis]
) -> Task[tuple[Reading, Callable[[], list[Belief]]]]:
    """Return a reading with its first view alone, and a way to get the others."""
    _check_place(wishes, len(found))
    best, lead = found[wishes.place], _PLAUSIBLE_LEAD
    if wishes.given is not None or wishes.move is not None:
        pose = best.pose if wishes.given is None else _pose_of(model, scan, wishes.given)
        pose = pose if wishes.move is None else wishes.move @ pose
        moved = yield from judged(model, scan, pose, best.sighting, hints, 0.0)
        if moved is None:
            raise JointPriorError("The start lies outside the image. Move it onto the anatomy.")
        # The refiner may adjust the user's pose, but not leave for another place.
        best = (
            moved
            if same_place(model, pose, moved.pose, _OTHER_PLACE)
            else replace(moved, pose=pose, settled=False)
        )
    elif len(found) > 1 and not wishes.place:
        lead = best.score - found[1].score

    yield Progress(0.5, "Drawing the boundaries")
    view, others = views_of(model, best)
    parts = likeliest(model, view, best.pose, hints)
    reach = [view.points(part) for part in parts if part is not None]
    reach += _reach(model, hints, wishes, best.pose)
    notes = [MIRRORED] * best.mirrored + [AMBIGUOUS] * (lead < _CLEAR_LEAD)
    step = _WORKING_STEP[scan.ndim] * view.spacing.min()
    shrink = np.where(fine_axes(scan.raster.spacing), joined_for(scan.raster.spacing, step), 1)
    placement = placed(model, scan, best.pose, reach, notes, shrink)
    poses = local_poses(model, view, parts, best.pose)
    shapes = yield from portion(_posed(placement, poses, wishes), 0.7, 1)
    likeness = best.evidence.likeness
    return Reading(placement, shapes, None, best, [view], likeness, 1.0, lead, len(found)), others


def _check_place(wishes: Wishes, count: int) -> None:
    if not 0 <= wishes.place < count:
        raise JointPriorError(
            f"There is no place {wishes.place}: the structures fit in {count}, counted from 0. "
            "Move the start, or click in a structure."
        )


def _reach(model: Model, hints: Hints, wishes: Wishes, pose: Array) -> list[Array]:
    """Return the points that the window must hold for the user's sake."""
    reach = list(hints.inside.values())
    for index, move in wishes.moves.items():
        reach.append(transform(move @ pose, model.shapes[index].mean.corners()))
    if wishes.given is not None:
        reach.append(transform(wishes.given.to_scan, corners(wishes.given.labels.shape)))
    return reach


def _pose_of(model: Model, scan: Scan, given: Belief) -> Array:
    maps = whole_maps(model, given, given.chosen({}))
    usual = usual_rotations(model.locator, scan)[:2]
    pose: Array = given.rigid @ model.target.first_pose(maps, usual, given.spacing)
    return pose


def _posed(
    placement: Placement, poses: Sequence[Array | None], wishes: Wishes
) -> Task[list[PosedShape]]:
    model, shapes = placement.model, []
    if wishes.given is not None and wishes.move is None:
        poses = local_poses(model, wishes.given, wishes.given.chosen({}), placement.pose)
    for index, (structure, pose) in enumerate(zip(model.structures, poses, strict=True)):
        yield Progress(index / len(poses), f"Placing {structure.name}")
        shape = PosedShape(placement, index, pose)
        if index in wishes.moves:
            shape = PosedShape(placement, index, wishes.moves[index] @ shape.pose)
        shapes.append(shape)
    return shapes
