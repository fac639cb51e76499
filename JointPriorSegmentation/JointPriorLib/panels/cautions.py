"""A list of warnings, each with the button that starts its remedy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import qt
from slicer.i18n import tr as _

from jointprior import Caution

from .part import WARNING, Part, Widget, note, row, tint

_SHOWN_AT_FIRST = 3


class Remedy(NamedTuple):
    text: str
    tip: str
    action: Callable[[], object]


class CautionList:
    def __init__(
        self, part: Part, name: str, remedyFor: Callable[[Caution], Remedy | None] = lambda _: None
    ) -> None:
        self._part, self._remedyFor = part, remedyFor
        self._rows: list[tuple[Widget, Widget, Widget]] = []
        self._remedies: list[Remedy | None] = []
        self.widget = qt.QWidget()
        self.widget.objectName = name
        self._more = part.button(f"{name}More", "", _("Show or hide the others."), lambda: None)
        self._more.checkable = self._more.flat = True
        self._layout = qt.QVBoxLayout(self.widget)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(2)
        self._layout.addWidget(self._more)

    def show(self, warnings: Sequence[str]) -> None:
        hidden = len(warnings) - _SHOWN_AT_FIRST
        self.widget.visible, self._more.visible = bool(warnings), hidden > 0
        self._more.text = _("Fewer") if self._more.checked else _("{n} more").format(n=hidden)
        shown = warnings if self._more.checked else warnings[:_SHOWN_AT_FIRST]
        self._remedies = [self._remedyFor(Caution.of(text)) for text in shown]
        while len(self._rows) < len(shown):
            self._addRow(len(self._rows))
        for number, (holder, label, button) in enumerate(self._rows):
            holder.visible = number < len(shown)
            if number < len(shown):
                remedy = self._remedies[number]
                label.text, button.visible = f"⚠ {shown[number]}", remedy is not None
                button.text, button.toolTip = remedy[:2] if remedy else ("", "")

    def _addRow(self, number: int) -> None:
        def act() -> None:
            if (remedy := self._remedies[number]) is not None:
                remedy.action()

        name = f"{self.widget.objectName}.{number}"
        label, button = note(name=name), self._part.button(f"{name}.remedy", "", "", act)
        tint(label, WARNING)
        button.setFixedWidth(64)
        self._rows.append((holder := row(label, button, stretchFirst=True), label, button))
        self._layout.insertWidget(number, holder)
