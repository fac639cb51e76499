"""Corrections: clicks, drags, strokes and locks, with their Undo."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import slicer
from slicer.i18n import tr as _

from jointprior import Structure, Volume
from jointprior.imaging import Array

from ..scene.display import jumpSlices
from ..scene.logic import Workbench
from ..scene.marking import START
from ..scene.marks import BACKGROUND
from .brush import Brush
from .part import Part, Widget, enable, note, row, setChoices, shortcut, swatch
from .pointer import Pointer

CLICK, _PAINT, _ERASE, _NOTHING = "click", "paint", "erase", "noStructure"


class CorrectPart(Part):
    """Inside the Segment Editor, it leaves the brushes and the keys to the editor."""

    leadsInList = True

    def __init__(self, bench: Workbench, *, inEditor: bool = False) -> None:
        super().__init__(bench, "correctPart", _("Correct"))
        session, button = self.session, self.button
        self._tool = ""
        self._pointer = Pointer(self.slot(self._click), self.slot(self._drag))
        self._brush = Brush(self.slot(self._stroke))
        tip = _("The structure that the tools act on.")
        tip += "" if inEditor else _(" Q and W choose the one before and after.")
        self._structure = self.comboBox("correctStructure", tip, lambda: self.take(self._tool))
        tip = _("Hold this structure as it is, while its neighbours move.")
        self._locked = self.checkBox("locked", _("Locked"), tip, self._lock)
        self._tools: dict[str, Widget] = {}
        for name, text, tip in _tools()[: 1 if inEditor else None]:
            self._tools[name] = button(name, text, tip, partial(self._toggle, name))
            self._tools[name].checkable = True
        self._hint = note(name="correctHint")
        self._undo = button("undo", _("Undo"), _("Take back a correction."), session.undoMark)
        self._redo = button("redo", _("Redo"), _("Make it again."), session.redoMark)
        tip = _("Remove every click, stroke and lock from this image.")
        self._clear = button("clearCorrections", _("Clear all"), tip, bench.tools.clear)
        tip = _("Move the slice views to where the method is least sure.")
        self._jump = button("leastCertain", _("Least certain slice"), tip, self._goToDoubt)
        self.form.addRow(row(self._structure, self._locked, stretchFirst=True))
        self.form.addRow(row(*self._tools.values()))
        self.form.addRow(self._hint)
        self.form.addRow(row(self._undo, self._redo, self._clear))
        self.form.addRow(self._jump)
        self.form.addRow(self._brush.widget)
        keys: dict[str, Callable[[], object]] = {
            "Q": partial(self._turn, -1),
            "W": partial(self._turn, 1),
            "Esc": self.leave,
        }
        keys |= {"Ctrl+Z": session.undoMark}
        keys |= dict.fromkeys(["Ctrl+Y", "Ctrl+Shift+Z"], session.redoMark)
        for key, action in () if inEditor else keys.items():
            shortcut(self._hint, key, self.slot(action))

    @property
    def _structures(self) -> tuple[Structure, ...]:
        return self.session.preview.structures if self.session.preview else self.state.structures

    @property
    def _selected(self) -> Structure:
        return self._structures[min(self._structure.currentIndex, len(self._structures) - 1)]

    def show(self) -> None:
        session, corrector = self.session, self.session.corrector
        self._listStructures()
        if self._hasLostItsTool():
            self.leave()
        noImage = "" if self.state.image else _("Choose an image first.")
        for name, button in self._tools.items():
            enable(button, noImage)
            button.checked = name == self._tool
        self._locked.checked = self._selected.label in self.bench.tools.locked
        self._locked.enabled = bool(session.preview or self.state.output)
        hints = {name: tip for name, _text, tip in _tools()}
        self._hint.text = hints.get(self._tool) or _("What you mark holds in every later run.")
        enable(self._undo, "" if corrector.past else _("There is nothing to undo."))
        enable(self._redo, "" if corrector.future else _("There is nothing to redo."))
        isMarked = corrector.present.digest() != corrector.present.digest(START)
        enable(self._clear, "" if isMarked else _("There are no corrections."))
        enable(self._jump, "" if session.preview or session.edits.doubt else _("Press Run first."))

    def leave(self) -> None:
        self.take("")

    def take(self, tool: str, label: int | None = None) -> None:
        """Take up a tool, or none, and choose a structure if one is given."""
        self._tool = tool
        if tool:
            self._listStructures(label)
            self.session.putHandlesAway()
        if tool != CLICK:
            self._pointer.putDown()
        if tool in ("", CLICK):
            self._brush.putDown()
        if tool == CLICK:
            self._pointer.takeUp()
        elif tool:
            color = (BACKGROUND if tool == _NOTHING else self._selected).color
            self._brush.takeUp(self.state.image, color)

    def _listStructures(self, chosen: int | None = None) -> None:
        locked, text = self.bench.tools.locked, _("{name} (locked)")
        choices = [
            (text.format(name=each.name) if each.label in locked else each.name, each.label)
            for each in self._structures
        ]
        setChoices(self._structure, choices, chosen)
        for number, each in enumerate(self._structures):
            self._structure.setItemIcon(number, swatch(each.color))

    def _hasLostItsTool(self) -> bool:
        """Whether something else has taken the mouse, or the brush's image has gone."""
        if not self._tool:
            return False
        mouse = slicer.app.applicationLogic().GetInteractionNode()
        if mouse.GetCurrentInteractionMode() == mouse.Place or self.session.handles is not None:
            return True
        if self._tool == CLICK:
            return self.state.image is None or self.bench.browser.isShown
        return not self._brush.isInHand or self._brush.image is not self.state.image

    def _toggle(self, tool: str) -> None:
        self.take("" if tool == self._tool else tool)

    def _turn(self, step: int) -> None:
        self._structure.currentIndex = (self._structure.currentIndex + step) % self._structure.count
        self.take(self._tool)

    def _click(self, position: Array, outside: bool) -> None:
        self.bench.tools.click(0 if outside else self._selected.label, position)

    def _drag(self, start: Array, end: Array, reach: Array) -> None:
        self.bench.tools.drag(self._selected.label, start, end, reach)

    def _stroke(self, mask: Volume) -> None:
        label = 0 if self._tool == _NOTHING else self._selected.label
        self.bench.tools.stroke(label, mask, erases=self._tool == _ERASE)

    def _lock(self, locked: bool) -> None:
        self.bench.tools.lock(self._selected.label, locked)

    def _goToDoubt(self) -> None:
        jumpSlices(self.state.scene, self.bench.tools.leastCertainPoint(), centered=True)


def _tools() -> list[tuple[str, str, str]]:
    clicking = _(
        "Click in a part that this structure lacks. Ctrl+click in a part that belongs to no "
        "structure. Or drag a contour to where it should be."
    )
    return [
        (CLICK, _("Click"), clicking),
        (_PAINT, _("Paint"), _("Paint what belongs to this structure.")),
        (_ERASE, _("Erase"), _("Take something out of this structure. A neighbour may claim it.")),
        (_NOTHING, _("No structure"), _("Paint what belongs to no structure at all.")),
    ]
