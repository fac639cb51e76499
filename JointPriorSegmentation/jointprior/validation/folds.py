"""One fold: a prior from its training cases, and all that is learned of the held-out ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.scan import Scan
from ..imaging.volume import Volume, resampled
from ..inputs import Case, Structure
from ..pieces import part
from ..priors.cases import store
from ..progress import Task, portion
from ..running.result import Measurement, measure
from ..training.prior import Prior, model_of
from .edges import edge_profiles
from .metrics import compare
from .outcome import Row, Section
from .sections import section_of
from .shape_quality import rebuilding_errors
from .trial import Fold, Trials, converge, where_labelled

_DOUBTS = {"doubt", "unlike", "ambiguous", "mirrored", "vanished", "absent"}
"""The kinds of warning in which a method doubts its own result."""

GOOD_DICE = 0.85
"""A case that reaches it needs no second try, and its labels are in their place."""


class Attempt(NamedTuple):
    """One method on one held-out case."""

    rows: list[Row]
    section: Section
    failure: str
    doubted: bool
    """Whether the method gave up, or warned of its own result."""
    pointed_dice: float | None = None
    """That of a second try with a click in each labelled structure, if the first had none."""

    @property
    def dice(self) -> float:
        return float(np.mean([row.scores.dice for row in self.rows]))


class HeldOut(NamedTuple):
    name: str
    errors: list[Array]
    """Its `rebuilding_errors`."""
    edges: Array
    """Its `edge_profiles`."""
    attempts: dict[str, Attempt]


def held_out(trials: Trials, fold: Fold, methods: Sequence[str]) -> Task[list[HeldOut]]:
    training, held = fold
    prior, found = (yield from portion(trials.train(training, methods), 0, 0.7)), []
    for place, number in enumerate(held):
        case, attempts = trials.case(number), {}
        for index, method in enumerate(methods):
            task = part(_attempt(trials, prior, case, method), index, len(methods))
            attempts[method] = yield from portion(part(task, place, len(held)), 0.7, 1)
        crop = store(case, trials.structures, case.name)
        errors = rebuilding_errors(model_of(prior), crop)
        found.append(HeldOut(case.name, errors, edge_profiles(crop), attempts))
    return found


def _attempt(trials: Trials, prior: Prior, case: Case, method: str) -> Task[Attempt]:
    assert case.image is not None
    try:
        run = yield from portion(trials.start(prior, case, method), 0, 0.5)
        yield from converge(run, case.name)
        result = run.result()
        found, failure = result.labels, ""
        measured = {each.structure.label: each for each in result.measurements}
        doubted = any(each.kind in _DOUBTS for each in result.warnings)
    except JointPriorError as error:
        # A case that a method cannot do is a result too: it scores as an empty segmentation.
        found = Volume(np.zeros(case.image.shape, np.uint8), case.image.voxel_to_ras)
        failure, measured, doubted = str(error), {}, True
    scored = where_labelled(found, case)
    scan, reference = Scan(case.image), resampled(case.labels, found)

    def sized(structure: Structure, labels: Volume) -> Measurement:
        return measure(structure, labels, scan, (0, False), None)

    rows = [
        Row(
            case.name,
            method,
            each,
            compare(scored, case.labels, each.label),
            measured.get(each.label) or sized(each, found),
            sized(each, reference),
        )
        for each in trials.labelled(case)
    ]
    attempt = Attempt(rows, section_of(case, found, trials.structures), failure, doubted)
    if attempt.dice >= GOOD_DICE or trials.needs_seeds(method):
        return attempt
    (dice,) = yield from portion(replace(trials, seeded=True).dice(prior, case, method), 0.5, 1)
    return attempt._replace(pointed_dice=dice)
