"""What a background process can do. A prior travels as the bytes of its file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jointprior import (
    Case,
    Caution,
    Prior,
    Structure,
    Volume,
    add_case_steps,
    start_steps,
    train_steps,
)
from jointprior.files import Figures, ReviewCase, read_image
from jointprior.progress import Progress, Task, portion
from jointprior.validation import Validation, validate_steps

from ..labelmaps import figuresOf, inIndices, leastCertain

_LEARNING_SHARE = 0.97  # of the bar; the rest is for packing the prior
_TAUGHT_TOGETHER = 8  # cases: they are all in memory at once


class PackedPrior(NamedTuple):
    """A prior's file, and the names and colours that the user has given its structures since."""

    data: bytes
    structures: Sequence[Structure]

    def unpacked(self) -> Prior:
        return Prior.from_bytes(self.data).with_structures(self.structures)


class Learned(NamedTuple):
    """A new prior's file, and the troubles in its cases, which the file does not keep."""

    data: bytes
    warnings: tuple[Caution, ...]


class Proposal(NamedTuple):
    labels: Volume
    figures: tuple[Figures, ...]
    warnings: tuple[Caution, ...]
    doubt: list[float]


def train(
    cases: Sequence[Case], structures: Sequence[Structure | int], effort: str
) -> Task[Learned]:
    prior = yield from portion(train_steps(cases, structures, effort=effort), 0, _LEARNING_SHARE)
    return (yield from _packed(prior, prior.warnings))


def teach(packed: PackedPrior, cases: Sequence[Case]) -> Task[Learned]:
    prior, share = packed.unpacked(), _LEARNING_SHARE / len(cases)
    warnings: list[Caution] = []
    for first in range(0, len(cases), _TAUGHT_TOGETHER):
        end = min(first + _TAUGHT_TOGETHER, len(cases))
        task = add_case_steps(prior, *(cases[number] for number in range(first, end)))
        prior = yield from portion(task, first * share, end * share)
        warnings += prior.warnings
    return (yield from _packed(prior, warnings))


def validate(
    cases: Sequence[Case],
    structures: Sequence[Structure],
    methods: Sequence[str],
    tune: bool,
    effort: str,
) -> Task[tuple[Validation, Learned | None]]:
    """With `tune`, also return a prior that has the best weights as its defaults."""
    end = 0.9 if tune else 1
    task = validate_steps(cases, structures, methods, tune_weights=tune, effort=effort)
    outcome = yield from portion(task, 0, end)
    if not outcome.tuning:
        return outcome, None
    prior = yield from portion(train_steps(cases, structures, effort=effort), end, _LEARNING_SHARE)
    for method, tuning in outcome.tuning.items():
        prior = prior.with_defaults(method, tuning.settings)
    return outcome, (yield from _packed(prior, prior.warnings))


def propose(
    case: ReviewCase, packed: PackedPrior, method: str, settings: Mapping[str, float]
) -> Task[Proposal]:
    yield Progress(0, f"Reading {case.name}")
    image = read_image(case.scan, series=case.series)
    start = start_steps(image, packed.unpacked(), method=method, settings=settings)
    run = yield from portion(start, 0, 0.8)
    while not run.done:
        run.step()
        yield Progress(0.8, f"Step {run.step_count}")
    result = run.result()
    doubt = leastCertain(result.uncertainty, image)
    return Proposal(inIndices(result.labels, image), figuresOf(result), result.warnings, doubt)


def _packed(prior: Prior, warnings: Sequence[Caution]) -> Task[Learned]:
    yield Progress(_LEARNING_SHARE, "Storing the prior")
    return Learned(prior.to_bytes(), tuple(warnings))
