"""A finished segmentation and its measurements."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..cautions import Caution
from ..imaging.arrays import bounding_box
from ..imaging.scan import Scan
from ..imaging.volume import Volume, canonical, voxel_millilitres
from ..inputs import Structure
from ..training.prior import Prior

_OUTLINE_BLUR = 1.0  # pixels: enough to round the staircase, and little enough to keep corners


@dataclass(frozen=True)
class Measurement:
    """One structure's size, and how far to trust it.

    Attributes
    ----------
    structure : Structure
    volume_ml : float
        In 2D it is that of one slice, and means little: use the area.
    z_score : float or None
        Training standard deviations from the training mean. None without a prior.
    confidence : float
        From 0 to 1. It predicts the structure's Dice only if `confidence_known`. Otherwise it says
        no more than how sharp the boundary is, and should not be shown.
    area_mm2, perimeter_mm : float or None
        None in 3D.
    unit : str
        "mm", or "px" for a picture of unknown pixel size, whose sizes are then in pixels.
    """

    structure: Structure
    volume_ml: float
    z_score: float | None
    confidence: float
    confidence_known: bool = False
    area_mm2: float | None = None
    perimeter_mm: float | None = None
    unit: str = "mm"


@dataclass(frozen=True)
class Result:
    """What `segment` returns.

    Attributes
    ----------
    labels : Volume
        On the image's grid, with each structure's label value.
    structures : tuple of Structure
    measurements : tuple of Measurement
        One for each structure, in the same order.
    warnings : tuple of Caution
    uncertainty : Volume
        From 0 where the label is sure to 1 where it is not, in a box around the structures.
    """

    labels: Volume
    structures: tuple[Structure, ...]
    measurements: tuple[Measurement, ...]
    warnings: tuple[Caution, ...]
    uncertainty: Volume


def measure(
    structure: Structure,
    labels: Volume,
    scan: Scan,
    confidence: tuple[float, bool],
    prior: Prior | None,
) -> Measurement:
    volume_ml = np.count_nonzero(labels.voxels == structure.label) * voxel_millilitres(labels)
    z_score = None
    if prior is not None and structure in prior.structures:
        mean, deviation = prior.volume_statistics(structure.label)
        z_score = (volume_ml - mean) / deviation if deviation > 0 else None
    area, perimeter = (
        _area_and_perimeter(labels, structure.label) if scan.ndim == 2 else (None, None)
    )
    unit = "mm" if scan.calibrated else "px"
    return Measurement(structure, volume_ml, z_score, *confidence, area, perimeter, unit)


def _area_and_perimeter(labels: Volume, label: int) -> tuple[float, float]:
    labels = canonical(labels)
    mask, spacing = labels.voxels[..., 0] == label, labels.spacing[:2]
    box = bounding_box(mask)
    if box is None:
        return 0.0, 0.0
    soft = ndimage.gaussian_filter(np.pad(mask[box], 5).astype(float), _OUTLINE_BLUR)
    # The gradient of a blurred mask, summed, is the mean length of its level lines.
    length = np.hypot(*np.gradient(soft, *spacing)).sum()
    return float(mask.sum() * spacing.prod()), float(length * spacing.prod())
