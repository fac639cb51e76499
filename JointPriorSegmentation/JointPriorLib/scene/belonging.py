"""Which image, and which frame of a sequence, a result or a mark belongs to."""

from __future__ import annotations

from .nodes import Node, Scene, nodesOfClass

MEASUREMENTS = "JointPrior.Measurements"
_IMAGE, _FRAME, _HIDDEN = "JointPrior.Image", "JointPrior.Frame", "JointPrior.Hidden"
_NO_FRAME = "-"


def browserOf(node: Node) -> Node:
    """Return the sequence browser that swaps a node's content, if one does."""
    if node is None or node.GetScene() is None:
        return None
    browsers = nodesOfClass(node.GetScene(), "vtkMRMLSequenceBrowserNode")
    return next((each for each in browsers if each.IsProxyNodeID(node.GetID())), None)


def frameOf(image: Node) -> str:
    browser = browserOf(image)
    if browser is None or not 0 <= browser.GetSelectedItemNumber() < browser.GetNumberOfItems():
        return _NO_FRAME
    return browser.GetMasterSequenceNode().GetNthIndexValue(browser.GetSelectedItemNumber())


def titleOf(image: Node) -> str:
    """Return an image's name, with its frame if the name does not say that."""
    frame, name = frameOf(image), image.GetName()
    return name if frame == _NO_FRAME or name.endswith("]") else f"{name} [{frame}]"


def claim(node: Node, image: Node) -> Node:
    node.SetAttribute(_FRAME, frameOf(image))
    node.SetNodeReferenceID(_IMAGE, image.GetID())
    return node


def isClaimed(node: Node) -> bool:
    # Format 1 has no frames, and its results name their image only as their reference geometry.
    references = node.GetNodeReference(_IMAGE), node.GetNodeReference(MEASUREMENTS)
    return not isOfFormat1(node) or any(references)


def isOfFormat1(node: Node) -> bool:
    return node.GetAttribute(_FRAME) is None


def imageOf(node: Node) -> Node:
    if isOfFormat1(node) and node.GetNodeReference(MEASUREMENTS):
        return node.GetNodeReference(node.GetReferenceImageGeometryReferenceRole())
    return node.GetNodeReference(_IMAGE)


def belongs(node: Node, image: Node) -> bool:
    """Whether a node was made on this image, at the frame that it shows now."""
    if image is None or imageOf(node) is not image:
        return False
    return node.GetAttribute(_FRAME) in (None, frameOf(image)) or browserOf(node) is not None


def frameFor(node: Node, image: Node) -> Node:
    """Return the volume that `node` was made on: the image, or another frame of its sequence."""
    browser = browserOf(image)
    if browser is None or imageOf(node) is not image or belongs(node, image):
        return image
    return browser.GetSequenceNode(image).GetDataNodeAtValue(node.GetAttribute(_FRAME))


def showFrameOf(node: Node, image: Node) -> None:
    """Turn an image's sequence to the frame that `node` was made on."""
    if frameFor(node, image) is not image:
        browser = browserOf(image)
        frames = browser.GetMasterSequenceNode()
        browser.SetSelectedItemNumber(frames.GetItemNumberFromIndexValue(node.GetAttribute(_FRAME)))


def claimedNodes(scene: Scene) -> list[Node]:
    classes = ("vtkMRMLMarkupsNode", "vtkMRMLSegmentationNode")
    return [node for name in classes for node in nodesOfClass(scene, name) if isClaimed(node)]


def showOnly(scene: Scene, image: Node, but: Node = None) -> None:
    """Hide what belongs to other images, and bring back what was hidden for that reason."""
    for node in claimedNodes(scene):
        if node is but or not belongs(node, image):
            if node.GetDisplayVisibility():
                node.SetAttribute(_HIDDEN, "1")
                node.SetDisplayVisibility(False)
        elif node.GetAttribute(_HIDDEN) or isOfFormat1(node):
            node.RemoveAttribute(_HIDDEN)
            node.SetDisplayVisibility(True)
