"""One structure's joint principal components of signed distance and intensity (Yang 2004)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..imaging.arrays import Array, transform
from ..imaging.raster import Raster
from ..registration.affine import Probe, Stiffness
from ..registration.mean_image import MeanImage, register
from .cases import GreyCrop

# How far one structure's pose may leave the group's: radians, and shares of its size.
_STIFFNESS = Stiffness(turn=0.05, strain=0.05, scale=0.07)
# Voxels of the mean image that are enough to fix an affine pose.
_POSE_VOXELS = 12_000
# Voxels by which a structure's pose may leave the group's.
_POSE_MARGIN = 5
# Each mode costs time in every step, and later ones hold little but noise.
_MOST_MODES = 16
# Voxels around the mean surface in which local statistics count. Contours seldom go farther.
_BAND = 3.0
# Voxels: the same for the principal components, which far corners of the box would otherwise rule.
_MODE_BAND = 3.0
# Voxels over which a local variance is averaged, to make up for few cases.
_LOCAL_BLUR = 1.5
# A per-voxel variance from few cases is noisy, so this many cases of its mean are added.
_POOLED_CASES = 4
# Voxels, added to each deviation of shape, since labels are no more exact.
_LEAST_SHAPE_SPREAD = 0.4
# Of the image's variance: a flat region must not give endless odds.
_LEAST_GREY_VARIANCE = 0.01
# The surface's deviations, as shares of the mean shape's depth, and the firmness at each.
_FIRMNESS = (0.3, 0.5), (1.0, 0.25)


@dataclass(frozen=True, eq=False)
class Intensities:
    """The intensity half of the joint model, on the shape's lattice."""

    template: MeanImage
    modes: Array
    classes: Array
    """At each voxel: the mean and variance if it is inside, then those if it is outside."""


@dataclass(frozen=True, eq=False)
class ShapeModel:
    """A shape is `mean + unit * modes @ coefficients`, with standard normal coefficients.

    The modes are those of the joint model. With the intensities left out, they are the shape's own
    marginal, so one set serves both methods.
    """

    mean: Raster
    modes: Array
    spread: Array
    """The training shapes' standard deviation at each voxel, in millimetres."""
    variances: Array
    """Each mode's share of the whole variance."""
    intensities: Intensities | None

    @property
    def unit(self) -> float:
        """The lattice's finest spacing."""
        return float(self.mean.spacing.min())

    @cached_property
    def image_modes(self) -> tuple[Probe, Array]:
        """The points at which an image is compared, and the intensity modes (point, mode) there."""
        assert self.intensities is not None
        probe = self.intensities.template.probe()
        return probe, self.mean.holding(self.intensities.modes).sample(probe.points)

    @cached_property
    def firmness(self) -> float:
        """1 if the mean says where the surface is, and less if that strays by half its depth.

        A thin, winding organ has only a stump for a mean.
        """
        distances = self.mean.values
        surface = np.abs(distances) <= max(self.unit, np.abs(distances).min())
        looseness = np.median(self.spread[surface]) / max(-distances.min(), self.unit)
        return float(np.interp(looseness, *_FIRMNESS))

    def refined_pose(self, image: Raster, pose: Array) -> Array:
        """Refine the group's pose for this structure, by the image around it."""
        corners = transform(pose, self.mean.corners())
        near = image.cropped(image.box_around(corners, _POSE_MARGIN * self.unit))
        if self.intensities is None or min(near.shape) < 2:
            return pose
        template = self.intensities.template
        step = template.step_for(_POSE_VOXELS)
        return register(template.coarsened(step).probe(), near.coarsened(step), pose, _STIFFNESS)


def learn_shape(
    lattice: Raster, distances: Array, images: Sequence[tuple[GreyCrop, Array]] | None
) -> ShapeModel:
    """Learn from aligned `distances` (case, ...), and each case's normalised image and pose."""
    count, unit = len(distances), float(lattice.spacing.min())
    mean = distances.mean(axis=0)
    width = max(_BAND * unit, float(lattice.spacing.max()) / 2)
    band = np.exp(-0.5 * (mean / width) ** 2)
    blocks = [distances - mean]
    if images is not None:
        points = lattice.points()
        grey = np.array([image().warped(pose, lattice).values for image, pose in images])
        reached = (image.case.labels.contains(transform(pose, points)) for image, pose in images)
        seen = [each.reshape(mean.shape) for each in reached]
        nearness = np.exp(-0.5 * (np.maximum(mean, 0) / width) ** 2)
        template = MeanImage.average(lattice, zip(grey, seen, strict=True), nearness)
        blocks.append((grey - template.mean.values) * seen)

    # Distances and intensities have different units, so each block is scaled to the same variance.
    gram = np.zeros((count, count))
    counted = np.exp(-0.5 * (mean / max(_MODE_BAND * unit, width)) ** 2)
    for block in blocks:
        rows = (block * np.sqrt(counted)).reshape(count, -1)
        product = rows @ rows.T
        gram += product / max(np.trace(product), 1e-30)
    values, vectors = np.linalg.eigh(gram)
    order = np.argsort(-values)[: min(count - 1, _MOST_MODES)]
    vectors = vectors[:, order]
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(order))])
    # Variances are s^2 / (n - 1), so this makes a coefficient of 1 one standard deviation.
    mixing = (vectors / np.sqrt(count - 1)).astype(np.float32)
    modes = [np.tensordot(block, mixing, (0, 0)) for block in blocks]

    variance = lattice.holding(distances.var(axis=0, ddof=1)).blurred(_LOCAL_BLUR * unit).values
    spread = np.sqrt(_pooled(variance, band, count) + (_LEAST_SHAPE_SPREAD * unit) ** 2)
    intensities = None
    if images is not None:
        inside = np.clip(0.5 - distances / unit, 0, 1)
        classes = [_local_class(lattice, grey, side * seen, band) for side in (inside, 1 - inside)]
        stacked = np.concatenate(classes, axis=-1).astype(np.float16)
        intensities = Intensities(template, modes[1].astype(np.float16), stacked)
    return ShapeModel(
        lattice.holding(mean),
        # Half precision needs numbers near 1, whatever the size of a voxel.
        (modes[0] / unit).astype(np.float16),
        spread.astype(np.float32),
        np.maximum(values[order], 0) / max(values.sum(), 1e-30),
        intensities,
    )


def _pooled(variance: Array, weights: Array, count: int) -> Array:
    typical = np.average(variance, weights=weights + 1e-30)
    pooled: Array = (count * variance + _POOLED_CASES * typical) / (count + _POOLED_CASES)
    return pooled


def _local_class(lattice: Raster, grey: Array, member: Array, band: Array) -> Array:
    """Return the mean and variance of one side's intensities near each voxel."""
    sums = np.stack([(member * grey**power).sum(axis=0) for power in range(3)], axis=-1)
    unit = float(lattice.spacing.min())
    overall = (sums * band[..., None]).reshape(-1, 3).sum(axis=0)
    # Where few cases had this side, its statistics come from farther and farther away.
    wide = lattice.holding(sums).blurred(3 * _LOCAL_BLUR * unit).values
    wide += 1e-2 * overall / max(overall[0], 1e-30) + [1e-12, 0, 0]
    near = lattice.holding(sums).blurred(_LOCAL_BLUR * unit).values + 0.3 * wide / wide[..., :1]
    mean = near[..., 1] / near[..., 0]
    variance = np.maximum(near[..., 2] / near[..., 0] - mean**2, 0)
    variance = _pooled(variance, band * sums[..., 0], len(grey)) + _LEAST_GREY_VARIANCE
    return np.stack([mean, variance], axis=-1)
