"""The training set, building a prior from it, and validating that prior."""

from __future__ import annotations

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from jointprior import METHODS

from ..scene.logic import Workbench
from ..scene.nodes import isAlive
from ..scene.validation import ValidationNodes
from .cautions import CautionList
from .effort import EffortBox
from .part import (
    LABELS,
    SCALARS,
    Part,
    Widget,
    enable,
    narrow,
    note,
    row,
    seriesLine,
    setChoices,
    swatch,
)
from .table import fillRows, fitHeight, newTable
from .views import PlotPane

_CASES_SHOWN = 10


class TrainingPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "trainingPart", _("Build a prior"))
        self._listed: object = None
        self._wasWaiting = False
        tip = _("Add the cases that a CSV lists, in the columns image and label.")
        listed = self.button("addTable", _("Add CSV…"), tip, self._addTable)
        self._series, self._remarks = seriesLine("trainSeries"), CautionList(self, "caseRemarks")
        tip = _("Add every case of a folder, in any layout that the command line takes.")
        folder = self.button("addFolder", _("Add folder…"), tip, self._addFolder)
        self._remove = self.button(
            "removeCase", _("Remove"), _("Drop the selected cases."), self._drop
        )
        self._image = self.nodeBox("caseImage", SCALARS, _("The case's scan."), _("No image"))
        self._labels = self.nodeBox("caseLabels", LABELS, _("Its labels."), _("Labels"))
        add = self.button("addCase", _("Add"), _("Add this pair from the scene."), self._addNodes)
        add.maximumWidth = 60
        self._table = newTable("cases")
        self._table.selectionMode = qt.QAbstractItemView.ExtendedSelection
        self._table.connect("itemSelectionChanged()", self.refresh)
        self._table.toolTip = _("Double-click a case to see it.")
        self._table.connect("cellDoubleClicked(int,int)", self.slot(self._showCase))
        self._effort = EffortBox(self, "effort")
        self._structures = qt.QListWidget()
        self._structures.objectName = "trainStructures"
        self._structures.toolTip = _("Tick the structures to learn.")
        self._structures.connect("itemChanged(QListWidgetItem*)", self.slot(self._tick))
        tip = _("Learn shape, appearance and neighbours from the listed cases.")
        self._build = self.button(
            "build", _("Build prior"), tip, lambda: bench.learning.begin(bench.buildPrior())
        )
        tip = _("Teach the chosen prior the selected cases, or else all that are listed.")
        self._teach = self.button("teachListed", _("Add to prior"), tip, self._teachListed)
        self.form.addRow(self._effort.widget)
        self.form.addRow(row(self._build, self._teach))
        self.form.addRow(self._structures)
        self.form.addRow(self._table)
        self.form.addRow(self._remarks.widget)
        self.form.addRow(row(folder, listed, self._remove))
        self.form.addRow(_("Series:"), self._series)
        self.form.addRow(_("From scene:"), row(self._image, self._labels, add))

    def refresh(self) -> None:
        # The section opens when building is the next step, and folds away when that is done.
        waiting = bool(self.bench.training.sources) and self.state.prior is None
        if waiting != self._wasWaiting:
            self._wasWaiting = waiting
            self.widget.collapsed = not waiting
        super().refresh()

    def show(self) -> None:
        training = self.bench.training
        enable(self._build, _whyNot(self.bench, 1))
        enable(self._teach, _whyNot(self.bench, 1) or whyNotTeach(self.bench))
        self._teach.visible = self.state.prior is not None
        self._effort.show()
        self._remarks.show(training.remarks)
        enable(self._remove, "" if self._table.selectedItems() else _("Select cases first."))
        self._table.visible = self._structures.visible = bool(training.sources)
        listed = [each.names() for each in training.sources], list(training.structures)
        if listed == self._listed:
            return
        self._listed = listed
        fillRows(self._table, [_("Image"), _("Labels")], listed[0], most=_CASES_SHOWN)
        self._table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.Stretch)
        self._structures.clear()
        for each in training.structures:
            item = qt.QListWidgetItem(swatch(each.color), each.name)
            item.setCheckState(qt.Qt.Checked if each in training.chosen else qt.Qt.Unchecked)
            self._structures.addItem(item)
        rows = min(len(training.structures), 16)
        self._structures.setFixedHeight(rows * self._structures.sizeHintForRow(0) + 6)

    def _showCase(self, number: int, _column: int) -> None:
        with slicer.util.WaitCursor():
            self.bench.showCase(number)

    def _addFolder(self) -> None:
        self._add(qt.QFileDialog.getExistingDirectory(self.widget, _("Add a training folder")))

    def _addTable(self) -> None:
        kinds = _("Tables (*.csv *.tsv *.txt)")
        self._add(qt.QFileDialog.getOpenFileName(self.widget, _("Add a list of cases"), "", kinds))

    def _add(self, path: str) -> None:
        if path:
            with slicer.util.WaitCursor():
                self.bench.training.addFolder(path, self._series.text.strip())

    def _teachListed(self) -> None:
        rows = sorted({item.row() for item in self._table.selectedItems()})
        self.bench.learning.begin(self.bench.teachListed(rows))

    def _addNodes(self) -> None:
        self.bench.training.addNodes(self._labels.currentNode(), self._image.currentNode())

    def _drop(self) -> None:
        self.bench.training.remove([item.row() for item in self._table.selectedItems()])
        self._table.clearSelection()

    def _tick(self, _item: Widget) -> None:
        training = self.bench.training
        training.leftOut = {
            each.label
            for number, each in enumerate(training.structures)
            if self._structures.item(number).checkState() != qt.Qt.Checked
        }


class ValidatePart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "validatePart", _("Validate"))
        self._nodes = ValidationNodes({}, {})
        self._methods = narrow(ctk.ctkCheckableComboBox())
        self._methods.objectName = "validateMethods"
        self._methods.toolTip = _("Tick the methods to compare.")
        self._methods.addItems(list(METHODS))
        self._methods.setCheckState(self._methods.model().index(0, 0), qt.Qt.Checked)
        tip = _("Also search the main weights, and make a prior with the best as its defaults.")
        self._tune = self.checkBox("tune", _("Search the weights (slow)"), tip, lambda _on: None)
        tip = _("Segment each training case with a prior that has not seen it.")
        self._start = self.button("validate", _("Validate"), tip, self._validate)
        self._tableChoice = self.comboBox("validationTable", _("The table to show."), lambda: None)
        self._chartChoice = self.comboBox("validationChart", _("The plot to show."), lambda: None)
        self._choices = row(self._tableChoice, self._chartChoice)
        self._table = slicer.qMRMLTableView()
        self._table.objectName = "validationView"
        self._table.setMRMLScene(self.state.scene)
        self._table.horizontalScrollBarPolicy = qt.Qt.ScrollBarAlwaysOn
        self._plot = PlotPane(self.state, "validationPlot")
        self.form.addRow(note(_("See how well the cases under Build a prior predict each other.")))
        self.form.addRow(_("Methods:"), self._methods)
        self._effort = EffortBox(self, "validateEffort", _("{effort} effort, about {time} a fold"))
        self._methods.connect("checkedIndexesChanged()", self.refresh)
        for widget in (self._effort.widget, self._tune, self._start, self._choices):
            self.form.addRow(widget)
        self.form.addRow(self._table)
        self.form.addRow(self._plot.widget)

    @property
    def _ticked(self) -> list[str]:
        return [list(METHODS)[index.row()] for index in self._methods.checkedIndexes()]

    def show(self) -> None:
        enable(self._start, _whyNot(self.bench, 4))
        self._effort.show()
        self._effort.widget.visible = "auto" in self._ticked  # No other method has a network.
        tables, charts = ({k: n for k, n in kind.items() if isAlive(n)} for kind in self._nodes)
        self._choices.visible = self._table.visible = bool(tables)
        setChoices(self._tableChoice, [(title, title) for title in tables])
        setChoices(self._chartChoice, [(title, title) for title in charts])
        table = tables.get(self._tableChoice.currentData)
        if self._table.mrmlTableNode() is not table:
            self._table.setMRMLTableNode(table)
            self._table.resizeColumnsToContents()
            fitHeight(self._table, table.GetNumberOfRows() if table else 0, _CASES_SHOWN)
        self._plot.show(charts.get(self._chartChoice.currentData))

    def leave(self) -> None:
        self._plot.show(None)

    def _validate(self) -> None:
        task = self.bench.validate(self._ticked, tune=self._tune.checked)
        self.bench.learning.begin(task, self._keep)

    def _keep(self, nodes: ValidationNodes) -> None:
        self._nodes = nodes


def whyNotTeach(bench: Workbench) -> str:
    if bench.learning.chore is not None:
        return _("Wait for the background work, or cancel it.")
    if bench.state.prior is None:
        return _("There is no prior yet. Add this case under Build a prior.")
    if not bench.state.prior.holds_scans:
        return _("This prior was saved without its scans, so it cannot learn more.")
    return ""


def _whyNot(bench: Workbench, fewest: int) -> str:
    if bench.learning.chore is not None:
        return _("Wait for the background work, or cancel it.")
    if len(bench.training.sources) < fewest:
        return _("Under Build a prior, list labelled cases: {count} at least.").format(count=fewest)
    return "" if bench.training.chosen else _("Tick at least one structure.")
