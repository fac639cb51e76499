"""A user's `Start`, checked and turned into the scan's own millimetres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import JointPriorError
from ..imaging.arrays import Array, affine, bounding_box
from ..imaging.labelmaps import on_scan, whole_labels
from ..imaging.scan import Scan
from ..imaging.volume import Volume
from ..inputs import Start, Structure
from ..priors.networks.belief import Belief
from ..priors.reading import Wishes

_SCALES = (0.1, 10.0)  # A move that stretches any direction beyond these is a mistake.


def wishes_of(start: Start | None, scan: Scan, structures: Sequence[Structure]) -> Wishes:
    if start is None:
        return Wishes()
    labels = [0, *(each.label for each in structures)]
    for label in start.moves:
        if label not in labels:
            raise JointPriorError(
                f"A move names label {label}, which is not being segmented. "
                f"Use {', '.join(map(str, labels[1:]))}, or 0 for all."
            )
    moves = {labels.index(k) - 1: _in_scan(matrix, scan) for k, matrix in start.moves.items()}
    given = None if start.labels is None else _as_belief(start.labels, scan, labels)
    return Wishes(start.place, moves.pop(-1, None), moves, given)


def _in_scan(move: ArrayLike, scan: Scan) -> Array:
    matrix = np.asarray(move, float)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise JointPriorError("A move is not a 4 x 4 matrix. Give one that acts on RAS points.")
    spacing = scan.volume.spacing
    to_ras = scan.volume.voxel_to_ras @ affine(np.diag(1 / spacing))
    kept = [*range(scan.ndim), 3]
    own: Array = np.linalg.solve(to_ras, matrix @ to_ras)[np.ix_(kept, kept)]
    sizes = np.linalg.svd(own[:-1, :-1], compute_uv=False)
    if sizes.min() < _SCALES[0] or sizes.max() > _SCALES[1]:
        raise JointPriorError(
            "A move flattens or stretches the start more than tenfold, or turns it out of the "
            "picture. Reset it."
        )
    return own


def _as_belief(given: Volume, scan: Scan, labels: Sequence[int]) -> Belief:
    box, values = on_scan(whole_labels(given, "The starting segmentation"), scan)
    tight = bounding_box(np.isin(values, labels[1:]))
    if tight is None:
        raise JointPriorError(
            f"The starting segmentation has none of the labels {', '.join(map(str, labels[1:]))} "
            "on this image. Check its label values, and that it was made on this image."
        )
    masks = [values[tight] == label for label in labels[1:]]
    lattice = scan.raster.cropped(box).cropped(tight)
    return Belief(
        np.stack([~np.any(masks, axis=0), *masks], axis=-1).view(np.uint8), lattice.matrix
    )
