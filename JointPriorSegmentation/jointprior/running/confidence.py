"""The Dice to expect of each structure, from signs that can see a gross failure too.

It is a product: the Dice if the prior has found its anatomy, times the chance that it has. Both
rules were fitted for the least absolute error, on real cases that the priors had not seen and on
scans of other anatomy.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from ..imaging.arrays import Array
from ..levelset.term import FREE
from ..methods.guided import ReadStage
from ..priors.opinions import opinion_of
from ..priors.reading import Reading
from .labels import owners_of
from .obeying import guidance_of

# Log odds of a structure's Dice, for each unit of those of its agreement with...
_DICE = {"all opinions": 0.78, "voters": 0.19}
_DICE_CONSTANT = 0.19
_DICE_OF_ONE = -0.31  # Divided by the cases: what is learned from few agrees on its errors too.
# Log odds that the anatomy is found, for each unit of a sign.
_FOUND = {
    "constant": -3.47,
    "likeness to the mean image": 4.73,
    "log odds of agreement with the farthest view, less those of the Dice in training": 1.62,
    "log odds of the scout's clarity": 1.35,
    "log familiarity to the voters": 3.2,
    "closeness of another place": -0.96,
    "oddness of the place in the picture": -3.49,
    "log of how far both pixels and field of view are beyond the training range": -6.3,
    "fewness of the cases, to which every scan is strange": 5.5,
    "the same, down to one case": 4.07,
}
_AGREEMENT = (0.03, 0.99)  # Beyond these, an agreement tells no more.
_UNKNOWN_DICE = 0.8  # Stands for the Dice in training, where no case could be left out.
_BEST_DICE = 0.92  # A higher one in training was partly luck.
_CLOSE_LEAD = 0.25  # Of the poses' score.
_FEW_TO_MANY = (3, 12)  # cases: the range that the rule was fitted on
_USUAL_CLARITY = 0.9  # Stands for the scout's, in a prior that has none.
_STRANGEST = 1.5  # Of the scale's log.
_MOST_VOXELS = 4000  # Around each structure, at which the opinions are compared.
_UNSEEN = 0.03  # Of the networks' probabilities together.


def confidences(stage: ReadStage) -> list[float]:
    """An empty structure gets 0, and casts no doubt on the others."""
    present = np.array([contour.inside().size > 0 for contour in stage.evolution.state.contours])
    if not present.any():
        return [0.0] * present.size
    agreements = _agreements(stage)
    together = agreements["all opinions"]
    odds = sum(weight * _odds(agreements.get(name, together)) for name, weight in _DICE.items())
    views = [each for name, each in agreements.items() if name not in _DICE] or [together]
    found = _chance_found(stage.reading, float(np.min(views, axis=0)[present].mean()))
    constant = _DICE_CONSTANT + _DICE_OF_ONE / stage.reading.placement.model.record.case_count
    figures: list[float] = (expit(odds + constant) * found * present).tolist()
    return figures


def _odds(agreement: Array | float) -> Array:
    return np.asarray(logit(np.clip(agreement, *_AGREEMENT)))


def _chance_found(reading: Reading, agreement: float) -> float:
    record, best = reading.placement.model.record, reading.hypothesis
    marks = [record.expected_dice(index) for index in range(len(reading.shapes))]
    usual = min(float(np.mean([_UNKNOWN_DICE if m is None else m for m in marks])), _BEST_DICE)
    signs = (
        1.0,
        np.clip(reading.likeness, 0, 1),
        _odds(agreement) - _odds(usual),
        _odds(best.sighting.clarity if best else _USUAL_CLARITY),
        np.log(reading.familiarity),
        np.exp(-reading.lead / _CLOSE_LEAD),
        best.evidence.oddness if best else 0.0,
        min(record.strangeness_of_scale(reading.placement.window.scan.raster), _STRANGEST),
        _FEW_TO_MANY[0] / np.clip(record.case_count, *_FEW_TO_MANY),
        1 / record.case_count,
    )
    return float(expit(np.dot(list(_FOUND.values()), np.array(signs))))


def _agreements(stage: ReadStage) -> dict[str, Array]:
    """Return each contour's Dice with each opinion. What the user has said counts as agreed."""
    reading, state = stage.reading, stage.evolution.state
    assert reading.opinions is not None
    owners = owners_of(stage)
    trusted = np.zeros(owners.size, bool) if state.locked is None else state.locked > FREE
    for claim in guidance_of(stage).claims:
        trusted[claim.voxels] = True
    views = [opinion_of([view], stage.window) for view in reading.views]
    found: dict[str, Array] = {}
    for index in range(len(state.contours)):
        voxels, own = _surroundings(stage, index, owners), index + 1
        shares = {"all opinions": reading.opinions.probabilities(voxels)[:, own]}
        if "voters" in reading.opinions.members:
            shares["voters"] = reading.opinions.members["voters"][voxels][:, own]
        for number, view in enumerate(views):
            shares[f"view {number}"] = view(voxels).argmax(axis=1) == own
        ours = owners.take(voxels) == own
        for name, share in shares.items():
            theirs = np.where(trusted.take(voxels), ours, share)
            dice = 2 * theirs[ours].sum() / max(ours.sum() + theirs.sum(), 1)
            found.setdefault(name, np.zeros(len(state.contours)))[index] = dice
    return found


def _surroundings(stage: ReadStage, index: int, owners: Array) -> Array:
    """Return an even sample of the voxels in and around a contour and its mean shape.

    The voters are slow, so they are not asked where no network sees the structure.
    """
    grid, contour = stage.window.grid, stage.evolution.state.contours[index]
    boxes = [stage.reading.shapes[index].box, *[contour.box] * bool(contour.front.size)]
    box = tuple(
        slice(max(min(side.start for side in sides) - 2, 0), max(side.stop for side in sides) + 2)
        for sides in zip(*boxes, strict=True)
    )
    voxels = grid.indices[box].ravel()
    if voxels.size > _MOST_VOXELS:
        voxels = np.sort(np.random.default_rng(0).choice(voxels, _MOST_VOXELS, replace=False))
    if stage.reading.hypothesis is not None:
        places = stage.window.points(voxels)
        beliefs = (*stage.reading.views[:2], stage.reading.hypothesis.sighting)
        first, second, scout = (each.near(places)[:, index + 1] for each in beliefs)
        seen = (first + second) / 2 + scout
        voxels = voxels[(seen > _UNSEEN) | (owners.take(voxels) == index + 1)]
    return voxels
