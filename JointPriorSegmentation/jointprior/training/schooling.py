"""Give a model its voters and its networks, which learn apart and so can share the cores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..learning.unet import UNet
from ..pieces import Piece, in_turn, on_all_cores
from ..priors.model import Model
from ..priors.networks.networks import Networks
from ..priors.networks.plans import Course
from ..priors.networks.teaching import (
    Syllabus,
    Taught,
    course_of,
    planned,
    taught_member,
    taught_scout,
)
from ..priors.variants import FEWEST_REAL
from ..progress import Progress, Task, portion
from .effort import Work, work_of
from .exam import examined

_MOST_LEFT_OUT = 4  # cases: each costs a segmentation
_ENOUGH_CASES = 5  # Fewer are learned in fewer steps, and in more only by heart.
_PACE = {2: 0.7, 3: 1.0}  # Of the refiner's learning rate.
_NARROW_STEPS = 0.6  # A factor for a volume's narrow members, which have learned all by then.
_TEACHING = 0.12  # Of training's steps, for one new case.
_TEACHING_PACE = 0.5
_NEW_SHARE = 0.25  # The least of the patches that come from the new cases.
_FEW_STEPS = 400  # Of the refiner: up to these, another process takes too long to start.
_VOTERS_SHARE, _SCOUT_SHARE = 0.1, 0.15  # Of the time, against the refiner's 1.


def schooled(model: Model, voters: Piece) -> Task[Model]:
    """Train from nothing. A quarter of the cases join late, after being used as a test."""
    count, work = len(model.cases), _work(model)
    late = np.arange(count)[1 :: max(count // _MOST_LEFT_OUT, 4)][:_MOST_LEFT_OUT].tolist()
    late = late if count >= FEWEST_REAL else []
    if not work.members:
        model = replace(model, appearance=(yield from portion(voters(), 0, 0.85)))
        return (yield from portion(examined(model, late), 0.85, 1))
    yield Progress(0, "Planning the networks")
    course = course_of(model)
    networks = planned(model, course, work.members, None)
    share = 1 if model.record.effort == "quick" else min(np.sqrt(count / _ENOUGH_CASES), 1)
    task = _lessons(model, voters, networks, course, Syllabus(range(count), 1.0, late), share)
    model, (scout, first, *others) = yield from portion(task, 0, 0.96)
    early = _with(networks, scout.before_exam, [first.before_exam])
    model = yield from portion(examined(replace(model, networks=early), late), 0.96, 1)
    members = [each.network for each in (first, *others)]
    return replace(model, networks=_with(networks, scout.network, members))


def schooled_further(model: Model, voters: Piece, networks: Networks, known: int) -> Task[Model]:
    """Go on from networks that know the first `known` cases, which they see again meanwhile."""
    course, new = course_of(model), list(range(known, len(model.cases)))
    networks = planned(model, course, len(networks.refiner.members), networks)
    repeats = max(round(_NEW_SHARE / (1 - _NEW_SHARE) * known / len(new)), 1)
    syllabus = Syllabus([*range(known), *new * repeats], _TEACHING_PACE)
    task = _lessons(model, voters, networks, course, syllabus, min(_TEACHING * len(new) ** 0.5, 1))
    model, (scout, *members) = yield from portion(task, 0, 0.9)
    model = yield from portion(examined(replace(model, networks=networks), new[-2:]), 0.9, 1)
    return replace(model, networks=_with(networks, scout.network, [m.network for m in members]))


def _work(model: Model) -> Work:
    return work_of(model.record.effort, model.shapes[0].mean.ndim)


def _lessons(
    model: Model,
    voters: Piece,
    networks: Networks,
    course: Course,
    syllabus: Syllabus,
    share: float,
) -> Task[tuple[Model, list[Taught]]]:
    """Take a `share` of the effort's steps. Return the scout, and then the refiner's members."""
    work, refiner = _work(model), networks.refiner
    ndim, count = len(refiner.spacing), len(refiner.members)
    steps = share * work.member_steps * (_NARROW_STEPS if ndim == 3 and not refiner.is_wide else 1)
    steps, scout_steps = max(round(steps), 1), max(round(share * work.scout_steps), 1)
    own = syllabus._replace(pace=syllabus.pace * _PACE[ndim])
    # One member is enough to sit the exam, so the others see all cases from the start.
    members = [
        partial(taught_member, refiner, k, course, own._replace(late=()) if k else own, steps)
        for k in range(count)
    ]
    pieces: list[Piece] = [
        voters,
        *members,
        partial(taught_scout, networks.scout, course, syllabus, scout_steps),
    ]
    if count * steps > _FEW_STEPS:
        task = on_all_cores(pieces, [_VOTERS_SHARE, *[1 / count] * count, _SCOUT_SHARE])
    else:
        task = in_turn(pieces)
    appearance, *taught, scout = yield from task
    return replace(model, appearance=appearance), [scout, *taught]


def _with(networks: Networks, scout: UNet, members: Sequence[UNet]) -> Networks:
    return replace(
        networks,
        scout=replace(networks.scout, network=scout),
        refiner=replace(networks.refiner, members=tuple(members)),
    )
