"""Measurements, warnings, and what to do with a result."""

from __future__ import annotations

from collections.abc import Sequence

from slicer.i18n import tr as _

from jointprior import Caution
from jointprior.files import Figures

from ..scene.display import jumpSlices
from ..scene.logic import Workbench
from ..scene.request import takesStart
from .cautions import CautionList, Remedy
from .correcting import CLICK, CorrectPart
from .part import Part, enable, note, row
from .starting import StartPart
from .table import fillRows, newTable
from .training import TrainingPart, whyNotTeach


class ResultPart(Part):
    leadsInList = True

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "resultPart")
        self._warnings = CautionList(self, "warnings", self._remedyFor)
        self._inPixels = note(_("The pixel size is unknown, so sizes are in pixels."), "inPixels")
        self._table = newTable("measurements")
        self._table.toolTip = _(
            "A 2D structure has its area and its perimeter.\n"
            "z: standard deviations from the training set's mean volume.\n"
            "Confidence: the Dice that the method expects of itself. A hand edit clears it."
        )
        tip = _("Put the output back as it was before Apply.")
        self._undo = self.button("undoApply", _("Undo Apply"), tip, self.session.undoApply)
        tip = _("Make this image and its segmentation a training case of a new prior.")
        self._teach = self.button(
            "addToPrior", _("Add to prior"), tip, lambda: bench.learning.begin(bench.addToPrior())
        )
        self._buttons = row(self._undo, self._teach)
        for widget in (self._warnings.widget, self._table, self._inPixels, self._buttons):
            self.form.addRow(widget)

    def applies(self) -> bool:
        if self.session.away is not None:
            return False
        return bool(self.session.result or self.session.preview or self.state.output)

    def show(self) -> None:
        session, figures = self.session, self.session.figures
        inList = self.bench.worklist.isAtWork
        self._buttons.visible = bool(self.state.output) and not (session.preview or inList)
        enable(self._undo, "" if session.undo.possible else _("There is no Apply to take back."))
        taught = _("The prior has learned from this result already.") * self.bench.isTaught
        enable(self._teach, whyNotTeach(self.bench) or taught)
        if not (session.running and session.preview):
            self._warnings.show(session.warnings)
            self._inPixels.visible = any(each.unit == "px" for each in figures)
        self._warnings.widget.enabled = not session.running
        # While the contours move, the last figures stay, greyed, so that the panel does not jump.
        self._table.enabled = bool(figures)
        if not figures:
            self._table.visible = self._table.visible and session.preview is not None
            return
        columns = _columns(figures)
        colors = {each.label: each.color for each in self.state.structures}
        swatches = [colors.get(each.label, (0.5, 0.5, 0.5)) for each in figures]
        fillRows(self._table, list(columns), list(zip(*columns.values(), strict=True)), swatches)
        self._table.visible = True

    def _remedyFor(self, caution: Caution) -> Remedy:
        def look() -> None:
            place = caution.place or self.bench.tools.middleOf(caution.label)
            jumpSlices(self.state.scene, place, centered=True)

        def click() -> None:
            self.reach(CorrectPart).take(CLICK, caution.label)
            look()

        if caution.action == "click":
            return Remedy(_("Click"), _("Go there, with the click tool in hand."), click)
        if caution.action == "move" and takesStart(self.state):
            tip = _("Move the start, or take the next best place.")
            return Remedy(_("Move"), tip, lambda: self.reach(StartPart).move(caution.label or 0))
        if caution.action == "train":
            return Remedy(_("Build"), _("Build another prior."), lambda: self.reach(TrainingPart))
        return Remedy(_("Show"), _("Centre the slice views there."), look)


def _columns(figures: Sequence[Figures]) -> dict[str, list[str]]:
    """Return the cells by heading, without the columns that would be empty."""
    unit, isFlat = figures[0].unit, figures[0].area_mm2 is not None
    columns = {
        _("Structure"): [each.structure for each in figures],
        _("Volume\n(mL)"): ["" if isFlat else _size(each.volume_ml) for each in figures],
        _("Area\n({unit}²)").format(unit=unit): [_size(each.area_mm2) for each in figures],
        _("Perimeter\n({unit})").format(unit=unit): [_size(each.perimeter_mm) for each in figures],
        _("z"): [
            "" if each.z_score is None else f"{round(each.z_score, 1) + 0.0:+.1f}"
            for each in figures
        ],
        _("Confi-\ndence") if isFlat else _("Confidence"): [
            "" if f.confidence is None else f"{f.confidence:.2f}" for f in figures
        ],
    }
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def _size(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:#.3g}" if value < 99 else f"{value:.0f}"
