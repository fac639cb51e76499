"""Sets the views up for each new image and each new result, and otherwise leaves them alone."""

from __future__ import annotations

from functools import cache

import numpy as np
import slicer

from jointprior import Volume
from jointprior.imaging import corners, transform, trimmed

from ..scene.nodes import Node, nodesOfClass
from ..scene.session import Session
from ..scene.volumes import toArray
from .views import boundsOf, centerThreeDViews, fitSlices, fitThreeDViews


class Arranger:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._imageId = self._resultId = ""
        self._layoutBefore: int | None = None
        self._offsets: list[float] | None = None
        """Where the slices were put here. Once the user has moved one, they are the user's."""

    def update(self) -> None:
        session, image = self._session, self._session.state.image
        if image is None or image.GetImageData() is None:
            self._imageId = ""
            return
        if image.GetID() != self._imageId:
            self._imageId, self._resultId = image.GetID(), ""
            self._suit(image)
            self._offsets = _sliceOffsets() if image is session.chosen else None
        result = session.preview.node if session.preview else session.state.output
        if result is not None and not self._resultId and session.away is None:
            bounds = (
                _boundsOfLabels(session.preview.labels) if session.preview else boundsOf(result)
            )
            if bounds[0] <= bounds[1]:
                self._resultId = result.GetID()
                fitThreeDViews(bounds)
                if not _isFlat(image):
                    _cutThrough(np.reshape(bounds, (3, 2)), always=self._offsets == _sliceOffsets())

    def _suit(self, image: Node) -> None:
        """Give a 2D image one large view. The earlier layout returns with the next volume."""
        manager, oneUp = (
            slicer.app.layoutManager(),
            slicer.vtkMRMLLayoutNode.SlicerLayoutOneUpRedSliceView,
        )
        if manager is None:
            return
        before = manager.layout
        if _isFlat(image):
            if before != oneUp:
                self._layoutBefore = before
                manager.setLayout(oneUp)
            view = manager.sliceWidget("Red").mrmlSliceNode()
            view.SetOrientationToDefault()
            view.RotateToVolumePlane(image, True)
        elif self._layoutBefore is not None:
            if before == oneUp:
                manager.setLayout(self._layoutBefore)
            manager.sliceWidget("Red").mrmlSliceNode().SetOrientationToDefault()
            self._layoutBefore = None
        if _isFlat(image) or manager.layout != before or image is self._session.chosen:
            # The views take their new size first.
            slicer.app.sendPostedEvents()
            fitSlices()
            centerThreeDViews(image)


@cache
def arrangerOf(session: Session) -> Arranger:
    return Arranger(session)


def _boundsOfLabels(labels: Volume) -> list[float]:
    """A preview's node spans the whole working box, which is far larger than its structures."""
    crop = trimmed(labels) if labels.voxels.any() else labels
    points = transform(crop.voxel_to_ras, corners(crop.shape))
    return np.column_stack([points.min(axis=1) - 1, points.max(axis=1) + 1]).ravel().tolist()


def _sliceOffsets() -> list[float]:
    return [view.GetSliceOffset() for view in nodesOfClass(slicer.mrmlScene, "vtkMRMLSliceNode")]


def _isFlat(image: Node) -> bool:
    return min(image.GetImageData().GetDimensions()) == 1


def _cutThrough(bounds: np.ndarray, *, always: bool) -> None:
    """Move the slices to a box's middle: `always`, or else only those that miss it."""
    points = bounds[:, :1] + corners((2, 2, 2)) * np.diff(bounds)
    for view in nodesOfClass(slicer.mrmlScene, "vtkMRMLSliceNode"):
        plane = toArray(view.GetSliceToRAS())
        heights = plane[:3, 2] @ (points - plane[:3, 3:])
        if always or heights.min() > 0 or heights.max() < 0:
            view.JumpSliceByOffsetting(*bounds.mean(axis=1))
            if logic := slicer.app.applicationLogic().GetSliceLogic(view):
                logic.SnapSliceOffsetToIJK()  # Between two slices, a click could mean either.
