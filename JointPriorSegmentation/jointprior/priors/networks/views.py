"""The lattices through which a network looks at a scan, in training and in use."""

from __future__ import annotations

import numpy as np

from ...imaging.arrays import Array, affine
from ...imaging.raster import Raster
from ...imaging.scan import fine_axes, thick_axis
from ...learning.unet import UNet
from .belief import Belief
from .greys import Picture

_SAME_SLICES = 0.3  # log: slices whose thickness differs less are taken one for one.
_NATIVE_WITHIN = 0.2  # Of a voxel per voxel: about 11 degrees, or a fifth in size.


def unstrained(linear: Array, model: Array, scan: Array) -> Array:
    """Return the turn, mirroring and scale of a pose's linear part, given both sides' spacings.

    Between two stacks of thick slices, it takes slices to slices.
    """
    ours, theirs = thick_axis(model), thick_axis(scan)
    if ours is None or theirs is None:
        left, sizes, right = np.linalg.svd(linear)
        even: Array = left @ right * sizes.prod() ** (1 / len(sizes))
        return even
    plane = np.ix_(fine_axes(scan), fine_axes(model))
    left, sizes, right = np.linalg.svd(linear[plane])
    flat = np.zeros_like(linear)
    flat[plane] = left @ right * np.sqrt(max(sizes.prod(), 1e-12))
    ratio = scan[theirs] / model[ours]
    depth = ratio if abs(np.log(ratio)) < _SAME_SLICES else 1.0
    flat[theirs, ours] = np.copysign(depth, linear[theirs, ours])
    return flat


def native_steps(steps: Array, image: Raster) -> Array | None:
    """Return the image's own voxel steps, if they are near enough to `steps` (axis, step).

    Looking through those, a network sees the scan with none of the blur of interpolation.
    """
    in_voxels = steps / image.spacing[:, None]
    whole = np.rint(in_voxels)
    is_grid = (np.abs(whole).sum(axis=0) == 1).all() and (np.abs(whole).sum(axis=1) == 1).all()
    if is_grid and np.abs(in_voxels - whole).max() < _NATIVE_WITHIN:
        native: Array = whole * image.spacing[:, None]
        return native
    return None


def on_voxels(matrix: Array, image: Raster) -> Array:
    """Shift a lattice by under a voxel, onto the image's voxels along axes where all can be."""
    to_index = np.linalg.solve(image.matrix, matrix)
    linear, shift = to_index[:-1, :-1], to_index[:-1, -1]
    parallel = np.abs(linear - np.rint(linear)).max(axis=1) < 1e-6
    moved: Array = image.matrix @ affine(linear, np.where(parallel, np.rint(shift), shift))
    return moved


def cell_matrix(network: UNet) -> Array:
    """From the coordinates of a network's cells to those of its voxels."""
    block = np.array(network.block)
    return affine(np.diag(block), (block - 1) / 2)


def covering(
    network: UNet, steps: Array, image: Raster, region: Array, phase: int = 0, margin: float = 0
) -> tuple[Array, tuple[int, ...]]:
    """Return a lattice, as its matrix and shape, over as much of `region` as the image has.

    `region` is points (axis, point), with a `margin` of voxels. Each `phase` meets the network's
    cells at another place.
    """
    wanted, there = (np.linalg.solve(steps, each) for each in (region, image.corners()))
    low = np.maximum(wanted.min(axis=1) - margin, there.min(axis=1) - 1)
    high = np.maximum(np.minimum(wanted.max(axis=1) + margin, there.max(axis=1) + 1), low)
    shape = np.ceil((high - low + 1) / network.multiple).astype(int) * network.multiple
    first = (low + high - shape + 1) / 2 + (phase % 4 - 1 if phase else 0) * (network.multiple > 1)
    return on_voxels(affine(steps, steps @ first), image), tuple(shape.tolist())


def look(
    network: UNet, picture: Picture, matrix: Array, shape: tuple[int, ...], guide: Array
) -> Belief:
    """Run a network over a lattice. Beyond the scan there is only background."""
    values, seen = picture.on(matrix, shape)
    shares = network.probabilities(values, guide)
    rows = shares.reshape(seen.size, -1)
    rows[np.flatnonzero(~seen)] = np.arange(rows.shape[1]) == 0
    return Belief(shares, matrix)
