"""The progress of the work in the background."""

from __future__ import annotations

import qt
from slicer.i18n import tr as _

from ..scene.logic import Workbench
from .part import Part, note, row, scrollTo


def duration(seconds: float) -> str:
    """Say a time no more exactly than it can be known."""
    if seconds < 55:
        return _("{count} s").format(count=max(5 * round(seconds / 5), 5))
    return _("{count} min").format(count=round(seconds / 60))


class LearningPart(Part):
    leadsInList = True

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "learningPart")
        self._announced: object = None
        self._message = note(name="learningStatus")
        self._bar = qt.QProgressBar()
        self._bar.objectName = "learningProgress"
        tip = _("Stop the background work. The present prior stays.")
        stop = self.button("stopLearning", _("Cancel"), tip, bench.learning.cancel)
        self.form.addRow(self._message)
        self.form.addRow(row(self._bar, stop, stretchFirst=True))

    def applies(self) -> bool:
        return self.bench.learning.chore is not None

    def show(self) -> None:
        self.showProgress()
        if self._announced is not self.bench.learning.chore and not self.bench.worklist.review:
            scrollTo(self._bar)
        self._announced = self.bench.learning.chore

    def showProgress(self) -> None:
        if (chore := self.bench.learning.chore) is None:
            return
        self._message.text = _("In the background: {step}…").format(step=chore.progress.message)
        self._bar.value, left = round(100 * chore.progress.fraction), chore.secondsLeft
        self._bar.format = (
            "%p%" if left is None else _("%p%, about {time} left").format(time=duration(left))
        )
