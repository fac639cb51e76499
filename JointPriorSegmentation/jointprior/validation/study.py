"""Cross-validation of a training set."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import JointPriorError
from ..inputs import Case, Structure
from ..methods import method_named
from ..pieces import Piece, Spread, in_turn
from ..progress import Task, portion
from ..training.effort import USUAL_EFFORT
from ..training.prior import model_of
from ..training.steps import train_steps
from .folds import HeldOut, held_out
from .outcome import Validation
from .shape_quality import model_quality
from .suspects import outliers_among
from .trial import Fold, Trials, split
from .tuning import TUNING_TRAININGS, check_tunable, tuned, tuning_pieces

_FEWEST_CASES = 4  # One to hold out, and three for shapes that vary in more than one way.
_MOST_LEAVE_ONE_OUT = 20  # Cases. Each costs a training, and among more, one changes little.
_FOLDS_OF_LARGE_SETS = 5  # Each then trains on four fifths of the cases.
_CURVE_CASES = 8  # The most that the curve holds out. Each is segmented at every point.
_CURVE_POINTS = 4  # Each costs a training, and four show whether the curve levels off.


def validate_steps(
    cases: Sequence[Case],
    structures: Sequence[Structure | int] | None = None,
    methods: Sequence[str] = ("auto",),
    *,
    folds: int | None = None,
    seeded: bool = False,
    curve: bool = True,
    tune_weights: bool = False,
    effort: str = USUAL_EFFORT,
    spread: Spread = in_turn,
) -> Task[Validation]:
    """Segment each case with a prior that has not seen it.

    By default up to 20 cases are left out one at a time, and more in five folds. Labels without
    images give the shape models' measures and outliers alone. Each fold of `auto` is a whole
    training at this `effort`; the other methods train no network, and take seconds. `spread` is
    given every training at once, and the outcome does not depend on how it does them.
    """
    folds = _checked_folds(len(cases), folds)
    methods = tuple(dict.fromkeys(method_named(name).name for name in methods))
    if tune_weights:
        check_tunable(len(cases))
    whole = yield from portion(
        train_steps(cases, structures, appearance=False, effort=effort), 0, 0.05
    )
    methods = methods if whole.has_images else ()
    trials = Trials(cases, whole.structures, seeded, effort)
    growing = _growing_folds(len(cases)) if curve and methods else []
    groups: list[list[Piece]] = [
        [partial(held_out, trials, fold, methods) for fold in split(range(len(cases)), folds)],
        [partial(trials.fold_dice, fold, methods[0]) for fold in growing],
        *(tuning_pieces(trials, method) for method in methods if tune_weights),
    ]
    values = iter((yield from portion(spread([p for group in groups for p in group]), 0.05, 1)))
    by_fold, points, *searches = ([next(values) for _ in group] for group in groups)

    outcome = Validation(whole.structures, methods, [], folds, troubles=list(whole.warnings))
    outcome.seeded_methods = [name for name in methods if trials.needs_seeds(name)]
    held = [_entered(case, outcome) for fold in by_fold for case in fold]
    outcome.quality = model_quality(model_of(whole), [case.errors for case in held])
    outcome.outliers = outliers_among(held, outcome.seeded_methods)
    outcome.curve = [(len(f[0]), float(p.mean())) for f, p in zip(growing, points, strict=True)]
    outcome.tuning = {m: tuned(tables, m) for m, tables in zip(methods, searches, strict=False)}
    return outcome


def whole_trainings(
    count: int, methods: Sequence[str], *, folds: int | None, curve: bool, tune_weights: bool
) -> int:
    """Return how many of `validate_steps`' trainings on `count` cases serve `auto`, and so last."""
    folds = _checked_folds(count, folds)
    if "auto" not in methods:
        return 0
    points = len(_growing_folds(count)) if curve and methods[0] == "auto" else 0
    return folds + points + TUNING_TRAININGS * tune_weights


def _checked_folds(count: int, folds: int | None) -> int:
    if count < _FEWEST_CASES:
        raise JointPriorError(
            f"Validation needs at least {_FEWEST_CASES} cases, not {count}. Add labelled cases."
        )
    if folds is None:
        return count if count <= _MOST_LEAVE_ONE_OUT else _FOLDS_OF_LARGE_SETS
    if not 2 <= folds <= count or count - np.ceil(count / folds) < _FEWEST_CASES - 1:
        raise JointPriorError(
            f"{count} cases cannot make {folds} folds that each train on three. Use {count}."
        )
    return folds


def _growing_folds(count: int) -> list[Fold]:
    """Train on ever more cases, and hold out the same ones each time."""
    order = np.random.default_rng(0).permutation(count).tolist()
    held_count = min(max(count // 4, 1), _CURVE_CASES)
    held, pool = order[:held_count], order[held_count:]
    sizes = np.unique(
        np.geomspace(_FEWEST_CASES - 1, len(pool), _CURVE_POINTS).round().astype(int)
    ).tolist()
    return [(pool[:size], held) for size in sizes] if len(sizes) > 1 else []


def _entered(case: HeldOut, outcome: Validation) -> HeldOut:
    """Add a case to the outcome, under a name that no other has."""
    name = f"{case.name} ({len(outcome.cases) + 1})" if case.name in outcome.cases else case.name
    outcome.cases.append(name)
    for method, attempt in case.attempts.items():
        outcome.rows += [row._replace(case=name) for row in attempt.rows]
        outcome.sections[name, method] = attempt.section
        if attempt.failure:
            outcome.failures.append(f"{name}, {method}: {attempt.failure}")
    return case._replace(name=name)
