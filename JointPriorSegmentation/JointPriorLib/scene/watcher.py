"""Turns the scene's events into the few kinds of change that a session cares about."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import slicer
import vtk

from . import marks
from .nodes import Node, Observers
from .request import CHANNEL_ROLES, seedSegment
from .segments import LABELMAP
from .state import State

_CORRECTIONS = (marks.STROKES, marks.INSIDE, marks.OUTSIDE)


class SceneWatcher:
    """Reports "subject" (another image or prior), "corrections", or "scene" for anything else."""

    def __init__(
        self, state: State, onChange: Callable[[str], object], onClosing: Callable[[], object]
    ) -> None:
        self._state, self._onChange = state, onChange
        self._subject: tuple[Node, Node] = (None, None)
        self._watched: tuple[Node, list[Node], list[Node]] = (None, [], [])
        self._sceneObservers, self._nodeObservers = Observers(), Observers()
        scene = state.scene
        self._sceneObservers.add(scene, [scene.StartCloseEvent], onClosing)
        events = [scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent]
        self._sceneObservers.add(scene, events, self._review)
        self._review()

    def seedSignature(self) -> list[Any]:
        """Return a value that changes whenever the seeds or the atlas do."""
        state, own = self._state, marks.Marks(self._state.image)
        roles = ["AtlasTemplate", *CHANNEL_ROLES]
        signature: list[Any] = [state.value("SeedRadius", 0)]
        for each in state.structures:
            roles.append(f"AtlasMap.{each.label}")
            box = own.find(marks.SEED_BOX, each.label)
            node, segmentId = seedSegment(state, each.label)
            layer = node and node.GetSegmentation().GetSegment(segmentId).GetRepresentation(
                LABELMAP
            )
            signature += [
                own.points(marks.SEED_POINTS, each.label).tolist(),
                box and (box.GetSize(), tuple(box.GetCenter())),
                (segmentId, layer and layer.GetMTime()),
            ]
        return [*signature, *map(state.reference, roles)]

    def close(self) -> None:
        self._sceneObservers.clear()
        self._nodeObservers.clear()

    def _review(self) -> None:
        state = self._state
        if state.scene.IsBatchProcessing():
            return
        own = marks.Marks(state.image)
        corrections = own.nodes(*_CORRECTIONS)
        seeds = own.nodes(marks.SEED_POINTS, marks.SEED_BOX)
        if (state.node, corrections, seeds) != self._watched:
            if corrections != self._watched[1]:
                self._onChange("corrections")
            self._watched = state.node, corrections, seeds
            self._nodeObservers.clear()
            if state.node is not None:
                self._nodeObservers.add(state.node, [vtk.vtkCommand.ModifiedEvent], self._review)
            for node in corrections:
                self._watch(node, "corrections")
            for node in seeds:
                self._watch(node, "scene")
        subject = state.image, state.reference("Prior")
        changed, self._subject = subject != self._subject, subject
        self._onChange("subject" if changed else "scene")

    def _watch(self, node: Node, what: str) -> None:
        if node.IsA("vtkMRMLSegmentationNode"):
            content = slicer.vtkSegmentation
            # Undo replaces a segment's labelmap, which is reported as a modified segment.
            events = [
                content.SourceRepresentationModified,
                content.SegmentModified,
                content.SegmentRemoved,
            ]
        else:
            events = [
                node.PointPositionDefinedEvent,
                node.PointPositionUndefinedEvent,
                node.PointRemovedEvent,
                node.PointEndInteractionEvent,
            ]
        self._nodeObservers.add(node, events, lambda: self._onChange(what))
