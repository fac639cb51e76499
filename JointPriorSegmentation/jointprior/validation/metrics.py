"""How far one labelmap is from another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from ..imaging.arrays import Array, bounding_box
from ..imaging.volume import Volume, resampled

SCORE_TITLES = (
    "Dice",
    "Jaccard",
    "Mean distance (mm)",
    "95% Hausdorff (mm)",
    "Volume error",
    "Sensitivity",
    "Specificity",
)


class Scores(NamedTuple):
    """Distances are in millimetres, and infinite if either structure is empty."""

    dice: float
    jaccard: float
    mean_distance: float
    """The larger of the two directed mean distances between boundary voxels (Yang 2004)."""
    hausdorff95: float
    volume_error: float
    """The excess volume, as a share of the reference's."""
    sensitivity: float
    specificity: float


def compare(found: Volume, reference: Volume, label: int) -> Scores:
    """Score one label on the grid of `found`, which must cover the reference."""
    truth = resampled(Volume(reference.voxels == label, reference.voxel_to_ras), found).voxels
    return compare_masks(found.voxels == label, truth, found.spacing)


def compare_masks(found: Array, truth: Array, spacing: Array) -> Scores:
    total = found.size
    spacing = spacing[np.array(found.shape) > 1]
    found, truth = found.squeeze(), truth.squeeze()
    box = bounding_box(found | truth) or ()
    found, truth = found[box], truth[box]
    both, ours, theirs = (int(np.count_nonzero(mask)) for mask in (found & truth, found, truth))
    mean = far = np.inf
    if ours and theirs:
        edges = [np.argwhere(m & ~ndimage.binary_erosion(m)) * spacing for m in (found, truth)]
        gaps = [spatial.KDTree(target).query(source)[0] for source, target in (edges, edges[::-1])]
        mean = float(max(gap.mean() for gap in gaps))
        far = float(max(np.percentile(gap, 95) for gap in gaps))
    return Scores(
        dice=2 * both / max(ours + theirs, 1),
        jaccard=both / max(ours + theirs - both, 1),
        mean_distance=mean,
        hausdorff95=far,
        volume_error=(ours - theirs) / max(theirs, 1),
        sensitivity=both / max(theirs, 1),
        specificity=1 - (ours - both) / max(total - theirs, 1),
    )
