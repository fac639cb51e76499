"""Take out of a model every voxel and outline that is one patient's."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import JointPriorError
from ..priors.appearance.voters import Voters
from ..priors.model import Model
from ..priors.shapes import ShapeModel

_GROUP = 3  # The fewest cases behind any image or outline that is kept.
_FEWEST_CASES = 2 * _GROUP
_MOST_GROUPS = 8  # More voters would add size and no accuracy.


def without_scans(model: Model) -> Model:
    if not model.cases:
        return model
    count = len(model.cases)
    for structure, having in zip(model.structures, (model.record.volumes_ml > 0).T, strict=True):
        if having.sum() < _FEWEST_CASES:
            raise JointPriorError(
                f"{structure.name} was learned from {having.sum()} of the cases, so its mean is "
                f"too close to a single patient. Teach at least {_FEWEST_CASES}, and export again."
            )
    appearance = model.appearance
    if appearance is not None:
        appearance = replace(appearance, atlases=_pooled(appearance.atlases, count))
    shapes = tuple(
        _leading_modes(shape, len(model.record.volumes_of(index)) // _GROUP)
        for index, shape in enumerate(model.shapes)
    )
    return replace(model, cases=(), poses=model.poses[:0], shapes=shapes, appearance=appearance)


def _leading_modes(shape: ShapeModel, count: int) -> ShapeModel:
    """With all of its modes, a model can draw each of its training cases exactly."""
    greys = shape.intensities
    if greys is not None:
        greys = replace(greys, modes=greys.modes[..., :count].copy())
    modes, variances = shape.modes[..., :count].copy(), shape.variances[:count]
    return replace(shape, modes=modes, variances=variances, intensities=greys)


def _pooled(voters: Voters, count: int) -> Voters:
    """Average the voters in groups. Groups that overlapped could be solved for their members."""
    groups = np.array_split(np.arange(count), min(count // _GROUP, _MOST_GROUPS))
    images = [np.rint(voters.images[group].mean(axis=0, dtype=np.float32)) for group in groups]
    channels = range(int(voters.channels.max()) + 1)
    winners = [
        np.argmax([(voters.channels[group] == c).sum(axis=0, dtype=np.uint8) for c in channels], 0)
        for group in groups
    ]
    return Voters(voters.template, np.array(images, np.int8), np.array(winners, np.uint8))
