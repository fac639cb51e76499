"""A volume is voxels plus a voxel-to-RAS matrix."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import permutations

import numpy as np
from scipy import ndimage

from ..errors import JointPriorError
from .arrays import Array, Box, affine, bounding_box, box_around, box_start, corners, transform


@dataclass(frozen=True, eq=False)
class Volume:
    """An image or a labelmap.

    `voxels[i, j, k]` lies at `voxel_to_ras @ (i, j, k, 1)`, in millimetres. Slicer and SimpleITK
    index their arrays as [k, j, i], so pass `array.T`. A 2D image is a volume with one slice.
    `calibrated` is False for a picture whose pixel size is unknown, which is measured in pixels.

    Examples
    --------
    >>> picture = jp.Volume(np.zeros((40, 30)), np.diag([0.5, 0.5, 1, 1]))
    >>> picture.shape, picture.spacing.tolist()
    ((40, 30, 1), [0.5, 0.5, 1.0])
    """

    voxels: Array
    voxel_to_ras: Array = field(default_factory=lambda: np.eye(4))
    calibrated: bool = True

    def __post_init__(self) -> None:
        voxels = np.asarray(self.voxels)
        while voxels.ndim > 3 and voxels.shape[-1] == 1:
            voxels = voxels[..., 0]
        if voxels.ndim == 2:
            voxels = voxels[..., None]
        if voxels.ndim != 3 or voxels.size == 0 or voxels.dtype.kind not in "biuf":
            raise JointPriorError(
                f"A volume needs one real number per voxel on 2 or 3 axes, not {voxels.dtype} of "
                f"shape {voxels.shape}. Extract one frame or channel."
            )
        matrix = np.array(self.voxel_to_ras, dtype=float)
        if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or _is_flat(matrix[:3, :3]):
            raise JointPriorError(
                "The volume's geometry is not an invertible 4 x 4 matrix. "
                "Set its spacing and directions."
            )
        object.__setattr__(self, "voxels", voxels)
        object.__setattr__(self, "voxel_to_ras", matrix)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.voxels.shape)

    @property
    def spacing(self) -> Array:
        """Voxel size along i, j and k, in millimetres."""
        spacing: Array = np.linalg.norm(self.voxel_to_ras[:3, :3], axis=0)
        return spacing


def _is_flat(axes: Array) -> bool:
    return bool(abs(np.linalg.det(axes)) <= 1e-6 * np.prod(np.linalg.norm(axes, axis=0)))


def voxel_millilitres(volume: Volume) -> float:
    return float(abs(np.linalg.det(volume.voxel_to_ras[:3, :3]))) / 1000


def cropped(volume: Volume, box: Box) -> Volume:
    """Return a view of the voxels in `box`, at their place in space."""
    return Volume(volume.voxels[box], volume.voxel_to_ras @ affine(np.eye(3), box_start(box)))


def trimmed(volume: Volume) -> Volume:
    """Crop to the non-zero voxels, or to one voxel if all are zero."""
    return cropped(volume, bounding_box(volume.voxels) or (slice(0, 1),) * 3)


def reoriented(volume: Volume, axes: Array) -> Volume:
    """Permute and flip the voxel axes to follow the columns of `axes`, without resampling."""
    cosines = np.linalg.solve(axes / np.linalg.norm(axes, axis=0), _directions(volume))
    order = max(permutations(range(3)), key=lambda p: float(np.abs(cosines[range(3), p]).sum()))
    return _rearranged(volume, order, cosines[range(3), order] < 0)


def canonical(volume: Volume) -> Volume:
    """Return one layout for all flipped or permuted copies: near RAS, with a lone slice last."""
    volume = reoriented(volume, np.eye(3))
    order = sorted(range(3), key=lambda axis: volume.shape[axis] == 1)
    return _rearranged(volume, tuple(order), np.zeros(3, bool))


def _directions(volume: Volume) -> Array:
    directions: Array = volume.voxel_to_ras[:3, :3] / volume.spacing
    return directions


def _rearranged(volume: Volume, order: tuple[int, ...], flips: Array) -> Volume:
    voxels = np.flip(volume.voxels.transpose(order), tuple(np.flatnonzero(flips)))
    flip = affine(np.diag(np.where(flips, -1.0, 1.0)), flips * (np.array(voxels.shape) - 1))
    return Volume(voxels, volume.voxel_to_ras[:, [*order, 3]] @ flip)


def resampled(source: Volume, onto: Volume) -> Volume:
    """Return `source` on the grid of `onto`, by nearest voxel, and zero where it does not reach."""
    source = reoriented(source, onto.voxel_to_ras[:3, :3])
    to_onto = np.linalg.solve(onto.voxel_to_ras, source.voxel_to_ras)
    reach = np.abs(to_onto[:3, :3]).sum(axis=1) / 2
    # A crop of the same lattice needs no margin, and is then simply copied.
    is_crop = np.allclose(to_onto, affine(np.eye(3), np.rint(to_onto[:3, 3])), rtol=0, atol=1e-6)
    to_onto, reach = (np.rint(to_onto), 0 * reach) if is_crop else (to_onto, reach)
    box = box_around(transform(to_onto, corners(source.shape)), reach, onto.shape)
    voxels = np.zeros(onto.shape, source.voxels.dtype)
    if voxels[box].size:
        to_source = np.linalg.solve(to_onto, affine(np.eye(3), box_start(box)))
        voxels[box] = _nearest(source.voxels, to_source, voxels[box].shape)
    return Volume(voxels, onto.voxel_to_ras)


def _nearest(voxels: Array, matrix: Array, shape: tuple[int, ...]) -> Array:
    skew = matrix[:3, :3] - np.diag(np.diag(matrix[:3, :3]))
    if (np.abs(skew) @ shape).max() > 1e-2:
        turned: Array = ndimage.affine_transform(
            voxels, matrix, output_shape=shape, order=0, mode="grid-constant"
        )
        return turned
    # Parallel grids, the usual case, need only one look-up per axis.
    for axis, size in enumerate(shape):
        rows = np.floor(matrix[axis, axis] * np.arange(size) + matrix[axis, 3] + 0.5).astype(int)
        if np.array_equal(rows, np.arange(voxels.shape[axis])):
            continue
        beyond = (rows < 0) | (rows >= voxels.shape[axis])
        voxels = voxels[(slice(None),) * axis + (np.where(beyond, 0, rows),)]
        voxels[(slice(None),) * axis + (beyond,)] = 0
    return voxels
