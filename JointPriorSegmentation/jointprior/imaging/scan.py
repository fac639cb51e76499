"""An input image in the engine's one layout, and the window of it that a run works in."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..errors import JointPriorError
from .arrays import Array, Box, affine, box_start, tails, thinned, transform
from .grid import Grid
from .hounsfield import windowed
from .raster import Raster
from .volume import Volume, canonical, cropped, resampled

_THICK_SLICE_RATIO = 2.5  # Of the pixel size: thicker slices are read as pictures.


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

    def cleaned(self, values: Array) -> Array:
        """Return some of the scan's values as the function `cleaned` does."""
        return cleaned(windowed(values) if self.soft_tissue else values)

    def reduced(self, factors: Array, box: Box | None = None) -> Raster:
        """Return a clean copy with `factors` voxels joined, reading two or so of each few."""
        raster = self.raster if box is None else self.raster.cropped(box)
        stride = np.where(factors % 2 == 0, np.maximum(factors // 2, 1), 1)
        values = raster.values[tuple(slice(None, None, skip) for skip in stride)]
        sparse = Raster(self.cleaned(values), raster.spacing * stride, raster.origin)
        return sparse.shrunk(factors // stride)

    def overview(self, step: float, box: Box | None = None) -> Raster:
        """Return a clean copy with about `step` mm between voxels, without reading every voxel."""
        raster = self.raster if box is None else self.raster.cropped(box)
        stride = np.maximum(raster.factors(step) // 2, 1)
        values = raster.values[tuple(slice(None, None, skip) for skip in stride)]
        return Raster(self.cleaned(values), raster.spacing * stride, raster.origin).coarsened(step)


class Window:
    """A box of a scan as a level-set grid. `shrink` joins that many voxels along each axis."""

    def __init__(self, scan: Scan, box: Box, shrink: Array | None = None) -> None:
        self.scan = scan
        self.box = box
        self.shrink = np.ones(scan.ndim, int) if shrink is None else shrink
        native = scan.raster.cropped(box)
        self.image = native.holding(scan.cleaned(native.values)).shrunk(self.shrink)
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
    is_stack = len(spacing) == 3 and spacing.max() >= _THICK_SLICE_RATIO * np.median(spacing)
    return int(spacing.argmax()) if is_stack else None


def fine_axes(spacing: Array) -> Array:
    """Mark the axes along which an image may be turned and bent: all but a thick one."""
    fine: Array = np.arange(len(spacing)) != thick_axis(spacing)
    return fine


def cleaned(values: Array) -> Array:
    """Return float32 values from 0 to 1, with hot voxels clipped and non-finite ones filled."""
    exact = np.result_type(values.dtype, np.float32)
    sample = thinned(values).astype(exact)
    sample = sample[np.isfinite(sample)]
    if sample.size == 0:
        raise JointPriorError("The image has no finite values here. Check how it was exported.")
    low, high = tails(sample, 0.002)
    if high > low:
        low, high = low - (high - low) / 4, high + (high - low) / 4
    else:
        # Nearly every voxel is equal, so the few others are the picture, not outliers.
        finite = values[np.isfinite(values)]
        low, high = float(finite.min()), float(finite.max())
    scaled = np.subtract(values, low, dtype=exact, order="C")
    scaled /= (high - low) or 1.0
    missing = ~np.isfinite(scaled)
    clean: Array = np.clip(scaled, 0, 1, out=scaled).astype(np.float32, copy=False)
    if missing.any():
        clean[missing] = 0
        known = ndimage.uniform_filter((~missing).astype(np.float32), 3)[missing]
        nearby = ndimage.uniform_filter(clean, 3)[missing] / np.maximum(known, 1e-3)
        # A wide hole is a mask around the anatomy, so it takes the darkest value.
        clean[missing] = np.where(known > 1e-3, nearby, clean[~missing].min(initial=1))
    return clean
