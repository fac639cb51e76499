"""The set-up that several methods share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import JointPriorError
from ..imaging.scan import Window
from ..inputs import Structure
from ..levelset.contour import Contour
from ..levelset.evolution import BALANCE, MAX_STEPS, TOLERANCE
from ..levelset.term import Term
from ..priors.placement import place
from ..priors.posed_shape import PosedShape
from ..progress import Progress, Task, portion
from ..settings import Parameter
from ..terms.corrections import CORRECTION_WEIGHT, CorrectionSpread
from ..terms.shape import FROM_SEEDS
from ..terms.smoothness import SMOOTHNESS
from ..training.prior import model_of
from .method import Request, Stage, new_evolution

EVOLUTION_PARAMETERS = (BALANCE, SMOOTHNESS, TOLERANCE, MAX_STEPS)
PRIOR_PARAMETERS = (*EVOLUTION_PARAMETERS, CORRECTION_WEIGHT, FROM_SEEDS)
"""What every method that goes through `prior_stage` must declare."""
REACH = Parameter(
    "reach", "Reach", 80, 1, 2000,
    "Raise it to let a contour travel farther from its seeds, at a cost in memory.",
    unit="voxels", integer=True, live=False,
)  # fmt: skip


def posed_shapes(request: Request) -> Task[list[PosedShape]]:
    """Find the prior's structures in the scan, and lay each one's model over it."""
    assert request.prior is not None
    model = model_of(request.prior)
    placement = yield from portion(place(model, request.scan, request.seeds), 0, 0.7)
    shapes = []
    for index, structure in enumerate(model.structures):
        yield Progress(0.7 + 0.3 * index / len(model.structures), f"Placing {structure.name}")
        shapes.append(PosedShape(placement, index))
    return shapes


def prior_stage(
    request: Request,
    shapes: Sequence[PosedShape],
    terms: Sequence[Term],
    notes: Sequence[str] = (),
    contours: list[Contour] | None = None,
) -> Stage:
    """Start from `contours` or the mean shapes, or from the seeds if the user asks for that."""
    placement = shapes[0].placement
    structures, window = placement.model.structures, placement.window
    if request.settings.get(FROM_SEEDS.name):
        require_seeds(request, structures)
        contours = [seed_contour(request, window, each.label) for each in structures]
    elif contours is None:
        contours = [shape.contour() for shape in shapes]
    spread = CorrectionSpread([term for term in terms if term.role != "neither"])
    evolution = new_evolution(window, structures, contours, [*terms, spread], request.settings)
    return Stage(window, structures, evolution, [*placement.notes, *notes])


def require_seeds(request: Request, structures: Sequence[Structure]) -> None:
    missing = [each.name for each in structures if each.label not in request.seeds]
    if missing:
        raise JointPriorError(f"There is no seed for {', '.join(missing)}. Place one in each.")


def seed_window(request: Request, method: str) -> Window:
    """Return the window within reach of the seeds, for a method that has no prior to place."""
    if not request.seeds:
        raise JointPriorError(f"The method {method} needs seeds. Place one in each structure.")
    raster = request.scan.raster
    points = np.hstack([seed.points for seed in request.seeds.values()])
    radius = max(seed.radius for seed in request.seeds.values())
    reach = request.settings.get(REACH.name) * raster.spacing.min() + radius
    return Window(request.scan, raster.box_around(points, reach))


def seed_contour(request: Request, window: Window, label: int) -> Contour:
    return Contour(window.grid, request.seeds[label].field(window.image))
