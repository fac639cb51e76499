"""Align the cases, and learn from them all that needs no network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..imaging.raster import Raster
from ..inputs import Structure
from ..priors.alignment import Alignment, align
from ..priors.appearance.learning import learn_appearance, with_more_voters
from ..priors.cases import Crop
from ..priors.locator import grey_in, learn_locator
from ..priors.model import Model
from ..priors.neighbors import learn_neighbors
from ..priors.record import TrainingRecord
from ..priors.shapes import learn_shape
from ..priors.variants import with_variants
from ..progress import Progress, Task, portion
from .effort import work_of

_OUTGROWN = 1.7  # The voters' perceptron is trained anew at this many times its own cases.


def modelled(
    structures: tuple[Structure, ...],
    real: Sequence[Crop],
    effort: str,
    *,
    appearance: bool,
    earlier: Model | None = None,
) -> Task[Model]:
    """Return a model with no networks. It keeps the frame of one that is `earlier`."""
    cases, share = with_variants(real), 0.3 if appearance else 1.0
    frame = (list(earlier.poses), earlier.shapes[0].mean.spacing) if earlier else ((), None)
    alignment = yield from portion(align(cases, *frame), 0, 0.5 * share)
    lattices, means = [], []
    for index in range(len(structures)):
        yield Progress(0.5 * share, "Averaging the shapes")
        lattices.append(alignment.lattice(index))
        coarse = alignment.lattice(index, coarseness=2)
        mean = coarse.holding(alignment.aligned(index, coarse).mean(axis=0))
        means.append(mean.warped(np.eye(coarse.ndim + 1), lattices[-1]))
    yield Progress(0.55 * share, "Averaging the images")
    locator = learn_locator(cases, alignment, means)
    images = []
    if locator.template is not None:
        for case, pose in zip(cases, alignment.poses, strict=True):
            image = case.intensities()
            images.append(image.holding(grey_in(locator, image, pose)(image.values)))

    shapes = []
    for index, (lattice, poses) in enumerate(zip(lattices, alignment.local_poses, strict=True)):
        yield Progress(
            (0.6 + 0.3 * index / len(means)) * share, f"Modelling {structures[index].name}"
        )
        posed = [(images[k], poses[k]) for k in alignment.having[index]] if images else None
        shapes.append(learn_shape(lattice, alignment.aligned(index, lattice), posed))
    task = learn_neighbors([shape.mean for shape in shapes], alignment)
    neighbors = yield from portion(task, 0.9 * share, share)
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
        return model
    return (yield from portion(_with_voters(model, cases, images, alignment, earlier), share, 1))


def _with_voters(
    model: Model,
    cases: Sequence[Crop],
    images: Sequence[Raster],
    alignment: Alignment,
    earlier: Model | None,
) -> Task[Model]:
    known = earlier.appearance if earlier else None
    all_real = known and earlier and len(known.atlases.images) == len(earlier.cases)
    if (
        known
        and all_real
        and len(cases) == len(model.cases)
        and not known.is_outgrown(len(cases) / _OUTGROWN)
    ):
        task = with_more_voters(known, cases, images, alignment)
    else:
        work = work_of(model.record.effort, len(alignment.spacing)).perceptron
        task = learn_appearance(cases, images, alignment, model.locator, model.shapes, work)
    return replace(model, appearance=(yield from task))
