"""From a stage's level sets to one labelmap."""

from __future__ import annotations

import numpy as np

from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..imaging.volume import Volume
from ..methods.method import Stage


def owners_of(stage: Stage) -> Array:
    """Give each voxel one plus the index of the contour that it is deepest in, or 0."""
    size, state = stage.window.grid.size, stage.evolution.state
    owners, depth = (
        np.zeros(size, np.min_scalar_type(len(state.labels))),
        np.zeros(size, np.float32),
    )
    # Exact ties go to the lowest label, whatever the order of the structures.
    for index in np.argsort(state.labels):
        contour = state.contours[index]
        voxels = contour.inside()
        voxels = voxels[contour.psi.take(voxels) < depth.take(voxels)]
        owners[voxels], depth[voxels] = index + 1, contour.psi.take(voxels)
    return owners


def labelmap(stage: Stage, smooth: bool) -> Volume:
    """Return the window's labels. With `smooth`, a coarse window's are on the scan's own voxels."""
    window, labels = stage.window, stage.evolution.state.labels
    values = np.array([0, *labels], np.min_scalar_type(max(labels)))
    if not smooth or (window.shrink == 1).all():
        return window.volume(values[owners_of(stage)])
    native = window.scan.raster.cropped(window.box)
    found, depth = np.zeros(native.shape, values.dtype), np.zeros(native.shape, np.float32)
    coarse = window.image
    for index in np.argsort(labels):
        contour = stage.evolution.state.contours[index]
        level_set: Raster = coarse.holding(contour.map).cropped(contour.box)
        box = native.box_around(level_set.corners(), coarse.spacing / 2)
        fine = level_set.regridded(native.cropped(box)).values
        deeper = fine < depth[box]
        found[box][deeper], depth[box][deeper] = labels[index], fine[deeper]
    return Volume(found, window.native().voxel_to_ras)
