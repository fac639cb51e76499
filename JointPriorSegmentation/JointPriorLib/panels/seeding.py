"""The table of structures, and the tools that seed the selected one."""

from __future__ import annotations

from dataclasses import replace

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from jointprior import METHODS, Structure

from ..scene.logic import Workbench
from ..scene.marks import SEED_BOX, SEED_POINTS, Marks
from ..scene.naming import restyle
from ..scene.request import seedSegment, seedSummary, setSeedSegment
from ..scene.segments import segmentsOf
from .part import SEGMENTATIONS, Part, enable, note, row, setChoices
from .table import fillRows, newTable
from .tuning import Sliders
from .views import isPlacing, startPlacing, stopPlacing


class SeedsPart(Part):
    """With `weights`, the selected structure also gets sliders of its own."""

    def __init__(self, bench: Workbench, *, weights: bool = False) -> None:
        super().__init__(bench, "seedsPart", _("Structures and seeds"))
        self._hint = note()
        self._table = newTable("structures")
        self._table.connect("itemSelectionChanged()", self.slot(self.leave))
        self._name = qt.QLineEdit()
        self._name.objectName, self._name.toolTip = "structureName", _("Rename this structure.")
        self._name.connect("editingFinished()", self.slot(self._rename))
        self._color = ctk.ctkColorPickerButton()
        self._color.objectName, self._color.toolTip = (
            "structureColor",
            _("Recolour this structure."),
        )
        self._color.displayColorName = False
        self._color.dialogOptions = ctk.ctkColorPickerButton.DontUseNativeDialog
        self._color.connect("colorChanged(QColor)", self.slot(self._recolor))
        self._another = self.button(
            "addStructure", _("Add another"), _("Add a structure."), self._add
        )
        naming = row(self._name, self._color, self._another, stretchFirst=True)
        tip = _("Click inside the selected structure. Right-click to stop.")
        self._points = self.button("seedPoints", _("Points"), tip, lambda: self._place(SEED_POINTS))
        tip = _("Click two corners of a box inside the selected structure.")
        self._box = self.button("seedBox", _("Box"), tip, lambda: self._place(SEED_BOX))
        self._points.checkable = self._box.checkable = True
        self._clear = self.button("clearSeeds", _("Clear"), _("Remove its seeds."), self._remove)
        self._radius = qt.QDoubleSpinBox()
        self._radius.objectName, self._radius.suffix = "seedRadius", " mm"
        self._radius.specialValueText, self._radius.keyboardTracking = _("Plain points"), False
        self._radius.toolTip = _("Raise it to make each point a sphere of this radius.")
        self._radius.connect("valueChanged(double)", self.slot(self._setRadius))
        tip = _("Or seed the selected structure with a segment that exists already.")
        self._source = self.nodeBox("seedSegmentation", SEGMENTATIONS, tip)
        self._segment = self.comboBox("seedSegment", tip, self._chooseSegment)
        self.bindNode(self._source, lambda: self._seedSegment()[0], self._chooseSource)
        self._seeding = qt.QWidget()
        seeding = qt.QFormLayout(self._seeding)
        seeding.setContentsMargins(0, 0, 0, 0)
        seeding.addRow(row(self._points, self._box, self._clear))
        seeding.addRow(_("Spheres:"), self._radius)
        seeding.addRow(_("Segment:"), row(self._source, self._segment))
        for widget in (self._hint, self._table, naming, self._seeding):
            self.form.addRow(widget)
        self._sliders = None
        if weights:
            self._weightsTitle = note()
            self.form.addRow(self._weightsTitle)
            self._sliders = Sliders(self, "own.", lambda parameter: parameter.scope == "structure")

    @property
    def _selected(self) -> Structure:
        structures = self.state.structures
        return structures[min(max(self._table.currentRow(), 0), len(structures) - 1)]

    def show(self) -> None:
        state, selected = self.state, self._selected
        self._hint.text = (
            _("Seeds are optional with a prior. Give them if it looks in the wrong place.")
            if state.prior
            else _("Name each structure, then mark a place inside it.")
        )
        rows = [[s.name, seedSummary(state, s.label) or _("no seed")] for s in state.structures]
        fillRows(
            self._table, [_("Structure"), _("Seed")], rows, [s.color for s in state.structures]
        )
        self._table.selectRow(state.structures.index(selected))
        self._another.visible = state.prior is None
        # An atlas of the user's own is placed by registration alone.
        hasUse = state.prior is not None or not METHODS[state.method].uses_atlas
        self._seeding.visible = self._hint.visible = hasUse
        self._color.color = qt.QColor.fromRgbF(*selected.color)
        if not self._name.hasFocus():
            self._name.text = selected.name
        for button in (self._points, self._box, self._clear):
            enable(button, "" if state.image else _("Choose an image first."))
        for button, role in [(self._points, SEED_POINTS), (self._box, SEED_BOX)]:
            button.checked = isPlacing(Marks(state.image).find(role, selected.label))
        if not self._radius.hasFocus():
            self._radius.value = state.value("SeedRadius", 0)
        node, segmentId = self._seedSegment()
        segments = segmentsOf(node) if node else {}
        setChoices(self._segment, [(s.GetName(), key) for key, s in segments.items()], segmentId)
        if self._sliders is not None:
            parameters = METHODS[state.method].parameters
            self._weightsTitle.visible = any(each.scope == "structure" for each in parameters)
            self._weightsTitle.text = _("Weights for {name} alone:").format(name=selected.name)
            self._sliders.show(selected.label)

    def leave(self) -> None:
        stopPlacing(Marks(self.state.image).nodes(SEED_POINTS, SEED_BOX))

    def _seedSegment(self) -> tuple[slicer.vtkMRMLNode, str]:
        return seedSegment(self.state, self._selected.label)

    def _place(self, role: str) -> None:
        marks = Marks(self.state.image)
        if isPlacing(marks.find(role, self._selected.label)):
            self.leave()
            return
        if role == SEED_BOX:
            marks.clear([SEED_BOX], self._selected.label)
        startPlacing(marks.markup(role, self._selected), repeat=role == SEED_POINTS)
        marks.showRadius(self.state.value("SeedRadius", 0))

    def _remove(self) -> None:
        self.leave()
        Marks(self.state.image).clear([SEED_POINTS, SEED_BOX], self._selected.label)
        setSeedSegment(self.state, self._selected, None)

    def _setRadius(self, radius: float) -> None:
        self.state.setValue("SeedRadius", radius)
        Marks(self.state.image).showRadius(radius)

    def _chooseSource(self, node: slicer.vtkMRMLNode) -> None:
        setSeedSegment(self.state, self._selected, node)

    def _chooseSegment(self) -> None:
        node = self._source.currentNode()
        setSeedSegment(self.state, self._selected, node, self._segment.currentData)

    def _rename(self) -> None:
        if self._name.text != self._selected.name:
            restyle(self.session, replace(self._selected, name=self._name.text))

    def _recolor(self, color: qt.QColor) -> None:
        red, green, blue = (
            round(part, 3) for part in (color.redF(), color.greenF(), color.blueF())
        )
        restyle(self.session, replace(self._selected, color=(red, green, blue)))

    def _add(self) -> None:
        self.state.nameStructure(None, "")
        self.refresh()
        self._table.selectRow(self._table.rowCount - 1)
