"""Run, pause, step, the timeline, and Apply; and the line that says what to do next."""

from __future__ import annotations

from collections.abc import Callable

import qt
import slicer
from slicer.i18n import tr as _

from jointprior import METHODS

from ..scene.logic import Workbench
from ..scene.request import missingInput
from .asking import Questions
from .part import FAULT, HINT, WARNING, Part, bold, enable, note, row, scrollTo, shortcut, tint


class RunPart(Part):
    """`apply` writes the preview out. By default it goes to the chosen output."""

    leadsInList = True

    def __init__(self, bench: Workbench, apply: Callable[[], object] | None = None) -> None:
        super().__init__(bench, "runPart")
        session = self.session
        self._attention: object = None
        self._status = note(name="status")
        # Room for two lines, so that a new message does not move the buttons under the mouse.
        self._status.minimumHeight = 2 * self._status.fontMetrics().lineSpacing() + 14
        self._status.setProperty("leastHeight", self._status.minimumHeight)
        self._bar = qt.QProgressBar()
        self._bar.objectName = "progress"
        stop = self.button("stop", _("Cancel"), _("Stop this task."), session.stopTask)
        self._progress = row(self._bar, stop, stretchFirst=True)
        self._run = self.button("run", _("Run"), _("Run or pause (F5)."), self._toggle)
        self._step = self.button("step", _("Step"), _("Take one step (F6)."), session.step)
        tip = _("Go back to the starting shape (F7).")
        self._reset = self.button("reset", _("Reset"), tip, lambda: session.seek(0))
        for button, key in [(bold(self._run), "F5"), (self._step, "F6"), (self._reset, "F7")]:
            shortcut(self.widget, key, button.click, repeats=button is self._step)
        self._questions = Questions(self, apply or self._applyToOutput)
        self._timeline = qt.QSlider(qt.Qt.Horizontal)
        self._timeline.objectName = "timeline"
        self._timeline.toolTip = _("Drag to see an earlier step. Run goes on from there.")
        self._timeline.connect("valueChanged(int)", self.slot(session.seek))
        self._stepNumber = qt.QLabel()
        self._cancel = self.button("cancel", _("Cancel"), _("Discard the preview."), session.cancel)
        tip = _("Write the preview into the output segmentation.")
        self._apply = self.button("apply", _("Apply"), tip, apply or self._questions.apply)
        self._previewRows = [
            row(self._timeline, self._stepNumber, stretchFirst=True),
            row(self._cancel, self._apply),
        ]
        buttons = row(self._run, self._step, self._reset)
        for widget in [
            self._status,
            self._questions.widget,
            self._progress,
            buttons,
            *self._previewRows,
        ]:
            self.form.addRow(widget)

    def show(self) -> None:
        session, preview = self.session, self.session.preview
        waiting = _("Wait for the present task, or cancel it.") if session.progress else ""
        question = self._questions.show()
        waiting = waiting or (_("Answer the question first.") if question and session.away else "")
        missing = "" if session.running else waiting or missingInput(self.state)
        noPreview = waiting or ("" if preview else _("Press Run first."))
        self._status.text = session.error or question or self._hint(missing)
        tint(self._status, FAULT if session.error else WARNING if question else HINT)
        self._progress.visible = session.progress is not None
        self._bar.value = round(100 * session.progress.fraction) if session.progress else 0
        self._run.text = _("Pause") if session.running else _("Run")
        enable(self._run, missing)
        enable(self._step, missing)
        enable(self._reset, noPreview)
        enable(self._apply, noPreview)
        for widget in self._previewRows:
            widget.visible = preview is not None
        if preview is not None:
            self._timeline.maximum = len(preview.timeline.frames) - 1
            self._timeline.value = preview.timeline.position
            self._stepNumber.text = _("Step {number}").format(number=preview.timeline.stepCount)
        attention = session.error or question or session.progress is not None
        if attention and attention != self._attention:
            scrollTo(self._status)
        self._attention = attention

    def _hint(self, missing: str) -> str:
        session = self.session
        if session.progress is not None:
            return f"{session.progress.message}…"
        if session.running:
            return _("Running. The sliders act at once, and the views are yours to move.")
        hint = self._whatNext(missing) if session.preview is None else self._aboutPreview()
        return f"{session.notice} {hint}".strip()

    def _whatNext(self, missing: str) -> str:
        worklist, state = self.bench.worklist, self.state
        if worklist.review is not None and state.image is None:
            return _("No case is open. Double-click one in the list, or close the list.")
        if worklist.isAtWork:
            if self.session.figures and any(each.volume_ml for each in self.session.figures):
                return _("Check the result, and correct it if need be. F8 accepts it.")
            if state.prior is None:
                return _("Draw this case under Correct, or in the Segment Editor. Then press F8.")
            if worklist.busy and worklist.isWaiting:
                return _("This case is being segmented in the background.")
        if METHODS[state.method].needs_prior and state.prior is None and state.image:
            if self.bench.learning.chore is not None:
                return _("The prior is being built. Slicer is yours meanwhile.")
            if self.bench.training.sources:
                return _("The training cases are listed. Press Build prior, below.")
        if missing or not self.session.figures:
            return missing or _("Ready. Press Run.")
        if self.bench.isTaught:
            return _("Choose the next image.")
        return _("Applied. Add the case to the prior, or choose the next image.")

    def _aboutPreview(self) -> str:
        session = self.session
        assert session.preview is not None
        if session.handles is not None:
            return _("Drag the handles until the copy lies on the anatomy, then press Run.")
        if session.needsNewRun:
            return _("The seeds or the prior have changed. Press Run to start afresh with them.")
        if session.preview.run.done and self.bench.worklist.isAtWork:
            return _("Settled. Correct it further if need be. F8 accepts it.")
        if session.preview.run.done:
            return _("Settled. Check it, tune or correct it if need be, then press Apply.")
        return _("Paused. Press Run to go on, or Apply to keep it as it is.")

    def _toggle(self) -> None:
        if self.session.running:
            self.session.pause()
        else:
            self.bench.browser.hide()
            self.session.run()

    def _applyToOutput(self) -> None:
        # If the Segment Editor module has the output open, its own Undo takes this back too.
        module = getattr(slicer.modules, "SegmentEditorWidget", None)
        if module and self.state.output and module.editor.segmentationNode() is self.state.output:
            module.editor.saveStateForUndo()
        self.session.apply()
