"""A mean image with a weight at each voxel, and the fit of a new image to it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array, transform
from ..imaging.raster import Raster
from .affine import Probe, Stiffness, fit

_EVIDENCE = 300.0  # An image counts as this many independent voxels against the stiffness.


class Grey(NamedTuple):
    """The linear map from an image's values to the model's, which have mean 0 and SD 1."""

    offset: float
    gain: float

    def __call__(self, values: Array) -> Array:
        mapped: Array = (values - np.float32(self.offset)) * np.float32(self.gain)
        return mapped


def grey_of(values: Array, weights: Array) -> Grey:
    total = max(float(weights.sum()), 1e-30)
    mean = float(weights @ values) / total
    variance = float(weights @ (values - mean) ** 2) / total
    return Grey(mean, 1 / np.sqrt(variance) if variance > 1e-12 else 0.0)


@dataclass(frozen=True, eq=False)
class MeanImage:
    """`weights` is high near the structures, and where the training images agree."""

    mean: Raster
    weights: Array

    @classmethod
    def average(
        cls, lattice: Raster, images: Iterable[tuple[Array, Array]], nearness: Array
    ) -> MeanImage:
        """Average aligned images, each given with the mask of where its scan reaches."""
        sums = np.zeros((3, *lattice.shape), np.float32)
        count = 0
        for values, seen in images:
            # Beyond a scan's border its last values count a little, so the mean has no edge there.
            weight = seen + np.float32(1e-2)
            sums += [weight, weight * values, weight * values**2]
            count += 1
        mean = sums[1] / sums[0]
        variance = lattice.holding(sums[2] / sums[0] - mean**2).blurred(2 * lattice.spacing.min())
        typical = np.average(variance.values, weights=nearness) + 1e-3
        weights = nearness * (sums[0] / count) ** 2 * typical / (variance.values + typical)
        return cls(lattice.holding(mean), weights.astype(np.float32))

    def step_for(self, voxels: int) -> float:
        """Return the spacing at which about this many voxels span the weighted part."""
        spacing = self.mean.spacing
        volume = float((self.weights > 0.05 * self.weights.max()).sum() * spacing.prod())
        step = float(spacing.min())
        while volume / np.maximum(spacing, step).prod() > voxels:
            step *= 1.05
        return step

    def coarsened(self, step: float) -> MeanImage:
        weights = self.mean.holding(self.weights).shrunk(self.mean.factors(step)).values
        return MeanImage(self.mean.coarsened(step), weights)

    def probe(self) -> Probe:
        return Probe.of(self.mean, self.weights)


def register(
    probe: Probe, image: Raster, pose: Array, stiffness: Stiffness, anchor: Array | None = None
) -> Array:
    """Refine a pose so that the image correlates with the template."""

    def residuals(points: Array) -> tuple[Array, Array]:
        moving, own, weights, correlation = _compared(probe, image, points)
        if own.gain == 0:
            return moving, np.zeros_like(weights)
        # Scaled so that the part of the image that follows the template cancels it.
        return (moving / max(correlation, 0.4) - own(probe.values)) / own.gain, weights

    return fit(probe, residuals, pose, stiffness, _EVIDENCE, anchor)


def likeness(probe: Probe, image: Raster, pose: Array) -> float:
    """Return the correlation, reduced as far as the template lies outside the image."""
    _, _, weights, correlation = _compared(probe, image, transform(pose, probe.points))
    return float(correlation * coverage_factor(weights.sum() / probe.weights.sum()))


def coverage_factor(coverage: Array) -> Array:
    """A tight crop costs nothing, but a good match in one corner is no match."""
    return np.clip(coverage / 0.75, 0, 1)


def _compared(probe: Probe, image: Raster, points: Array) -> tuple[Array, Grey, Array, float]:
    weights = probe.weights * image.contains(points)
    values = image.sample(points)
    moving, own = grey_of(values, weights)(values), grey_of(probe.values, weights)
    correlation = float(weights @ (moving * own(probe.values))) / max(weights.sum(), 1e-30)
    return moving, own, weights, correlation
