"""`chan-vese`, `shape` and `joint`: the three models that Yang and Duncan 2004 compare."""

from __future__ import annotations

import numpy as np

from ..errors import JointPriorError
from ..priors.posed_shape import PosedShape
from ..progress import Task
from ..terms.area import AREA_WEIGHT, Area
from ..terms.local_region import LocalRegion
from ..terms.region import IMAGE_WEIGHT, Region
from ..terms.shape import COUPLING, FLEXIBILITY, SHAPE_WEIGHT, ShapePull
from ..terms.smoothness import Smoothness
from .common import (
    EVOLUTION_PARAMETERS,
    PRIOR_PARAMETERS,
    REACH,
    posed_shapes,
    prior_stage,
    seed_contour,
    seed_window,
)
from .method import Method, Request, Stage, new_evolution, with_defaults


def _start_chan_vese(request: Request) -> Task[Stage]:
    if request.prior is not None and not request.seeds:
        shapes = yield from posed_shapes(request)
        placement = shapes[0].placement
        window, structures = placement.window, placement.model.structures
        contours, notes = [shape.contour() for shape in shapes], placement.notes
    else:
        window, notes = seed_window(request, "chan-vese"), ()
        structures = tuple(seed.structure for seed in request.seeds.values())
        contours = [seed_contour(request, window, label) for label in request.seeds]
    if np.ptp(window.image.values) == 0:
        raise JointPriorError("The image is constant, so there is nothing to find in it.")
    region = Region(window.image.values, pooled=True, grows=True)
    terms = [region, Smoothness(spares_seeds=True), Area()]
    evolution = new_evolution(window, structures, contours, terms, request.settings)
    return Stage(window, structures, evolution, notes)


def _global_region(shapes: list[PosedShape]) -> Region:
    return Region(shapes[0].placement.image.values, pooled=False)


def _start_shape(request: Request) -> Task[Stage]:
    shapes = yield from posed_shapes(request)
    terms = [_global_region(shapes), ShapePull(shapes, joint=False), Smoothness(), Area()]
    return prior_stage(request, shapes, terms)


def _start_joint(request: Request) -> Task[Stage]:
    if request.prior is not None and not request.prior.has_images:
        raise JointPriorError(
            "The method joint needs a prior trained with images, and this one is shape-only. "
            "Use shape or auto."
        )
    shapes = yield from posed_shapes(request)
    terms = [LocalRegion(shapes), ShapePull(shapes, joint=True), Smoothness(), Area()]
    return prior_stage(request, shapes, terms)


_SHAPE_PARAMETERS = (*PRIOR_PARAMETERS, IMAGE_WEIGHT, SHAPE_WEIGHT, FLEXIBILITY, AREA_WEIGHT)

CHAN_VESE = Method(
    "chan-vese",
    "Grey values alone, from seeds. The baseline of Yang and Duncan 2004.",
    with_defaults([*EVOLUTION_PARAMETERS, IMAGE_WEIGHT, AREA_WEIGHT, REACH], smoothness=0.3),
    _start_chan_vese,
    needs_prior=False,
)
SHAPE = Method(
    "shape",
    "Grey values, held to the training shapes.",
    with_defaults(_SHAPE_PARAMETERS, shape_weight=2.5, flexibility=10),
    _start_shape,
)
JOINT = Method(
    "joint",
    "The joint shape-intensity prior of Yang and Duncan 2004.",
    with_defaults([*_SHAPE_PARAMETERS, COUPLING]),
    _start_joint,
)
