"""The Segment Editor's brushes, on a scratch segment that is emptied after each stroke."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import qt
import slicer

from jointprior import Volume

from ..scene.nodes import Node, Observers, addNode, removeNode
from ..scene.segments import newSegmentation, segmentMask
from .part import Widget, row

_SEGMENT = "Stroke"


class Brush:
    def __init__(self, onStroke: Callable[[Volume], object]) -> None:
        self._onStroke = onStroke
        self.image: Node = None
        """The image that it paints on, while it is in hand."""
        self.widget = row()
        self.widget.hide()
        self._editor: Widget = None
        self._editorNode = self._scratch = None
        self._observers = Observers()
        # The editor is still at work on the segment when it reports a stroke.
        self._pending = qt.QTimer()
        self._pending.setSingleShot(True)
        self._pending.connect("timeout()", self._passOn)

    @property
    def isInHand(self) -> bool:
        return self.image is not None and self._editor.activeEffect() is not None

    def takeUp(self, image: Node, color: Sequence[float]) -> None:
        if image is not self.image:
            self.putDown()
            self._open(image)
        self._editor.segmentationNode().GetSegmentation().GetSegment(_SEGMENT).SetColor(*color)
        if self._editor.activeEffect() is None:
            self._editor.setActiveEffectByName("Paint")

    def putDown(self) -> None:
        if self.image is None:
            return
        self.image = None
        self._observers.clear()
        self._editor.setActiveEffect(None)
        self._editor.setSegmentationNode(None)
        self._editor.removeViewObservations()
        self._editor.setMRMLScene(None)
        self._editor.setMRMLSegmentEditorNode(None)
        self.widget.hide()
        removeNode(self._editorNode)
        removeNode(self._scratch)

    def _open(self, image: Node) -> None:
        scene = image.GetScene()
        node = addNode(scene, "vtkMRMLSegmentEditorNode", "JointPrior editor", temporary=True)
        scratch = newSegmentation(image, "JointPrior brush", temporary=True)
        scratch.GetSegmentation().AddEmptySegment(_SEGMENT, _SEGMENT)
        if self._editor is None:
            self._editor = _newEditor(node)
            self.widget.layout().addWidget(self._editor)
        self._editor.setMRMLSegmentEditorNode(node)
        self._editor.setMRMLScene(scene)
        self._editor.setSegmentationNode(scratch)
        self._editor.setSourceVolumeNode(image)
        self._editor.setCurrentSegmentID(_SEGMENT)
        self.widget.show()
        self.image, self._editorNode, self._scratch = image, node, scratch
        self._observers.addForNode(scene, scene.NodeAboutToBeRemovedEvent, self._beforeRemoval)
        drawn = [slicer.vtkSegmentation.SourceRepresentationModified]
        self._observers.add(scratch, drawn, lambda: self._pending.start(0))

    def _passOn(self) -> None:
        if self.image is not None and (mask := segmentMask(self._scratch, _SEGMENT)) is not None:
            self._editor.segmentationNode().GetSegmentation().ClearSegment(_SEGMENT)
            # The slice views do not watch the labelmap itself.
            self._editor.segmentationNode().InvokeEvent(
                slicer.vtkSegmentation.RepresentationModified
            )
            self._onStroke(mask)

    def _beforeRemoval(self, node: Node) -> None:
        # The editor crashes Slicer if it loses a node while a brush is active.
        if node in (self._scratch, self.image):
            self.putDown()


def _newEditor(node: Node) -> Widget:
    editor = slicer.qMRMLSegmentEditorWidget()
    editor.setMRMLSegmentEditorNode(node)
    editor.objectName, editor.undoEnabled = "correctionEditor", False
    editor.segmentationNodeSelectorVisible = editor.sourceVolumeNodeSelectorVisible = False
    editor.maskingSectionVisible = editor.specifyGeometryButtonVisible = False
    editor.show3DButtonVisible = editor.addRemoveSegmentButtonsVisible = False
    editor.switchToSegmentationsButtonVisible = editor.autoShowSourceVolumeNode = False
    editor.setEffectNameOrder(["Paint", "Draw"])
    editor.unorderedEffectsVisible = False
    # The buttons above choose the segment.
    editor.findChild(qt.QWidget, "SegmentsTableResizableFrame").hide()
    # The brush's rarer options would make the editor wider than a narrow dock.
    for box in editor.effectByName("Paint").optionsFrame().findChildren(qt.QCheckBox):
        box.hide()
    editor.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Preferred)
    return editor
