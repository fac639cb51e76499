"""Choose the main weights by cross-validation, and score that choice by an outer one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..levelset.evolution import BALANCE
from ..methods import method_named
from ..progress import Task, portion
from ..terms.smoothness import SMOOTHNESS
from .outcome import Tuning
from .trial import Trials, part, split

_FOLDS = 3
_FEWEST_CASES = 8


def check_tunable(count: int) -> None:
    if count < _FEWEST_CASES:
        raise JointPriorError(
            f"Tuning needs at least {_FEWEST_CASES} cases, not {count}. Add more."
        )


def tune(trials: Trials, method: str) -> Task[Tuning]:
    usual = {each.name: each.default for each in method_named(method).parameters}
    # The defaults come first, so that they win a tie.
    grid = [
        {BALANCE.name: balance, SMOOTHNESS.name: usual[SMOOTHNESS.name] * factor}
        for balance in (usual[BALANCE.name], 0.35, 0.65)
        for factor in (1, 0.4, 2.5)
    ]
    everyone = list(range(len(trials.cases)))
    outer = yield from part(_dice(trials, everyone, method, grid), 0, _FOLDS + 1)
    nested = np.empty(len(everyone))
    for fold, (training, held) in enumerate(split(everyone, _FOLDS)):
        inner = yield from part(_dice(trials, training, method, grid), fold + 1, _FOLDS + 1)
        nested[held] = outer[held, inner.mean(axis=0).argmax()]
    means = outer.mean(axis=0)
    return Tuning(grid[int(means.argmax())], float(means[0]), float(nested.mean()))


def _dice(
    trials: Trials, numbers: Sequence[int], method: str, grid: Sequence[dict[str, float]]
) -> Task[Array]:
    """Return the cross-validated Dice among some cases, as (case, setting)."""
    table = {}
    for fold, (training, held) in enumerate(split(numbers, _FOLDS)):
        middle, end = (fold + 0.5) / _FOLDS, (fold + 1) / _FOLDS
        prior = yield from portion(trials.train(training, [method]), fold / _FOLDS, middle)
        for place, number in enumerate(held):
            task = part(trials.dice(prior, number, method, grid), place, len(held))
            table[number] = yield from portion(task, middle, end)
    return np.array([table[number] for number in numbers])
