"""From a stage's level sets to one labelmap."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cores import side_by_side
from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..imaging.volume import Volume
from ..methods.method import Stage

_SLAB_VOXELS = 1_000_000  # Drawn at a time, since a clinical scan in floats would fill the memory.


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
    found, coarse = np.zeros(native.shape, values.dtype), window.image
    contours = stage.evolution.state.contours
    level_sets = [
        (labels[index], coarse.holding(contours[index].map).cropped(contours[index].box))
        for index in np.argsort(labels)
    ]
    rows = max(_SLAB_VOXELS // found[0].size, 1)
    slabs = [
        native.holding(found).cropped(
            (slice(start, start + rows), *[slice(0, None)] * (found.ndim - 1))
        )
        for start in range(0, len(found), rows)
    ]
    side_by_side(lambda slab: _draw(level_sets, slab), slabs)
    return Volume(found, window.native().voxel_to_ras)


def _draw(level_sets: Sequence[tuple[int, Raster]], slab: Raster) -> None:
    """Write each label where its level set is the deepest."""
    depth = np.zeros(slab.shape, np.float32)
    for label, level_set in level_sets:
        box = slab.box_around(level_set.corners(), level_set.spacing / 2)
        fine = level_set.regridded(slab.cropped(box)).values
        deeper = fine < depth[box]
        slab.values[box][deeper], depth[box][deeper] = label, fine[deeper]
