"""Round a volume's fields far below their own noise, so that its file compresses well.

It is done in memory, so that a prior gives the same result before and after it is saved.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..learning.unet import UNet
from ..priors.appearance.appearance import Appearance
from ..priors.model import Model
from ..priors.networks.networks import Networks
from ..priors.shapes import ShapeModel
from ..registration.mean_image import MeanImage

_DISTANCE = 1 / 24  # voxels
_MODE = 1 / 16  # Of a voxel, or of the image's deviation. Training cases differ by ten times that.
_GREY = 1 / 64  # Of the image's deviation.
_MOMENT = 1 / 128  # The same, for local means and variances. No variance rounds to zero.
_WEIGHT = 1 / 128  # Of weights that run from 0 to 1.
_GUIDE = 1 / 512  # Of soft masks, which run from 0 to 2.


def rounded(model: Model) -> Model:
    if model.shapes[0].mean.ndim == 2:
        return model
    locator, appearance = model.locator, model.appearance
    return replace(
        model,
        locator=replace(locator, template=locator.template and _mean_image(locator.template)),
        shapes=tuple(map(_shape, model.shapes)),
        appearance=appearance and _appearance(appearance),
        networks=model.networks and _networks(model.networks),
    )


def _shape(shape: ShapeModel) -> ShapeModel:
    greys, step = shape.intensities, _DISTANCE * shape.unit
    if greys is not None:
        greys = replace(
            greys,
            template=_mean_image(greys.template),
            modes=_to(_MODE, greys.modes),
            classes=_to(_MOMENT, greys.classes),
        )
    return replace(
        shape,
        mean=_raster(step, shape.mean),
        modes=_to(_MODE, shape.modes),
        spread=_to(step, shape.spread),
        intensities=greys,
    )


def _appearance(appearance: Appearance) -> Appearance:
    voters, distances = appearance.atlases, appearance.layout.distances
    return replace(
        appearance,
        layout=replace(
            appearance.layout, distances=_raster(_DISTANCE * distances.spacing.min(), distances)
        ),
        # The last of a voter's eight bits is noise.
        atlases=replace(voters, template=_mean_image(voters.template), images=voters.images & -2),
    )


def _networks(networks: Networks) -> Networks:
    scout, refiner = networks.scout, networks.refiner
    refiner = replace(
        refiner, members=tuple(map(_halved, refiner.members)), guide=_raster(_GUIDE, refiner.guide)
    )
    return replace(networks, scout=replace(scout, network=_halved(scout.network)), refiner=refiner)


def _halved(network: UNet) -> UNet:
    weights = {k: v.astype(np.float16).astype(v.dtype) for k, v in network.weights.items()}
    return replace(network, weights=weights)


def _mean_image(image: MeanImage) -> MeanImage:
    return MeanImage(_raster(_GREY, image.mean), _to(_WEIGHT, image.weights))


def _raster(step: float, raster: Raster) -> Raster:
    return raster.holding(_to(step, raster.values))


def _to(step: float, values: Array) -> Array:
    """Round to the nearest power of two's multiples, which floating point holds exactly."""
    exact = 2.0 ** round(np.log2(step))
    near: Array = np.rint(values.astype(np.float32) / exact) * exact + 0.0  # No negative zero.
    return near.astype(values.dtype)
