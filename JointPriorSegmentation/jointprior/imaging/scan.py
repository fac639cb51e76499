"""An input image in the engine's one layout, and the window of it that a run works in."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..cores import side_by_side
from ..errors import JointPriorError
from .arrays import Array, Box, affine, block_means, box_start, tails, thinned, transform
from .grid import Grid
from .hounsfield import windowed
from .raster import Raster
from .volume import Volume, canonical, cropped, resampled

_THICK_SLICE_RATIO = 2.5  # Of the pixel size: thicker slices are read as pictures.
_SLAB_VOXELS = 400_000


class Scan:
    """A volume with canonical axes, and only two of them if it has one slice.

    Positions are millimetres along those axes from the first voxel, so nothing downstream sees
    flips, permutations or the origin.
    """

    def __init__(self, volume: Volume, soft_tissue: bool = False) -> None:
        """With `soft_tissue`, it is a CT whose clean copies are made through that window."""
        self.volume, self.soft_tissue = canonical(volume), soft_tissue
        self.calibrated = volume.calibrated
        self.ndim = sum(size > 1 for size in self.volume.shape)
        if self.ndim < 2:
            raise JointPriorError("The image is a single line of voxels. Give a 2D or 3D image.")
        spacing = self.volume.spacing[: self.ndim]
        self.raster = Raster(self.squeezed(self.volume), spacing, np.zeros(self.ndim))

    @property
    def axes(self) -> Array:
        """The rotation from the scan's axes to RAS. A lone slice is taken as it lies."""
        if self.ndim == 2:
            return np.eye(2)
        left, _, right = np.linalg.svd(self.volume.voxel_to_ras[:3, :3] / self.volume.spacing)
        rotation: Array = left @ right
        return rotation

    def mirrored(self) -> tuple[Scan, Array]:
        """Return the scan with left and right exchanged, and the map from its places to ours."""
        flip = affine(np.eye(self.ndim))
        flip[0, [0, -1]] = -1, self.raster.corners()[0, -1]
        flipped = Volume(self.volume.voxels[::-1], self.volume.voxel_to_ras)
        return Scan(flipped, self.soft_tissue), flip

    def to_ras(self, points: Array) -> Array:
        """Return the RAS positions of the scan's own millimetres (axis, point)."""
        index = np.pad(self.raster.index(points), [(0, 3 - self.ndim), (0, 0)])
        return transform(self.volume.voxel_to_ras, index)

    def squeezed(self, volume: Volume) -> Array:
        return volume.voxels[..., 0] if self.ndim == 2 else volume.voxels

    def voxel_coordinates(self, ras: Array) -> Array:
        """Return the three voxel coordinates of RAS points (axis, point)."""
        return transform(np.linalg.inv(self.volume.voxel_to_ras), ras)

    def cleaned(self, raster: Raster, factors: Array) -> Raster:
        """Return part of the scan as the function `cleaned` does, with `factors` voxels joined."""
        seen = windowed if self.soft_tissue else np.asarray
        values = raster.values
        limits = _limits(seen(thinned(values))) if values.size > _SLAB_VOXELS else None
        if limits is None or (values.dtype.kind == "f" and not np.isfinite(values).all()):
            return raster.holding(cleaned(seen(values))).shrunk(factors)
        # Slab by slab as it lies in memory, since a clinical scan in floats is large and slow.
        axis = int(np.abs(values.strides).argmax())
        count = max(_SLAB_VOXELS * values.shape[axis] // values.size // factors[axis], 1)
        joined = np.empty(-(-np.array(values.shape) // factors), np.float32)

        def fill(start: int) -> None:
            before, rows = (slice(None),) * axis, np.array([start, start + count])
            slab = _scaled(seen(values[(*before, slice(*rows * factors[axis]))]), *limits)
            joined[(*before, slice(*rows))] = block_means(slab, factors)

        side_by_side(fill, range(0, joined.shape[axis], count))
        return raster.of_blocks(joined, factors)

    def reduced(self, factors: Array, box: Box | None = None) -> Raster:
        """Return a clean copy with `factors` voxels joined, reading two or so of each few."""
        raster = self.raster if box is None else self.raster.cropped(box)
        stride = np.where(factors % 2 == 0, np.maximum(factors // 2, 1), 1)
        return self.cleaned(raster.strided(stride), factors // stride)

    def overview(self, step: float, box: Box | None = None) -> Raster:
        """Return a clean copy with about `step` mm between voxels, without reading every voxel."""
        raster = self.raster if box is None else self.raster.cropped(box)
        sparse = raster.strided(np.maximum(raster.factors(step) // 2, 1))
        return self.cleaned(sparse, sparse.factors(step)).softened_for(step)


class Window:
    """A box of a scan as a level-set grid. `shrink` joins that many voxels along each axis."""

    def __init__(self, scan: Scan, box: Box, shrink: Array | None = None) -> None:
        self.scan = scan
        self.box = box
        self.shrink = np.ones(scan.ndim, int) if shrink is None else shrink
        self.image = scan.cleaned(scan.raster.cropped(box), self.shrink)
        """Finite and without hot voxels, from 0 to 1."""
        self.grid = Grid(self.image.shape, self.image.spacing)

    def points(self, voxels: Array) -> Array:
        """Return the positions (axis, voxel) of flat indices, in the scan's millimetres."""
        return transform(self.image.matrix, self.grid.coordinates(voxels))

    def volume(self, values: Array) -> Volume:
        """Place an array of the grid's size in space."""
        ndim = self.scan.ndim
        to_scan = affine(np.eye(3))
        to_scan[range(ndim), range(ndim)] = self.shrink
        to_scan[:ndim, 3] = box_start(self.box) + (self.shrink - 1) / 2
        return Volume(values.reshape(self.grid.shape), self.scan.volume.voxel_to_ras @ to_scan)

    def native(self) -> Volume:
        """Return the scan's own voxels in the box."""
        return cropped(self.scan.volume, (*self.box, slice(0, 1))[:3])

    def labels_from(self, labels: Volume) -> Array:
        """Return a labelmap from any grid on this one."""
        return self.scan.squeezed(resampled(labels, self.volume(self.image.values)))


def thick_axis(spacing: Array) -> int | None:
    """Return the axis along which a 3D image is a stack of thick slices, if it is one."""
    is_stack = len(spacing) == 3 and spacing.max() >= _THICK_SLICE_RATIO * sorted(spacing)[1]
    return int(spacing.argmax()) if is_stack else None


def fine_axes(spacing: Array) -> Array:
    """Mark the axes along which an image may be turned and bent: all but a thick one."""
    fine: Array = np.arange(len(spacing)) != thick_axis(spacing)
    return fine


def cleaned(values: Array) -> Array:
    """Return float32 values from 0 to 1, with hot voxels clipped and non-finite ones filled."""
    limits = _limits(thinned(values))
    if limits is None:
        # Nearly every voxel is equal, so the few others are the picture, not outliers.
        finite = values[np.isfinite(values)]
        limits = float(finite.min()), float(finite.max())
    clean = np.ascontiguousarray(_scaled(values, *limits))
    missing = ~np.isfinite(values) | np.isnan(clean)
    if missing.any():
        clean[missing] = 0
        known = ndimage.uniform_filter((~missing).astype(np.float32), 3)[missing]
        nearby = ndimage.uniform_filter(clean, 3)[missing] / np.maximum(known, 1e-3)
        # A wide hole is a mask around the anatomy, so it takes the darkest value.
        clean[missing] = np.where(known > 1e-3, nearby, clean[~missing].min(initial=1))
    return clean


def _limits(sample: Array) -> tuple[float, float] | None:
    """Return the range beyond which a voxel is hot, unless nearly all are equal."""
    sample = sample[np.isfinite(sample)].astype(np.result_type(sample.dtype, np.float32))
    if sample.size == 0:
        raise JointPriorError("The image has no finite values here. Check how it was exported.")
    low, high = tails(sample, 0.002)
    return (low - (high - low) / 4, high + (high - low) / 4) if high > low else None


def _scaled(values: Array, low: float, high: float) -> Array:
    scaled = np.subtract(values, low, dtype=np.result_type(values.dtype, np.float32))
    scaled /= (high - low) or 1.0
    clean: Array = scaled.clip(0, 1, out=scaled).astype(np.float32, copy=False)
    return clean
