"""The scan that the slice views show, beside the scan that is being worked on."""

from __future__ import annotations

from .nodes import Node, Scene, nodesOfClass
from .request import CHANNEL_ROLES
from .state import State

IMAGE_CLASSES = ["vtkMRMLScalarVolumeNode", "vtkMRMLVectorVolumeNode"]


def sliceLayers(scene: Scene) -> list[Node]:
    return nodesOfClass(scene, "vtkMRMLSliceCompositeNode")


def viewedImages(scene: Scene) -> list[Node]:
    """Return the backgrounds of the slice views that are on the screen, if they are scans."""
    found = []
    for layers in sliceLayers(scene):
        name = layers.GetLayoutName()
        view = scene.GetSingletonNode(name, "vtkMRMLSliceNode") if name else None
        node = scene.GetNodeByID(layers.GetBackgroundVolumeID() or "")
        isScan = node and node.GetSaveWithScene() and node.GetClassName() in IMAGE_CLASSES
        if isScan and node not in found and (view is None or view.IsMappedInLayout()):
            found.append(node)
    return found


def strayImage(state: State) -> Node:
    """Return a scan in view that is neither the image nor one of its channels."""
    own = [state.image, *map(state.reference, CHANNEL_ROLES)]
    return next((node for node in viewedImages(state.scene) if node not in own), None)


def isAway(state: State) -> bool:
    """Whether another scan has taken the image's place in every view."""
    return strayImage(state) is not None and state.image not in viewedImages(state.scene)


def putInViews(scene: Scene, image: Node) -> None:
    for layers in sliceLayers(scene):
        layers.SetBackgroundVolumeID(image.GetID())
