"""Everything that a prior holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..inputs import Structure
from .appearance.appearance import Appearance
from .cases import Crop
from .locator import Locator
from .neighbors import Neighbors
from .networks.networks import Networks
from .record import TrainingRecord
from .shape_fit import ShapeTarget, core
from .shapes import ShapeModel

_FINE_VOXELS = 8000  # A mean shape on fewer is kept as it is.
_BODY_POINTS = 400  # As many as a belief gives of a part.


@dataclass(frozen=True, eq=False)
class Model:
    structures: tuple[Structure, ...]
    cases: tuple[Crop, ...]
    """None are left in a prior that was exported without its scans."""
    poses: Array
    """From the model's millimetres to each case's."""
    locator: Locator
    shapes: tuple[ShapeModel, ...]
    neighbors: Neighbors
    defaults: dict[str, dict[str, float]]
    record: TrainingRecord
    appearance: Appearance | None = None
    networks: Networks | None = None

    @cached_property
    def coarse_means(self) -> list[Raster]:
        """The mean shapes, at no finer a resolution than finding a pose needs."""
        return [
            shape.mean.shrunk(shape.mean.factors(2 * shape.unit))
            if shape.mean.values.size > _FINE_VOXELS
            else shape.mean
            for shape in self.shapes
        ]

    @cached_property
    def bodies(self) -> list[Array]:
        """Some points (axis, point) all over each mean shape."""
        bodies = (mean.points(core(mean)) for mean in self.coarse_means)
        return [body[:, :: body.shape[1] // _BODY_POINTS + 1] for body in bodies]

    @cached_property
    def target(self) -> ShapeTarget:
        return ShapeTarget(self.coarse_means)

    @cached_property
    def mean_volumes(self) -> Array:
        """Of the mean shapes, in the model's cubic (or square) millimetres."""
        return np.array([core(each.mean).sum() * each.mean.spacing.prod() for each in self.shapes])
