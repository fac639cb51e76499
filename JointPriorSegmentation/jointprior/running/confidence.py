"""The Dice to expect of each structure, from signs that can see a gross failure too.

It is a product: the Dice if the prior has found its anatomy, times the chance that it has. Both
rules were fitted for the least absolute error, on real cases that the priors had not seen and on
scans of other anatomy. The allowance for few cases was then set by judgement.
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
_DICE = {"all opinions": 0.82, "the refiner's views": 0.18, "scout": 0.01, "voters": 0.12}
_DICE_CONSTANT = -0.31
# Log odds that the anatomy is found, for each unit of a sign.
_FOUND = {
    "constant": 3.94,
    "likeness to the mean image": 4.08,
    "log odds of agreement, less those of the Dice in training": 4.14,
    "log familiarity to the voters": 5.21,
    "closeness of another place": -8.1,
    "fewness of the cases, to which every scan is strange": 4.0,
}
_AGREEMENT = (0.03, 0.99)  # Beyond these, an agreement tells no more.
_UNKNOWN_DICE = 0.8  # Stands for the Dice in training, where no case could be left out.
_BEST_DICE = 0.92  # A higher one in training was partly luck.
_CLOSE_LEAD = 0.25  # Of the poses' score.
_FEW_TO_MANY = (3, 12)  # cases: the range that the rule was fitted on
_ENOUGH = 6  # cases: from these on, real scans of the right anatomy are fully familiar
_MOST_VOXELS = 6000  # Around each structure, at which the opinions are compared.
_UNSEEN = 0.03  # Of the networks' probabilities together.


def confidences(stage: ReadStage) -> list[float]:
    """An empty structure gets 0, and casts no doubt on the others."""
    present = np.array([contour.inside().size > 0 for contour in stage.evolution.state.contours])
    if not present.any():
        return [0.0] * present.size
    agreements = _agreements(stage)
    together = agreements["all opinions"]
    odds = sum(weight * _odds(agreements.get(name, together)) for name, weight in _DICE.items())
    found = _chance_found(stage.reading, float(together[present].mean()))
    figures: list[float] = (expit(odds + _DICE_CONSTANT) * found * present).tolist()
    return figures


def _odds(agreement: Array | float) -> Array:
    return np.asarray(logit(np.clip(agreement, *_AGREEMENT)))


def _chance_found(reading: Reading, agreement: float) -> float:
    record = reading.placement.model.record
    marks = [record.expected_dice(index) for index in range(len(reading.shapes))]
    usual = min(float(np.mean([_UNKNOWN_DICE if m is None else m for m in marks])), _BEST_DICE)
    signs = (
        1.0,
        np.clip(reading.likeness, 0, 1),
        _odds(agreement) - _odds(usual),
        np.log(reading.familiarity),
        np.exp(-reading.lead / _CLOSE_LEAD),
        _FEW_TO_MANY[0] / np.clip(len(record.volumes_ml), *_FEW_TO_MANY),
    )
    chance = float(expit(np.dot(list(_FOUND.values()), np.array(signs))))
    # Seeds can make the networks agree on anything, but cannot make the image familiar.
    return min(chance, reading.familiarity) if len(record.volumes_ml) >= _ENOUGH else chance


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
        for name in reading.opinions.members.keys() & _DICE.keys():
            shares[name] = reading.opinions.members[name][voxels].argmax(axis=1) == own
        if views:
            votes = [view(voxels).argmax(axis=1) == own for view in views]
            shares["the refiner's views"] = np.mean(votes, axis=0)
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
    boxes = [stage.reading.shapes[index].box(), *[contour.box] * bool(contour.front.size)]
    box = tuple(
        slice(max(min(side.start for side in sides) - 2, 0), max(side.stop for side in sides) + 2)
        for sides in zip(*boxes, strict=True)
    )
    voxels = grid.indices[box].ravel()
    if voxels.size > _MOST_VOXELS:
        voxels = np.sort(np.random.default_rng(0).choice(voxels, _MOST_VOXELS, replace=False))
    if stage.reading.opinions is not None and stage.reading.views:
        members = stage.reading.opinions.members
        seen = sum(members[name][voxels][:, index + 1] for name in ("refiner", "scout"))
        voxels = voxels[(seen > _UNSEEN) | (owners.take(voxels) == index + 1)]
    return voxels
