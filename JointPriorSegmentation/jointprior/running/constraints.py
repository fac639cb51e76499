"""A user's corrections, checked, as locks for the evolution and as the last word on a result."""

from __future__ import annotations

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.labelmaps import label_values, on_scan, whole_labels
from ..imaging.volume import Volume, resampled, trimmed
from ..inputs import Corrections
from ..levelset.term import FREE
from ..methods.method import Stage


class Constraints:
    def __init__(self, corrections: Corrections, stage: Stage) -> None:
        include, exclude = corrections.include, corrections.exclude
        if include is not None:
            include = whole_labels(include, "The include labelmap")
            known = [each.label for each in stage.structures]
            for label in label_values(include.voxels):
                if label not in known:
                    raise JointPriorError(
                        f"The include labelmap has label {label}, which is not being segmented. "
                        f"Use only {', '.join(map(str, known))}."
                    )
        if exclude is not None:
            exclude = trimmed(Volume(np.abs(exclude.voxels) > 0, exclude.voxel_to_ras))
        self._include = _if_any(include, "include labelmap", stage)
        self._exclude = _if_any(exclude, "exclude mask", stage)

    def locks(self, stage: Stage) -> Array | None:
        """Return the corrections as `State.locked` for a stage's grid."""
        if self._include is None and self._exclude is None:
            return None
        window = stage.window
        locked = np.full(window.grid.shape, FREE, np.int16)
        if self._exclude is not None:
            locked[window.labels_from(self._exclude)] = 0
        if self._include is not None:
            included = window.labels_from(self._include)
            for index, structure in enumerate(stage.structures):
                locked[included == structure.label] = index + 1
        return locked.ravel()

    def imposed_on(self, labels: Volume) -> Volume:
        """Write the corrections into a labelmap, also where the evolution does not reach."""
        if self._exclude is not None:
            labels.voxels[resampled(self._exclude, labels).voxels] = 0
        if self._include is not None:
            included = resampled(self._include, labels).voxels
            np.copyto(labels.voxels, included, where=included != 0, casting="unsafe")
        return labels


def _if_any(marks: Volume | None, what: str, stage: Stage) -> Volume | None:
    if marks is None or not marks.voxels.any():
        return None
    if not on_scan(marks, stage.window.scan)[1].any():
        raise JointPriorError(
            f"The {what} covers no voxel of the image. Check that it was made on this image."
        )
    return marks
