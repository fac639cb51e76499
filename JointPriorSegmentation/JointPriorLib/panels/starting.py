"""Where the run begins: moved by hand, at another place, or from an existing segmentation."""

from __future__ import annotations

import qt
from slicer.i18n import tr as _

from ..scene.logic import Workbench
from ..scene.marking import START
from ..scene.nodes import Node
from ..scene.request import takesStart
from .part import LABELS, Part, enable, note, row, setChoices


class StartPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "startPart", _("Starting place"))
        tools, button = bench.tools, self.button
        self._summary = note(name="startSummary")
        self._moved = self.comboBox("moved", _("What the handles move."), self._follow)
        tip = _("Show handles that move, turn and scale the start. Run takes it from there.")
        self._move = button("move", _("Move"), tip, self._toggle)
        self._move.checkable = True
        tip = _("Start at the next place that fits the prior.")
        self._next = button("nextPlace", _("Next best place"), tip, tools.nextPlace)
        tip = _("Start where the prior finds the structures.")
        self._reset = button("resetStart", _("Best place"), tip, tools.resetStart)
        tip = _("Refine a segmentation from any source. Its segments are matched by name.")
        self._source = self.nodeBox("startFrom", LABELS, tip, _("A segmentation"))
        self.bindNode(self._source, lambda: None, self._startFrom)
        tip = _("Refine the labels in a file, such as NIfTI, DICOM SEG or RTSTRUCT.")
        self._file = button("startFile", _("File…"), tip, self._startFromFile)
        self.form.addRow(self._summary)
        self.form.addRow(row(self._moved, self._move, stretchFirst=True))
        self.form.addRow(row(self._next, self._reset))
        self.form.addRow(_("Start from:"), row(self._source, self._file, stretchFirst=True))

    def applies(self) -> bool:
        return takesStart(self.state) and self.state.image is not None

    def show(self) -> None:
        preview, marking = self.session.preview, self.session.corrector.present
        structures = [(each.name, each.label) for each in self.state.structures]
        setChoices(self._moved, [(_("All structures"), 0), *structures * (len(structures) > 1)])
        self._move.checked = self.session.handles is not None
        isOnly = preview is not None and preview.run.place_count < 2 and not marking.place
        noOther = _("No other place fits.") if isOnly else ""
        enable(self._next, noOther if preview else _("Press Run first."))
        enable(self._reset, "" if marking.digest(START) else _("The start is the best place."))
        if marking.masksOf(START):
            text = _("The run starts from a segmentation.")
        elif preview is not None and preview.run.place_count > 1:
            text = _("The run starts at place {number} of the {count} that fit.")
            text = text.format(number=marking.place + 1, count=preview.run.place_count)
        else:
            text = _("The run starts where the prior finds the structures.")
        self._summary.text = f"{text} {_('You have moved that start.')}" if marking.moves else text

    def leave(self) -> None:
        self.session.putHandlesAway()

    def move(self, label: int = 0) -> None:
        self.refresh()
        self._moved.currentIndex = max(self._moved.findData(label), 0)
        self.session.moveStart(self._moved.currentData)

    def _toggle(self) -> None:
        if self.session.handles is None:
            self.session.moveStart(self._moved.currentData)
        else:
            self.leave()

    def _follow(self) -> None:
        if self.session.handles is not None:
            self.session.moveStart(self._moved.currentData)

    def _startFrom(self, source: Node | str) -> None:
        if source:
            self.bench.tools.startFrom(source)

    def _startFromFile(self) -> None:
        self._startFrom(qt.QFileDialog.getOpenFileName(self.widget, _("Start from labels")))
