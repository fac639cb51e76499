"""`neighbor-distance` and `interaction`: the two published ways to segment neighbours together."""

from __future__ import annotations

from ..errors import JointPriorError
from ..levelset.term import Term
from ..priors.posed_shape import PosedShape
from ..progress import Task
from ..terms.area import AREA_WEIGHT, Area
from ..terms.attraction import ATTRACTION, EDGE_PULL, ESTIMATE_REPULSION, Attraction
from ..terms.competition import COMPETITION, GreyCompetition
from ..terms.local_region import LocalRegion
from ..terms.neighbor_distance import NEIGHBOR_WEIGHT, POSITION_WEIGHT, NeighborDistance
from ..terms.region import IMAGE_WEIGHT, Region
from ..terms.repulsion import REPULSION, Repulsion
from ..terms.shape import COUPLING, FLEXIBILITY, SHAPE_WEIGHT, ShapePull
from ..terms.smoothness import Smoothness
from .common import PRIOR_PARAMETERS, posed_shapes, prior_stage, require_seeds
from .method import Method, Request, Stage, with_defaults


def _neighbor_shapes(request: Request, method: str) -> Task[list[PosedShape]]:
    prior = request.prior
    assert prior is not None
    if len(prior.structures) < 2:
        raise JointPriorError(
            f"The method {method} needs neighbours, and this prior has one structure. "
            "Train with two or more, or use auto."
        )
    if not prior.has_images:
        require_seeds(request, prior.structures)
    return posed_shapes(request)


def best_region(shapes: list[PosedShape]) -> LocalRegion | Region:
    """Return the learned local laws, or for a shape-only prior the image's own two."""
    if shapes[0].model.intensities is not None:
        return LocalRegion(shapes)
    return Region(shapes[0].placement.image.values, pooled=True, exclusive=True)


def interaction_terms(shapes: list[PosedShape]) -> list[Term]:
    region = best_region(shapes)
    if isinstance(region, Region):
        # Each side has its own variance, as in `shape`: tissue may lie between two backgrounds.
        region = Region(shapes[0].placement.image.values, pooled=False, exclusive=True)
    attraction = Attraction(shapes, joint=True)
    return [region, attraction, Repulsion(), GreyCompetition(region), Smoothness()]


def _start_neighbor_distance(request: Request) -> Task[Stage]:
    shapes = yield from _neighbor_shapes(request, "neighbor-distance")
    neighbors = NeighborDistance(shapes, shapes[0].placement.model.neighbors)
    terms = [best_region(shapes), neighbors, ShapePull(shapes, joint=True), Smoothness(), Area()]
    return prior_stage(request, shapes, terms)


def _start_interaction(request: Request) -> Task[Stage]:
    shapes = yield from _neighbor_shapes(request, "interaction")
    return prior_stage(request, shapes, interaction_terms(shapes))


_SHARED = (*PRIOR_PARAMETERS, IMAGE_WEIGHT, FLEXIBILITY, COUPLING)

NEIGHBOR_DISTANCE = Method(
    "neighbor-distance",
    "Neighbours keep their usual relative shape and position (Yang, Staib and Duncan 2002).",
    with_defaults(
        [*_SHARED, NEIGHBOR_WEIGHT, POSITION_WEIGHT, SHAPE_WEIGHT, AREA_WEIGHT], flexibility=10
    ),
    _start_neighbor_distance,
)
INTERACTION = Method(
    "interaction",
    "Contours are drawn to their shapes, and repel and compete with each other (Yan 2009).",
    with_defaults(
        [*_SHARED, ATTRACTION, REPULSION, COMPETITION, ESTIMATE_REPULSION, EDGE_PULL],
        flexibility=15,
        coupling=0,
    ),
    _start_interaction,
)
