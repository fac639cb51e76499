"""Give a model its networks, and examine it on cases that they have not yet seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.scan import fine_axes
from ..priors.first_contours import first_contours
from ..priors.hints import Hints
from ..priors.model import Model
from ..priors.networks.networks import Networks
from ..priors.networks.teaching import course_of, planned, taught
from ..priors.reading import Wishes, read
from ..priors.variants import FEWEST_REAL
from ..progress import Progress, Task, portion
from .effort import Work

_BEFORE_EXAM = 0.35  # The share of the steps from which some cases are kept.
_MOST_LEFT_OUT = 4  # cases: each costs a segmentation
# Factors on the scout's and the refiner's steps in a volume, so that all take about the same time.
_IF_WIDE = (1.0, 1.1)
_IF_NARROW = (1.0, 1.6)
_TEACHING = 0.13  # Of training's steps, for one new case.
_TEACHING_PACE = 0.5  # Of the learning rate.
_NEW_SHARE = 0.25  # The least of the patches that come from the new cases.
_MOST_MARKS = 12  # The latest cases' Dice that are kept.


def schooled(model: Model, work: Work) -> Task[Model]:
    """Train from nothing. A quarter of the cases join late, after being used as a test."""
    count = len(model.cases)
    late = np.arange(count)[1 :: max(count // _MOST_LEFT_OUT, 4)][:_MOST_LEFT_OUT].tolist()
    late = late if count >= FEWEST_REAL else []
    if not work.refiner_steps:
        return (yield from _examined(model, late))
    yield Progress(0, "Planning the networks")
    course = course_of(model)
    networks = planned(model, course)
    steps = _steps(work, networks)
    if late:
        early = [number for number in range(count) if number not in late]
        task = taught(networks, course, early, _BEFORE_EXAM * steps)
        networks = yield from portion(task, 0, 0.33)
        model = yield from portion(_examined(replace(model, networks=networks), late), 0.33, 0.38)
        steps = (1 - _BEFORE_EXAM) * steps
    task = taught(networks, course, range(count), steps)
    return replace(model, networks=(yield from portion(task, 0.38 * bool(late), 1)))


def schooled_further(model: Model, networks: Networks, known: int, work: Work) -> Task[Model]:
    """Go on from networks that know the first `known` cases, which they see again meanwhile."""
    course, count = course_of(model), len(model.cases)
    networks, new = planned(model, course, networks), list(range(known, count))
    model = yield from portion(_examined(replace(model, networks=networks), new[-2:]), 0, 0.15)
    repeats = max(round(_NEW_SHARE / (1 - _NEW_SHARE) * known / len(new)), 1)
    steps = min(_TEACHING * np.sqrt(len(new)), 1) * _steps(work, networks)
    task = taught(networks, course, [*range(known), *new * repeats], steps, _TEACHING_PACE)
    return replace(model, networks=(yield from portion(task, 0.15, 1)))


def _steps(work: Work, networks: Networks) -> Array:
    """Return the scout's and the refiner's."""
    refiner, steps = networks.refiner, np.array([work.scout_steps, work.refiner_steps], float)
    if len(refiner.spacing) == 3 and refiner.is_wide:
        steps *= _IF_WIDE
    elif fine_axes(refiner.spacing).sum() == 3:
        steps *= _IF_NARROW
    return steps


def _examined(model: Model, numbers: Sequence[int]) -> Task[Model]:
    marks = list(model.record.left_out)
    for place, number in enumerate(numbers):
        for _ in _marks(model, number, marks):
            yield Progress(place / len(numbers), "Trying the prior on cases that it has not seen")
    left_out = np.reshape(marks[-_MOST_MARKS:], (-1, len(model.structures)))
    return replace(model, record=replace(model.record, left_out=left_out))


def _marks(model: Model, number: int, marks: list[Array]) -> Task[None]:
    """Add to `marks` each structure's Dice on a case, which does not vote on itself."""
    case, appearance = model.cases[number], model.appearance
    assert appearance is not None
    if len(appearance.atlases.images) > len(model.cases):
        return  # Its own warped copies would vote.
    model = replace(
        model, appearance=replace(appearance, atlases=appearance.atlases.without(number))
    )
    scan, truth = case.rebuilt()
    labels = np.arange(1, len(model.structures) + 1)
    try:
        reading = yield from read(model, scan, Hints(), Wishes())
    except JointPriorError:
        marks.append(np.where(case.volumes_ml > 0, 0.0, np.nan))
        return
    assert reading.opinions is not None
    window, right = reading.placement.window, truth.nearest_on(reading.placement.image)
    sizes = np.bincount(truth.values.ravel(), minlength=labels.size + 1)[1:] * truth.spacing.prod()
    dice = []
    for label, contour in zip(
        labels, first_contours(reading, Hints(), Wishes()).contours, strict=True
    ):
        near = contour.marked(ndimage.maximum_filter(contour.map[contour.box] < 0, 5))
        found = near[reading.opinions.probabilities(near).argmax(axis=1) == label]
        hits = np.count_nonzero(right.take(found) == label)
        dice.append(2 * hits / max(found.size + sizes[label - 1] / window.grid.cell, 1))
    marks.append(np.where(sizes > 0, np.minimum(dice, 1), np.nan))
