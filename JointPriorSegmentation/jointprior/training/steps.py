"""Build a prior from labelled cases."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import length_hint

import numpy as np

from ..cautions import Caution
from ..errors import JointPriorError
from ..imaging.labelmaps import label_values, whole_labels
from ..inputs import Case, Structure
from ..priors.cases import Crop, store
from ..priors.model import Model
from ..progress import Progress, Task, finish, portion
from .checks import case_troubles, set_troubles
from .effort import USUAL_EFFORT, checked_effort
from .modelling import drafted
from .prior import Prior, model_of
from .rounding import rounded
from .schooling import schooled, schooled_further

_MOST_STRUCTURES = 250  # Labels are kept in one byte.


def train(
    cases: Iterable[Case],
    structures: Sequence[Structure | int] | None = None,
    *,
    effort: str = USUAL_EFFORT,
) -> Prior:
    """Build a prior from labelled cases.

    Parameters
    ----------
    cases : iterable of Case
        One is enough, and a dozen is good. All are 2D or all are 3D. A case may lack some of the
        structures. Cases without images give a shape-only prior.
    structures : sequence of Structure or label, optional
        What to learn. By default, every label of the first case.
    effort : {"quick", "standard", "thorough"}
        More takes longer and is more accurate. Equal input gives an equal prior.

    Returns
    -------
    Prior
        Its `warnings` name any trouble in the cases.

    Examples
    --------
    >>> prior = jp.train(cases, effort="quick")
    >>> prior.case_count, [each.label for each in prior.structures]
    (4, [1, 2, 3])
    """
    return finish(train_steps(cases, structures, effort=effort))


def train_steps(
    cases: Iterable[Case],
    structures: Sequence[Structure | int] | None = None,
    *,
    appearance: bool = True,
    effort: str = USUAL_EFFORT,
) -> Task[Prior]:
    """Do `train` as a generator of `Progress`. Only one whole case is in memory at a time.

    `appearance=False` skips the networks and the voters: the slow part, which only `auto` uses.

    Examples
    --------
    >>> jp.finish(jp.train_steps(cases, [1, 2], appearance=False)).has_images
    True
    """
    checked_effort(effort)
    intake = _Intake(None if structures is None else _checked(structures))
    yield from portion(intake.take(cases), 0, 0.02)
    if intake.structures is None or not intake.crops:
        raise JointPriorError("A prior needs at least one case, and there is none. Label one.")
    for structure, volume in zip(
        intake.structures, np.sum([c.volumes_ml for c in intake.crops], 0), strict=True
    ):
        if not volume:
            raise JointPriorError(
                f"{structure.name} (label {structure.label}) is missing from every case. "
                "Label it in one, or leave it out."
            )
    task = _learned(intake.structures, intake.crops, effort, appearance)
    return Prior(rounded((yield from portion(task, 0.02, 1))), intake.troubles)


def add_case_steps(prior: Prior, case: Case, *more: Case) -> Task[Prior]:
    """Return a prior that has also learned from one or more cases, as a generator of `Progress`.

    It goes on from what the prior knows, at a fraction of the cost of training, and rehearses the
    earlier cases meanwhile. Their files are not needed.

    Examples
    --------
    >>> jp.finish(jp.add_case_steps(prior, unseen)).case_count
    5
    """
    earlier = model_of(prior)
    if not earlier.cases:
        raise JointPriorError(
            "This prior was exported without its scans, so it cannot learn more. "
            "Teach the full one, and export that again."
        )
    new = [
        each if prior.has_images else Case(each.labels, None, each.name) for each in (case, *more)
    ]
    intake = _Intake(earlier.structures, earlier.cases)
    yield from portion(intake.take(new), 0, 0.02)
    task = _taught(earlier, intake.crops)
    return Prior(rounded((yield from portion(task, 0.02, 1))), intake.troubles)


class _Intake:
    """Cases as they are cut down and checked."""

    def __init__(
        self, structures: tuple[Structure, ...] | None, known: Sequence[Crop] = ()
    ) -> None:
        self.structures = structures
        self.crops = list(known)
        self.troubles: list[Caution] = []

    def take(self, cases: Iterable[Case]) -> Task[None]:
        expected, known = max(length_hint(cases, 12), 1), len(self.crops)
        names = [f"the prior's case {number + 1}" for number in range(known)]
        for number, case in enumerate(cases):
            names.append(name := case.name or f"case {len(names) + 1}")
            yield Progress(min(number / expected, 1), f"Reading {name}")
            if self.structures is None:
                self.structures = _checked(label_values(whole_labels(case.labels, name).voxels))
            crop = store(case, self.structures, name, next(iter(self.crops), None))
            self.crops.append(_alike(crop, self.crops, name))
            self.troubles += case_troubles(case, self.crops[-1], self.structures, name)
        if self.structures is not None and self.crops:
            self.troubles += set_troubles(self.crops, names, self.structures, known)


def _learned(
    structures: tuple[Structure, ...], cases: Sequence[Crop], effort: str, appearance: bool
) -> Task[Model]:
    share = (0.3 if effort == "quick" else 0.06) if appearance and cases[0].overview else 1.0
    draft = yield from portion(drafted(structures, cases, effort, appearance=appearance), 0, share)
    if draft.voters is None:
        return draft.model
    return (yield from portion(schooled(draft.model, draft.voters), share, 1))


def _taught(earlier: Model, cases: Sequence[Crop]) -> Task[Model]:
    effort = earlier.record.effort
    if earlier.appearance is None and all(case.overview for case in cases):
        model = yield from _learned(earlier.structures, cases, effort, appearance=True)
        return replace(model, defaults=earlier.defaults)
    task = drafted(earlier.structures, cases, effort, appearance=True, earlier=earlier)
    model, voters = yield from portion(task, 0, 0.3)
    model = replace(model, record=replace(model.record, left_out=earlier.record.left_out))
    if voters is None:
        return model
    if earlier.networks is None:
        return replace(model, appearance=(yield from portion(voters(), 0.3, 1)))
    lessons = schooled_further(model, voters, earlier.networks, len(earlier.cases))
    return (yield from portion(lessons, 0.3, 1))


def _checked(structures: Sequence[Structure | int]) -> tuple[Structure, ...]:
    chosen = tuple(s if isinstance(s, Structure) else Structure.numbered(s) for s in structures)
    labels = [structure.label for structure in chosen]
    if not labels:
        raise JointPriorError("There is no structure to learn. Choose or label at least one.")
    if len(labels) > _MOST_STRUCTURES:
        raise JointPriorError(
            f"There are {len(labels)} structures, and a prior holds {_MOST_STRUCTURES}. "
            "Choose some, and check that the labels are not an image."
        )
    if min(labels) < 1 or len(set(labels)) < len(labels):
        raise JointPriorError(f"The structures' labels are {labels}. Give each once, from 1 up.")
    return chosen


def _alike(case: Crop, earlier: Sequence[Crop], name: str) -> Crop:
    first = earlier[0] if earlier else case
    if case.labels.ndim != first.labels.ndim:
        raise JointPriorError(
            f"{name} is {case.labels.ndim}D and the cases before it are {first.labels.ndim}D. "
            "Train on one kind."
        )
    if (case.image is None) != (first.image is None):
        raise JointPriorError(
            f"{name} has {'no' if case.image is None else 'an'} image, unlike the cases before "
            "it. Give every case an image, or none for a shape-only prior."
        )
    return case
