"""Which cases stand out, and whether that is the fault of their labels or of the method."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..imaging.arrays import Array
from .folds import Attempt, HeldOut
from .outcome import Outlier

ODD_SCORE = 3.5
"""Robust standard deviations."""

_NEARLY_USUAL = 0.1  # Of Dice. A click in misplaced labels draws a result there, but not so well.
_ODD_SHAPE = "its shapes are unlike the others'"
_DISAGREE = "its labels disagree with its image, even when the method is pointed to them"
_MISSED = "the method missed it: with a click in each structure, it agrees with the labels"
_DOUBTED = "the method doubts its own result, so this says nothing against the labels"
_UNCLEAR = "the method doubts its result though pointed to the labels, so either may be wrong"
_LOW = "its Dice is below the others'"


def outliers_among(cases: Sequence[HeldOut], seeded: Collection[str]) -> list[Outlier]:
    """Rank the cases by how badly the others rebuild their shapes, or disagree with their labels.

    `seeded` are the methods that were given clicks from the start.
    """
    shapes = _robust_scores([np.mean([each[-1] for each in case.errors]) for case in cases])
    best = [max((each.dice for each in case.attempts.values()), default=1) for case in cases]
    ranked = []
    for case, shape, score in zip(cases, shapes, _robust_scores(1 - np.array(best)), strict=True):
        reason, is_miss = _cause(case.attempts, float(np.median(best)), seeded)
        if not case.attempts or shape > (min(score, ODD_SCORE) if is_miss else score):
            reason, is_miss = _ODD_SHAPE, False
        elif score <= ODD_SCORE:
            reason, is_miss = _LOW, False
        oddness = max(shape, score) if case.attempts else shape
        ranked.append(Outlier(case.name, float(oddness), reason, is_miss))
    return sorted(ranked, key=lambda outlier: -outlier.score)


def _cause(attempts: dict[str, Attempt], usual: float, seeded: Collection[str]) -> tuple[str, bool]:
    """Return why a case's Dice is low, and whether the method is to blame."""
    if any(
        (each.pointed_dice or 0) >= usual - _NEARLY_USUAL > each.dice for each in attempts.values()
    ):
        return _MISSED, True
    if not all(each.doubted for each in attempts.values()):
        return _DISAGREE, False
    # A method that was not seeded has never seen the labels, so they did not cause its doubt.
    return (_DOUBTED, True) if set(attempts) - set(seeded) else (_UNCLEAR, False)


def _robust_scores(values: Sequence[float] | Array) -> Array:
    median = np.median(values)
    spread = max(1.4826 * np.median(np.abs(values - median)), 0.15 * median, 1e-9)
    scores: Array = (values - median) / spread
    return scores
