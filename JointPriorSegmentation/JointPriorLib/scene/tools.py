"""What each correcting tool does to a session. Positions are in world coordinates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jointprior import JointPriorError, Volume
from jointprior.files import read_labels
from jointprior.imaging import Array, resampled, transform

from ..labelmaps import NOTHING, inIndices, inWorld, leastCertain
from .marking import CORRECTIONS, LOCKED, START
from .nodes import Node
from .segments import cropFromNode, merged
from .session import Session
from .volumes import gridOf, volumeFromNode

_GRAB_SAMPLES = 9  # along each side of the square in which a drag looks for a contour


class Tools:
    def __init__(self, session: Session) -> None:
        self._session, self._state = session, session.state

    @property
    def locked(self) -> list[int]:
        return list(self._session.corrector.present.masksOf(LOCKED))

    def click(self, label: int, position: Array) -> None:
        """Say that a place belongs to a structure or, with label 0, to none."""
        index = self._indexOf(position)
        self._session.mark(lambda marking: marking.withClick(label, index))

    def drag(self, preferred: int, start: Array, end: Array, reach: Array) -> None:
        """Drag the contour at `start` to `end`. `reach` (3, 2) spans the view around `start`."""
        if not self._session.canRun:
            raise JointPriorError("A contour can be dragged only in a method's result. Press Run.")
        grid, index = gridOf(self._state.image), self._indexOf(end)
        toIndices, steps = np.linalg.inv(grid.voxel_to_ras), np.linspace(-1, 1, _GRAB_SAMPLES)
        around = start[:, None] + reach @ np.reshape(np.meshgrid(steps, steps), (2, -1))
        labels = self._shown()
        voxels = np.rint(transform(toIndices, around) - labels.voxel_to_ras[:3, 3:]).astype(int)
        inCrop = ((voxels.T >= 0) & (labels.shape > voxels.T)).all(axis=1)
        counts = np.bincount(labels.voxels[tuple(voxels[:, inCrop])], minlength=preferred + 1)
        counts[0] = 0
        if not 0 < counts.max() < inCrop.size:
            raise JointPriorError(
                "There is no contour there. Start the drag on one, or just click."
            )
        label = preferred if counts[preferred] else int(counts.argmax())
        self._requireUnlocked(label)
        grabbed = transform(toIndices, start[:, None])[:, 0]
        within = np.linalg.norm(reach[:, 0]) / grid.spacing
        self._session.mark(lambda marking: marking.withDrag(label, grabbed, within, index))

    def stroke(self, label: int, mask: Volume, *, erases: bool = False) -> None:
        """Paint a structure or label 0, or take a mask out of one structure."""
        self._requireUnlocked(label)
        grid = gridOf(self._state.image)
        crop = inIndices(merged([(1, mask)], grid) or NOTHING, grid)
        stroke = replace(crop, voxels=crop.voxels > 0)
        self._session.mark(lambda marking: marking.withStroke(label, stroke, erases=erases))

    def lock(self, label: int, locked: bool = True) -> None:
        labels = self._shown()
        mask = replace(labels, voxels=labels.voxels == label) if locked else None
        self._session.mark(lambda marking: marking.withLock(label, mask))

    def clear(self) -> None:
        """Remove every correction. The start stays."""
        roles = [role for role in CORRECTIONS if role != START]
        self._session.mark(lambda marking: marking.without(*roles))

    def nextPlace(self) -> None:
        """Start at the next best place or, after the last, at the best again."""
        preview = self._session.preview
        count = preview.run.place_count if preview else 2
        self._session.mark(lambda marking: marking.withStart(place=(marking.place + 1) % count))

    def resetStart(self) -> None:
        self._session.mark(lambda marking: marking.without(START))

    def startFrom(self, source: Node | str) -> None:
        """Refine a segmentation, a labelmap or a file. Its segments are matched by name."""
        state, grid = self._state, gridOf(self._state.image)
        if isinstance(source, str):
            found = read_labels(source, state.structures, volumeFromNode(state.image))[0]
            labels = inIndices(resampled(found, grid), grid)
        else:
            labels = cropFromNode(source, state.structures, grid)
        known = np.isin(labels.voxels, [each.label for each in state.structures])
        if not known.any():
            raise JointPriorError(
                f"{source if isinstance(source, str) else source.GetName()} has none of "
                f"{', '.join(each.name for each in state.structures)} on this image. "
                "Name its segments so, and check that it was made on this image."
            )
        given = replace(labels, voxels=labels.voxels * known)
        self._session.mark(lambda marking: marking.withStart(given))

    def leastCertainPoint(self) -> Array:
        """Return where the method is least sure of the preview, or was of the output."""
        preview, grid = self._session.preview, gridOf(self._state.image)
        index = (
            leastCertain(preview.run.uncertainty(), grid) if preview else self._session.edits.doubt
        )
        if index is None:
            raise JointPriorError("This result does not say where it is doubtful. Press Run first.")
        return (grid.voxel_to_ras @ [*index, 1])[:3]

    def middleOf(self, label: int | None) -> Array:
        """Return the middle of a structure or, if it is empty or not given, of the whole result."""
        labels = inWorld(self._shown(), gridOf(self._state.image))
        own = labels.voxels == (label or -1)
        if not labels.voxels.any():
            raise JointPriorError("The result is empty, so there is no place to show.")
        index = np.mean(np.nonzero(own if own.any() else labels.voxels), axis=1)
        return (labels.voxel_to_ras @ [*index, 1])[:3]

    def _shown(self) -> Volume:
        session = self._session
        if session.preview is not None:
            return inIndices(session.preview.labels, session.preview.grid)
        if self._state.output is None:
            raise JointPriorError("There is no result yet. Press Run first.")
        return session.edits.labels()

    def _requireUnlocked(self, label: int) -> None:
        for each in self._state.structures:
            if each.label == label and label in self.locked:
                raise JointPriorError(f"{each.name} is locked. Unlock it first.")

    def _indexOf(self, position: Array) -> Array:
        grid = gridOf(self._state.image)
        index = np.linalg.solve(grid.voxel_to_ras, [*position, 1])[:3]
        if (np.rint(index) < 0).any() or (np.rint(index) >= grid.shape).any():
            raise JointPriorError("That place is outside the image, so nothing has changed.")
        return index
