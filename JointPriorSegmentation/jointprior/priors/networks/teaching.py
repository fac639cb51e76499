"""Train the two networks, from nothing or onward from what they know."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...imaging.scan import fine_axes
from ...learning.fitting import Batch, fit, schedule
from ...learning.unet import UNet
from ...progress import Task, portion
from ..model import Model
from ..shape_fit import core
from ..variants import FEWEST_REAL
from .lessons import Lesson
from .networks import Networks
from .plans import Course
from .refiner import Refiner, plan_refiner, refiner_batches, refiner_lessons
from .scout import Scout, plan_scout, scout_batches, scout_lessons
from .variation import shading, shape_moves, symmetries

_FULL_STRENGTH_LIKENESS = 0.65  # Scans that correlate this little with their mean get it all.
_LEAST_STRENGTH = 0.45  # Even scans that are all alike need some.
_FEW_CASES = 5  # Fewer agree with their own mean whatever they are like, so they get the next.
_AGAINST_MEMORY = 0.9  # The least strength where each voxel will be seen hundreds of times.
_SMALL_VOXELS = 150_000  # In the structures' box, for that to happen.
# A large volume's voxels are seen too seldom to spend steps on shading that no case has, as in CT.
_FULL_SHADING = 0.2  # Of `shading`, as in ultrasound: scans with this much get the full strength.
_BEFORE_EXAM = 0.3  # The share of the steps from which the late cases are kept.
_COOLING = 0.07  # The further share in which a copy settles for the exam.


def course_of(model: Model) -> Course:
    means = [shape.mean for shape in model.shapes]
    spacing = means[0].spacing
    body = np.hstack([mean.points(core(mean)) for mean in means])
    region = np.c_[body.min(axis=1) - spacing / 2, body.max(axis=1) + spacing / 2]
    strength = (1 - model.locator.usual_likeness) / (1 - _FULL_STRENGTH_LIKENESS)
    small = len(spacing) == 2 or np.prod(np.ptp(region, axis=1) / spacing) < _SMALL_VOXELS
    repeats = (small or len(model.cases) < _FEW_CASES) and model.record.effort != "quick"
    least = _AGAINST_MEMORY if repeats else _LEAST_STRENGTH
    strength = grey_strength = float(np.clip(strength, least, 1))
    if not small and fine_axes(spacing).all() and len(model.cases) >= FEWEST_REAL:
        needed = shading(model.cases, len(means)) / _FULL_SHADING
        grey_strength = float(np.clip(needed, _LEAST_STRENGTH, strength))
    corners = np.hstack([mean.corners() for mean in means])
    return Course(
        model.cases,
        list(model.poses),
        spacing,
        region,
        strength,
        grey_strength,
        symmetries(model.coarse_means, model.locator, spacing),
        shape_moves(model.shapes, corners, spacing),
    )


def planned(model: Model, course: Course, members: int, earlier: Networks | None) -> Networks:
    """Return untrained networks, or `earlier` ones with their frame laid over the model."""
    scout = plan_scout(course, len(model.shapes) + 1)
    if earlier is not None:
        scout = replace(scout, network=earlier.scout.network, spacing=earlier.scout.spacing)
    means = [shape.mean for shape in model.shapes]
    refiner = plan_refiner(course, means, members, earlier.refiner if earlier else None)
    return Networks(scout, refiner, tuple(course.symmetries))


class Syllabus(NamedTuple):
    numbers: Sequence[int]
    """Of the cases. One is drawn as often as it is listed."""
    pace: float
    """A factor on the learning rate."""
    late: Sequence[int] = ()
    """Cases that join later, so that they can first serve as a test."""


class Taught(NamedTuple):
    network: UNet
    before_exam: UNet
    """As it was before it saw the late cases."""


def taught_scout(scout: Scout, course: Course, syllabus: Syllabus, steps: int) -> Task[Taught]:
    lessons, random = scout_lessons(scout, course), _random(course, syllabus, 0)
    batches = partial(scout_batches, scout, course, random=random)
    return (yield from _taught(scout.network, batches, lessons, syllabus, steps))


def taught_member(
    refiner: Refiner, member: int, course: Course, syllabus: Syllabus, steps: int
) -> Task[Taught]:
    lessons, random = refiner_lessons(refiner, course), _random(course, syllabus, 1 + member)
    batches = partial(refiner_batches, refiner.seen_by(member), course, random=random)
    return (yield from _taught(refiner.members[member], batches, lessons, syllabus, steps))


def _random(course: Course, syllabus: Syllabus, network: int) -> np.random.Generator:
    return np.random.default_rng([len(course.cases), len(syllabus.numbers), network])


def _taught(
    network: UNet,
    batches: Callable[[Sequence[Lesson]], Iterator[Batch]],
    lessons: Sequence[Lesson],
    syllabus: Syllabus,
    steps: int,
) -> Task[Taught]:
    """The exam is sat by a copy, since a learning rate that falls and rises again costs Dice."""
    numbers, pace, late = syllabus
    paces, examined, done = pace * schedule(steps), network, 0.0
    if late:
        early = batches([lessons[k] for k in numbers if k not in late])
        first, paces = np.split(paces, [round(_BEFORE_EXAM * steps)])
        done = _BEFORE_EXAM + _COOLING
        network = yield from portion(fit(network, early, first), 0, _BEFORE_EXAM)
        cooling = np.linspace(pace, 0, math.ceil(_COOLING * steps), endpoint=False)
        examined = yield from portion(fit(network, early, cooling), _BEFORE_EXAM, done)
    # The late cases are drawn more often, to make up for what they missed.
    task = fit(network, batches([lessons[k] for k in [*numbers, *numbers, *late]]), paces)
    return Taught((yield from portion(task, done, 1)), examined)
