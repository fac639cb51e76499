"""Train the two networks, from nothing or onward from what they know."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...cores import made_aside
from ...imaging.arrays import Array
from ...imaging.scan import fine_axes
from ...learning.fitting import Batch, fit
from ...progress import Task, finish, portion
from ..model import Model
from ..shape_fit import core
from ..variants import FEWEST_REAL
from .networks import Networks
from .plans import Course
from .refiner import plan_refiner, refiner_batches, refiner_lessons
from .scout import Scout, plan_scout, scout_batches, scout_lessons
from .variation import shading, shape_moves, symmetries

_FULL_STRENGTH_LIKENESS = 0.65  # Scans that correlate this little with their mean get it all.
_LEAST_STRENGTH = 0.45  # Even scans that are all alike need some.
_FEW_CASES = 5  # Fewer agree with their own mean whatever they are like, so they get the next.
_AGAINST_MEMORY = 0.9  # The least strength where each voxel will be seen hundreds of times.
_SMALL_VOXELS = 150_000  # In the structures' box, for that to happen.
# A large volume's voxels are seen too seldom to spend steps on shading that no case has, as in CT.
_FULL_SHADING = 0.2  # Of `shading`, as in ultrasound: scans with this much get the full strength.
_FEW_STEPS = 300  # Of the refiner: up to these, a second process takes too long to start.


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


def planned(model: Model, course: Course, earlier: Networks | None = None) -> Networks:
    """Return untrained networks, or `earlier` ones with their frame laid over the model."""
    scout = plan_scout(course, len(model.shapes) + 1)
    if earlier is not None:
        scout = replace(earlier.scout, extent=scout.extent)
    refiner = plan_refiner(
        course, [s.mean for s in model.shapes], earlier.refiner if earlier else None
    )
    return Networks(scout, refiner, tuple(course.symmetries))


def taught(
    networks: Networks,
    course: Course,
    numbers: Sequence[int],
    steps: Array,
    pace: float = 1.0,
) -> Task[Networks]:
    """Take `steps` of the scout and of the refiner. A case is drawn as often as it is numbered."""
    count = len(networks.refiner.members)
    scout_steps, member_steps = (max(round(each), 1) for each in steps / (1, count))
    refiner_steps = count * member_steps
    work = networks, course, list(numbers), scout_steps, refiner_steps, pace
    items = (
        made_aside(_batches_then_scout, *work)
        if refiner_steps > _FEW_STEPS
        else _batches_then_scout(*work)
    )
    batches = cast("Iterator[Batch]", items)
    members = []
    for number, member in enumerate(networks.refiner.members):
        task = fit(member, batches, member_steps, "Training the networks", pace)
        members.append((yield from portion(task, number / count, (number + 1) / count)))
    refiner = replace(networks.refiner, members=tuple(members))
    (scout,) = cast("Iterator[Scout]", items)
    return replace(networks, scout=scout, refiner=refiner)


def _batches_then_scout(
    networks: Networks,
    course: Course,
    numbers: Sequence[int],
    scout_steps: int,
    refiner_steps: int,
    pace: float,
) -> Iterator[Batch | Scout]:
    """Yield the refiner's batches, and train the scout between them: half of all the work."""
    scout, refiner = networks.scout, networks.refiner
    first, second = (np.random.default_rng([len(course.cases), len(numbers), k]) for k in (0, 1))
    lessons = refiner_lessons(refiner, course)
    batches = refiner_batches(refiner, course, [lessons[k] for k in numbers], first)
    lessons = scout_lessons(scout, course)
    views = scout_batches(scout, course, [lessons[k] for k in numbers], second)
    training = fit(scout.network, views, scout_steps, "", pace)
    for due in np.diff(np.arange(refiner_steps + 1) * scout_steps // refiner_steps):
        yield next(batches)
        for _ in range(due):
            next(training)
    yield replace(scout, network=finish(training))
