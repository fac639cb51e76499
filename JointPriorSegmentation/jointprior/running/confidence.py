"""The Dice to expect of each structure, from signs that can see a gross failure too."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array
from ..levelset.term import FREE
from ..methods.guided import ReadStage
from ..priors.opinions import opinion_of
from ..registration.affine import scale_of
from .labels import owners_of
from .obeying import guidance_of

_MOST_VOXELS = 6000  # Around each structure, at which the opinions are compared.
_UNKNOWN_DICE = 0.8  # Stands for the Dice on cases left out, where there were too few to leave any.


class Signs(NamedTuple):
    """About one structure. All but the last three are a Dice with its contour."""

    expected: float
    """What the opinions together expect."""
    views: float
    """The mean over the refiner's views."""
    scout: float
    voters: float
    shape: float
    """With the mean shape."""
    left_out: float
    """The prior's own on the cases that it left out in training."""
    size: float
    """Its log size against the mean shape's."""
    likeness: float
    familiarity: float
    lead: float


def signs_of(stage: ReadStage) -> list[Signs]:
    reading, state = stage.reading, stage.evolution.state
    assert reading.opinions is not None
    grid, model, owners = state.grid, reading.placement.model, owners_of(stage)
    trusted = np.zeros(grid.size, bool) if state.locked is None else state.locked > FREE
    for _, _, voxels in guidance_of(stage).claims:
        trusted[voxels] = True
    found = []
    for index, (contour, shape) in enumerate(zip(state.contours, reading.shapes, strict=True)):
        voxels = _surroundings(stage, index)
        ours, said = owners.take(voxels) == index + 1, trusted.take(voxels)

        def dice(shares: Array, ours: Array = ours, said: Array = said) -> float:
            shares = np.where(said, ours, shares)
            return float(2 * shares[ours].sum() / max(ours.sum() + shares.sum(), 1))

        votes = {
            name: dice(member[voxels].argmax(axis=1) == index + 1)
            for name, member in reading.opinions.members.items()
        }
        views = [
            dice(opinion_of([view], stage.window)(voxels).argmax(axis=1) == index + 1)
            for view in reading.views
        ]
        usual = model.mean_volumes[index] * scale_of(reading.placement.pose) ** grid.ndim
        left_out = model.record.expected_dice(index)
        found.append(
            Signs(
                dice(reading.opinions.probabilities(voxels)[:, index + 1]),
                float(np.mean(views)) if views else np.nan,
                votes.get("scout", np.nan),
                votes.get("voters", np.nan),
                dice(shape.model.mean.sample_distance(shape.in_model(voxels)) < 0),
                _UNKNOWN_DICE if left_out is None else left_out,
                float(np.log(max(contour.inside().size, 1) * grid.cell / usual)),
                reading.likeness,
                reading.familiarity,
                reading.lead,
            )
        )
    return found


def confidences(stage: ReadStage) -> list[float]:
    return [s.expected * s.familiarity for s in signs_of(stage)]


def _surroundings(stage: ReadStage, index: int) -> Array:
    """Return an even sample of the voxels in and around a contour and its mean shape."""
    grid, contour = stage.window.grid, stage.evolution.state.contours[index]
    boxes = [stage.reading.shapes[index].box(), *[contour.box] * bool(contour.front.size)]
    box = tuple(
        slice(max(min(side.start for side in sides) - 2, 0), max(side.stop for side in sides) + 2)
        for sides in zip(*boxes, strict=True)
    )
    voxels = grid.indices[box].ravel()
    if voxels.size > _MOST_VOXELS:
        voxels = np.sort(np.random.default_rng(0).choice(voxels, _MOST_VOXELS, replace=False))
    return voxels
