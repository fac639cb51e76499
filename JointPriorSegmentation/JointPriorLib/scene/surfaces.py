"""A segmentation's 3D surfaces, made one segment at a time so that Slicer stays responsive."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import slicer

from .nodes import Node, isAlive
from .segments import LABELMAP, segmentsOf

_SURFACE = "Closed surface"


def hasSurfaces(node: Node) -> bool:
    return bool(node.GetSegmentation().ContainsRepresentation(_SURFACE))


def surfaceSteps(node: Node) -> Iterator[None]:
    """Do what Show 3D does. A segment that is edited meanwhile is converted again."""
    made: dict[tuple[str, int], Any] = {}
    while isAlive(node) and not hasSurfaces(node):
        segments = {
            (key, segment.GetRepresentation(LABELMAP).GetMTime()): segment
            for key, segment in segmentsOf(node).items()
            if segment.GetRepresentation(LABELMAP) is not None
        }
        waiting = [key for key in segments if key not in made]
        if not waiting:
            _attach(node, {segment: made[key] for key, segment in segments.items()})
            return
        made[waiting[0]] = _surfaceOf(segments[waiting[0]], node)
        yield


def _surfaceOf(segment: Any, node: Node) -> Any:
    layer, copy = slicer.vtkOrientedImageData(), slicer.vtkSegment()
    layer.ShallowCopy(segment.GetRepresentation(LABELMAP))
    copy.SetLabelValue(segment.GetLabelValue())
    copy.AddRepresentation(LABELMAP, layer)
    alone = slicer.vtkSegmentation()
    alone.CopyConversionParameters(node.GetSegmentation())
    alone.AddSegment(copy, "Copy")
    alone.CreateRepresentation(_SURFACE)
    return copy.GetRepresentation(_SURFACE)


def _attach(node: Node, surfaces: dict[Any, Any]) -> None:
    wasModifying = node.StartModify()
    for segment, surface in surfaces.items():
        segment.AddRepresentation(_SURFACE, surface)
    content = node.GetSegmentation()
    content.InvokeEvent(content.ContainedRepresentationNamesModified)
    node.EndModify(wasModifying)
    node.InvokeEvent(content.RepresentationModified)
