"""Probability maps laid over a scan, from a given atlas or from a trained prior."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..errors import JointPriorError
from ..imaging.arrays import Array, transform
from ..imaging.raster import Raster
from ..imaging.scan import Scan, Window, cleaned
from ..imaging.volume import resampled
from ..inputs import Atlas
from ..priors.locator import Locator
from ..priors.placement import Placement
from ..priors.pose import find_pose
from ..progress import Progress, Task, portion
from ..registration.deformation import Level, Warp, deform
from ..registration.mean_image import MeanImage

# Voxels on which the atlas is registered: about 2 mm in a head, and finer than the atlas's blur.
_WORKING_VOXELS = 600_000
# Rounds of demons, at half that resolution and then at all of it.
_LEVELS = (Level(2, 12, 1, 0.8), Level(1, 8, 1, 0.9))
# Of the atlas's extent: the surroundings that are registered with it.
_MARGIN = 0.04
# Voxels: the least such margin, since a small structure is recognised by its surroundings.
_LEAST_MARGIN = 7
# Of the template with the image. Noise reaches less, and another subject's head far more.
_LEAST_CORRELATION = 0.3
# The probability from which a voxel is of the atlas's body. Blur keeps thin parts under one half.
_TISSUE = 0.3
# One of this many such voxels is enough for the body's extent. A prime follows no row's length.
_BODY_STRIDE = 7
# Of a map's top: how far below 0 the ringing of an earlier resampling may take it.
_UNDERSHOOT = 0.05


class LaidAtlas(NamedTuple):
    window: Window
    maps: Array
    """Probabilities of shape (class, voxel)."""


def lay_given(atlas: Atlas, scan: Scan) -> Task[LaidAtlas]:
    """Register an atlas by its image alone: its place in space is not trusted."""
    source = Scan(atlas.template)
    if source.ndim != scan.ndim or not atlas.maps or min(atlas.maps) < 1:
        raise JointPriorError(
            f"The atlas needs a {scan.ndim}D template, like the image, and a map for each label "
            "from 1 up."
        )
    yield Progress(0, "Reading the atlas")
    maps = [source.raster.holding(_probabilities(atlas, label, source)) for label in atlas.maps]
    tissue = np.sum([each.values for each in maps], axis=0) > _TISSUE
    body = source.raster.points(tissue)[:, ::_BODY_STRIDE]
    extent = float(np.ptp(body, axis=1).max())
    margin = max(_MARGIN * extent, _LEAST_MARGIN * float(source.raster.spacing.min()))
    reach = 2 * margin
    lattice = Raster.affordable(body, 2 * margin, source.raster.spacing, _WORKING_VOXELS)
    step = float(lattice.spacing.min())
    image = source.raster.holding(cleaned(source.raster.values)).coarsened(step).regridded(lattice)
    cover = np.sum([each.blurred(step).regridded(lattice).values for each in maps], axis=0)
    # Voxels count from a quarter of blurred cover, and fully from one half.
    weights = np.clip(4 * lattice.holding(cover).blurred(margin / 2).values - 1, 0, 1)
    template = MeanImage(image.equalized(reach), weights)
    locator = Locator(
        centers=body.mean(axis=1, keepdims=True),
        spreads=np.cov(body)[None],
        orientations=source.axes[None],
        grid_orientation=np.eye(scan.ndim),
        size_spread=0.0,
        template=template,
        contrast_reach=reach,
        usual_likeness=2 * _LEAST_CORRELATION,
    )
    found = yield from portion(find_pose(locator, scan, {}), 0.1, 0.4)
    box = scan.raster.box_around(transform(found.pose, body), margin)
    if found.score < _LEAST_CORRELATION or min(side.stop - side.start for side in box) < 2:
        raise JointPriorError(
            "The atlas does not overlap the image: no pose makes them alike. "
            "Give a template of the same anatomy and sequence."
        )
    window = Window(scan, box)
    laid = yield from portion(_registered(window, found.pose, template, reach, maps), 0.4, 1)
    return LaidAtlas(window, laid)


def lay_trained(placement: Placement) -> Task[LaidAtlas]:
    """Turn each mean shape and its spread into a probability map, and register those."""
    model = placement.model
    maps = [
        # The logistic of 1.7 z is close to the normal distribution of z.
        shape.mean.holding(expit(-1.7 * shape.mean.values / shape.spread))
        for shape in model.shapes
    ]
    template, reach = model.locator.template, model.locator.contrast_reach
    laid = yield from _registered(placement.window, placement.pose, template, reach, maps)
    return LaidAtlas(placement.window, laid)


def _probabilities(atlas: Atlas, label: int, source: Scan) -> Array:
    values = np.nan_to_num(source.squeezed(resampled(atlas.maps[label], source.volume)))
    top = float(values.max())
    if not 0 < top <= 255.5 or values.min() < -_UNDERSHOOT * top:
        cause = "does not overlap its template" if top == 0 else f"runs up to {top:g}"
        raise JointPriorError(
            f"The atlas map of label {label} {cause}. "
            "Give probabilities from 0 to 1 or 0 to 255, in the template's space."
        )
    scaled: Array = np.clip(values.astype(np.float32) / (255 if top > 1.5 else 1), 0, 1)
    return scaled


def _registered(
    window: Window, pose: Array, template: MeanImage | None, reach: float, maps: Sequence[Raster]
) -> Task[Array]:
    image = window.image
    lattice = Raster.affordable(image.corners(), 0.0, image.spacing, _WORKING_VOXELS)
    still = lattice.holding(np.zeros((*lattice.shape, lattice.ndim), np.float32))
    warp = Warp(np.linalg.inv(pose), still)
    if template is not None:
        step = float(lattice.spacing.min())
        fixed = image.coarsened(step).regridded(lattice).equalized(reach)
        trust = template.mean.holding(template.weights).warped(warp.pose, lattice).values
        task = deform([fixed], [template.mean], trust / trust.max(), warp, _LEVELS)
        warp = yield from portion(task, 0, 0.9)
    points = warp.points(lattice)
    laid = []
    for each in maps:
        yield Progress(0.9, "Laying the atlas over the image")
        values = (each.sample(points) * each.contains(points)).reshape(lattice.shape)
        laid.append(lattice.holding(values).regridded(image).values.ravel())
    return np.array(laid)
