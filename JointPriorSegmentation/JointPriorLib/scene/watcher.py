"""Turns the scene's events into the few kinds of change that a session cares about."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import slicer
import vtk

from . import marks
from .belonging import browserOf, frameOf
from .marking import CORRECTIONS
from .nodes import Node, Observers
from .request import CHANNEL_ROLES, seedSegment
from .segments import LABELMAP
from .state import State
from .viewing import sliceLayers, viewedImages


class SceneWatcher:
    """Reports what has changed, or "scene" for anything else.

    That is the "subject" (another image, or another frame of it), the "prior", the "view" (the
    scans in the slice views), the "corrections", the "seeds", or the "output" and its content.
    """

    def __init__(
        self, state: State, onChange: Callable[[str], object], onClosing: Callable[[], object]
    ) -> None:
        self._state, self._onChange = state, onChange
        self._seen: dict[str, Any] = {}
        self._sceneObservers, self._nodeObservers = Observers(), Observers()
        scene = state.scene
        self._sceneObservers.add(scene, [scene.StartCloseEvent], onClosing)
        self._sceneObservers.add(scene, [scene.EndImportEvent], lambda: onChange("import"))
        events = [scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent]
        self._sceneObservers.add(scene, events, self.review)
        self.review()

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

    def review(self) -> None:
        state = self._state
        if state.scene.IsBatchProcessing():
            return
        own = marks.Marks(state.image)
        now = {
            "subject": (state.image, frameOf(state.image)),
            "prior": state.reference("Prior"),
            "view": viewedImages(state.scene),
            "corrections": own.nodes(*CORRECTIONS),
            "seeds": own.nodes(marks.SEED_POINTS, marks.SEED_BOX),
            "output": list(filter(None, [state.output])),
            "choices": [state.node, browserOf(state.image), *sliceLayers(state.scene)],
        }
        changed = [what for what, value in now.items() if value != self._seen.get(what)]
        self._seen = now
        if changed:
            self._nodeObservers.clear()
            for node in filter(None, now["choices"]):
                self._nodeObservers.add(node, [vtk.vtkCommand.ModifiedEvent], self.review)
            for what in ("corrections", "seeds", "output"):
                for node in now[what]:
                    self._watch(node, what)
        for what in changed or ["scene"]:
            self._onChange(what)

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
