"""Overlays, plots and comparisons of a run."""

from __future__ import annotations

from slicer.i18n import tr as _

from ..scene.logic import Workbench
from ..scene.nodes import Node
from ..scene.preview import ENERGY, HISTOGRAM, UNCERTAINTY
from .part import LABELS, SEGMENTATIONS, Part, enable, setChoices
from .table import fillRows, newTable
from .views import PlotPane


class InspectPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "inspectPart", _("Inspect and compare"))
        tip = _("Colour the slices by a term's force (blue grows, red shrinks), or by the doubt.")
        self._overlay = self.comboBox("overlay", tip, self._chooseViews)
        tip = _("Plot each term's energy, or the histogram with its fitted densities.")
        self._chart = self.comboBox("chart", tip, self._chooseViews)
        self._plot = PlotPane(self.state, "plot")
        tip = _("A true segmentation to score the preview against. Segments match by name.")
        reference = self.bindNode(
            self.nodeBox("Reference", LABELS, tip),
            lambda: self.state.reference("Reference"),
            self._chooseReference,
        )
        self._scores = newTable("scores")
        tip = _("Keep the preview as pale outlines, to compare with the next setting.")
        self._keep = self.button("snapshot", _("Keep a snapshot"), tip, self.session.keepSnapshot)
        self.form.addRow(_("Overlay:"), self._overlay)
        self.form.addRow(_("Plot:"), self._chart)
        self.form.addRow(self._plot.widget)
        self.form.addRow(_("Reference:"), reference)
        self.form.addRow(self._scores)
        self.form.addRow(self._keep)

    def show(self) -> None:
        preview, view, scores = self.session.preview, self.session.view, self.session.scores
        terms = preview.run.term_names if preview else ()
        forces = [(_("Force: {term}").format(term=name), name) for name in terms]
        overlays = [(_("None"), ""), (_("Uncertainty"), UNCERTAINTY), *forces]
        setChoices(self._overlay, overlays, view.overlay)
        charts = [(_("None"), ""), (_("Energy of each term"), ENERGY)]
        if preview and preview.run.densities() is not None:
            charts.append((_("Histogram and densities"), HISTOGRAM))
        setChoices(self._chart, charts, view.chart)
        self._plot.show(preview.chart if preview else None)
        enable(self._keep, "" if preview else _("Press Run first."))
        self._scores.visible = bool(scores)
        if preview and scores:
            found = [(s, scores[s.label]) for s in preview.structures if s.label in scores]
            rows = [[s.name, f"{own.dice:.3f}", f"{own.mean_distance:.2f}"] for s, own in found]
            heading = [_("Structure"), _("Dice"), _("Distance (mm)")]
            fillRows(self._scores, heading, rows, [each.color for each, _own in found])

    def leave(self) -> None:
        self._plot.show(None)

    def _chooseViews(self) -> None:
        view = self.session.view
        view.overlay, view.chart = self._overlay.currentData, self._chart.currentData
        self.session.redraw()

    def _chooseReference(self, node: Node) -> None:
        self.state.setReference("Reference", node)
        self.session.redraw()


class OutputPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "outputPart")
        tip = _("Apply replaces the segments named as the structures, and leaves the others alone.")
        box = self.nodeBox("Output", SEGMENTATIONS, tip, _("A new segmentation"))
        self.bindNode(box, lambda: self.state.output, self.state.setOutput)
        self.form.addRow(_("Output:"), box)

    def applies(self) -> bool:
        return not self.bench.worklist.isAtWork
