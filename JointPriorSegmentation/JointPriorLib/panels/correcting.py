"""Corrections: strokes in an embedded Segment Editor, and inside and outside points."""

from __future__ import annotations

import qt
import slicer
from slicer.i18n import tr as _

from jointprior import Structure

from ..scene.display import jumpSlices
from ..scene.logic import Workbench
from ..scene.marks import BACKGROUND, INSIDE, OUTSIDE, STROKES, Marks
from ..scene.nodes import Node, Observers, addNode, removeNode
from ..scene.segments import segmentFor
from .part import Part, Widget, enable, note, row, setChoices
from .views import isPlacing, startPlacing, stopPlacing


class CorrectPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "correctPart", _("Correct"))
        self._editor: Widget = None
        self._editorNode: Node = None
        self._observers = Observers()
        self._structure = self.comboBox("correctStructure", _("The one to add to."), self._follow)
        tip = _("Paint what belongs to this structure.")
        self._paint = self.button("paint", _("Paint"), tip, lambda: self._brush(self._selected))
        tip = _("Paint what belongs to no structure.")
        self._erase = self.button("erase", _("Erase"), tip, lambda: self._brush(BACKGROUND))
        tip = _("Click places that belong to this structure. Right-click to stop.")
        self._inside = self.button("inside", _("Inside point"), tip, lambda: self._click(INSIDE))
        tip = _("Click places that belong to no structure. Right-click to stop.")
        self._outside = self.button(
            "outside", _("Outside point"), tip, lambda: self._click(OUTSIDE)
        )
        tip = _("Move the slice views to where the method is least sure.")
        self._jump = self.button("leastCertain", _("Least certain slice"), tip, self._goToDoubt)
        tip = _("Remove every stroke and point from this image.")
        self._clear = self.button("clearCorrections", _("Clear all"), tip, self._remove)
        self._tools = (self._paint, self._erase, self._inside, self._outside)
        for button in self._tools:
            button.checkable = True
        self.form.addRow(note(_("What you mark always holds, and the contour nearby follows it.")))
        self.form.addRow(_("Structure:"), self._structure)
        self.form.addRow(row(self._paint, self._erase))
        self.form.addRow(row(self._inside, self._outside))
        self.form.addRow(row(self._jump, self._clear))

    @property
    def _structures(self) -> tuple[Structure, ...]:
        return self.session.preview.structures if self.session.preview else self.state.structures

    @property
    def _selected(self) -> Structure:
        return self._structures[min(self._structure.currentIndex, len(self._structures) - 1)]

    def show(self) -> None:
        marks = Marks(self.state.image)
        setChoices(self._structure, [(each.name, each.label) for each in self._structures])
        if self._editorNode and (
            marks.find(STROKES) is None
            or self._editor.segmentationNode() is not marks.find(STROKES)
        ):
            self._closeEditor()
        for button in (*self._tools, self._clear):
            enable(button, "" if self.state.image else _("Choose an image first."))
        enable(self._jump, "" if self.session.preview else _("Press Run first."))
        self._paint.checked = self._brushing() not in ("", BACKGROUND.name)
        self._erase.checked = self._brushing() == BACKGROUND.name
        self._inside.checked = isPlacing(marks.find(INSIDE, self._selected.label))
        self._outside.checked = isPlacing(marks.find(OUTSIDE))

    def leave(self) -> None:
        self._closeEditor()
        stopPlacing(Marks(self.state.image).nodes(INSIDE, OUTSIDE))

    def _brushing(self) -> str:
        """Return the name of the segment that is being painted, if any is."""
        strokes = self._editor.segmentationNode() if self._editorNode else None
        if strokes is None or self._editor.activeEffect() is None:
            return ""
        segment = strokes.GetSegmentation().GetSegment(self._editor.currentSegmentID())
        return segment.GetName() if segment else ""

    def _brush(self, structure: Structure) -> None:
        if self._brushing() == structure.name:
            self._editor.setActiveEffect(None)
            return
        strokes = Marks(self.state.image).strokes(self._structures)
        if self._editorNode is None:
            self._openEditor(strokes)
        self._editor.setCurrentSegmentID(segmentFor(strokes, structure))
        self._editor.setActiveEffectByName("Paint")

    def _follow(self) -> None:
        if self._paint.checked and self._brushing() != self._selected.name:
            self._brush(self._selected)
        elif self._inside.checked:
            startPlacing(Marks(self.state.image).markup(INSIDE, self._selected), repeat=True)

    def _click(self, role: str) -> None:
        structure = self._selected if role == INSIDE else BACKGROUND
        markup = Marks(self.state.image).markup(role, structure)
        if isPlacing(markup):
            stopPlacing([markup])
        else:
            startPlacing(markup, repeat=True)

    def _goToDoubt(self) -> None:
        if self.session.preview is not None:
            jumpSlices(self.state.scene, self.session.preview.leastCertainPoint())

    def _remove(self) -> None:
        self.leave()
        Marks(self.state.image).clear([STROKES, INSIDE, OUTSIDE])

    def _openEditor(self, strokes: Node) -> None:
        scene = self.state.scene
        node = addNode(scene, "vtkMRMLSegmentEditorNode", "JointPrior editor", temporary=True)
        if self._editor is None:
            self._editor = _newEditor(node)
            self._editor.connect("currentSegmentIDChanged(QString)", lambda _id: self.refresh())
            self.form.addRow(self._editor)
        editor = self._editor
        editor.setMRMLSegmentEditorNode(node)
        editor.setMRMLScene(scene)
        editor.setSegmentationNode(strokes)
        editor.setSourceVolumeNode(self.state.image)
        editor.installKeyboardShortcuts()
        editor.show()
        self._editorNode = node
        self._observers.addForNode(scene, scene.NodeAboutToBeRemovedEvent, self._beforeRemoval)

    def _beforeRemoval(self, node: Node) -> None:
        # The editor crashes Slicer if it loses a node while a brush is active.
        if node in (self._editor.segmentationNode(), self._editor.sourceVolumeNode()):
            self._closeEditor()

    def _closeEditor(self) -> None:
        node, self._editorNode = self._editorNode, None
        if node is not None:
            self._observers.clear()
            self._editor.setActiveEffect(None)
            self._editor.setSegmentationNode(None)
            self._editor.uninstallKeyboardShortcuts()
            self._editor.removeViewObservations()
            self._editor.setMRMLScene(None)
            self._editor.setMRMLSegmentEditorNode(None)
            self._editor.hide()
            removeNode(node)


def _newEditor(node: Node) -> Widget:
    editor = slicer.qMRMLSegmentEditorWidget()
    editor.setMRMLSegmentEditorNode(node)
    editor.objectName, editor.maximumNumberOfUndoStates = "correctionEditor", 30
    editor.segmentationNodeSelectorVisible = editor.sourceVolumeNodeSelectorVisible = False
    editor.maskingSectionVisible = editor.specifyGeometryButtonVisible = False
    editor.show3DButtonVisible = editor.addRemoveSegmentButtonsVisible = False
    editor.switchToSegmentationsButtonVisible = editor.autoShowSourceVolumeNode = False
    editor.setEffectNameOrder(["Paint", "Draw", "Erase"])
    editor.unorderedEffectsVisible = False
    # The buttons above choose the segment.
    editor.findChild(qt.QWidget, "SegmentsTableResizableFrame").hide()
    # The brush's rarer options would make the editor wider than a narrow dock.
    for name in ("Paint", "Erase"):
        for box in editor.effectByName(name).optionsFrame().findChildren(qt.QCheckBox):
            box.hide()
    editor.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Preferred)
    return editor
