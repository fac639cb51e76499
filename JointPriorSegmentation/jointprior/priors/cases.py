"""Training cases cut down to what a prior keeps: the structures' box, with no names or headers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import JointPriorError
from ..imaging.arrays import Array, bounding_box, box_shape, box_start, grown
from ..imaging.distance import signed_distance
from ..imaging.labelmaps import on_scan, whole_labels
from ..imaging.raster import Raster
from ..imaging.scan import Scan, cleaned
from ..imaging.volume import voxel_millilitres
from ..inputs import Case, Structure

_CONTEXT_SHARE, _LEAST_CONTEXT = 0.2, 12  # Of the structures' extent, and in voxels.
_MOST_VOXELS = 3_000_000
_STRAY_SHARE, _STRAY_VOXELS = 0.02, 2


@dataclass(frozen=True, eq=False)
class Crop:
    """`labels` holds one plus each structure's index. `image` is 8-bit, on the same voxels."""

    labels: Raster
    image: Array | None
    axes: Array
    """The rotation from the voxel axes to RAS."""
    volumes_ml: Array

    def intensities(self) -> Raster:
        assert self.image is not None
        return self.labels.holding(self.image.astype(np.float32))

    def points(self, index: int) -> Array:
        return self.labels.points(self.labels.values == index + 1)

    def distance(self, index: int, margin: float) -> Raster:
        """Return a structure's signed distance. A structure ends where the scan does."""
        mask = self.labels.values == index + 1
        box = bounding_box(mask)
        assert box is not None
        spacing = self.labels.spacing
        pad = np.ceil(margin / spacing).astype(int) + 1
        distance = signed_distance(np.pad(mask[box], np.c_[pad, pad]), spacing)
        return Raster(distance, spacing, self.labels.origin + (box_start(box) - pad) * spacing)


def context_margin(extent: Array, spacing: Array) -> float:
    """Return how many millimetres of surroundings go with structures of this extent."""
    return float(max(_CONTEXT_SHARE * extent.max(), _LEAST_CONTEXT * spacing.min()))


def store(case: Case, structures: Sequence[Structure], name: str) -> Crop:
    """Check one case and keep the part around its structures. `name` is for messages."""
    scan = Scan(case.labels if case.image is None else case.image)
    given = whole_labels(case.labels, f"The labelmap of {name}")
    where, values = on_scan(given, scan)
    labels = np.zeros(values.shape, np.min_scalar_type(len(structures)))
    for index, structure in enumerate(structures):
        mask = values == structure.label
        if not mask.any():
            raise _missing(structure, name, bool((given.voxels == structure.label).any()))
        labels[_without_strays(mask)] = index + 1
    counts = np.bincount(labels[labels > 0], minlength=len(structures) + 1)[1:]

    tight = bounding_box(labels)
    assert tight is not None
    spacing = scan.raster.spacing
    start = box_start(where) + box_start(tight)
    size = np.array(box_shape(tight))
    margin = context_margin(size * spacing, spacing) / spacing
    box = grown(tuple(map(slice, start, start + size)), margin, scan.raster.shape)
    before = start - box_start(box)
    labels = np.pad(labels[tight], np.c_[before, box_shape(box) - size - before])

    lattice = Raster(labels, spacing, np.zeros(scan.ndim))
    factors = _shrink_factors(lattice)
    image = None
    if case.image is not None:
        grey = lattice.holding(cleaned(scan.raster.values[box])).shrunk(factors).values
        if np.ptp(grey) == 0:
            raise JointPriorError(f"The image of {name} is constant. Check that it is the scan.")
        image = np.rint((grey - grey.min()) * (255 / np.ptp(grey))).astype(np.uint8)
    volumes = counts * voxel_millilitres(scan.volume)
    return Crop(_shrunk_labels(lattice, factors), image, scan.axes, volumes)


def _missing(structure: Structure, name: str, outside: bool) -> JointPriorError:
    what = f"{structure.name} (label {structure.label})"
    if outside:
        return JointPriorError(
            f"{what} of {name} lies outside its image. Check that the two files belong together "
            "and have the same geometry."
        )
    return JointPriorError(
        f"{what} is missing from {name}. Label it there, or leave out that case or that structure."
    )


def _without_strays(mask: Array) -> Array:
    """Drop specks, and small parts far from the rest, which would distort the distance map."""
    box = bounding_box(mask)
    assert box is not None
    parts, count = ndimage.label(mask[box], np.ones((3,) * mask.ndim))
    if count > 1:
        sizes = np.bincount(parts.ravel())
        sizes[0] = 0
        keep = sizes >= _STRAY_SHARE * sizes.max()
        body = bounding_box(keep[parts])
        assert body is not None
        nearby = np.unique(parts[grown(body, max(box_shape(body)) / 3, parts.shape)])
        keep[nearby] |= sizes[nearby] > _STRAY_VOXELS
        mask[box] = keep[parts]
    return mask


def _shrink_factors(lattice: Raster) -> Array:
    """Coarsen the finest axes until the crop is a size that training can afford."""
    factors = np.ones(lattice.ndim, int)
    while np.prod(lattice.shape / factors) > _MOST_VOXELS:
        steps = lattice.spacing * factors
        factors[steps < 1.2 * steps.min()] += 1
    return factors


def _shrunk_labels(labels: Raster, factors: Array) -> Raster:
    if (factors == 1).all():
        return labels
    count = int(labels.values.max()) + 1
    shares = [labels.holding(labels.values == value).shrunk(factors) for value in range(count)]
    winners = np.argmax([share.values for share in shares], axis=0)
    for value, share in enumerate(shares):
        winners.flat[share.values.argmax()] = value  # Even a tiny structure keeps one voxel.
    return shares[0].holding(winners.astype(labels.values.dtype))
