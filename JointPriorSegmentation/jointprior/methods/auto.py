"""`auto`: the networks, the voters, the shape prior and the neighbours, in one evolution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cautions import Caution
from ..levelset.term import Term
from ..priors.first_contours import first_contours
from ..priors.hints import Hints
from ..priors.networks.evidence import obedience
from ..priors.networks.hypotheses import Hypothesis, same_place
from ..priors.reading import Reading, Wishes, places, read
from ..progress import Progress, Task
from ..terms.appearance import APPEARANCE_WEIGHT, LearnedAppearance
from ..terms.competition import COMPETITION, Competition
from ..terms.local_region import LocalRegion, UsualRegion
from ..terms.region import IMAGE_WEIGHT
from ..terms.repulsion import REPULSION, Repulsion
from ..terms.scaled import Scaled
from ..terms.shape import COUPLING, FLEXIBILITY, SHAPE_WEIGHT, ShapePull
from ..terms.smoothness import Smoothness
from ..training.prior import model_of
from .common import PRIOR_PARAMETERS, prior_stage
from .guided import GuidedRequest, ReadStage
from .method import Method, Request, with_defaults
from .neighbors import best_region

# Without the appearance model, the two terms that only advise it must do all the work.
_UNAIDED_GAIN = 2.3
# The refiner sees the mean shapes itself, so beside it the shape's pull counts for less.
_SHAPE_BESIDE_NETWORKS = 0.6
# From one picture to a dozen. A volume needs the whole pull, to stop the voters' leaks.
_SHAPE_OF_FEW = (1, 3, 12), (0.3, 0.6, 1.0)
_MORE_OBEDIENT = 0.05  # How much better another pose must meet the hints, to replace this one.


def _start(request: Request) -> Task[ReadStage]:
    assert request.prior is not None
    seeds, structures = request.seeds, request.prior.structures
    inside = {
        k: seeds[each.label].points for k, each in enumerate(structures) if each.label in seeds
    }
    wishes = request.wishes if isinstance(request, GuidedRequest) else Wishes()
    return _stage(request, Hints(inside), wishes, ())


def _stage(
    request: Request, hints: Hints, wishes: Wishes, found: Sequence[Hypothesis]
) -> Task[ReadStage]:
    assert request.prior is not None
    model, scan = model_of(request.prior), request.scan
    reading = yield from read(model, scan, hints, wishes, found)
    yield Progress(1, "Setting up the contours")
    contours, absent = first_contours(reading, hints, wishes)
    terms, notes = _terms(reading)
    stage = prior_stage(request, reading.shapes, terms, notes, contours)

    def reconsidered(more: Hints) -> Task[ReadStage | None]:
        others: list[Hypothesis] = []
        if reading.hypothesis is not None:
            others = yield from places(model, scan, more, widely=True)
            best, window = others[0], reading.placement.window.image
            gain = best.evidence.obedience - obedience(reading.views[0], more)
            stays = gain < _MORE_OBEDIENT or same_place(model, best.pose, reading.placement.pose)
            if stays and all(window.contains(points).all() for points in more.inside.values()):
                return None
        return (yield from _stage(request, more, Wishes(), others))

    if (opinions := reading.opinions) is not None:
        stage = replace(stage, belief=lambda k, voxels: opinions.probabilities(voxels)[:, k + 1])
    return ReadStage(
        **vars(stage), reading=reading, absent=absent, hints=hints, reconsidered=reconsidered
    )


def _terms(reading: Reading) -> tuple[list[Term], list[Caution]]:
    shapes = reading.shapes
    pull: Term = ShapePull(shapes, joint=True)
    if reading.opinions is None:
        region: Term = Scaled(best_region(shapes), _UNAIDED_GAIN)
        lack = "is shape-only" if shapes[0].model.intensities is None else "has no appearance model"
        note = Caution(
            f"The prior {lack}, so auto used shapes, neighbours and grey values alone.",
            "Train with images for the best accuracy.",
            kind="method",
            action="train",
        )
        pull = Scaled(pull, _UNAIDED_GAIN)
        return [region, pull, Repulsion(), Competition(region), Smoothness()], [note]
    region = UsualRegion(shapes) if reading.views else LocalRegion(shapes)
    if reading.views:
        count, ndim = reading.placement.model.record.case_count, reading.placement.image.ndim
        trust = float(np.interp(count, *_SHAPE_OF_FEW)) if ndim == 2 else 1.0
        pull = Scaled(pull, [_SHAPE_BESIDE_NETWORKS * trust * s.model.firmness for s in shapes])
    appearance = LearnedAppearance(reading.opinions, reading.partings)
    return [appearance, region, pull, Repulsion(), Smoothness()], []


AUTO = Method(
    "auto",
    "Everything that the prior has learned: appearance, shape, intensity and neighbours.",
    with_defaults(
        [
            *PRIOR_PARAMETERS,
            APPEARANCE_WEIGHT,
            IMAGE_WEIGHT,
            SHAPE_WEIGHT,
            FLEXIBILITY,
            COUPLING,
            REPULSION,
            COMPETITION,
        ],
        image_weight=0.5,
        shape_weight=0.8,
        tolerance=0.05,
    ),
    _start,
)
