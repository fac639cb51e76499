"""Choose the main weights by cross-validation, and score that choice by an outer one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..levelset.evolution import BALANCE
from ..methods import method_named
from ..pieces import Piece
from ..terms.smoothness import SMOOTHNESS
from .outcome import Tuning
from .trial import Fold, Trials, split

_FOLDS = 3  # Outer, and inner. The trainings grow with its square.
_FEWEST_CASES = 8  # An inner fold then trains on three.
_BALANCES = (0.35, 0.65)  # Beside the default, toward the image and toward the prior.
_SMOOTHNESS_FACTORS = (0.4, 2.5)  # On the default. Smaller steps change the Dice too little.

TUNING_TRAININGS = _FOLDS * (1 + _FOLDS)


def check_tunable(count: int) -> None:
    if count < _FEWEST_CASES:
        raise JointPriorError(
            f"Tuning needs at least {_FEWEST_CASES} cases, not {count}. Add more."
        )


def tuning_pieces(trials: Trials, method: str) -> list[Piece]:
    folds = (fold for round_ in _rounds(len(trials.cases)) for fold in round_)
    return [partial(trials.fold_dice, fold, method, _grid(method)) for fold in folds]


def tuned(tables: Sequence[Array], method: str) -> Tuning:
    """`tables` are the values of `tuning_pieces`."""
    outer, *inner = (tables[start : start + _FOLDS] for start in range(0, len(tables), _FOLDS))
    # Each outer fold is scored with the setting that won among its own training cases.
    winners = [np.vstack(each).mean(axis=0).argmax() for each in inner]
    nested = np.hstack([table[:, winner] for table, winner in zip(outer, winners, strict=True)])
    means = np.vstack(outer).mean(axis=0)
    return Tuning(_grid(method)[int(means.argmax())], float(means[0]), float(nested.mean()))


def _rounds(count: int) -> list[list[Fold]]:
    """Return the folds of all the cases, and then those within each fold's training cases."""
    outer = split(range(count), _FOLDS)
    return [outer, *(split(training, _FOLDS) for training, _ in outer)]


def _grid(method: str) -> list[dict[str, float]]:
    usual = {each.name: each.default for each in method_named(method).parameters}
    # The defaults come first, so that they win a tie.
    return [
        {BALANCE.name: balance, SMOOTHNESS.name: usual[SMOOTHNESS.name] * factor}
        for balance in (usual[BALANCE.name], *_BALANCES)
        for factor in (1, *_SMOOTHNESS_FACTORS)
    ]
