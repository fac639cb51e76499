"""What training learns about where the structures lie, and what surrounds them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..imaging.arrays import Array, transform
from ..imaging.distance import signed_distance
from ..imaging.raster import Raster
from ..registration import rotations
from ..registration.affine import Probe, scale_of
from ..registration.mean_image import Grey, MeanImage, grey_of, likeness
from .alignment import Alignment
from .cases import Crop, context_margin
from .shape_fit import core

FINE_VOXELS = 25_000
_TEMPLATE_VOXELS = 250_000  # Of the mean image. A pose needs no finer one.
_SEED_COST = 0.06  # Of correlation, for each squared deviation of a seed from its structure.
_CONTRAST_REACH = 0.4  # Of the margin around the structures.


@dataclass(frozen=True, eq=False)
class Locator:
    centers: Array
    """Of the mean structures, as (axis, structure)."""
    spreads: Array
    """Each mean structure's covariance."""
    orientations: Array
    """The distinct rotations from the model's axes to RAS in training, the usual one first."""
    grid_orientation: Array
    """The usual rotation from the model's axes to a scan's own."""
    size_spread: float
    """The standard deviation of the cases' log scale."""
    template: MeanImage | None
    """Of images that are equalised over `contrast_reach` millimetres."""
    contrast_reach: float
    usual_likeness: float

    @cached_property
    def fine_probe(self) -> tuple[float, Probe]:
        """The resolution at which a pose is judged, and the mean image's probe at that."""
        assert self.template is not None
        step = self.template.step_for(FINE_VOXELS)
        return step, self.template.coarsened(step).probe()

    def seed_cost(self, seeds: Mapping[int, Array], linear: Array, shifts: Array) -> Array:
        """Score, for each of `shifts` (axis, shift), how far out of their structures seeds are."""
        total = np.zeros(shifts.shape[1])
        back = np.linalg.inv(linear)
        for index, seed in seeds.items():
            offset = back @ (seed[:, None] - shifts) - self.centers[:, [index]]
            total += (offset * (np.linalg.inv(self.spreads[index]) @ offset)).sum(axis=0)
        return _SEED_COST * total / max(len(seeds), 1)


def learn_locator(cases: Sequence[Crop], alignment: Alignment, means: Sequence[Raster]) -> Locator:
    """`means` are the structures' mean distance maps."""
    bodies = [mean.points(core(mean)) for mean in means]
    blur = np.diag(alignment.spacing**2)
    to_grid = [rotations.nearest_rotation(pose[:-1, :-1]) for pose in alignment.poses]
    to_ras = [case.axes @ turn for case, turn in zip(cases, to_grid, strict=True)]
    template, likenesses = None, [0.0]
    margin = context_margin(np.ptp(np.hstack(bodies), axis=1), alignment.spacing)
    reach = _CONTRAST_REACH * margin
    if cases[0].image is not None:
        template = _learn_template(cases, alignment, np.hstack(bodies), margin)
        step = template.step_for(FINE_VOXELS)
        probe = template.coarsened(step).probe()
        likenesses = [
            likeness(probe, case.intensities().coarsened(step).equalized(reach), pose)
            for case, pose in zip(cases, alignment.poses, strict=True)
        ]
    return Locator(
        centers=np.array([body.mean(axis=1) for body in bodies]).T,
        spreads=np.array([np.cov(body, bias=True) + blur for body in bodies]),
        orientations=np.array(rotations.distinct([rotations.typical(to_ras), *to_ras], 25)),
        grid_orientation=rotations.typical(to_grid),
        size_spread=float(np.std(np.log([scale_of(pose) for pose in alignment.poses]))),
        template=template,
        contrast_reach=reach,
        usual_likeness=float(np.median(likenesses)),
    )


def _learn_template(
    cases: Sequence[Crop], alignment: Alignment, body: Array, margin: float
) -> MeanImage:
    lattice = Raster.affordable(body, margin, alignment.spacing, _TEMPLATE_VOXELS)
    spacing = lattice.spacing
    mask = np.zeros(lattice.shape, bool)
    mask[tuple(np.rint(lattice.index(body)).astype(int))] = True
    distance = np.maximum(signed_distance(mask, spacing), 0)
    nearness = np.exp(-2 * (distance / margin) ** 2)
    points = lattice.points()

    def aligned() -> Iterator[tuple[Array, Array]]:
        for case, pose in zip(cases, alignment.poses, strict=True):
            image = case.intensities()
            seen = image.contains(transform(pose, points))
            image = image.shrunk(image.factors(spacing.min()))
            values = image.equalized(_CONTRAST_REACH * margin).warped(pose, lattice).values
            grey = grey_of(values.ravel(), nearness.ravel() * seen)
            yield grey(values), seen.reshape(lattice.shape)

    return MeanImage.average(lattice, aligned(), nearness)


def grey_in(locator: Locator, image: Raster, pose: Array) -> Grey:
    """Return the map that gives an image mean 0 and SD 1 around the structures."""
    assert locator.template is not None
    probe = locator.template.probe()
    points = transform(pose, probe.points)
    return grey_of(image.sample(points), probe.weights * image.contains(points))
