"""Simulated clicks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..imaging.distance import signed_distance
from ..imaging.labelmaps import label_values, whole_labels
from ..imaging.volume import Volume, trimmed
from ..inputs import Seeds

# Of a structure's greatest depth. The centroid of a bent one may lie at its edge, or outside.
_DEEP = 0.7


def centre_seeds(labels: Volume, wanted: Sequence[int] | None = None) -> Seeds:
    """Return one point per structure: of its deep voxels, the nearest to its centroid."""
    padding = [(int(size > 1),) * 2 for size in labels.shape]
    labels = whole_labels(labels, "The labelmap")
    points: dict[int | str, Array] = {}
    for label in label_values(labels.voxels) if wanted is None else wanted:
        mask = trimmed(Volume(labels.voxels == label, labels.voxel_to_ras))
        depth = -signed_distance(np.pad(mask.voxels, padding), mask.spacing)
        deep = np.argwhere(depth >= _DEEP * depth.max()) - np.array(padding)[:, 0]
        gaps = (deep - np.argwhere(mask.voxels).mean(axis=0)) * mask.spacing
        voxel = deep[np.linalg.norm(gaps, axis=1).argmin()]
        points[label] = (mask.voxel_to_ras @ [*voxel, 1])[None, :3]
    return Seeds(points)
