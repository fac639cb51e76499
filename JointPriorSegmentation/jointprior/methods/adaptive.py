"""`adaptive`: a front driven by a mixture fitted to the histogram (Baillard and Barillot 2000)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..imaging.scan import Window
from ..inputs import Structure
from ..levelset.contour import Contour
from ..levelset.term import Term
from ..mixtures.histogram import BINS, LEVELS, Mixture, binned, fit_mixture, histogram
from ..progress import Progress, Task
from ..settings import Parameter, Settings
from ..terms.adaptive import Adaptive
from ..terms.region import IMAGE_WEIGHT
from ..terms.repulsion import REPULSION, Repulsion
from ..terms.shape import FLEXIBILITY, SHAPE_WEIGHT, ShapePull
from ..terms.smoothness import Smoothness
from .common import PRIOR_PARAMETERS, REACH, posed_shapes, prior_stage, seed_window
from .method import Densities, Method, Request, Stage, new_evolution, with_defaults

CLASSES = Parameter(
    "classes", "Classes", 0, 0, 12,
    "Raise it to split the histogram into more laws. 0 counts the histogram's peaks.",
    integer=True, live=False,
)  # fmt: skip
FIRST_INSIDE = Parameter(
    "first_inside", "First inside class", 0, 0, 12,
    "Raise it to leave out darker classes; the darkest is 1. 0 lets the seed decide.",
    scope="structure", integer=True, live=False,
)  # fmt: skip
LAST_INSIDE = Parameter(
    "last_inside", "Last inside class", 0, 0, 12,
    "Raise it to take in brighter classes. 0 lets the seed decide.",
    scope="structure", integer=True, live=False,
)  # fmt: skip

_FEW_VOXELS = 200_000
_TOLERABLE_NOISE = 0.025  # Of the range of grey values.
_POOLING = 0.6  # voxels
# A coarse voxel hides thin gaps, so it must be this surely inside before the front takes it.
_COARSE_THRESHOLD = 0.7
_POLISH_SMOOTHNESS = 0.2


@dataclass(frozen=True)
class _Fit:
    """The mixture, and for each structure its classes and its probability at each voxel."""

    counts: Array
    mixture: Mixture
    insides: list[Array]
    beliefs: list[Array]

    def densities(self) -> Densities:
        parts, inside = self.mixture.densities(), np.any(self.insides, axis=0)
        observed = self.counts * BINS / self.counts.sum()
        return Densities(LEVELS, observed, parts[inside].sum(axis=0), parts[~inside].sum(axis=0))


def _fit(
    window: Window, structures: Sequence[Structure], seeds: Sequence[Array], settings: Settings
) -> _Fit:
    """`seeds` are masks on the window."""
    if np.ptp(window.image.values) == 0:
        raise JointPriorError("The image is constant, so there is nothing to find in it.")
    image, blur = window.image, _blur_needed(window.image)
    bins = binned(image.values)
    calm = binned(image.blurred(blur).values) if blur else bins
    seed_counts = [histogram(calm[seed]) for seed in seeds]
    classes = int(settings.get(CLASSES.name))
    mixture = fit_mixture(histogram(calm), np.sum(seed_counts, axis=0), classes)
    pairs = zip(seed_counts, structures, strict=True)
    insides = [_inside_classes(mixture, counts, each, settings) for counts, each in pairs]
    mixture = mixture.refitted(calm, bins)
    # At the front, both sides are equally likely, however little of the image is inside.
    posteriors = Mixture(mixture.laws, np.ones_like(mixture.shares)).posteriors()
    pooling = max(blur, _POOLING * window.grid.unit)
    beliefs = []
    for inside, seed in zip(insides, seeds, strict=True):
        table = posteriors[inside].sum(axis=0).astype(np.float32)
        belief = image.holding(table[bins]).blurred(pooling).values
        # Speckle leaves every voxel in doubt, so the seed sets what counts as sure.
        gain = 0.5 / max(float(np.median(belief[seed])) - 0.5, 0.15)
        beliefs.append(np.clip(0.5 + (belief - 0.5) * gain, 0, 1))
    return _Fit(histogram(bins), mixture, insides, beliefs)


def _blur_needed(image: Raster) -> float:
    """Return the millimetres of blur at which classes show as peaks: none for a clean image."""
    rows = np.moveaxis(image.values, int(image.spacing.argmin()), 0)[:, ::3]
    # Two voxels apart, so that correlated speckle counts as noise too.
    changes = np.abs(rows[2:] - rows[:-2])[rows[1:-1] > rows.mean()]
    excess = float(np.median(changes)) / _TOLERABLE_NOISE - 1 if changes.size else 0.0
    return float(min(0.7 * np.sqrt(max(excess, 0)), 2.0) * image.spacing.min())


def _inside_classes(
    mixture: Mixture, seed_counts: Array, structure: Structure, settings: Settings
) -> Array:
    inside = mixture.classes_in(seed_counts)
    numbers = np.arange(1, len(inside) + 1)
    first, last = (settings.get(p.name, structure.label) for p in (FIRST_INSIDE, LAST_INSIDE))
    if first or last:
        first = first or min(numbers[inside][0], last)
        inside = (numbers >= first) & (numbers <= (last or max(numbers[inside][-1], first)))
    if inside.all() or not inside.any():
        raise JointPriorError(
            f"{structure.name} would take {'all' if inside.any() else 'none'} of the image's "
            f"{len(inside)} classes. Seed only its inside, or set first_inside and last_inside."
        )
    return inside


class _Pyramid:
    """Coarse stages travel and decide the topology. The last one only polishes their surface."""

    def __init__(self, request: Request, window: Window, seeds: list[Array], fit: _Fit) -> None:
        self._window, self._fit, self._settings = window, fit, request.settings
        self._structures = tuple(seed.structure for seed in request.seeds.values())
        self._seeds = seeds
        self._steps = [1]
        while window.grid.size / self._factors(self._steps[0]).prod() > _FEW_VOXELS:
            self._steps.insert(0, 2 * self._steps[0])

    def stage(self, level: int = 0, last: Stage | None = None) -> Stage:
        step, fine = self._steps[level], self._window
        window = fine if step == 1 else Window(fine.scan, fine.box, self._factors(step))
        beliefs = [fine.image.holding(b).shrunk(window.shrink).values for b in self._fit.beliefs]
        fields = [0.5 - fine.image.holding(s).shrunk(window.shrink).values for s in self._seeds]
        fields = [field - max(field.min() + 0.1, 0) for field in fields]
        smoothness, notes = 1 / step, []
        if last is not None:
            notes = [*last.notes, *last.evolution.terms[0].warnings(last.evolution.state)]
            for index, contour in enumerate(last.evolution.state.contours):
                if contour.front.size == 0:
                    continue  # Too thin for that stage, so it starts from its seed in this one.
                coarse = last.window.image
                fields[index] = coarse.holding(contour.map).regridded(window.image).values
                if step == 1 and len(self._steps) > 2:
                    reach = coarse.holding(ndimage.maximum_filter(contour.map < 0, 3))
                    beliefs[index] = beliefs[index] * (reach.regridded(window.image).values > 0.25)
                    smoothness = _POLISH_SMOOTHNESS
        names = [structure.name for structure in self._structures]
        force = Adaptive(beliefs, names, 0.5 if step == 1 else _COARSE_THRESHOLD)
        terms = [force, Repulsion(), Smoothness(smoothness, spares_seeds=True)]
        contours = [Contour(window.grid, field) for field in fields]
        return Stage(
            window,
            self._structures,
            new_evolution(window, self._structures, contours, terms, self._settings),
            list(dict.fromkeys(notes)),
            finer=None if step == 1 else lambda done: self.stage(level + 1, done),
            belief=lambda index, voxels: beliefs[index].take(voxels),
            densities=self._fit.densities,
        )

    def _factors(self, step: int) -> Array:
        return self._window.image.factors(step * self._window.grid.unit)


def _start(request: Request) -> Task[Stage]:
    if request.prior is not None:
        return (yield from _start_with_prior(request))
    yield Progress(0, "Fitting the mixture")
    window = seed_window(request, "adaptive")
    seeds = [seed.field(window.image) < 0 for seed in request.seeds.values()]
    fit = _fit(window, [seed.structure for seed in request.seeds.values()], seeds, request.settings)
    yield Progress(0.7, "Fitting the mixture")
    return _Pyramid(request, window, seeds, fit).stage()


def _start_with_prior(request: Request) -> Task[Stage]:
    shapes = yield from posed_shapes(request)
    window, structures = shapes[0].placement.window, shapes[0].placement.model.structures
    seeds = [shape.contour().map < 0 for shape in shapes]
    fit = _fit(window, structures, seeds, request.settings)
    force = Adaptive(fit.beliefs, [structure.name for structure in structures], 0.5)
    terms: list[Term] = [force, ShapePull(shapes, joint=False), Repulsion(), Smoothness()]
    stage = prior_stage(request, shapes, terms)
    stage.densities = fit.densities
    return stage


ADAPTIVE = Method(
    "adaptive",
    "Needs only a seed: classes fitted to the histogram drive the front (Baillard 2000).",
    with_defaults(
        [
            *PRIOR_PARAMETERS,
            IMAGE_WEIGHT,
            CLASSES,
            FIRST_INSIDE,
            LAST_INSIDE,
            REACH,
            REPULSION,
            SHAPE_WEIGHT,
            FLEXIBILITY,
        ],
        smoothness=1.0,
        shape_weight=0.6,
        reach=200,
        max_steps=1000,
        tolerance=0.1,
    ),
    _start,
    needs_prior=False,
)
