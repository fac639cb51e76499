"""The demo's picture: a result over its scan, beside the reference."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..files import atomic_path
from ..imaging import Volume, canonical
from ..running import Result

_VIEWS = {"Axial": 2, "Coronal": 1, "Sagittal": 0}


def write_overlay(path: Path, image: Volume, result: Result, reference: Volume) -> None:
    """Draw three slices, each where it cuts the most structures. All volumes share one grid."""
    image, found, truth = canonical(image), canonical(result.labels), canonical(reference)
    low, high = np.percentile(image.voxels, [0.5, 99.5])
    figure = Figure(figsize=(12, 4.6), layout="constrained", facecolor="black")
    for panel, (title, axis) in enumerate(_VIEWS.items(), 1):
        others = tuple(other for other in range(3) if other != axis)
        areas = [(truth.voxels == each.label).sum(others) for each in result.structures]
        index = int(np.sqrt(areas).sum(axis=0).argmax())
        grey, ours, theirs = (v.voxels.take(index, axis).T for v in (image, found, truth))
        axes = figure.add_subplot(1, len(_VIEWS), panel)
        aspect = image.spacing[others[1]] / image.spacing[others[0]]
        axes.imshow(grey, "gray", vmin=low, vmax=high, origin="lower", aspect=aspect)
        for each in result.structures:
            axes.contour(ours == each.label, [0.5], colors=[each.color], linewidths=2)
            axes.contour(
                theirs == each.label, [0.5], colors="white", linewidths=0.8, linestyles=":"
            )
        axes.set_title(title, color="white")
        axes.set_axis_off()
    keys = [Line2D([], [], color=each.color, label=each.name) for each in result.structures]
    keys.append(Line2D([], [], color="white", linestyle=":", label="Reference"))
    figure.legend(
        handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, labelcolor="white"
    )
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=110)
