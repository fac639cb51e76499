"""`atlas-mixture`: tissue classes from Gaussian mixtures and an atlas (Verma et al. 2011)."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.scan import Scan, Window, cleaned
from ..imaging.volume import Volume
from ..inputs import Structure
from ..levelset.contour import Contour
from ..levelset.term import Term
from ..mixtures.atlas import lay_given, lay_trained
from ..mixtures.gaussians import Gaussians
from ..mixtures.grey_range import GreyScale
from ..mixtures.histogram import BINS, LEVELS, binned, histogram
from ..progress import Progress, Task, portion
from ..terms.area import AREA_WEIGHT, Area
from ..terms.atlas_mixture import ATLAS_WEIGHT, COMPONENTS, LOSS, AtlasMixture
from ..terms.region import IMAGE_WEIGHT
from ..terms.repulsion import REPULSION, Repulsion
from ..terms.shape import FLEXIBILITY, SHAPE_WEIGHT, ShapePull
from ..terms.smoothness import Smoothness
from .common import PRIOR_PARAMETERS, posed_shapes, prior_stage
from .method import Densities, Method, Request, Stage, new_evolution, with_defaults

# Voxels classified between two reports of progress: about 50 ms.
_CHUNK = 200_000


def _start(request: Request) -> Task[Stage]:
    if request.atlas is not None:
        window, maps = yield from portion(lay_given(request.atlas, request.scan), 0, 0.7)
        known = {each.label: each for each in request.prior.structures} if request.prior else {}
        structures = tuple(known.get(k) or Structure.numbered(k) for k in request.atlas.maps)
        term = _mixture(request, window, maps, structures)
        contours = yield from portion(_likeliest(term, window, len(structures)), 0.7, 1)
        terms: list[Term] = [term, Repulsion(), Smoothness(), Area()]
        evolution = new_evolution(window, structures, contours, terms, request.settings)
        stage = Stage(window, structures, evolution)
    elif request.prior is not None:
        shapes = yield from portion(posed_shapes(request), 0, 0.5)
        window, maps = yield from portion(lay_trained(shapes[0].placement), 0.5, 1)
        term = _mixture(request, window, maps, request.prior.structures)
        terms = [term, ShapePull(shapes, joint=False), Repulsion(), Smoothness(), Area()]
        stage = prior_stage(request, shapes, terms)
    else:
        raise JointPriorError(
            "The method atlas-mixture needs an atlas. Give a template and its maps, or a prior."
        )
    stage.belief = lambda index, voxels: term.posteriors(voxels)[index + 1]
    stage.densities = partial(_densities, term, window)
    return stage


def _mixture(
    request: Request, window: Window, maps: Array, structures: tuple[Structure, ...]
) -> AtlasMixture:
    channels = [window.image.values, *(_on_window(each, window) for each in request.channels)]
    labels = [structure.label for structure in structures]
    flat = np.reshape(channels, (len(channels), -1))
    return AtlasMixture(window.grid, flat, maps, labels, request.settings)


def _on_window(channel: Volume, window: Window) -> Array:
    volume = Scan(channel).volume
    values = window.labels_from(Volume(cleaned(volume.voxels), volume.voxel_to_ras))
    if np.ptp(values) == 0:
        raise JointPriorError(
            "A further channel is constant, or does not overlap the image. Register it first."
        )
    return values


def _likeliest(term: AtlasMixture, window: Window, count: int) -> Task[list[Contour]]:
    """Start from each voxel's best label: a front cannot reach the islands of a folded tissue."""
    grid = window.grid
    fields = np.empty((count, grid.size), np.float32)
    for start in range(0, grid.size, _CHUNK):
        yield Progress(start / grid.size, "Classifying the voxels")
        voxels = np.arange(start, min(start + _CHUNK, grid.size))
        fields[:, start : start + _CHUNK] = term.regrets(voxels)
    return [Contour(grid, field.reshape(grid.shape) * grid.unit) for field in fields]


def _densities(term: AtlasMixture, window: Window) -> Densities:
    """Return the first channel's marginals, near the atlas's structures."""
    counts = histogram(binned(term.samples[0]))
    parts = [
        Gaussians(m.shares, m.means[:, :1], m.covariances[:, :1, :1])
        .components(LEVELS[None])
        .sum(0)
        * members.mean()
        for m, members in zip(term.mixtures, term.members, strict=True)
    ]
    curves = counts * BINS / counts.sum(), np.sum(parts[1:], axis=0), parts[0]
    return Densities(*GreyScale.of(window).curves(LEVELS, *curves))


ATLAS_MIXTURE = Method(
    "atlas-mixture",
    "Tissue classes from a probabilistic atlas and refitted Gaussian mixtures (Verma 2011).",
    with_defaults(
        [
            *PRIOR_PARAMETERS,
            IMAGE_WEIGHT,
            ATLAS_WEIGHT,
            COMPONENTS,
            LOSS,
            AREA_WEIGHT,
            REPULSION,
            SHAPE_WEIGHT,
            FLEXIBILITY,
        ],
        shape_weight=1.0,
        tolerance=0.15,
        max_steps=30,
    ),
    _start,
    needs_prior=False,
    uses_atlas=True,
    uses_channels=True,
)
