"""Training cases cut down to what a prior keeps: the structures' box, with no names or headers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import JointPriorError
from ..imaging.arrays import Array, bounding_box, box_shape, box_start, grown
from ..imaging.distance import near_distance, signed_distance
from ..imaging.hounsfield import needs_window
from ..imaging.labelmaps import on_scan, whole_labels
from ..imaging.padding import unpadded
from ..imaging.raster import Raster
from ..imaging.scan import Scan
from ..imaging.volume import Volume, voxel_millilitres
from ..inputs import Case, Structure
from ..learning.fitting import IGNORED
from ..registration.mean_image import Grey

_CONTEXT_SHARE = 0.2  # Of the structures' extent: the surroundings that are kept with them.
_LEAST_CONTEXT = 12  # voxels
_MOST_VOXELS = 3_000_000  # Of a crop. Training's time and the prior's size grow with it.
_OVERVIEW_VOXELS = {2: 150_000, 3: 500_000}  # At least as fine as the scout will look.
_STRAY_SHARE = 0.02  # Of a structure's largest part: smaller ones are kept only near it.
_STRAY_VOXELS = 2  # A part no larger is a slip of the brush, however near it lies.


@dataclass(frozen=True, eq=False)
class Overview:
    """A case's whole scan, coarsely, in its crop's millimetres. Unlabelled voxels are `IGNORED`."""

    labels: Raster
    image: Array


@dataclass(frozen=True, eq=False)
class Crop:
    """`labels` holds one plus each structure's index. `image` is 8-bit, on the same voxels."""

    labels: Raster
    image: Array | None
    axes: Array
    """The rotation from the voxel axes to RAS."""
    volumes_ml: Array
    """Zero for a structure that the case lacks."""
    overview: Overview | None = None
    soft_tissue: bool = False
    """Whether it is a CT that was read through that window."""

    def intensities(self) -> Raster:
        assert self.image is not None
        return self.labels.holding(self.image.astype(np.float32))

    def points(self, index: int) -> Array:
        return self.labels.points(self.labels.values == index + 1)

    def rebuilt(self) -> tuple[Scan, Raster]:
        """Return the whole scan as nearly as it can be had again, and the labels in its mm."""
        grey = whole = self.intensities()
        if self.overview is not None:
            coarse = self.overview.labels.holding(self.overview.image.astype(np.float32))
            low = np.ceil((coarse.origin - coarse.spacing / 2 - grey.origin) / grey.spacing)
            high = (coarse.corners()[:, -1] + coarse.spacing / 2 - grey.origin) / grey.spacing
            shape = tuple((np.floor(high) - low + 1).astype(int))
            whole = Raster(np.empty(shape, bool), grey.spacing, grey.origin + low * grey.spacing)
            whole = coarse.regridded(whole)
            within = grey.holding(np.ones(grey.shape, bool)).nearest_on(whole)
            sharp, soft = grey.nearest_on(whole)[within], whole.values[within]
            whole.values[within] = (sharp - sharp.mean()) * (soft.std() / sharp.std()) + soft.mean()
        matrix = np.eye(4)
        matrix[: grey.ndim, : grey.ndim] = self.axes * grey.spacing
        labels = Raster(self.labels.values, grey.spacing, grey.origin - whole.origin)
        return Scan(Volume(whole.values, matrix)), labels

    def distance(self, index: int, margin: float) -> Raster | None:
        """Return a structure's signed distance, or None if the case lacks it."""
        return distance_map(self.labels.holding(self.labels.values == index + 1), margin)


class GreyCrop(NamedTuple):
    """A case's image in the model's grey values. It is made on demand, at four times the size."""

    case: Crop
    grey: Grey

    def __call__(self) -> Raster:
        return self.case.labels.holding(self.grey(self.case.intensities().values))


def distance_map(mask: Raster, margin: float, reach: float | None = None) -> Raster | None:
    """Return the signed distance near a mask, unless it is empty. It ends where its raster does.

    With a `reach`, it is clipped to that.
    """
    box = bounding_box(mask.values)
    if box is None:
        return None
    pad = np.ceil(margin / mask.spacing).astype(int) + 1
    padded = np.pad(mask.values[box], np.c_[pad, pad])
    if reach is None:
        distance = signed_distance(padded, mask.spacing)
    else:
        distance = near_distance(padded, mask.spacing, reach)
    return Raster(distance, mask.spacing, mask.origin + (box_start(box) - pad) * mask.spacing)


def overview_of(scan: Scan) -> Raster:
    """Return a scan's overview image, from 0 to 1."""
    return scan.reduced(_shrink_factors(scan.raster, _OVERVIEW_VOXELS[scan.ndim]))


def context_margin(extent: Array, spacing: Array) -> float:
    """Return how many millimetres of surroundings go with structures of this extent."""
    return float(max(_CONTEXT_SHARE * extent.max(), _LEAST_CONTEXT * spacing.min()))


def store(
    case: Case, structures: Sequence[Structure], name: str, first: Crop | None = None
) -> Crop:
    """Check one case and keep the part around its structures.

    `name` is for messages. The `first` case of a set decides how all their images are read.
    """
    scan = Scan(case.labels if case.image is None else unpadded(case.image))
    given = whole_labels(case.labels, f"The labelmap of {name}")
    where, values = on_scan(given, scan)
    labels = np.zeros(values.shape, np.min_scalar_type(len(structures)))
    for index, structure in enumerate(structures):
        mask = values == structure.label
        if mask.any():
            labels[_without_strays(mask)] = index + 1
        elif (given.voxels == structure.label).any():
            raise JointPriorError(
                f"{structure.name} (label {structure.label}) of {name} lies outside its image. "
                "Check that the two files belong together and have the same geometry."
            )
    counts = np.bincount(labels[labels > 0], minlength=len(structures) + 1)[1:]

    tight = bounding_box(labels)
    if tight is None:
        raise JointPriorError(
            f"Every structure is missing from {name}. Label one there, or leave out that case."
        )
    spacing = scan.raster.spacing
    start = box_start(where) + box_start(tight)
    size = np.array(box_shape(tight))
    margin = context_margin(size * spacing, spacing) / spacing
    box = grown(tuple(map(slice, start, start + size)), margin, scan.raster.shape)
    before = start - box_start(box)
    labels = np.pad(labels[tight], np.c_[before, box_shape(box) - size - before])

    lattice = Raster(labels, spacing, np.zeros(scan.ndim))
    factors = _shrink_factors(lattice, _MOST_VOXELS)
    image, overview = None, None
    if case.image is not None:
        greys = (scan.raster.values[box][labels == index + 1] for index in range(len(structures)))
        scan.soft_tissue = first.soft_tissue if first else needs_window(scan.raster.values, greys)
        grey = scan.cleaned(scan.raster.cropped(box), factors).values
        if np.ptp(grey) == 0:
            raise JointPriorError(f"The image of {name} is constant. Check that it is the scan.")
        image = _in_eight_bits(grey)
        overview = _overview(scan, lattice, box_start(box) * spacing, case.ignored)
    volumes = counts * voxel_millilitres(scan.volume)
    return Crop(
        _shrunk_labels(lattice, factors), image, scan.axes, volumes, overview, scan.soft_tissue
    )


def _in_eight_bits(grey: Array) -> Array:
    scaled: Array = np.rint((grey - grey.min()) * (255 / (np.ptp(grey) or 1))).astype(np.uint8)
    return scaled


def _overview(scan: Scan, labels: Raster, corner: Array, ignored: Volume | None) -> Overview:
    """`labels` are those of the crop, whose first voxel lies at `corner` of the scan."""
    whole = overview_of(scan)
    whole = Raster(whole.values, whole.spacing, whole.origin - corner)
    coarse = labels.nearest_on(whole)
    if ignored is not None:
        box, mask = on_scan(ignored, scan)
        unknown = Raster(mask != 0, labels.spacing, box_start(box) * labels.spacing - corner)
        coarse[unknown.nearest_on(whole) & (coarse == 0)] = IGNORED
    return Overview(whole.holding(coarse), _in_eight_bits(whole.values))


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


def _shrink_factors(lattice: Raster, most: int) -> Array:
    """Coarsen the finest axes until there are `most` voxels or fewer."""
    factors = np.ones(lattice.ndim, int)
    while np.prod(lattice.shape / factors) > most:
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
