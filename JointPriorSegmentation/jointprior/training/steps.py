"""Build a prior from labelled cases."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import length_hint

import numpy as np

from ..errors import JointPriorError
from ..imaging.labelmaps import label_values, whole_labels
from ..inputs import Case, Structure
from ..priors.alignment import align, aligned_distances
from ..priors.appearance.learning import learn_appearance
from ..priors.cases import Crop, store
from ..priors.locator import grey_in, learn_locator
from ..priors.model import Model
from ..priors.neighbors import learn_neighbors
from ..priors.shapes import learn_shape
from ..progress import Progress, Task, finish, portion
from .prior import Prior, model_of

_FEWEST_CASES = 3


def train(cases: Iterable[Case], structures: Sequence[Structure | int] | None = None) -> Prior:
    """Build a prior for some structures, or for every label of the first case.

    Cases without images give a shape-only prior.
    """
    return finish(train_steps(cases, structures))


def train_steps(
    cases: Iterable[Case],
    structures: Sequence[Structure | int] | None = None,
    *,
    appearance: bool = True,
) -> Task[Prior]:
    """Do `train`, yielding progress. Only one whole case is in memory at a time.

    `appearance=False` skips the slow part, which only `auto` uses.
    """
    chosen = None if structures is None else _checked(structures)
    expected = length_hint(cases, 12)
    stored: list[Crop] = []
    for number, case in enumerate(cases):
        name = case.name or f"case {number + 1}"
        yield Progress(0.1 * min(number / max(expected, 1), 1), f"Reading {name}")
        if chosen is None:
            chosen = _checked(label_values(whole_labels(case.labels, name).voxels))
        stored.append(_alike(store(case, chosen, name), stored, name))
    if chosen is None or len(stored) < _FEWEST_CASES:
        raise JointPriorError(
            f"A prior needs at least {_FEWEST_CASES} cases, not {len(stored)}. Add labelled cases."
        )
    return Prior((yield from portion(_learn(chosen, stored, appearance), 0.1, 1)))


def add_case_steps(prior: Prior, case: Case) -> Task[Prior]:
    """Return a prior that has also learned from `case`. The earlier scans are not needed."""
    model = model_of(prior)
    name = case.name or "the new case"
    new = store(case, model.structures, name)
    if not prior.has_images:
        new = replace(new, image=None)
    cases = [*model.cases, _alike(new, model.cases, name)]
    learned = yield from _learn(model.structures, cases, appearance=True)
    return Prior(replace(learned, defaults=model.defaults))


def _checked(structures: Sequence[Structure | int]) -> tuple[Structure, ...]:
    chosen = tuple(s if isinstance(s, Structure) else Structure.numbered(s) for s in structures)
    labels = [structure.label for structure in chosen]
    if not labels:
        raise JointPriorError("There is no structure to learn. Choose or label at least one.")
    if min(labels) < 1 or len(set(labels)) < len(labels):
        raise JointPriorError(f"The structures' labels are {labels}. Give each once, from 1 up.")
    return chosen


def _alike(case: Crop, earlier: Sequence[Crop], name: str) -> Crop:
    first = earlier[0] if earlier else case
    if case.labels.ndim != first.labels.ndim:
        raise JointPriorError(
            f"{name} is {case.labels.ndim}D and the cases before it are {first.labels.ndim}D. "
            "Train on one kind."
        )
    if (case.image is None) != (first.image is None):
        raise JointPriorError(
            f"{name} has {'no' if case.image is None else 'an'} image, unlike the cases before "
            "it. Give every case an image, or none for a shape-only prior."
        )
    return case


def _learn(
    structures: tuple[Structure, ...], cases: Sequence[Crop], appearance: bool
) -> Task[Model]:
    alignment = yield from portion(align(cases), 0, 0.15)
    lattices, means = [], []
    for index, poses in enumerate(alignment.local_poses):
        yield Progress(0.15, "Averaging the shapes")
        lattices.append(alignment.lattice(index, poses))
        coarse = alignment.lattice(index, poses, coarseness=2)
        aligned = aligned_distances(alignment.distances[index], poses, coarse)
        means.append(
            coarse.holding(aligned.mean(axis=0)).warped(np.eye(coarse.ndim + 1), lattices[-1])
        )
    yield Progress(0.17, "Averaging the images")
    locator = learn_locator(cases, alignment, means)
    images = []
    if locator.template is not None:
        for case, pose in zip(cases, alignment.poses, strict=True):
            image = case.intensities()
            images.append(image.holding(grey_in(locator, image, pose)(image.values)))

    shapes = []
    for index, (lattice, poses) in enumerate(zip(lattices, alignment.local_poses, strict=True)):
        yield Progress(0.2 + 0.1 * index / len(structures), f"Modelling {structures[index].name}")
        distances = aligned_distances(alignment.distances[index], poses, lattice)
        posed = list(zip(images, poses, strict=True)) if images else None
        shapes.append(learn_shape(lattice, distances, posed))
    neighbors = yield from portion(learn_neighbors([s.mean for s in shapes], alignment), 0.3, 0.33)
    poses_ = np.array(alignment.poses)
    model = Model(structures, tuple(cases), poses_, locator, tuple(shapes), neighbors, {})
    if appearance and images:
        task = learn_appearance(cases, images, alignment, locator, shapes)
        model = replace(model, appearance=(yield from portion(task, 0.33, 1)))
    return model
