"""`auto`: the shape-intensity prior, the neighbours and a learned appearance, in one evolution."""

from __future__ import annotations

from ..priors.appearance.appearance import judge
from ..priors.posed_shape import PosedShape
from ..progress import Progress, Task, portion
from ..terms.appearance import APPEARANCE_WEIGHT, LearnedAppearance
from ..terms.competition import COMPETITION, Competition
from ..terms.local_region import LocalRegion
from ..terms.region import IMAGE_WEIGHT
from ..terms.repulsion import REPULSION, Repulsion
from ..terms.scaled import Scaled
from ..terms.shape import COUPLING, FLEXIBILITY, SHAPE_WEIGHT, ShapePull
from ..terms.smoothness import Smoothness
from .common import PRIOR_PARAMETERS, posed_shapes, prior_stage
from .method import Method, Request, Stage, with_defaults
from .neighbors import best_region

# Without the appearance model, the two terms that only advise it must do all the work.
_UNAIDED_GAIN = 2.3
_UNLIKE = (
    "The image is unlike the training images: even warped, it differs from their mean far more "
    "than they do. Check the result."
)


def _start(request: Request) -> Task[Stage]:
    shapes = yield from portion(posed_shapes(request), 0, 0.25)
    placement = shapes[0].placement
    model = placement.model
    if model.appearance is None:
        return _without_appearance(request, shapes)
    poses = [shape.pose for shape in shapes]
    task = judge(model.appearance, placement.window, placement.image, placement.pose, poses)
    verdict = yield from portion(task, 0.25, 1)
    yield Progress(1, "Setting up the contours")
    terms = [
        LearnedAppearance(verdict),
        LocalRegion(shapes),
        ShapePull(shapes, joint=True),
        Repulsion(),
        Smoothness(),
    ]
    familiarity = model.appearance.familiarity(verdict.misfit)
    unlike = familiarity < 1 and not placement.unlike
    stage = prior_stage(request, shapes, terms, [_UNLIKE] if unlike else [])
    stage.trust = familiarity
    stage.belief = lambda index, voxels: verdict.odds(index, voxels)[0]
    return stage


def _without_appearance(request: Request, shapes: list[PosedShape]) -> Stage:
    region = Scaled(best_region(shapes), _UNAIDED_GAIN)
    shape = Scaled(ShapePull(shapes, joint=True), _UNAIDED_GAIN)
    terms = [region, shape, Repulsion(), Competition(region), Smoothness()]
    lack = "is shape-only" if shapes[0].model.intensities is None else "has no appearance model"
    note = (
        f"The prior {lack}, so auto used shapes, neighbours and grey values alone. "
        "Train with images for the best accuracy."
    )
    return prior_stage(request, shapes, terms, [note])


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
    ),
    _start,
)
