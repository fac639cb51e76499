"""Seeds and corrections: nodes that the user draws on one image, and that stay with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jointprior import Corrections, JointPriorError, Seeds, Structure, Volume
from jointprior.imaging import Array, box_around, corners, cropped, transform

from .nodes import Node, addNode, nodesOfClass, removeNode
from .segments import (
    masksOf,
    merged,
    newSegmentation,
    segmentFor,
    segmentMask,
    segmentsOf,
    structuresOfSegments,
)
from .state import State
from .volumes import nodeToWorld, toArray, volumeFromNode

SEED_POINTS, SEED_BOX, INSIDE, OUTSIDE, STROKES = "seeds", "box", "inside", "outside", "strokes"
BACKGROUND = Structure(0, "Outside", (0.9, 0.2, 0.2))
_ROLE, _LABEL, _IMAGE = "JointPrior.Role", "JointPrior.Label", "JointPrior.Image"
_POINT_RADIUS = 1.5  # voxels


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
            if node.GetNodeReference(_IMAGE) is self.image and node.GetAttribute(_ROLE) in roles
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
                display.SetGlyphType(display.ThickCross2D)
        return node

    def strokes(self, structures: Sequence[Structure]) -> Node:
        """Return the segmentation to paint corrections in: each structure, then the outside."""
        node = self.find(STROKES)
        if node is None:
            name = f"{self.image.GetName()} corrections"
            node = self._claim(newSegmentation(self.image, name), STROKES, BACKGROUND)
            node.GetDisplayNode().SetOpacity2DFill(0.6)
            node.GetDisplayNode().SetVisibility2DOutline(False)
        for structure in (*structures, BACKGROUND):
            segmentFor(node, structure)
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

    def corrections(self, structures: Sequence[Structure]) -> Corrections:
        grid = volumeFromNode(self.image)
        known = (*structures, BACKGROUND)
        masks = []
        if strokes := self.find(STROKES):
            found = structuresOfSegments(strokes, known).items()
            masks += masksOf(strokes, {key: each.label for key, each in found if each in known})
        for each in known:
            for point in self.points(INSIDE if each.label else OUTSIDE, each.label):
                if (ball := _ball(point, grid)) is not None:
                    masks.append((each.label, ball))
        # One labelmap first, so that a point overrules a stroke of either kind.
        outside = max(each.label for each in known) + 1
        marked = merged([(label or outside, mask) for label, mask in masks], grid)
        if marked is None:
            return Corrections()
        excluded = marked.voxels == outside
        include = Volume(np.where(excluded, 0, marked.voxels), marked.voxel_to_ras)
        return Corrections(include, Volume(excluded, marked.voxel_to_ras))

    def _claim(self, node: Node, role: str, structure: Structure) -> Node:
        node.SetAttribute(_ROLE, role)
        node.SetAttribute(_LABEL, str(structure.label))
        node.SetNodeReferenceID(_IMAGE, self.image.GetID())
        State(self.image.GetScene()).announce()
        return node


def allMarks(scene: Node) -> list[Node]:
    classes = ("vtkMRMLMarkupsNode", "vtkMRMLSegmentationNode")
    return [n for name in classes for n in nodesOfClass(scene, name) if n.GetAttribute(_ROLE)]


def showMarksOf(scene: Node, image: Node) -> None:
    for node in allMarks(scene):
        node.SetDisplayVisibility(node.GetNodeReference(_IMAGE) is image)


def removeUnusedMarks(scene: Node, *, emptyToo: bool) -> None:
    """Remove the marks whose image has gone and, if asked, those that were never drawn in."""
    for node in allMarks(scene):
        if node.GetNodeReference(_IMAGE) is None or (emptyToo and isEmpty(node)):
            removeNode(node)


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


def _ball(point: Array, grid: Volume) -> Volume | None:
    center = np.rint(transform(np.linalg.inv(grid.voxel_to_ras), point[:, None]))
    near = _near(center, 2, grid)
    if near is None:
        return None
    offsets = transform(near.voxel_to_ras, _indices(near)) - transform(grid.voxel_to_ras, center)
    radius = _POINT_RADIUS * grid.spacing[np.array(grid.shape) > 1].min()
    inside = np.linalg.norm(offsets, axis=0) <= radius
    return Volume(inside.reshape(near.shape), near.voxel_to_ras) if inside.any() else None


def _near(indices: Array, margin: int, grid: Volume) -> Volume | None:
    box = box_around(indices, margin, grid.shape)
    return cropped(grid, box) if grid.voxels[box].size else None


def _indices(volume: Volume) -> Array:
    return np.indices(volume.shape).reshape(3, -1)
