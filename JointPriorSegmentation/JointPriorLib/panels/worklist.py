"""The worklist: a folder of scans, each accepted with one key."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import qt
import slicer
from slicer.i18n import tr as _

from jointprior import JointPriorError
from jointprior.files import ACCEPTED, FLAGGED, PROPOSED, TO_DO, ReviewCase

from ..scene.logic import Workbench
from ..scene.samples import writeSampleScans
from .cautions import CautionList
from .correcting import CorrectPart
from .effort import EffortBox
from .part import (
    FAULT,
    HINT,
    WARNING,
    Part,
    Widget,
    bold,
    enable,
    narrow,
    note,
    row,
    seriesLine,
    shortcut,
    tint,
)
from .table import fillRows, newTable

_ROWS_SHOWN = 6
_COLORS = {
    TO_DO: (0.6, 0.6, 0.6),
    PROPOSED: tuple(part / 255 for part in HINT),
    ACCEPTED: (0.2, 0.7, 0.3),
    FLAGGED: tuple(part / 255 for part in WARNING),
}


class WorklistPart(Part):
    leadsInList = True

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "worklistPart", _("Worklist"))
        self._list = bench.worklist
        self._listed: tuple[list[ReviewCase], str, str] | None = None
        self._choosing, self._working = self._folderChoice(), self._listView()
        self.form.addRow(self._choosing)
        self.form.addRow(self._working)

    def refresh(self) -> None:
        if self._list.review is not None and self._listed is None:
            self.widget.collapsed = False
            for part in self.siblings:
                if isinstance(part, CorrectPart):
                    part.widget.collapsed = False
        super().refresh()

    def show(self) -> None:
        worklist = self._list
        self._choosing.visible = worklist.review is None
        self._working.visible = worklist.review is not None
        if worklist.review is None or worklist.proposer is None:
            self._listed = None
            return
        name = worklist.case.name if worklist.case else ""
        self._doubtful.checked, self._teaches.checked = worklist.doubtfulFirst, worklist.teaches
        enable(self._accept, worklist.whyNotAccept())
        enable(self._flag, "" if name else _("Double-click a case to open it."))
        enable(self._byHand, "" if name and self.state.output else _("There is no result yet."))
        self._remarks.show([*(worklist.case.notes if worklist.case else ()), *worklist.remarks])
        self._effort.show()
        self._effort.widget.visible = worklist.teaches and self.state.prior is None
        listed = worklist.cases, name, worklist.proposer.name
        if listed != self._listed:
            self._fill(*listed)
        self._showSummary()

    def _folderChoice(self) -> Widget:
        holder = qt.QWidget()
        form = qt.QFormLayout(holder)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow(note(_("Go through a folder of scans, or resume where you left off.")))
        self._scans = self._folderRow(form, "scans", _("Scans:"), _("The folder of scans."))
        tip = _("Accepted results, their table and the list's own state go here.")
        self._results = self._folderRow(form, "results", _("Results:"), tip)
        self._series = seriesLine("listSeries")
        form.addRow(_("Series:"), self._series)
        tip = _("Open the first case that waits, and segment the others in the background.")
        start = self.button("openList", _("Open the list"), tip, self._open)
        tip = _("Generate five phantoms in a temporary folder, and fill in both folders.")
        form.addRow(row(start, self.button("sampleList", _("Use sample scans"), tip, self._sample)))
        return holder

    def _folderRow(self, form: Widget, name: str, title: str, tip: str) -> Widget:
        line = narrow(qt.QLineEdit(slicer.app.userSettings().value(f"JointPrior/{name}", "")))
        line.objectName, line.toolTip = f"{name}Folder", tip

        def browse() -> None:
            line.text = (
                qt.QFileDialog.getExistingDirectory(self.widget, tip, line.text) or line.text
            )

        button = self.button(f"{name}Browse", _("Choose…"), tip, browse)
        form.addRow(title, row(line, button, stretchFirst=True))
        return line

    def _listView(self) -> Widget:
        worklist = self._list
        self._table = newTable("worklist")
        self._table.connect("cellDoubleClicked(int,int)", self.slot(self._showRow))
        self._table.connect("itemSelectionChanged()", self._showSummary)
        self._summary, self._trouble = note(name="listSummary"), note(name="listTrouble")
        tint(self._trouble, FAULT)
        tip = _("Save the result, update measurements.csv, and open the next case.")
        self._accept = bold(self.button("accept", _("Accept and next (F8)"), tip, worklist.accept))
        tip = _("Set this case aside with your work so far, and open the next.")
        self._flag = self.button("flag", _("Flag (F9)"), tip, worklist.flag)
        # They work while the section is folded too, and say why if they cannot.
        for key, action in [("F8", worklist.accept), ("F9", worklist.flag)]:
            shortcut(self.widget, key, partial(self._ifOpen, self.slot(action)))
        self._remarks, self._effort = (
            CautionList(self, "listRemarks"),
            EffortBox(self, "listEffort"),
        )
        tip = _("List the cases with warnings first, and then by confidence.")
        self._doubtful = self.checkBox("doubtfulFirst", _("Doubtful first"), tip, self._setOptions)
        tip = _("Teach the prior each accepted case, in the background.")
        self._teaches = self.checkBox("teaches", _("Learn from accepted"), tip, self._setOptions)
        tip = _("Open the result in the Segment Editor. Come back here to accept it.")
        self._byHand = self.button("editByHand", _("Segment Editor"), tip, self._edit)
        tip = _("Put the list away. It resumes when it is opened again.")
        close = self.button("closeList", _("Close the list"), tip, worklist.close)
        holder = qt.QWidget()
        layout = qt.QVBoxLayout(holder)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (
            *(row(self._accept, self._flag, stretchFirst=True), self._table, self._summary),
            *(self._trouble, self._remarks.widget, row(self._doubtful, self._teaches)),
            *(self._effort.widget, row(self._byHand, close)),
        ):
            layout.addWidget(widget)
        return holder

    def _fill(self, cases: list[ReviewCase], name: str, segmenting: str) -> None:
        states = {TO_DO: _("to do"), PROPOSED: _("proposed")}
        states |= {ACCEPTED: _("accepted"), FLAGGED: _("flagged")}
        rows = [
            [
                case.name,
                _("working…") if case.name == segmenting else states[case.state],
                "" if case.confidence is None else f"{case.confidence:.2f}",
                "✖" if case.trouble else str(len(case.warnings) or ""),
            ]
            for case in cases
        ]
        heading, colors = (
            [_("Case"), _("State"), _("Confidence"), "⚠"],
            [_COLORS[c.state] for c in cases],
        )
        fillRows(self._table, heading, rows, colors, most=_ROWS_SHOWN)
        for number, case in enumerate(cases):
            tip = "\n".join(filter(None, [case.name, case.trouble, *case.warnings]))
            for column in range(len(heading)):
                item = self._table.item(number, column)
                font = item.font()
                font.setBold(case.name == name)
                item.setFont(font)
                item.setToolTip(tip)
        earlier, self._listed = self._listed, (cases, name, segmenting)
        names = [case.name for case in cases]
        if name and (not earlier or earlier[1] != name or [c.name for c in earlier[0]] != names):
            self._table.selectRow(names.index(name))

    def _showSummary(self) -> None:
        if self._listed is None or self._list.review is None:
            return
        cases = self._listed[0]
        accepted, flagged = (sum(c.state == state for c in cases) for state in (ACCEPTED, FLAGGED))
        text = _("{accepted} of {count} accepted, {flagged} flagged.")
        lines = [text.format(accepted=accepted, count=len(cases), flagged=flagged)]
        if accepted and accepted + flagged == len(cases):
            lines.append(
                _("The measurements are in {path}.").format(path=self._list.review.table.name)
            )
        self._summary.text = " ".join(lines)
        # The selected case's trouble, or else the first one's.
        troubled = [c for c in (*cases[self._table.currentRow() :][:1], *cases) if c.trouble]
        self._trouble.visible = bool(troubled)
        self._trouble.text = f"{troubled[0].name}: {troubled[0].trouble}" if troubled else ""

    def _sample(self) -> None:
        folder = Path(tempfile.mkdtemp(prefix="JointPrior-sample-", dir=slicer.app.temporaryPath))
        writeSampleScans(folder / "scans", self.state.prior.ndim if self.state.prior else 2)
        self._scans.text, self._results.text = str(folder / "scans"), str(folder / "results")

    def _ifOpen(self, action: Callable[[], object]) -> None:
        if self._list.case is not None:
            action()

    def _open(self) -> None:
        folders = {"scans": self._scans.text.strip(), "results": self._results.text.strip()}
        with slicer.util.WaitCursor():
            self._list.open(folders["scans"], folders["results"], self._series.text.strip())
        for name, folder in folders.items():
            slicer.app.userSettings().setValue(f"JointPrior/{name}", folder)
        slicer.app.userSettings().sync()  # Now, so that they outlive a crash.

    def _showRow(self, number: int, _column: int) -> None:
        assert self._listed is not None
        self._list.show(self._listed[0][number].name)

    def _setOptions(self, _on: bool) -> None:
        self._list.doubtfulFirst, self._list.teaches = self._doubtful.checked, self._teaches.checked
        self._list.saveChoices()

    def _edit(self) -> None:
        if self.session.preview is not None:
            raise JointPriorError("A preview is pending. Apply or cancel it first.")
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        slicer.util.selectModule("SegmentEditor")
        editor.setSegmentationNode(self.state.output)
        editor.setSourceVolumeNode(self.state.image)
