"""Bring a stage's contours into line with the user's clicks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array, box_around, box_start
from ..imaging.raster import Raster
from ..levelset.contour import Contour
from ..levelset.term import FREE, binds
from ..methods.guided import ReadStage
from ..methods.method import Stage
from ..priors.hints import Hints
from ..priors.networks.refiner import CHEAP_VOXELS
from ..registration.affine import scale_of
from ..terms.guidance import Guidance, Win
from .clicks import Click
from .labels import owners_of
from .regions import Scene, clicked_region, dragged_region

# A click that is wrong by more than this share of a radius casts doubt on the pose.
_GROSS_INSIDE = 0.6
_GROSS_OUTSIDE = 0.6
_PLAIN_RADIUS = 5.0  # voxels: for a structure that has no size yet


def guidance_of(stage: Stage) -> Guidance:
    """Return the term through which clicks and locks act, adding it at the first call."""
    evolution = stage.evolution
    if not isinstance(last := evolution.terms[-1], Guidance):
        last = Guidance(stage.window.grid.size)
        evolution.terms += (last,)
    return last


def obey(stage: Stage, clicks: Sequence[Click], locked: Array | None) -> None:
    """Give each click that is new to the stage its region. `locked` voxels are left alone."""
    guidance, grid = guidance_of(stage), stage.window.grid
    done = {claim.click for claim in guidance.claims}
    for click in (each for each in clicks if each not in done):
        owners = stage.window.image.holding(owners_of(stage).reshape(grid.shape))
        wanted, region, growth = click.owner, np.empty(0, np.intp), (0, 0)
        if (voxel := voxel_of(click, owners)) is not None:
            present = int(owners.values[voxel])
            if click.on_boundary and present == wanted:
                wanted = _class_beyond(stage, owners, click)
            if present != wanted:
                opinions = stage.reading.opinions if isinstance(stage, ReadStage) else None
                shares = opinions.probabilities if opinions else None
                scene = Scene(owners, stage.window.image.values, grid.indices, guidance.has, shares)
                find = dragged_region if click.on_boundary else clicked_region
                region = find(scene, voxel, wanted, _radius(stage, (click.owner or present) - 1))
                if opinions and not (click.on_boundary or (present and wanted)):
                    growth = (wanted, 1) if wanted else (present, -1)
        if locked is not None:
            owner = locked.take(region)
            free = ~binds(owner, wanted - 1) if wanted else owner <= FREE
            region = region[free | (owner == wanted)]
        guidance.recall((*guidance.claims, Win(click, wanted, region, growth)))
        for index, contour in enumerate(stage.evolution.state.contours):
            if index not in guidance.frozen:
                _hand_over(contour, region, inside=index + 1 == wanted)


def doubts_pose(stage: ReadStage, clicks: Sequence[Click]) -> bool:
    """Tell whether some click is so wrong that the pose may be."""
    owners = stage.window.image.holding(owners_of(stage).reshape(stage.window.grid.shape))
    model = stage.reading.placement.model
    # Among many structures or voxels, one stray is likelier than a wrong pose, and looking is slow.
    patient = model.networks is None or model.networks.refiner.voxel_count > CHEAP_VOXELS
    for click in (each for each in clicks if not each.on_boundary):
        voxel = voxel_of(click, owners)
        if voxel is None:
            if click.owner:
                return True
        elif (present := int(owners.values[voxel])) != click.owner:
            places = _surfaces(stage, owners, click.owner)
            gap = np.linalg.norm(places - click.column, axis=0).min(initial=np.inf)
            radius = _radius(stage, (click.owner or present) - 1)
            share = _GROSS_INSIDE if click.owner else _GROSS_OUTSIDE
            if patient:
                extent = np.ptp(owners.corners(), axis=1).max()
                radius, share = extent, 0.3 if places.size else np.inf
            if gap > share * radius:
                return True
    return False


def hints_with(hints: Hints, clicks: Sequence[Click]) -> Hints:
    inside = dict(hints.inside)
    outside = [click.column for click in clicks if not click.owner]
    for click in clicks:
        if click.owner and not click.on_boundary:
            earlier = inside.get(click.owner - 1, click.column[:, :0])
            inside[click.owner - 1] = np.unique(np.hstack([earlier, click.column]), axis=1)
    return Hints(inside, np.hstack(outside) if outside else None)


def voxel_of(click: Click, lattice: Raster) -> tuple[int, ...] | None:
    if not lattice.contains(click.column)[0]:
        return None
    index = np.clip(np.rint(lattice.index(click.column)[:, 0]), 0, np.array(lattice.shape) - 1)
    return tuple(index.astype(int).tolist())


def _surfaces(stage: Stage, owners: Raster, wanted: int) -> Array:
    """Return the places (axis, voxel) of a class that lie beside some contour."""
    voxels = np.concatenate([contour.front for contour in stage.evolution.state.contours])
    return stage.window.points(voxels[owners.values.take(voxels) == wanted])


def _class_beyond(stage: Stage, owners: Raster, click: Click) -> int:
    """Return the class across the nearest boundary, which advances when that is dragged inward."""
    front = stage.evolution.state.contours[click.owner - 1].front
    front = front[owners.values.take(front) != click.owner]
    gaps = np.linalg.norm(stage.window.points(front) - click.column, axis=0)
    return int(owners.values.take(front[gaps.argmin()])) if front.size else 0


def _radius(stage: Stage, index: int) -> float:
    """Return the radius of a ball as large as a structure is, or should be."""
    grid = stage.window.grid
    volume = stage.evolution.state.contours[index].inside().size * grid.cell
    if isinstance(stage, ReadStage):
        placement = stage.reading.placement
        volume = placement.model.mean_volumes[index] * scale_of(placement.pose) ** grid.ndim
    ball = math.pi if grid.ndim == 2 else 4 * math.pi / 3
    return float((volume / ball) ** (1 / grid.ndim)) or _PLAIN_RADIUS * grid.unit


def _hand_over(contour: Contour, region: Array, inside: bool) -> None:
    grid = contour.grid
    changed = region[(contour.psi.take(region) < 0) != inside]
    if changed.size:
        where = grid.coordinates(changed)
        ends = np.array([[side.start, side.stop - 1] for side in contour.box])
        box = box_around(np.hstack([where, ends]) if contour.front.size else where, 2, grid.shape)
        field = np.clip(contour.map[box], -grid.unit, grid.unit)
        field[tuple(where - box_start(box)[:, None])] = (-0.5 if inside else 0.5) * grid.unit
        contour.reset(field, box)
