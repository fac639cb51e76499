"""The choice of how long training may take."""

from __future__ import annotations

from slicer.i18n import tr as _

from jointprior.training import EFFORTS, estimated_seconds

from .learning import duration
from .part import Part, setChoices


class EffortBox:
    """`text` holds {effort} and {time}. Every such box shows the same choice."""

    def __init__(self, part: Part, name: str, text: str = "") -> None:
        self._part, self._text = part, text or _("{effort} effort, about {time}")
        tip = _("More effort gives a more accurate prior. The times are for a dozen scans.")
        self.widget = part.comboBox(name, tip, self._choose)

    def show(self) -> None:
        state = self._part.state
        image = state.image and state.image.GetImageData()
        isFlat = bool(image) and min(image.GetDimensions()) == 1
        ndim = self._part.bench.training.ndim or (2 if isFlat else 3)
        times = {each: duration(estimated_seconds(each, ndim)) for each in EFFORTS}
        choices = [(self._text.format(effort=k.capitalize(), time=t), k) for k, t in times.items()]
        setChoices(self.widget, choices, state.effort)

    def _choose(self) -> None:
        self._part.state.setValue("Effort", self.widget.currentData)
