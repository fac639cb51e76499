"""Measurements, warnings, and what to do with a result."""

from __future__ import annotations

from slicer.i18n import tr as _

from ..scene.logic import Workbench
from .part import WARNING, Part, enable, note, row, tint
from .table import fillRows, newTable


class ResultPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "resultPart")
        self._warnings = note(name="warnings")
        tint(self._warnings, WARNING)
        self._table = newTable("measurements")
        self._table.toolTip = _(
            "z: standard deviations from the training set's mean volume.\n"
            "Confidence: the Dice that the method expects of itself."
        )
        tip = _("Put the output back as it was before Apply.")
        self._undo = self.button("undoApply", _("Undo Apply"), tip, self.session.undoApply)
        tip = _("Make this image and its segmentation a training case of a new prior.")
        self._teach = self.button(
            "addToPrior", _("Add to prior"), tip, lambda: self.session.begin(bench.addToPrior())
        )
        self._buttons = row(self._undo, self._teach)
        for widget in (self._warnings, self._table, self._buttons):
            self.form.addRow(widget)

    def applies(self) -> bool:
        return bool(self.session.result or self.session.preview or self.state.output)

    def show(self) -> None:
        session, result = self.session, self.session.result
        self._buttons.visible = session.preview is None and self.state.output is not None
        enable(self._undo, "" if session.undo.possible else _("There is no Apply to take back."))
        enable(self._teach, _whyNotTeach(self.bench))
        self._warnings.visible = bool(result and result.warnings)
        # While the contours move, the last figures stay, greyed, so that the panel does not jump.
        self._table.enabled = result is not None
        if result is None:
            self._table.visible = self._table.visible and session.preview is not None
            return
        self._warnings.text = "\n".join(f"⚠ {warning}" for warning in result.warnings)
        rows = [
            [
                each.structure.name,
                f"{each.volume_ml:#.3g}" if each.volume_ml < 99 else f"{each.volume_ml:.0f}",
                "" if each.z_score is None else f"{each.z_score:+.1f}",
                f"{each.confidence:.2f}",
            ]
            for each in result.measurements
        ]
        heading = [_("Structure"), _("mL"), _("z"), _("Confidence")]
        fillRows(self._table, heading, rows, [each.color for each in result.structures])
        self._table.visible = True


def _whyNotTeach(bench: Workbench) -> str:
    if bench.session.progress is not None:
        return _("Wait for the present task, or cancel it.")
    if bench.state.prior is None:
        return _("There is no prior yet. Add this case under Build a prior.")
    return _("The prior has learned from this result already.") if bench.isTaught else ""
