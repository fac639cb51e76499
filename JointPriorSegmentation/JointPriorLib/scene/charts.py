"""Tables and plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import vtk
from vtk.util import numpy_support

from jointprior import Structure
from jointprior.files import Figures

from .nodes import Node, NodePool

Columns = Mapping[str, Any]


def fillTable(node: Node, columns: Columns) -> None:
    """Replace a table node's content by columns of text or of numbers."""
    table = vtk.vtkTable()
    for name, values in columns.items():
        if any(isinstance(value, str) for value in values):
            column = vtk.vtkStringArray()
            for value in values:
                column.InsertNextValue(value)
        else:
            column = numpy_support.numpy_to_vtk(np.asarray(values, float), deep=True)
        column.SetName(name)
        table.AddColumn(column)
    node.SetAndObserveTable(table)
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)


def measurementColumns(figures: Sequence[Figures]) -> Columns:
    def column(field: str, form: str) -> list[float]:
        values = (getattr(each, field) for each in figures)
        return [np.nan if value is None else float(format(value, form)) for value in values]

    columns: dict[str, Any] = {"Structure": [each.structure for each in figures]}
    if figures and figures[0].area_mm2 is not None:
        columns[f"Area ({figures[0].unit}²)"] = column("area_mm2", ".5g")
        columns[f"Perimeter ({figures[0].unit})"] = column("perimeter_mm", ".4g")
    if all(each.unit == "mm" for each in figures):
        columns["Volume (mL)"] = column("volume_ml", ".4g")
    columns["z-score"] = column("z_score", ".2f")
    if any(each.confidence is not None for each in figures):
        columns["Confidence"] = column("confidence", ".2f")
    return columns


def drawChart(nodes: NodePool, title: str, columns: Columns, yTitle: str) -> Node:
    """Plot each column against the first, in the chart of this title, and return the chart."""
    table = nodes.get((title, "table"), "vtkMRMLTableNode", title)
    fillTable(table, columns)
    chart = nodes.get((title, "chart"), "vtkMRMLPlotChartNode", f"{title} chart")
    xTitle, *names = columns
    series = []
    for number, name in enumerate(names):
        line = nodes.get((title, number), "vtkMRMLPlotSeriesNode", name)
        wasModifying = line.StartModify()
        line.SetName(name)
        line.SetAndObserveTableNodeID(table.GetID())
        line.SetXColumnName(xTitle)
        line.SetYColumnName(name)
        line.SetPlotType(line.PlotTypeScatter)
        line.SetMarkerStyle(line.MarkerStyleNone)
        line.SetColor(*(0.8 * c for c in Structure.numbered(number).color))
        line.EndModify(wasModifying)
        series.append(line.GetID())
    shown = [chart.GetNthPlotSeriesNodeID(n) for n in range(chart.GetNumberOfPlotSeriesNodes())]
    if shown != series:
        chart.RemoveAllPlotSeriesNodeIDs()
        for seriesId in series:
            chart.AddAndObservePlotSeriesNodeID(seriesId)
    chart.SetTitle(title)
    chart.SetXAxisTitle(xTitle)
    chart.SetYAxisTitle(yTitle)
    for part in ("Title", "AxisTitle", "AxisLabel", "Legend"):
        getattr(chart, f"Set{part}FontSize")(10 if part == "Legend" else 12)
    return chart
