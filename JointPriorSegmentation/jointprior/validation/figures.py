"""The report's pictures. Only the command line needs matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..imaging.arrays import Array
from .outcome import ModelQuality, Validation

_QUALITY_TITLES = ModelQuality._fields, ("share of variance", "error (mm)", "distance (mm)")


def _plain(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or as a hidden legend entry."""
    return " " + text.replace("$", r"\$")


def dice_figure(outcome: Validation) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    axes = figure.subplots()
    width = 0.8 / len(outcome.methods)
    for number, method in enumerate(outcome.methods):
        rows = [row for row in outcome.rows if row.method == method]
        offset = (number + 0.5) * width - 0.4
        places = [outcome.structures.index(row.structure) + offset for row in rows]
        axes.plot(places, [row.scores.dice for row in rows], "o", alpha=0.5, label=method)
    names = [_plain(structure.name) for structure in outcome.structures]
    axes.set_xticks(range(len(names)), names, rotation=30 * (len(names) > 5))
    axes.set(ylabel="Dice", xlim=(-0.6, len(names) - 0.4))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def overlay_figure(outcome: Validation, method: str, shown: Sequence[tuple[str, str]]) -> Figure:
    """`shown` holds a heading and a case for each picture."""
    dice, rows = outcome.dice_by_case(method), math.ceil(len(shown) / 3)
    figure = Figure((9, 3.4 * rows), layout="constrained")
    for number, (heading, case) in enumerate(shown, 1):
        axes, section = figure.add_subplot(rows, 3, number), outcome.sections[case, method]
        height, width = section.image.shape
        axes.imshow(section.image, cmap="gray", origin="lower", aspect=section.aspect)
        for structure in outcome.structures:
            outlines: list[tuple[Array, dict[str, Any]]] = [
                (section.found, {"colors": [structure.color], "linewidths": 1.8}),
                (section.shadows, {"colors": [structure.color], "linestyles": "dashed"}),
                (section.reference, {"colors": "white", "linewidths": 0.8}),
            ]
            for labels, style in outlines:
                # The rim closes an outline that reaches the edge of the scan.
                if (mask := np.pad(labels == structure.label, 1)).any():
                    axes.contour(range(-1, width + 1), range(-1, height + 1), mask, [0.5], **style)
        axes.set_title(f"{heading}, Dice {dice[case]:.3f}\n{_plain(case)}", fontsize=10)
        axes.set_axis_off()
    return figure


def quality_figure(outcome: Validation) -> Figure:
    figure = Figure((9, 2.8), layout="constrained")
    for axes, title, unit in zip(figure.subplots(1, 3), *_QUALITY_TITLES, strict=True):
        for structure in outcome.structures:
            values = getattr(outcome.quality[structure.label], title)
            label = _plain(structure.name) if title == "compactness" else None
            axes.plot(range(1, len(values) + 1), values, ".-", color=structure.color, label=label)
        axes.set(title=title.capitalize(), xlabel="modes", ylabel=unit.replace("mm", outcome.unit))
        axes.locator_params("x", integer=True)
    figure.legend(loc="outside right upper", frameon=False, fontsize=8)
    return figure


def curve_figure(outcome: Validation) -> Figure:
    figure = Figure((9, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(*zip(*outcome.curve, strict=True), "o-")
    axes.set(xlabel="training cases", ylabel="mean Dice")
    axes.locator_params("x", integer=True)
    return figure
