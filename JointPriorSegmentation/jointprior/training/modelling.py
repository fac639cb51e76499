"""Align the cases, and learn from them all that needs no network."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..inputs import Structure
from ..pieces import Piece
from ..priors.alignment import Alignment, align
from ..priors.appearance.learning import learn_appearance, with_more_voters
from ..priors.cases import Crop, GreyCrop
from ..priors.locator import grey_in, learn_locator
from ..priors.model import Model
from ..priors.neighbors import learn_neighbors
from ..priors.record import TrainingRecord
from ..priors.shapes import learn_shape
from ..priors.variants import with_variants
from ..progress import Progress, Task, portion
from .effort import work_of

_OUTGROWN = 1.7  # The voters' perceptron is trained anew at this many times its own cases.


class Draft(NamedTuple):
    model: Model
    """Without voters or networks."""
    voters: Piece | None
    """Learns its `Appearance`, if it is to have one."""


def drafted(
    structures: tuple[Structure, ...],
    real: Sequence[Crop],
    effort: str,
    *,
    appearance: bool,
    earlier: Model | None = None,
) -> Task[Draft]:
    """A draft keeps the frame of a model that is `earlier`."""
    cases = with_variants(real)
    frame = (list(earlier.poses), earlier.shapes[0].mean.spacing) if earlier else ((), None)
    alignment = yield from portion(align(cases, *frame), 0, 0.5)
    lattices, means = [], []
    for index in range(len(structures)):
        yield Progress(0.5, "Averaging the shapes")
        lattices.append(alignment.lattice(index))
        coarse = alignment.lattice(index, coarseness=2)
        mean = coarse.holding(alignment.aligned(index, coarse).mean(axis=0))
        means.append(mean.warped(np.eye(coarse.ndim + 1), lattices[-1]))
    yield Progress(0.55, "Averaging the images")
    locator = learn_locator(cases, alignment, means)
    images = []
    if locator.template is not None:
        for case, pose in zip(cases, alignment.poses, strict=True):
            images.append(GreyCrop(case, grey_in(locator, case.intensities(), pose)))

    shapes = []
    for index, (lattice, poses) in enumerate(zip(lattices, alignment.local_poses, strict=True)):
        yield Progress(0.6 + 0.3 * index / len(means), f"Modelling {structures[index].name}")
        posed = [(images[k], poses[k]) for k in alignment.having[index]] if images else None
        shapes.append(learn_shape(lattice, alignment.aligned(index, lattice), posed))
    task = learn_neighbors([shape.mean for shape in shapes], alignment)
    neighbors = yield from portion(task, 0.9, 1)
    model = Model(
        structures,
        tuple(real),
        np.array(alignment.poses[: len(real)]),
        locator,
        tuple(shapes),
        neighbors,
        earlier.defaults if earlier else {},
        TrainingRecord.of(real, effort),
    )
    if not appearance or not images:
        return Draft(model, None)
    return Draft(model, _voters(model, cases, images, alignment, earlier))


def _voters(
    model: Model,
    cases: Sequence[Crop],
    images: Sequence[GreyCrop],
    alignment: Alignment,
    earlier: Model | None,
) -> Piece:
    known = earlier.appearance if earlier else None
    all_real = known and earlier and len(known.atlases.images) == len(earlier.cases)
    if (
        known
        and all_real
        and len(cases) == len(model.cases)
        and not known.is_outgrown(len(cases) / _OUTGROWN)
    ):
        return partial(with_more_voters, known, cases, images, alignment)
    work = work_of(model.record.effort, len(alignment.spacing)).perceptron
    return partial(learn_appearance, cases, images, alignment, model.locator, model.shapes, work)
