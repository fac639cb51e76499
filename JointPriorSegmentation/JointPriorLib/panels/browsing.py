"""A look at the prior itself: its modes, and its neighbour statistics."""

from __future__ import annotations

import weakref
from collections.abc import Callable

import ctk
from slicer.i18n import tr as _

from jointprior import Prior

from ..scene.logic import Workbench
from ..scene.nodes import Node
from .pairs import usualGaps
from .part import Part, note, row, setChoices
from .views import centerThreeDViews, fitSlices

_MODES_LISTED = 10


class _BrowserPart(Part):
    """Borrows the views while its box is ticked, and gives them back."""

    def __init__(self, bench: Workbench, name: str, title: str) -> None:
        super().__init__(bench, f"{name}Part", title)
        self._shownPrior: Node = None
        tip = _("Show the prior in place of the image.")
        self._shown = self.checkBox(f"{name}Shown", _("Show in the views"), tip, self._toggle)

    def draw(self, prior: Prior) -> Node:
        raise NotImplementedError

    def refresh(self) -> None:
        if self._shownPrior is not self.state.reference("Prior") or not self.bench.browser.isShown:
            self.leave()
        super().refresh()

    def show(self) -> None:
        self._shown.checked = self._shownPrior is not None

    def leave(self) -> None:
        if self._shownPrior is not None:
            self._shownPrior = None
            self.bench.browser.hide()

    def redraw(self) -> None:
        first, prior = self._shownPrior is None, self.bench.requirePrior()
        self._shownPrior = self.state.reference("Prior")
        self.refreshChoices(prior)
        model = self.draw(prior)
        if first:
            fitSlices()
            centerThreeDViews(model)

    def refreshChoices(self, prior: Prior) -> None:
        raise NotImplementedError

    def _toggle(self, shown: bool) -> None:
        if shown:
            self.redraw()
        else:
            self.leave()


class ModesPart(_BrowserPart):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "modes", _("Browse the prior"))
        self._summary = note(name="priorSummary")
        self._structure = self.comboBox("modeStructure", _("The structure to vary."), self.redraw)
        self._mode = self.comboBox("mode", _("A way in which it varies."), self.redraw)
        self._deviations = ctk.ctkSliderWidget()
        self._deviations.objectName, self._deviations.suffix = "deviations", " SD"
        self._deviations.toolTip = _("Standard deviations along the mode. 0 is the mean.")
        self._deviations.minimum, self._deviations.maximum = -2, 2
        self._deviations.decimals, self._deviations.singleStep = 1, 0.1
        self._deviations.pageStep = 1
        self._deviations.connect("valueChanged(double)", self.slot(lambda _value: self.redraw()))
        for widget in (self._summary, self._shown, row(self._structure, self._mode)):
            self.form.addRow(widget)
        self.form.addRow(self._deviations)

    def applies(self) -> bool:
        return self.state.prior is not None

    def show(self) -> None:
        super().show()
        prior = self.bench.requirePrior()
        self.refreshChoices(prior)
        text = (
            _("{ndim}D, from {count} cases. It holds crops of their scans.")
            if prior.has_images
            else _("{ndim}D, from the shapes alone of {count} cases.")
        )
        if not prior.holds_scans:
            text = _("{ndim}D, from {count} cases. It was saved without their scans.")
        self._summary.text = text.format(ndim=prior.ndim, count=prior.case_count)

    def refreshChoices(self, prior: Prior) -> None:
        setChoices(self._structure, [(each.name, each.label) for each in prior.structures])
        shares = enumerate(prior.mode_variances(self._structure.currentData)[:_MODES_LISTED])
        text = _("Mode {number} ({share:.0%})")
        setChoices(self._mode, [(text.format(number=n + 1, share=s), n) for n, s in shares])

    def draw(self, prior: Prior) -> Node:
        label, mode = self._structure.currentData, self._mode.currentData or 0
        return self.bench.browser.showMode(prior, label, mode, self._deviations.value)


class NeighborsPart(_BrowserPart):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "neighbors", _("Neighbour statistics"))
        self._pairs: list[tuple[int, int]] = []
        self._pairsOf: Callable[[], Prior | None] = lambda: None
        tip = _("The first structure's surface is coloured by its distance to the second.")
        self._pair = self.comboBox("neighborPair", tip, self.redraw)
        self._kind = self.comboBox("neighborKind", _("Over the training cases."), self.redraw)
        setChoices(self._kind, [(_("Mean distance"), 0), (_("Spread (SD)"), 1)])
        self._range = note(name="neighborRange")
        for widget in (self._shown, self._pair, self._kind, self._range):
            self.form.addRow(widget)

    def applies(self) -> bool:
        return self.state.prior is not None and len(self.state.structures) > 1

    def show(self) -> None:
        super().show()
        self.refreshChoices(self.bench.requirePrior())
        self._shown.enabled = self._pair.enabled = self._kind.enabled = bool(self._pairs)
        if not self._shown.checked:
            self._range.text = "" if self._pairs else _("No two structures lie near each other.")

    def refreshChoices(self, prior: Prior) -> None:
        if prior is not self._pairsOf():
            self._pairsOf, self._pairs = weakref.ref(prior), list(usualGaps(prior))
        names = {each.label: each.name for each in prior.structures}
        texts = [f"{names[first]} → {names[second]}" for first, second in self._pairs]
        setChoices(self._pair, [(text, number) for number, text in enumerate(texts)])

    def draw(self, prior: Prior) -> Node:
        pair, spread = self._pairs[self._pair.currentData], bool(self._kind.currentData)
        model, low, high = self.bench.browser.showNeighbors(prior, pair, spread=spread)
        text = _("From {low:.1f} to {high:.1f} mm. Dark red faces away from the neighbour.")
        self._range.text = text.format(low=low, high=high)
        return model
