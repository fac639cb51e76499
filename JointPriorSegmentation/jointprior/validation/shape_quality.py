"""Compactness, generalisation and specificity of the shape models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..priors.alignment import align_to_means
from ..priors.cases import Crop
from ..priors.model import Model
from ..priors.shapes import ShapeModel
from .outcome import ModelQuality

_BAND = 2.0  # Voxels from the mean surface. Farther out, a distance map says little of the outline.
_SAMPLES = 200  # Random shapes. Their mean distance is then known to a few percent.
_MOST_CASES = 40  # Real shapes to compare them with, since each must be aligned again.


def rebuilding_errors(model: Model, case: Crop) -> list[Array]:
    """Return, for each structure, the RMS error of the best fit to a case with 1, 2, ... modes."""
    errors = []
    for shape, deviation in zip(model.shapes, _deviations(model, case), strict=True):
        basis = np.linalg.qr(_modes(shape))[0]
        left = deviation @ deviation - np.cumsum((basis.T @ deviation) ** 2)
        errors.append(np.sqrt(np.maximum(left, 0) / deviation.size))
    return errors


def model_quality(model: Model, errors: Sequence[Sequence[Array]]) -> dict[int, ModelQuality]:
    """`errors` holds each case's `rebuilding_errors`, from a model that had not seen it."""
    training = [_deviations(model, case) for case in model.cases[:_MOST_CASES]]
    random, quality = np.random.default_rng(0), {}
    for index, (structure, shape) in enumerate(zip(model.structures, model.shapes, strict=True)):
        modes, known = _modes(shape), np.array([each[index] for each in training])
        count = min(len(shape.variances), *(len(each[index]) for each in errors))
        draws = random.standard_normal((_SAMPLES, modes.shape[1]))
        specificity = []
        for used in range(1, count + 1):
            shapes = draws[:, :used] @ modes[:, :used].T
            squares = (shapes**2).sum(1)[:, None] - 2 * shapes @ known.T + (known**2).sum(1)
            specificity.append(np.sqrt(squares.min(axis=1).clip(0) / len(modes)).mean())
        generalisation = np.mean([each[index][:count] for each in errors], axis=0)
        compactness = np.cumsum(shape.variances[:count])
        quality[structure.label] = ModelQuality(compactness, generalisation, np.array(specificity))
    return quality


def _band(shape: ShapeModel) -> Array:
    values = shape.mean.values
    band: Array = np.abs(values) <= max(values.min(), 0) + _BAND * shape.unit
    return band


def _modes(shape: ShapeModel) -> Array:
    modes: Array = shape.modes[_band(shape)].astype(float) * shape.unit
    return modes


def _deviations(model: Model, case: Crop) -> list[Array]:
    """Return each of a case's distance maps less the mean one, near the mean surface."""
    maps = align_to_means(case, [s.mean for s in model.shapes], model.locator.orientations[0])
    pairs = zip(maps, model.shapes, strict=True)
    return [(each - shape.mean.values)[_band(shape)].astype(float) for each, shape in pairs]
