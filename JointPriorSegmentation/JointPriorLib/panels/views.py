"""The application's views and its mouse mode."""

from __future__ import annotations

import slicer

from ..scene.nodes import Node, isAlive, removeNode
from ..scene.state import State


def showImage(image: Node) -> None:
    if image is not None:
        slicer.util.setSliceViewerLayers(background=image, fit=True)
        centerThreeDViews(image)


def fitSlices() -> None:
    slicer.app.applicationLogic().FitSliceToAll()


def centerThreeDViews(node: Node) -> None:
    fitThreeDViews(boundsOf(node))


def boundsOf(node: Node) -> list[float]:
    bounds = [0.0] * 6
    node.GetRASBounds(bounds)
    return bounds


def fitThreeDViews(bounds: list[float]) -> None:
    """Fit the 3D views to a box, without turning them."""
    manager = slicer.app.layoutManager()
    for number in range(manager.threeDViewCount if manager else 0):
        view = manager.threeDWidget(number).threeDView()
        view.renderWindow().GetRenderers().GetFirstRenderer().ResetCamera(bounds)
        view.scheduleRender()


def startPlacing(markup: Node, *, repeat: bool) -> None:
    # The markups logic's own StartPlaceMode always places points, even for a box.
    logic = slicer.app.applicationLogic()
    logic.GetSelectionNode().SetReferenceActivePlaceNodeClassName(markup.GetClassName())
    logic.GetSelectionNode().SetActivePlaceNodeID(markup.GetID())
    mode = logic.GetInteractionNode()
    mode.SetPlaceModePersistence(repeat)
    mode.SetCurrentInteractionMode(mode.Place)


def isPlacing(markup: Node) -> bool:
    logic = slicer.app.applicationLogic()
    mode = logic.GetInteractionNode()
    active = (
        markup is not None and logic.GetSelectionNode().GetActivePlaceNodeID() == markup.GetID()
    )
    return active and mode.GetCurrentInteractionMode() == mode.Place


def stopPlacing(markups: list[Node]) -> None:
    if any(map(isPlacing, markups)):
        slicer.app.applicationLogic().GetInteractionNode().SwitchToViewTransformMode()


class PlotPane:
    """A plot inside the panel, so that the user's layout of views stays as it is."""

    def __init__(self, state: State, name: str) -> None:
        self._state = state
        self._view: Node = None
        self.widget = slicer.qMRMLPlotView()
        self.widget.objectName = name
        self.widget.setFixedHeight(230)
        self.widget.minimumWidth = 100
        self.widget.setMRMLScene(state.scene)
        self.widget.hide()

    def show(self, chart: Node) -> None:
        self.widget.setVisible(isAlive(chart))
        if not isAlive(chart):
            if self._view is not None:
                self.widget.setMRMLPlotViewNode(None)
                removeNode(self._view)
            self._view = None
            return
        if not isAlive(self._view):
            # A view that another node owns is left alone by the layout manager.
            self._state.announce()
            view = slicer.vtkMRMLPlotViewNode()
            view.SetAndObserveParentLayoutNodeID(self._state.node.GetID())
            view.SetSaveWithScene(False)
            self._view = self._state.scene.AddNode(view)
            self.widget.setMRMLPlotViewNode(self._view)
        if self._view.GetPlotChartNodeID() != chart.GetID():
            self._view.SetPlotChartNodeID(chart.GetID())
        self.widget.fitToContent()
