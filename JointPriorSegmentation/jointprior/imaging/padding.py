"""Constant borders that were added to a scan, and are not part of it."""

from __future__ import annotations

import numpy as np

from .arrays import Array, bounding_box, thinned
from .volume import Volume, cropped

# Air around a head meets it gradually. Padding ends at a face of which at most this share is fill.
_ABRUPT = 0.25
_SENTINEL_GAP = 0.5  # Of the other values' range: no tissue lies this far from all the rest.


def unpadded(volume: Volume) -> Volume:
    """Return a scan without its padding, in the same place.

    Slabs of one value are cut off. Where such a fill is no box, as around a CT's field of view,
    and lies far below everything else, it is raised to the darkest true value.
    """
    calibrated = volume.calibrated
    for corner in ((0, 0, 0), (-1, -1, -1)):
        volume = _without_slabs(volume, volume.voxels[corner])
    voxels = volume.voxels
    sample = thinned(voxels)
    sample = sample[np.isfinite(sample)].astype(float)
    others = sample[sample > sample.min(initial=np.inf)]
    if 0 < others.size < 0.99 * sample.size:
        low, high = others.min(), np.quantile(others, 0.99)
        if low - sample.min() > _SENTINEL_GAP * (high - low) > 0:
            voxels = np.maximum(voxels, low.astype(voxels.dtype))
    return Volume(voxels, volume.voxel_to_ras, calibrated)


def _without_slabs(volume: Volume, fill: float) -> Volume:
    voxels = volume.voxels
    long = [axis for axis, size in enumerate(voxels.shape) if size > 1]
    if not any(_share(voxels, axis, end, fill) == 1 for axis in long for end in (0, -1)):
        return volume
    tight = bounding_box(voxels != fill)
    if tight is None or any(voxels[tight].shape[axis] < 2 for axis in long):
        return volume
    inner, box = voxels[tight], [slice(0, size) for size in voxels.shape]
    for axis in long:
        start, stop = (_share(inner, axis, end, fill) <= _ABRUPT for end in (0, -1))
        box[axis] = slice(tight[axis].start * start, tight[axis].stop if stop else box[axis].stop)
    return cropped(volume, tuple(box)) if inner.min() != inner.max() else volume


def _share(voxels: Array, axis: int, end: int, fill: float) -> float:
    return float((voxels[(slice(None),) * axis + (end,)] == fill).mean())
