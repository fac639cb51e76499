"""Which cases stand out, and whether that is the fault of their labels or of the method."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..imaging.arrays import Array
from .edges import edge_fits
from .folds import GOOD_DICE, HeldOut
from .outcome import Outlier, Verdict

ODD_SCORE = 3.5
"""Robust standard deviations: the usual cut-off for a modified z-score."""

_NEARLY_USUAL = 0.1  # Of Dice. A click in misplaced labels draws a result there, but not so well.
_INEXACT = 0.2  # Of Dice. Within this of the usual, the two outlines are of the same thing.
_NO_EDGE = 0.5  # Of `edge_fits`. Sound labels rarely have less, and misplaced ones rarely more.
_EDGE_SPREAD = 0.2  # The standard deviation of `edge_fits` among sound labels.
_MOST_DICE_SPREAD = 0.1  # Or, among the many misses of a weak method, none would stand out.
_LEAST_SPREAD = 0.15  # Of the median. Among cases that are nearly equal, any would stand out.
_DEVIATIONS_PER_MAD = 1.4826  # Of a normal distribution.


def outliers_among(cases: Sequence[HeldOut], seeded: Collection[str]) -> list[Outlier]:
    """Rank the cases by how badly the others rebuild their shapes, or disagree with their labels.

    `seeded` are the methods that were given clicks from the start.
    """
    shapes = _robust_scores([np.mean([each[-1] for each in case.errors]) for case in cases])
    ranked = [
        _judged(case, score, "Check the labels", "its shapes are unlike the others'")
        for case, score in zip(cases, shapes, strict=True)
    ]
    if cases[0].attempts:
        best = np.array([max(each.dice for each in case.attempts.values()) for case in cases])
        fits = edge_fits([case.edges for case in cases])
        off_edges = np.where(
            (best < GOOD_DICE) & (fits < _NO_EDGE), (1 - fits) / _EDGE_SPREAD, -np.inf
        )
        scores = np.maximum(_robust_scores(1 - best, _MOST_DICE_SPREAD), off_edges)
        scores = np.where(best < GOOD_DICE, scores, np.minimum(scores, ODD_SCORE))
        for number, (case, by_shape) in enumerate(zip(cases, ranked, strict=True)):
            cause = _cause(case, float(np.median(best)), fits[number], seeded)
            by_dice = _judged(case, scores[number], *cause)
            if by_shape.verdict and by_dice.verdict not in ("", by_shape.verdict):
                # Unusual anatomy and wrong labels both give odd shapes and a low Dice.
                score = max(by_shape.score, by_dice.score)
                ranked[number] = by_shape._replace(score=score, verdict="Look at both")
            elif by_dice.score > by_shape.score:
                low = by_dice._replace(reason="its Dice is below the others'")
                ranked[number] = by_dice if by_dice.verdict else low
    return sorted(ranked, key=lambda outlier: -outlier.score)


def _judged(case: HeldOut, score: float, verdict: Verdict, reason: str) -> Outlier:
    return Outlier(case.name, float(score), reason, verdict if score > ODD_SCORE else "")


def _cause(case: HeldOut, usual: float, fit: float, seeded: Collection[str]) -> tuple[Verdict, str]:
    """Return why a case's Dice is below the `usual` one. `fit` is from `edge_fits`."""
    attempts = case.attempts.values()
    # A method that was not seeded has never seen the labels, so they did not cause its doubt.
    doubted = all(each.doubted for each in attempts) and bool(set(case.attempts) - set(seeded))
    if any((each.pointed_dice or 0) >= usual - _NEARLY_USUAL > each.dice for each in attempts):
        return "A miss", "the method missed it, and agrees with the labels once given a click"
    if fit < _NO_EDGE and doubted:
        return "Look at both", "the method doubts its result, and the labels follow no clear edges"
    if fit < _NO_EDGE:
        return "Check the labels", "its labels lie off the edges that the other cases' follow"
    if doubted:
        return "A miss", "the method doubts its own result, and the labels lie on the usual edges"
    if any(each.dice > usual - _INEXACT for each in attempts):
        return "A miss", "the method is less exact here, and the labels lie on the usual edges"
    return "Look at both", "the method disagrees with labels that lie on the usual edges"


def _robust_scores(values: Sequence[float] | Array, most_spread: float = np.inf) -> Array:
    values = np.asarray(values)
    median = np.median(values)
    spread = max(
        _DEVIATIONS_PER_MAD * np.median(np.abs(values - median)), _LEAST_SPREAD * median, 1e-9
    )
    scores: Array = (values - median) / min(spread, most_spread)
    return scores
