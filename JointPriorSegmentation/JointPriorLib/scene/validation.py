"""A validation's outcome as table and plot nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jointprior.validation import SCORE_TITLES, Validation

from .charts import Columns, drawChart, fillTable
from .nodes import Node, NodePool, Scene


class ValidationNodes(NamedTuple):
    tables: dict[str, Node]
    charts: dict[str, Node]


def validationNodes(scene: Scene, outcome: Validation) -> ValidationNodes:
    pool = NodePool(scene, temporary=False)
    nodes = ValidationNodes({}, {})
    for title, columns in _tables(outcome).items():
        nodes.tables[title] = pool.get(title, "vtkMRMLTableNode", f"Validation: {title.lower()}")
        fillTable(nodes.tables[title], columns)
    for title, (columns, yTitle) in _plots(outcome).items():
        nodes.charts[title] = drawChart(pool, title, columns, yTitle)
    return nodes


def _tables(outcome: Validation) -> dict[str, Columns]:
    tables: dict[str, Columns] = {}
    if rows := outcome.rows:
        pairs = list(dict.fromkeys((row.method, row.structure) for row in rows))
        tables["Means"] = {
            "Method": [method for method, _ in pairs],
            "Structure": [each.name for _, each in pairs],
            **_scoreColumns([outcome.mean(method, each.label) for method, each in pairs]),
        }
        tables["Cases"] = {
            "Case": [row.case for row in rows],
            "Method": [row.method for row in rows],
            "Structure": [row.structure.name for row in rows],
            **_scoreColumns([row.scores for row in rows]),
        }
    if tuning := outcome.tuning:
        tables["Weight search"] = {
            "Method": list(tuning),
            "Default Dice": [round(each.default_dice, 3) for each in tuning.values()],
            "Tuned Dice": [round(each.nested_dice, 3) for each in tuning.values()],
            "Weights": [
                ", ".join(f"{key} {value:g}" for key, value in each.settings.items())
                for each in tuning.values()
            ],
        }
        tables = {"Weight search": tables.pop("Weight search"), **tables}
    tables["Outliers"] = {
        "Case": [each.case for each in outcome.outliers],
        "Score": [round(each.score, 1) for each in outcome.outliers],
        "Reason": [each.reason for each in outcome.outliers],
    }
    return tables


def _scoreColumns(scores: list[tuple[float, ...]]) -> Columns:
    return dict(zip(SCORE_TITLES, np.round(scores, 3).T, strict=True))


def _plots(outcome: Validation) -> dict[str, tuple[Columns, str]]:
    plots: dict[str, tuple[Columns, str]] = {}
    if outcome.rows:
        byCase: dict[str, list[float]] = {"Case number": [*range(1, len(outcome.cases) + 1)]}
        for method in outcome.methods:
            dice = outcome.dice_by_case(method)
            byCase[method] = [dice.get(case, np.nan) for case in outcome.cases]
        plots["Dice by case"] = byCase, "Mean Dice"
    if outcome.curve:
        counts, means = zip(*outcome.curve, strict=True)
        plots["Learning curve"] = {"Training cases": counts, outcome.methods[0]: means}, "Mean Dice"
    for measure, yTitle in [
        ("compactness", "Share of variance"),
        ("generalisation", "Error (mm)"),
        ("specificity", "Distance (mm)"),
    ]:
        curves = {s.name: getattr(outcome.quality[s.label], measure) for s in outcome.structures}
        modes = min(map(len, curves.values()))
        columns = {"Modes": range(1, modes + 1), **{k: v[:modes] for k, v in curves.items()}}
        plots[f"Model {measure}"] = columns, yTitle
    return plots
