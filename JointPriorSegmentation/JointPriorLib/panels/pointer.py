"""The mouse in the slice views, while the click tool is in hand."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import qt
import slicer
import vtk

from jointprior.imaging import Array

from ..scene.volumes import toArray
from .part import Widget

_LEAST_DRAG = 5  # pixels: a hand that moves less has meant a click
_GRAB_REACH = 8  # pixels from the contour, within which a drag takes hold of it
_PRIORITY = 1.0  # Ahead of the views' own handling, as the Segment Editor's is.
_EVENTS = ("LeftButtonPress", "LeftButtonDoubleClick", "MouseMove", "LeftButtonRelease")


class Pointer:
    """Reports a click's world position and whether Ctrl was held, or a drag's ends and reach.

    Only the plain left button is taken, so the views still pan, zoom and scroll.
    """

    def __init__(
        self,
        onClick: Callable[[Array, bool], object],
        onDrag: Callable[[Array, Array, Array], object],
    ) -> None:
        self._onClick, self._onDrag = onClick, onDrag
        self._views: dict[Widget, dict[str, int]] = {}
        self._pressedAt: Array | None = None
        self._arrow = vtk.vtkLeaderActor2D()
        self._arrow.SetArrowPlacementToPoint2()
        self._arrow.GetProperty().SetColor(1, 1, 0)
        self._arrow.GetProperty().SetLineWidth(2)
        self._arrow.GetPositionCoordinate().SetCoordinateSystemToDisplay()
        self._arrow.GetPosition2Coordinate().SetCoordinateSystemToDisplay()
        self._arrow.GetPosition2Coordinate().SetReferenceCoordinate(None)

    @property
    def isInHand(self) -> bool:
        return bool(self._views)

    def takeUp(self) -> None:
        if not self.isInHand:
            slicer.app.applicationLogic().GetInteractionNode().SwitchToViewTransformMode()
            slicer.app.layoutManager().connect("layoutChanged(int)", self._watchViews)
            self._watchViews()

    def putDown(self) -> None:
        if self.isInHand:
            slicer.app.layoutManager().disconnect("layoutChanged(int)", self._watchViews)
        for view, tags in self._views.items():
            for tag in tags.values():
                view.interactor().RemoveObserver(tag)
            view.setDefaultViewCursor(qt.QCursor(qt.Qt.ArrowCursor))
            view.unsetViewCursor()
            _rendererOf(view).RemoveViewProp(self._arrow)
        self._views, self._pressedAt = {}, None

    def _watchViews(self, _layout: int = 0) -> None:
        manager = slicer.app.layoutManager()
        for view in (manager.sliceWidget(name).sliceView() for name in manager.sliceViewNames()):
            if view not in self._views:
                observe, handle = view.interactor().AddObserver, partial(self._handle, view)
                self._views[view] = {
                    f"{each}Event": observe(f"{each}Event", handle, _PRIORITY) for each in _EVENTS
                }
                view.setDefaultViewCursor(qt.QCursor(qt.Qt.CrossCursor))
                view.setViewCursor(qt.QCursor(qt.Qt.CrossCursor))

    def _handle(self, view: Widget, mouse: Widget, event: str) -> None:
        place, start = np.array(mouse.GetEventPosition(), float), self._pressedAt
        isPress = event in ("LeftButtonPressEvent", "LeftButtonDoubleClickEvent")
        if (mouse.GetShiftKey() or mouse.GetAltKey()) if isPress else start is None:
            return
        mouse.GetCommand(self._views[view][event]).AbortFlagOn()
        if isPress or start is None:
            self._pressedAt = place
            return
        isDrag = np.linalg.norm(place - start) >= _LEAST_DRAG * view.devicePixelRatioF()
        _rendererOf(view).RemoveViewProp(self._arrow)
        view.scheduleRender()
        if event == "MouseMoveEvent":
            if isDrag:
                self._arrow.GetPositionCoordinate().SetValue(*start)
                self._arrow.GetPosition2Coordinate().SetValue(*place)
                self._arrow.Modified()
                _rendererOf(view).AddViewProp(self._arrow)
            return
        self._pressedAt, toWorld = None, toArray(view.mrmlSliceNode().GetXYToRAS())[:3]
        first, last = (toWorld @ [*each, 0, 1] for each in (start, place))
        if isDrag:
            self._onDrag(first, last, _GRAB_REACH * view.devicePixelRatioF() * toWorld[:, :2])
        else:
            self._onClick(first, bool(mouse.GetControlKey()))


def _rendererOf(view: Widget) -> Widget:
    return view.renderWindow().GetRenderers().GetFirstRenderer()
