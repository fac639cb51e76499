"""The sizes that a table shows: a volume in 3D, and an area and a perimeter in 2D."""

from __future__ import annotations

import numpy as np

from ..running.result import Measurement
from ..training.prior import Prior, model_of


def sizes_of(found: Measurement) -> dict[str, float]:
    """Return a structure's sizes, by the title of their column."""
    in_pixels = found.unit == "px"
    if found.area_mm2 is None or found.perimeter_mm is None:
        return {"Voxels": 1000 * found.volume_ml} if in_pixels else {"mL": found.volume_ml}
    return {
        f"Area ({'px' if in_pixels else 'mm²'})": found.area_mm2,
        f"Perimeter ({found.unit})": found.perimeter_mm,
    }


def training_sizes(prior: Prior, label: int) -> tuple[float, float, str]:
    """Return the mean and the standard deviation of a structure's size, and their unit."""
    mean, deviation = prior.volume_statistics(label)
    if prior.ndim == 3:
        return mean, deviation, "mL"
    model = model_of(prior)
    # A picture of unknown scale counts each pixel as a millimetre, so pixels are always true then.
    unit = "px" if (model.record.pixel_sizes == 1).all() else "mm²"
    index = [each.label for each in prior.structures].index(label)
    areas = [
        np.count_nonzero(case.labels.values == index + 1) * case.labels.spacing.prod()
        for case in model.cases
        if case.volumes_ml[index]
    ]
    if not areas:  # It was exported without them, and its mean shape has their mean size.
        shape = model.shapes[index].mean
        area = float(np.count_nonzero(shape.values < 0) * shape.spacing.prod())
        return area, area * deviation / mean, unit
    return float(np.mean(areas)), float(np.std(areas, ddof=len(areas) > 1)), unit
