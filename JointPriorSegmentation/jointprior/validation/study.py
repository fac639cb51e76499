"""Cross-validation of a training set."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array, bounding_box, grown
from ..imaging.scan import Scan, cleaned
from ..imaging.volume import Volume, resampled
from ..inputs import Case, Structure
from ..methods import method_named
from ..priors.cases import store
from ..progress import Task, portion
from ..training.effort import USUAL_EFFORT
from ..training.prior import Prior, model_of
from ..training.steps import train_steps
from .metrics import compare
from .outcome import Outlier, Row, Section, Validation
from .shape_quality import model_quality, rebuilding_errors
from .trial import Trials, converge, part, split
from .tuning import check_tunable, tune

_FEWEST_CASES = 4
_MOST_LEAVE_ONE_OUT, _FOLDS_OF_LARGE_SETS = 20, 5
_CURVE_CASES = 8
# A result is the method's miss, not the labels' fault, if it says so itself or lies elsewhere.
_SIGNS_OF_A_MISS = {"doubt", "unlike", "ambiguous", "vanished", "absent"}
_ELSEWHERE = 0.2  # Dice
_DISAGREE = "its labels disagree with what the others find in its image"
_MISSED = "the method missed it, which says nothing against its labels"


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
) -> Task[Validation]:
    """Segment each case with a prior that has not seen it.

    By default up to 20 cases are left out one at a time, and more in five folds. Labels without
    images give the shape models' measures and outliers alone. Each fold of `auto` is a whole
    training at this `effort`; the other methods train no network, and take seconds.
    """
    folds = _checked_folds(len(cases), folds)
    methods = tuple(dict.fromkeys(method_named(name).name for name in methods))
    if tune_weights:
        check_tunable(len(cases))
    whole = yield from portion(
        train_steps(cases, structures, appearance=False, effort=effort), 0, 0.05
    )
    trials = Trials(cases, whole.structures, seeded, effort)
    outcome = Validation(whole.structures, methods if whole.has_images else (), [], folds)
    outcome.seeded_methods = [name for name in outcome.methods if trials.needs_seeds(name)]

    end = 0.5 if tune_weights else 1.0
    errors: dict[str, list[Array]] = {}
    for fold, (training, held) in enumerate(split(range(len(cases)), folds)):
        task = part(_fold(trials, training, held, outcome, errors), fold, folds)
        yield from portion(task, 0.05, 0.85 * end)
    outcome.quality = model_quality(model_of(whole), list(errors.values()))
    outcome.outliers = _outliers(outcome, errors)
    if curve and outcome.methods:
        outcome.curve = yield from portion(_curve(trials, methods[0]), 0.85 * end, end)
    for number, method in enumerate(outcome.methods if tune_weights else ()):
        task_ = part(tune(trials, method), number, len(methods))
        outcome.tuning[method] = yield from portion(task_, end, 1)
    return outcome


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


def _fold(
    trials: Trials,
    training: list[int],
    held: list[int],
    outcome: Validation,
    errors: dict[str, list[Array]],
) -> Task[None]:
    prior = yield from portion(trials.train(training, outcome.methods), 0, 0.7)
    for place, number in enumerate(held):
        case = trials.case(number)
        name = f"{case.name} ({number + 1})" if case.name in errors else case.name
        outcome.cases.append(name)
        errors[name] = rebuilding_errors(model_of(prior), store(case, trials.structures, name))
        for method in outcome.methods:
            task = _score(trials, prior, case, name, method, outcome)
            yield from portion(part(task, place, len(held)), 0.7, 1)


def _score(
    trials: Trials, prior: Prior, case: Case, name: str, method: str, outcome: Validation
) -> Task[None]:
    assert case.image is not None
    try:
        run = yield from trials.start(prior, case, method)
        yield from converge(run, name)
        result = run.result()
        found = result.labels
        missed = any(each.kind in _SIGNS_OF_A_MISS for each in result.warnings)
    except JointPriorError as error:
        # A case that a method cannot do is a result too: it scores as an empty segmentation.
        outcome.failures.append(f"{name}, {method}: {error}")
        missed = True
        found = Volume(np.zeros(case.image.shape, np.uint8), case.image.voxel_to_ras)
    for structure in trials.structures:
        if not (case.labels.voxels == structure.label).any():
            continue
        outcome.rows.append(
            Row(name, method, structure, compare(found, case.labels, structure.label))
        )
    dice = outcome.dice_by_case(method)[name]
    if missed or dice < _ELSEWHERE:
        outcome.misses.add((name, method))
    outcome.sections[name, method] = _section(case, found, trials.structures)


def _section(case: Case, found: Volume, structures: Sequence[Structure]) -> Section:
    """Cut the slice that shows the most of the structures, along the axis with the best one."""
    assert case.image is not None
    image = Scan(case.image).volume
    reference = resampled(case.labels, image).voxels
    wanted = np.isin(reference, [structure.label for structure in structures])
    ours = resampled(found, image).voxels
    margin = np.ceil(8 * image.spacing.min() / image.spacing)
    box = grown(bounding_box(wanted | (ours > 0)) or (), margin, image.shape)
    counts = [wanted[box].sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
    axis = int(np.argmax([count.max() for count in counts]))
    layers = image.voxels, reference, ours
    grey, truth, shown = (each[box].take(counts[axis].argmax(), axis).T for each in layers)
    if not shown.any():
        shown = ours[box].max(axis=axis).T  # A result on other slices is shown by its shadow.
    across, up = np.delete(image.spacing, axis)
    return Section(cleaned(grey), truth, shown, float(up / across))


def _outliers(outcome: Validation, errors: dict[str, list[Array]]) -> list[Outlier]:
    """A case is odd if the others rebuild its shape badly, or disagree with its labels."""
    misfit = [np.mean([each[-1] for each in errors[case]]) for case in outcome.cases]
    signs = {"its shapes are unlike the others'": _robust_scores(np.array(misfit))}
    if outcome.methods:
        tables = [outcome.dice_by_case(method) for method in outcome.methods]
        best = np.array([max(table[case] for table in tables) for case in outcome.cases])
        signs[_DISAGREE] = _robust_scores(1 - best)
    ranked = []
    for number, case in enumerate(outcome.cases):
        score, reason = max((float(scores[number]), reason) for reason, scores in signs.items())
        if reason == _DISAGREE and all((case, each) in outcome.misses for each in outcome.methods):
            reason = _MISSED
        ranked.append(Outlier(case, score, reason))
    return sorted(ranked, key=lambda outlier: -outlier.score)


def _robust_scores(values: Array) -> Array:
    median = np.median(values)
    spread = max(1.4826 * np.median(np.abs(values - median)), 0.15 * median, 1e-9)
    scores: Array = (values - median) / spread
    return scores


def _curve(trials: Trials, method: str) -> Task[list[tuple[int, float]]]:
    """Train on ever more cases, and score each prior on the same held-out ones."""
    order = np.random.default_rng(0).permutation(len(trials.cases)).tolist()
    count = min(max(len(order) // 4, 1), _CURVE_CASES)
    held, pool = order[:count], order[count:]
    sizes = np.unique(np.geomspace(_FEWEST_CASES - 1, len(pool), 4).round().astype(int)).tolist()
    points = []
    for place, size in enumerate(sizes):
        prior = yield from part(trials.train(pool[:size], [method]), 2 * place, 2 * len(sizes))
        dice = []
        for number in held:
            try:
                task = trials.dice(prior, number, method, [{}])
                dice += yield from part(task, 2 * place + 1, 2 * len(sizes))
            except JointPriorError:
                dice.append(0.0)
        points.append((size, float(np.mean(dice))))
    return points
