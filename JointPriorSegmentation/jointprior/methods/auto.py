"""`auto`: the default."""

from __future__ import annotations

from ..priors.appearance.appearance import judge
from ..progress import Task, portion
from ..terms.appearance import APPEARANCE_WEIGHT, LearnedAppearance
from ..terms.local_region import LocalRegion
from ..terms.shape import ShapePull
from ..terms.smoothness import Smoothness
from .common import posed_shapes, prior_stage
from .method import Method, Request, Stage, with_defaults
from .yang2004 import JOINT, SHAPE


def _start(request: Request) -> Task[Stage]:
    assert request.prior is not None
    if not request.prior.has_images:
        return (yield from SHAPE.start(request))
    shapes = yield from portion(posed_shapes(request), 0, 0.25)
    placement = shapes[0].placement
    model = placement.model
    if model.appearance is None:
        return (yield from JOINT.start(request))
    poses = [shape.pose for shape in shapes]
    task = judge(model.appearance, model.locator, placement.window, placement.pose, poses)
    verdict = yield from portion(task, 0.25, 1)
    terms = [LearnedAppearance(verdict), LocalRegion(shapes), ShapePull(shapes, joint=True), Smoothness()]
    return prior_stage(request, shapes, terms)


AUTO = Method("auto", "The best that the prior allows.", with_defaults([*JOINT.parameters, APPEARANCE_WEIGHT], image_weight=0, shape_weight=0.1), _start)
