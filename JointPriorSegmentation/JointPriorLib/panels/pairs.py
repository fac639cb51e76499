"""The structures that touch: their contacts, their overlap, and the weights of each pair."""

from __future__ import annotations

from itertools import combinations

from slicer.i18n import tr as _

from jointprior import METHODS, Prior

from ..scene.logic import Workbench
from .part import Part, note
from .table import fillRows, newTable
from .tuning import Sliders

Pair = tuple[int, int]
_ROWS_SHOWN = 6


def usualGaps(prior: Prior) -> dict[Pair, float]:
    """Return how near each pair of neighbours comes in training, in millimetres, nearest first."""
    statistics = prior.neighbor_statistics().items()
    gaps = {
        pair: max(float(means.min()), 0) for pair, (_at, means, _sd) in statistics if means.size
    }
    return dict(sorted(gaps.items(), key=lambda item: item[1]))


class PairsPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "pairPart", _("Touching pairs"))
        self._pairs: list[Pair] = []
        self._selected: Pair | None = None
        self._gaps: tuple[object, dict[Pair, float]] = (None, {})
        self._readout = note(name="contacts")
        self._table = newTable("pairs")
        self._table.toolTip = _(
            "Contact: what the two contours share now.\nGap: how near they come in training."
        )
        self._table.connect("itemSelectionChanged()", self.slot(self._select))
        self._title = note(name="pairTitle")
        tip = _("Let the second structure come first, for the weights that have a direction.")
        self._reversed = self.checkBox(
            "pairReversed", _("The other way round"), tip, lambda _on: None
        )
        for widget in (self._readout, self._table, self._title):
            self.form.addRow(widget)
        self._sliders = Sliders(self, "pair.", lambda parameter: parameter.scope == "pair")
        tip = _("Outline the shape that the prior expects of each structure.")
        self._estimates = self.checkBox("estimates", _("Show shape estimates"), tip, self._toggle)
        self.form.addRow(self._reversed)
        self.form.addRow(self._estimates)
        self.widget.collapsed = False

    def show(self) -> None:
        preview, names = self.session.preview, {s.label: s.name for s in self.state.structures}
        contacts = {_sorted(k): v for k, v in preview.run.contacts().items()} if preview else {}
        gaps = self._usualGaps()
        self._pairs = sorted(
            map(_sorted, combinations(names, 2)),
            key=lambda pair: (-contacts.get(pair, 0), gaps.get(pair, float("inf"))),
        )
        if self._selected not in self._pairs:
            self._selected = self._pairs[0] if self._pairs else None
        self._readout.text = self._summary(len(contacts))
        self._estimates.checked = self.session.view.estimates
        self._estimates.visible = preview is not None and preview.hasEstimates
        weights = [p for p in METHODS[self.state.method].parameters if p.scope == "pair"]
        self._table.visible = bool(self._pairs)
        self._title.visible = self._sliders.widget.visible = bool(self._pairs and weights)
        self._reversed.visible = bool(self._pairs) and any(p.ordered for p in weights)
        if self._selected is None:
            return
        unit = "mm" if preview and min(preview.grid.shape) == 1 else "mm²"
        rows = [
            [
                f"{names[pair[0]]} + {names[pair[1]]}",
                f"{contacts[pair]:.0f} {unit}" if pair in contacts else "",
                f"{gaps[pair]:.1f} mm" if pair in gaps else "",
            ]
            for pair in self._pairs
        ]
        fillRows(self._table, [_("Pair"), _("Contact"), _("Gap")], rows, most=_ROWS_SHOWN)
        self._table.selectRow(self._pairs.index(self._selected))
        first, second = self._selected[:: -1 if self._reversed.checked else 1]
        text = _("Weights between {first} and {second}:")
        self._title.text = text.format(first=names[first], second=names[second])
        self._sliders.show(first, second)

    def _summary(self, touching: int) -> str:
        if not self._pairs:
            return _("There are no neighbours yet. Choose a prior of two structures or more.")
        if self.session.preview is None:
            return _("Press Run, below, to see where the contours touch and overlap.")
        return _("Pairs in contact: {count}. Overlap: {share:.2%} of the volume.").format(
            count=touching, share=self.session.preview.run.overlap()
        )

    def _usualGaps(self) -> dict[Pair, float]:
        node, prior = self.state.reference("Prior"), self.state.prior
        if self._gaps[0] != (key := node and (node.GetID(), node.GetMesh().GetMTime())):
            farthestFirst = reversed(usualGaps(prior).items()) if prior else ()
            self._gaps = key, {_sorted(pair): gap for pair, gap in farthestFirst}
        return self._gaps[1]

    def _select(self) -> None:
        if self._table.currentRow() >= 0:
            self._selected = self._pairs[self._table.currentRow()]

    def _toggle(self, shown: bool) -> None:
        self.session.view.estimates = shown
        self.session.redraw()


def _sorted(pair: Pair) -> Pair:
    return min(pair), max(pair)
