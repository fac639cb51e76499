"""Try a model on its own cases, at a time when its networks have not yet seen them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array, widened
from ..priors.first_contours import first_contours
from ..priors.hints import Hints
from ..priors.model import Model
from ..priors.reading import Wishes, read
from ..progress import Progress, Task

_MOST_MARKS = 12  # The latest cases' Dice that are kept.


def examined(model: Model, numbers: Sequence[int]) -> Task[Model]:
    marks = list(model.record.left_out)
    for place, number in enumerate(numbers):
        for _ in _marks(model, number, marks):
            yield Progress(place / len(numbers), "Trying the prior on cases that it has not seen")
    left_out = np.reshape(marks[-_MOST_MARKS:], (-1, len(model.structures)))
    return replace(model, record=replace(model.record, left_out=left_out))


def _marks(model: Model, number: int, marks: list[Array]) -> Task[None]:
    """Add to `marks` each structure's Dice on a case, which does not vote on itself."""
    case, appearance = model.cases[number], model.appearance
    assert appearance is not None
    if len(appearance.atlases.images) > len(model.cases):
        return  # Its own warped copies would vote.
    model = replace(
        model, appearance=replace(appearance, atlases=appearance.atlases.without(number))
    )
    scan, truth = case.rebuilt()
    labels = np.arange(1, len(model.structures) + 1)
    try:
        reading = yield from read(model, scan, Hints(), Wishes())
    except JointPriorError:
        marks.append(np.where(case.volumes_ml > 0, 0.0, np.nan))
        return
    assert reading.opinions is not None
    window, right = reading.placement.window, truth.nearest_on(reading.placement.image)
    sizes = np.bincount(truth.values.ravel(), minlength=labels.size + 1)[1:] * truth.spacing.prod()
    dice = []
    for label, contour in zip(
        labels, first_contours(reading, Hints(), Wishes()).contours, strict=True
    ):
        near = contour.marked(widened(contour.map[contour.box] < 0, 2))
        found = near[reading.opinions.winners(near) == label]
        hits = np.count_nonzero(right.take(found) == label)
        dice.append(2 * hits / max(found.size + sizes[label - 1] / window.grid.cell, 1))
    marks.append(np.where(sizes > 0, np.minimum(dice, 1), np.nan))
