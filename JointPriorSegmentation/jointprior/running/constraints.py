"""A user's corrections, checked, as locks for the evolution and as the last word on a result."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array, transform
from ..imaging.labelmaps import label_values, on_scan, whole_labels
from ..imaging.volume import Volume, resampled, trimmed
from ..inputs import Corrections
from ..levelset.term import FREE, barred
from ..methods.guided import ReadStage
from ..methods.method import Stage
from .clicks import Click, place_clicks
from .obeying import voxel_of

_STROKE_POINTS = 5  # Of each label of the strokes, as evidence for the pose.


class Constraints:
    def __init__(
        self,
        corrections: Corrections,
        stage: Stage,
        image: Volume,
        mask_of: Callable[[int], Volume],
        seeds: tuple[Click, ...] = (),
    ) -> None:
        """`mask_of` gives what a label that is to be locked holds. `seeds` count as clicks."""
        include, exclude = corrections.include, corrections.exclude
        self._labels = [each.label for each in stage.structures]
        if include is not None:
            include = whole_labels(include, "The include labelmap")
            self._check(label_values(include.voxels), "The include labelmap")
        self._check(list(corrections.erased), "The erased masks")
        self._check(list(corrections.locked), "The list of locked structures")
        self._include = _if_any(include, "include labelmap", stage)
        self._exclude = _if_any(_as_mask(exclude), "exclude mask", stage)
        self._erased = {
            int(label): mask
            for label, marks in sorted(corrections.erased.items())
            if (mask := _if_any(_as_mask(marks), "erased mask", stage)) is not None
        }
        self._scan = stage.window.scan
        self.clicks = (*seeds, *place_clicks(corrections, stage.structures, self._scan, image))
        self.held = {int(label): mask_of(label) for label in sorted(corrections.locked)}
        self._refuse_clicks_on_held()
        masks = self._include, self._exclude, *self.held.values(), *self._erased.values()
        names = tuple(self.held), tuple(self._erased)
        self.key: Hashable = frozenset(self.clicks), names, tuple(map(_digest, masks))
        """Equal for corrections that ask the same."""
        self._locks: tuple[Stage, Array | None] | None = None

    def stroke_points(self) -> list[Click]:
        """Return a few points of what was painted inside each structure."""
        found: list[Click] = []
        if self._include is not None:
            for label in label_values(self._include.voxels):
                voxels = np.argwhere(self._include.voxels == label)
                ras = transform(
                    self._include.voxel_to_ras, voxels[:: len(voxels) // _STROKE_POINTS + 1].T
                )
                points = (
                    self._scan.voxel_coordinates(ras)[: self._scan.ndim].T
                    * self._scan.raster.spacing
                )
                points = points[self._scan.raster.contains(points.T)]
                found += [Click(self._labels.index(label) + 1, tuple(p)) for p in points.tolist()]
        return found

    def locks(self, stage: Stage) -> Array | None:
        """Return the corrections as `State.locked`: for one stage, always the same array."""
        if self._locks is None or self._locks[0] is not stage:
            self._locks = stage, self._laid_on(stage)
        return self._locks[1]

    def imposed_on(self, labels: Volume) -> Volume:
        """Write the corrections into a labelmap, also where the evolution does not reach."""
        voxels = labels.voxels
        for label, mask in self._erased.items():
            voxels[resampled(mask, labels).voxels & (voxels == label)] = 0
        if self._exclude is not None:
            voxels[resampled(self._exclude, labels).voxels] = 0
        if self._include is not None:
            included = resampled(self._include, labels).voxels
            np.copyto(voxels, included, where=included != 0, casting="unsafe")
        for click in (each for each in self.clicks if not each.on_boundary):
            if (voxel := self._voxel_in(labels, click)) is not None:
                voxels[voxel] = [0, *self._labels][click.owner]
        for label, mask in self.held.items():
            voxels[voxels == label] = 0
            voxels[resampled(mask, labels).voxels] = label
        return labels

    def _laid_on(self, stage: Stage) -> Array | None:
        if not (self._include or self._exclude or self.clicks or self.held or self._erased):
            return None
        window = stage.window
        locked = np.full(window.grid.shape, FREE, np.int16)
        for label, mask in self._erased.items():
            # One value can bar one structure, so a voxel erased from two goes to none.
            where = window.labels_from(mask)
            locked[where] = np.where(locked[where] == FREE, barred(self._labels.index(label)), 0)
        if self._exclude is not None:
            locked[window.labels_from(self._exclude)] = 0
        if self._include is not None:
            included = window.labels_from(self._include)
            for index, label in enumerate(self._labels):
                locked[included == label] = index + 1
        for click in (each for each in self.clicks if not each.on_boundary):
            if (voxel := voxel_of(click, window.image)) is not None:
                locked[voxel] = click.owner
        for label, mask in self.held.items():
            owner = self._labels.index(label) + 1
            locked[locked == owner] = FREE
            locked[window.labels_from(mask)] = owner
        return locked.ravel()

    def _voxel_in(self, volume: Volume, click: Click) -> tuple[int, ...] | None:
        index = transform(np.linalg.inv(volume.voxel_to_ras), self._scan.to_ras(click.column))[:, 0]
        voxel = np.rint(index).astype(int)
        return tuple(voxel.tolist()) if ((voxel >= 0) & (voxel < volume.shape)).all() else None

    def _refuse_clicks_on_held(self) -> None:
        for label, mask in self.held.items():
            for click in (each for each in self.clicks if not each.on_boundary):
                voxel = self._voxel_in(mask, click)
                inside = voxel is not None and bool(mask.voxels[voxel])
                if inside != (click.owner == self._labels.index(label) + 1):
                    raise JointPriorError(
                        f"A click would change structure {label}, which is locked. "
                        "Unlock it, or remove the click."
                    )

    def _check(self, labels: list[int], what: str) -> None:
        for label in labels:
            if label not in self._labels:
                raise JointPriorError(
                    f"{what} has label {label}, which is not being segmented. "
                    f"Use only {', '.join(map(str, self._labels))}."
                )


def seed_clicks(stage: Stage, seeds: dict[int, Array]) -> tuple[Click, ...]:
    """Return the seed points (axis, point) by label as clicks, for the method that obeys them."""
    if not isinstance(stage, ReadStage):
        return ()
    return tuple(
        Click(index + 1, tuple(point))
        for index, structure in enumerate(stage.structures)
        for point in seeds.get(structure.label, np.empty((0, 0))).T.tolist()
    )


def _digest(marks: Volume | None) -> Hashable:
    if marks is None:
        return None
    voxels = hashlib.sha256(marks.voxels.tobytes()).digest()
    return voxels, marks.shape, marks.voxel_to_ras.round(6).tobytes()


def _as_mask(marks: Volume | None) -> Volume | None:
    return marks and trimmed(Volume(np.abs(marks.voxels) > 0, marks.voxel_to_ras))


def _if_any(marks: Volume | None, what: str, stage: Stage) -> Volume | None:
    if marks is None or not marks.voxels.any():
        return None
    if not on_scan(marks, stage.window.scan)[1].any():
        raise JointPriorError(
            f"The {what} covers no voxel of the image. Check that it was made on this image."
        )
    return marks
