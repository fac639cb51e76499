"""A finished segmentation and its measurements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..imaging.volume import Volume
from ..inputs import Structure
from ..training.prior import Prior

# The chance that an ordinary case has any structure's volume called unusual.
_FALSE_ALARMS = 0.005
_LEAST_LOG_SPREAD = 0.1


@dataclass(frozen=True)
class Measurement:
    """One structure's size.

    `z_score` counts training standard deviations from the training mean, and is None without a
    prior. `confidence`, from 0 to 1, is the Dice that the method expects of itself.
    """

    structure: Structure
    volume_ml: float
    z_score: float | None
    confidence: float


@dataclass(frozen=True)
class Result:
    """`labels` is on the image's grid. `uncertainty` covers only the box around the structures."""

    labels: Volume
    structures: tuple[Structure, ...]
    measurements: tuple[Measurement, ...]
    warnings: tuple[str, ...]
    uncertainty: Volume


def measure(
    structure: Structure, volume_ml: float, confidence: float, prior: Prior | None
) -> Measurement:
    z_score = None
    if prior is not None and structure in prior.structures:
        mean, deviation = prior.volume_statistics(structure.label)
        z_score = (volume_ml - mean) / deviation if deviation > 0 else None
    return Measurement(structure, volume_ml, z_score, confidence)


def warnings_about(measurements: Sequence[Measurement], prior: Prior | None) -> list[str]:
    """Name the structures that vanished, or whose size the training set cannot explain."""
    warnings = []
    for each in measurements:
        name = each.structure.name
        if each.volume_ml == 0:
            warnings.append(f"{name} has vanished. Lower the smoothness, or seed it again.")
        elif prior is not None and each.z_score is not None:
            mean, deviation = prior.volume_statistics(each.structure.label)
            count = prior.case_count
            tail = _FALSE_ALARMS / (2 * len(measurements))
            limit = min(-special.stdtrit(count - 1, tail) * np.sqrt(1 + 1 / count), 7)
            ratio = each.volume_ml / mean
            if abs(np.log(ratio)) > limit * max(deviation / mean, _LEAST_LOG_SPREAD):
                warnings.append(
                    f"{name} is unlike the training set: {ratio:.1f} times its mean volume. "
                    "Check the result."
                )
    return warnings
