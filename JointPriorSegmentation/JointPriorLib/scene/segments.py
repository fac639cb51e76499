"""Segmentation nodes to labelmaps and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import slicer

from jointprior import Structure, Volume
from jointprior.files import matched, name_key
from jointprior.imaging import (
    affine,
    bounding_box,
    box_around,
    corners,
    cropped,
    label_values,
    resampled,
    transform,
    trimmed,
    whole_labels,
)

from ..labelmaps import NOTHING, inIndices
from .nodes import Node, addNode
from .volumes import nodeToWorld, orientedImage, toArray, toMatrix, volumeFromNode, voxelsOf

LABELMAP = "Binary labelmap"


def newSegmentation(image: Node, name: str, *, temporary: bool = False) -> Node:
    """Add an empty segmentation with an image's grid and transform."""
    node = addNode(image.GetScene(), "vtkMRMLSegmentationNode", name, temporary=temporary)
    node.SetAndObserveTransformNodeID(image.GetTransformNodeID())
    node.SetReferenceImageGeometryParameterFromVolumeNode(image)
    return node


def segmentsOf(node: Node) -> dict[str, Any]:
    segmentation = node.GetSegmentation()
    return {key: segmentation.GetSegment(key) for key in segmentation.GetSegmentIDs()}


def structuresOfSegments(node: Node, known: Sequence[Structure] = ()) -> dict[str, Structure]:
    """Return the structure that each segment stands for, by the rules that hold for files."""
    segments = segmentsOf(node)
    own = [
        Structure(s.GetLabelValue(), s.GetName(), s.GetColor(), s.GetTerminology())
        for s in segments.values()
    ]
    return dict(zip(segments, matched(own, known), strict=True))


def structuresOf(node: Node, known: Sequence[Structure] = ()) -> list[Structure]:
    """Return the structures in a segmentation or a labelmap."""
    if node.IsA("vtkMRMLSegmentationNode"):
        return list(structuresOfSegments(node, known).values())
    byLabel = {each.label: each for each in known}
    labels = label_values(whole_labels(volumeFromNode(node), node.GetName()).voxels)
    return [byLabel.get(label) or Structure.numbered(label) for label in labels]


def segmentMask(node: Node, segmentId: str) -> Volume | None:
    """Return a segment, cropped to its extent, or None if it is missing or empty."""
    segment = node.GetSegmentation().GetSegment(segmentId)
    if segment is None:
        return None
    if segment.GetRepresentation(LABELMAP) is None:
        node.CreateBinaryLabelmapRepresentation()
    image = segment.GetRepresentation(LABELMAP)
    if image is None or image.IsEmpty() or image.GetPointData().GetScalars() is None:
        return None
    mask = voxelsOf(image)[..., 0] == segment.GetLabelValue()
    box = bounding_box(mask)
    if box is None:
        return None
    matrix = toMatrix(np.eye(4))
    image.GetImageToWorldMatrix(matrix)
    toWorld = nodeToWorld(node) @ toArray(matrix) @ affine(np.eye(3), image.GetExtent()[::2])
    return cropped(Volume(mask, toWorld), box)


def merged(masks: Sequence[tuple[int, Volume]], grid: Volume | None = None) -> Volume | None:
    """Paint (label, mask) pairs in order, on a crop of `grid` or on the first mask's lattice."""
    if not masks:
        return None
    lattice = (grid or masks[0][1]).voxel_to_ras
    reach = np.hstack(
        [transform(np.linalg.solve(lattice, m.voxel_to_ras), corners(m.shape)) for _, m in masks]
    )
    if grid is None:
        low, high = np.rint(reach.min(axis=1)), np.rint(reach.max(axis=1)) + 1
    else:
        low, high = np.array([[s.start, s.stop] for s in box_around(reach, 2, grid.shape)]).T
    shape = np.maximum(high - low, 1).astype(int)
    dtype = np.min_scalar_type(max(label for label, _ in masks))
    labels = Volume(np.zeros(shape, dtype), lattice @ affine(np.eye(3), low))
    for label, mask in masks:
        own = transform(
            np.linalg.solve(labels.voxel_to_ras, mask.voxel_to_ras), corners(mask.shape)
        )
        half = np.abs(np.linalg.solve(lattice, mask.voxel_to_ras)[:3, :3]).sum(axis=1) / 2
        part = cropped(labels, box_around(own, half + 1, labels.shape))
        if part.voxels.size:
            part.voxels[resampled(mask, part).voxels] = label
    return labels


def masksOf(node: Node, labels: Mapping[str, int]) -> list[tuple[int, Volume]]:
    """Return (label, mask) for the segments that `labels` names and that are not empty."""
    masks = [(label, segmentMask(node, key)) for key, label in labels.items()]
    return [(label, mask) for label, mask in masks if mask is not None]


def _masksOfStructures(node: Node, structures: Sequence[Structure]) -> list[tuple[int, Volume]]:
    found = structuresOfSegments(node, structures)
    return masksOf(node, {key: each.label for key, each in found.items() if each in structures})


def cropFromNode(node: Node, structures: Sequence[Structure], grid: Volume) -> Volume:
    """Return what `labelsFromNode` does as an `inIndices` crop, without filling a whole grid."""
    if not node.IsA("vtkMRMLSegmentationNode"):
        return inIndices(resampled(whole_labels(volumeFromNode(node), node.GetName()), grid), grid)
    return inIndices(merged(_masksOfStructures(node, structures), grid) or NOTHING, grid)


def labelsFromNode(node: Node, structures: Sequence[Structure], grid: Volume | None) -> Volume:
    """Return a labelmap node, or those segments of a segmentation that are among `structures`."""
    if not node.IsA("vtkMRMLSegmentationNode"):
        return volumeFromNode(node)
    labels = merged(_masksOfStructures(node, structures), grid) or NOTHING
    if grid is not None:
        return resampled(labels, grid)
    # Without an image, a margin tells the engine that the scan did not cut the structures off.
    margin = np.where(np.array(labels.shape) > 1, 4, 0)
    padded = np.pad(labels.voxels, np.column_stack([margin, margin]))
    return Volume(padded, labels.voxel_to_ras @ affine(np.eye(3), -margin))


def segmentNamed(node: Node, name: str) -> str:
    """Return the ID of the segment of some name, or nothing."""
    segments = segmentsOf(node).items()
    return next((key for key, each in segments if name_key(each.GetName()) == name_key(name)), "")


def segmentFor(node: Node, structure: Structure) -> str:
    """Return the ID of the segment with a structure's name, adding it if there is none."""
    key = segmentNamed(node, structure.name)
    if not key:
        key = node.GetSegmentation().AddEmptySegment("", structure.name, structure.color)
        if structure.terminology:
            node.GetSegmentation().GetSegment(key).SetTerminology(structure.terminology)
    return key


def writeSegments(node: Node, labels: Volume, targets: Mapping[int, str], grid: Volume) -> None:
    """Replace some segments, given as label to segment ID, by a crop of `grid`.

    They move to a layer of their own, so no other segment loses a voxel.
    """
    segmentation = node.GetSegmentation()
    layer = orientedImage(trimmed(labels), grid.voxel_to_ras, node)
    wasModifying = node.StartModify()
    # Saving merges layers on the first one's grid, even if it is empty and was never given one.
    for segment in segmentsOf(node).values():
        other = segment.GetRepresentation(LABELMAP)
        if other is not None and other.IsEmpty():
            matrix = toMatrix(np.eye(4))
            layer.GetImageToWorldMatrix(matrix)
            other.SetImageToWorldMatrix(matrix)
    for label, key in targets.items():
        segment = segmentation.GetSegment(key)
        segmentation.ClearSegment(key)
        segment.SetLabelValue(label)
        segment.AddRepresentation(LABELMAP, layer)
    layer.Modified()
    node.EndModify(wasModifying)


def writeStructures(
    node: Node, labels: Volume, structures: Sequence[Structure], grid: Volume
) -> None:
    """Write each structure into the segment of its name."""
    writeSegments(node, labels, {each.label: segmentFor(node, each) for each in structures}, grid)


def placeBeside(node: Node, image: Node) -> None:
    """Put a result next to its image in the data tree."""
    tree = slicer.vtkMRMLSubjectHierarchyNode.GetSubjectHierarchyNode(image.GetScene())
    item, imageItem = tree.GetItemByDataNode(node), tree.GetItemByDataNode(image)
    if item and imageItem:
        tree.SetItemParent(item, tree.GetItemParent(imageItem))
