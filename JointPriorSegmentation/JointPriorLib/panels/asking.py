"""The questions that stand between the user and lost work. They block nothing else."""

from __future__ import annotations

from collections.abc import Callable

from slicer.i18n import tr as _

from ..scene.belonging import titleOf
from .part import Part, row


class Questions:
    """A row of answers, under the status line. `write` applies the preview."""

    def __init__(self, part: Part, write: Callable[[], object]) -> None:
        self._session, self._state, self._write = part.session, part.state, write
        self._asksEdits = False
        session, button = part.session, part.button
        tip = _("Apply the preview to its own scan, then work on the one in view.")
        apply = button("applyAndSwitch", _("Apply"), tip, self.apply)
        tip = _("Discard the preview, and work on the scan in view. Seeds and strokes stay.")
        discard = button("discardAndSwitch", _("Discard"), tip, session.cancel)
        tip = _("Show the scan that is being worked on.")
        back = button("goBack", _("Go back"), tip, lambda: session.choose(self._state.image))
        tip = _("Write the preview into a new segmentation, and leave the edited one as it is.")
        both = button("keepBoth", _("Keep both"), tip, self._applyBeside)
        replace = button("replaceEdits", _("Replace"), _("Write over the hand edits."), write)
        wait = button("notNow", _("Not now"), _("Leave the preview unapplied."), self._dismiss)
        self._viewAnswers, self._back = [apply, discard], back
        self._editAnswers = [both, replace, wait]
        self.widget = row(apply, discard, both, replace, wait, back)

    def apply(self) -> None:
        """Apply, or ask first if that would replace somebody's work."""
        self._session.sync()
        if self._session.edits.atRisk():
            self._asksEdits = True
        else:
            self._write()

    def show(self) -> str:
        """Show the answers to the question that is open, and return that question."""
        session, state = self._session, self._state
        if session.preview is None or session.running or state.output is None:
            self._dismiss()
        asksEdits, stray = self._asksEdits, session.stray
        for button in self._editAnswers:
            button.visible = asksEdits
        for button in self._viewAnswers:
            button.visible = session.away is not None and not asksEdits
        self._back.visible = stray is not None and not asksEdits
        self.widget.visible = asksEdits or stray is not None
        if asksEdits:
            text = _("{name} has hand edits that Apply would replace.")
            return text.format(name=state.output.GetName())
        if stray is None:
            return ""
        text = (
            _("The views show {other}, but {own} has a preview that is not applied.")
            if session.away
            else _("A view shows {other}, but the work is on {own}.")
        )
        return text.format(other=titleOf(stray), own=titleOf(state.image))

    def _applyBeside(self) -> None:
        self._state.output.SetDisplayVisibility(False)
        self._state.setOutput(None)
        self._write()

    def _dismiss(self) -> None:
        self._asksEdits = False
