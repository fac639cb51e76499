"""Seeds and corrections: nodes that the user draws on one image, and that stay with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jointprior import JointPriorError, Seeds, Structure, Volume
from jointprior.imaging import Array, box_around, corners, cropped, transform

from .belonging import belongs, claim, imageOf, isOfFormat1, titleOf
from .marking import BOUNDARY, DOTS, INSIDE, LOCKED, OUTSIDE, START, STROKES
from .nodes import Node, addNode, nodesOfClass, removeNode
from .segments import merged, newSegmentation, segmentMask, segmentsOf
from .state import State
from .volumes import nodeToWorld, toArray, volumeFromNode

SEED_POINTS, SEED_BOX = "seeds", "box"
BACKGROUND = Structure(0, "Outside", (0.9, 0.2, 0.2))
_CLICK_SIZE = 4  # per cent of the view
_ROLE, _LABEL = "JointPrior.Role", "JointPrior.Label"


class Marks:
    """The marks on one image. Each node names its role, its structure and its image."""

    def __init__(self, image: Node) -> None:
        self.image = image

    def nodes(self, *roles: str) -> list[Node]:
        if self.image is None:
            return []
        return [
            node
            for node in allMarks(self.image.GetScene())
            if roleOf(node) in roles and belongs(node, self.image)
        ]

    def find(self, role: str, label: int = 0) -> Node:
        return next((node for node in self.nodes(role) if labelOf(node) == label), None)

    def markup(self, role: str, structure: Structure) -> Node:
        """Return a structure's point list or box for a role, adding it if need be."""
        node = self.find(role, structure.label)
        if node is None:
            kind = "ROI" if role == SEED_BOX else "Fiducial"
            name = f"{structure.name} {role}" if structure.label else "Outside points"
            node = addNode(self.image.GetScene(), f"vtkMRMLMarkups{kind}Node", name)
            self._claim(node, role, structure)
            node.SetAndObserveTransformNodeID(self.image.GetTransformNodeID())
            display = node.GetDisplayNode()
            display.SetSelectedColor(structure.color)
            display.SetPointLabelsVisibility(False)
            display.SetPropertiesLabelVisibility(False)
            if role in (INSIDE, OUTSIDE):
                display.SetGlyphType(display.ThickCross2D if role == INSIDE else display.Dash2D)
                display.SetGlyphScale(_CLICK_SIZE)
            elif role == BOUNDARY:
                display.SetGlyphType(display.Diamond2D)
        return node

    def segmentation(self, role: str) -> Node:
        """Return the node that has a role's masks, adding it if need be. Only strokes show."""
        node = self.find(role)
        if node is None:
            name = f"{titleOf(self.image)} {role}"
            node = self._claim(newSegmentation(self.image, name), role, BACKGROUND)
            node.GetDisplayNode().SetOpacity2DFill(0.4)
            node.GetDisplayNode().SetVisibility2DOutline(False)
            node.SetDisplayVisibility(role == STROKES)
        return node

    def showRadius(self, radius: float) -> None:
        """Draw the seed points as the spheres that they stand for."""
        for node in self.nodes(SEED_POINTS):
            node.GetDisplayNode().SetUseGlyphScale(not radius)
            node.GetDisplayNode().SetGlyphSize(2 * radius or 1)

    def clear(self, roles: Sequence[str], label: int | None = None) -> None:
        for node in self.nodes(*roles):
            if label in (None, labelOf(node)):
                removeNode(node)

    def points(self, role: str, label: int) -> Array:
        node = self.find(role, label)
        return pointsOf(node) if node else np.empty((0, 3))

    def seeds(
        self, structures: Sequence[Structure], radius: float, segments: Sequence[tuple[int, Volume]]
    ) -> Seeds | None:
        """Gather points, boxes and the masks of seed segments."""
        grid = volumeFromNode(self.image)
        found = {each.label: self.points(SEED_POINTS, each.label) for each in structures}
        points: dict[int | str, Array] = {key: at for key, at in found.items() if len(at)}
        boxes = [(each.label, self.find(SEED_BOX, each.label)) for each in structures]
        masks = [(key, boxMask(box, grid)) for key, box in boxes if box and not isEmpty(box)]
        regions = merged([*masks, *segments], grid)
        if not points and regions is None:
            return None
        return Seeds(points, regions, radius or None, {s.label: s.name for s in structures})

    def _claim(self, node: Node, role: str, structure: Structure) -> Node:
        node.SetAttribute(_ROLE, role)
        node.SetAttribute(_LABEL, str(structure.label))
        claim(node, self.image)
        State(self.image.GetScene()).announce()
        return node


def allMarks(scene: Node) -> list[Node]:
    classes = ("vtkMRMLMarkupsNode", "vtkMRMLSegmentationNode")
    return [n for name in classes for n in nodesOfClass(scene, name) if n.GetAttribute(_ROLE)]


def removeUnusedMarks(scene: Node, *, emptyToo: bool) -> None:
    """Remove the marks whose image has gone and, if asked, those that were never drawn in."""
    for node in allMarks(scene):
        mayGo = emptyToo and roleOf(node) not in (LOCKED, START)  # These matter even if empty.
        if imageOf(node) is None or (mayGo and isEmpty(node)):
            removeNode(node)


def upgradeMarks(scene: Node) -> None:
    """Let the points of a format 1 scene mean what they did. A click would change far more."""
    for node in allMarks(scene):
        if isOfFormat1(node) and roleOf(node) in (INSIDE, OUTSIDE):
            node.SetAttribute(_ROLE, DOTS)


def roleOf(node: Node) -> str:
    return node.GetAttribute(_ROLE)


def labelOf(node: Node) -> int:
    return int(node.GetAttribute(_LABEL))


def isEmpty(node: Node) -> bool:
    if node.IsA("vtkMRMLSegmentationNode"):
        return all(segmentMask(node, key) is None for key in segmentsOf(node))
    if node.IsA("vtkMRMLMarkupsROINode"):
        return max(node.GetSize()) == 0
    return node.GetNumberOfDefinedControlPoints() == 0


def placedIndices(node: Node) -> list[int]:
    indices = range(node.GetNumberOfControlPoints())
    return [n for n in indices if node.GetNthControlPointPositionStatus(n) == node.PositionDefined]


def pointsOf(node: Node) -> Array:
    positions = [node.GetNthControlPointPositionWorld(n) for n in placedIndices(node)]
    return np.array(positions, float).reshape(-1, 3)


def boxMask(box: Node, grid: Volume) -> Volume:
    """Return the voxels inside a region of interest. A flat one takes its nearest slice."""
    toWorld = nodeToWorld(box) @ toArray(box.GetObjectToNodeMatrix())
    fromGrid = np.linalg.solve(toWorld, grid.voxel_to_ras)
    half = np.maximum(box.GetSize(), np.abs(fromGrid[:3, :3]).sum(axis=1))[:, None] / 2
    reach = transform(np.linalg.inv(fromGrid), (2 * corners((2, 2, 2)) - 1) * half)
    near = _near(reach, 1, grid)
    if near is None:
        raise JointPriorError(f"{box.GetName()} is outside the image. Move it onto the structure.")
    inBox = transform(np.linalg.solve(toWorld, near.voxel_to_ras), _indices(near))
    return Volume((np.abs(inBox) <= half).all(axis=0).reshape(near.shape), near.voxel_to_ras)


def _near(indices: Array, margin: int, grid: Volume) -> Volume | None:
    box = box_around(indices, margin, grid.shape)
    return cropped(grid, box) if grid.voxels[box].size else None


def _indices(volume: Volume) -> Array:
    return np.indices(volume.shape).reshape(3, -1)
