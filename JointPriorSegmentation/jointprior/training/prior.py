"""The trained prior, as callers see it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..cautions import Caution
from ..errors import JointPriorError
from ..files.prior_format import prior_bytes, read_prior, write_prior
from ..imaging.arrays import Array, affine, transform
from ..imaging.volume import Volume
from ..inputs import Structure
from ..priors.model import Model
from ..priors.shape_fit import core
from .sharing import without_scans


class Prior:
    """What `train` learns from labelled cases. It never changes, and serves every method.

    Examples
    --------
    >>> prior.save("mine.jprior")
    >>> [each.name for each in jp.Prior.load("mine.jprior").structures]
    ['Hippocampus', 'Amygdala', 'Ventricle']
    """

    def __init__(self, model: Model, warnings: Sequence[Caution] = ()) -> None:
        self._model = model
        self._warnings = tuple(warnings)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Prior:
        return cls(read_prior(path))

    @classmethod
    def from_bytes(cls, data: bytes) -> Prior:
        return cls(read_prior(data))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior atomically. If `holds_scans`, the file holds the training cases."""
        write_prior(path, self._model)

    def to_bytes(self) -> bytes:
        return prior_bytes(self._model)

    @property
    def structures(self) -> tuple[Structure, ...]:
        return self._model.structures

    @property
    def case_count(self) -> int:
        return self._model.record.case_count

    @property
    def has_images(self) -> bool:
        """False for a shape-only prior."""
        return self._model.locator.template is not None

    @property
    def holds_scans(self) -> bool:
        """Whether it holds each training case's outlines and, if it `has_images`, its scan."""
        return bool(self._model.cases)

    def without_scans(self) -> Prior:
        """Return a prior with no voxels or outlines of any single patient. It cannot learn more.

        It still holds means over three or more cases, the networks' weights, and each case's
        volumes, pixel size and angle, so it is not anonymous. It needs six cases or more.
        """
        return Prior(without_scans(self._model))

    @property
    def effort(self) -> str:
        return self._model.record.effort

    @property
    def warnings(self) -> tuple[Caution, ...]:
        """Troubles in the cases that it has just learned. They name cases, so are not saved."""
        return self._warnings

    def expected_dice(self, label: int) -> float | None:
        """Return a structure's mean Dice on the few cases that training left out at first.

        It is None for a prior that left none out: one of under three cases, or without `auto`.
        """
        return self._model.record.expected_dice(self._index(label))

    @property
    def ndim(self) -> int:
        return self._model.shapes[0].mean.ndim

    @property
    def defaults(self) -> Mapping[str, Mapping[str, float]]:
        """Settings, by method, that replace the usual defaults for this prior."""
        return {method: dict(values) for method, values in self._model.defaults.items()}

    def with_defaults(self, method: str, settings: Mapping[str, float]) -> Prior:
        values = {key: float(value) for key, value in settings.items()}
        return Prior(
            replace(self._model, defaults={**self._model.defaults, method: values}), self._warnings
        )

    def with_structures(self, structures: Sequence[Structure]) -> Prior:
        """Return the prior with new names, colours or terminology for some of its labels."""
        renamed = list(self.structures)
        for each in structures:
            renamed[self._index(each.label)] = each
        return Prior(replace(self._model, structures=tuple(renamed)), self._warnings)

    def volume_statistics(self, label: int) -> tuple[float, float]:
        """Return the mean and standard deviation of a structure's training volumes, in mL."""
        volumes = self._model.record.volumes_of(self._index(label))
        return float(np.mean(volumes)), float(np.std(volumes, ddof=1)) if len(volumes) > 1 else 0.0

    def mode_variances(self, label: int) -> tuple[float, ...]:
        """Return the share of the variance in each of a structure's modes."""
        return tuple(self._model.shapes[self._index(label)].variances.tolist())

    def mode(self, label: int, mode: int, deviations: float) -> tuple[Volume, Volume | None]:
        """Return the signed distance and the image at some standard deviations along a mode.

        Modes count from 0. All structures share one frame, centred on the origin.
        """
        shape = self._model.shapes[self._index(label)]
        if not 0 <= mode < len(shape.variances):
            raise JointPriorError(f"There is no mode {mode}. Use 0 to {len(shape.variances) - 1}.")
        matrix = self._to_display() @ _in_three_dimensions(shape.mean.matrix, shape.unit)
        change = shape.modes[..., mode].astype(np.float32) * deviations * shape.unit
        image = None
        if shape.intensities is not None:
            shading = shape.intensities.modes[..., mode].astype(np.float32) * deviations
            image = Volume(shape.intensities.template.mean.values + shading, matrix)
        return Volume(shape.mean.values + change, matrix), image

    def neighbor_statistics(self) -> dict[tuple[int, int], tuple[Array, Array, Array]]:
        """Return, for each ordered pair of near labels, the distances of `neighbor-distance`.

        They are points (point, 3) on the first structure's mean surface, in the frame of `mode`,
        with the mean and the standard deviation of the distance at each, in millimetres.
        """
        neighbors, found = self._model.neighbors, {}
        for pair in neighbors.pairs:
            known = np.isfinite(pair.spread)
            points = np.pad(neighbors.landmarks[pair.source].points, [(0, 3 - self.ndim), (0, 0)])
            mean = self._model.shapes[pair.target].mean
            size = (core(mean).sum() * mean.spacing.prod()) ** (1 / self.ndim)
            key = self.structures[pair.source].label, self.structures[pair.target].label
            shown = transform(self._to_display(), points[:, known]).T
            found[key] = shown, size * pair.mean[known], size * pair.spread[known]
        return found

    def _to_display(self) -> Array:
        """From the model's millimetres to RAS, as the structures usually lie."""
        locator = self._model.locator
        turn = locator.orientations[0] if self.ndim == 3 else np.eye(2)
        return _in_three_dimensions(affine(turn, -turn @ locator.centers.mean(axis=1)), 1.0)

    def _index(self, label: int) -> int:
        labels = [structure.label for structure in self.structures]
        if label not in labels:
            listed = ", ".join(map(str, labels))
            raise JointPriorError(f"The prior has no structure {label}. It has {listed}.")
        return labels.index(label)


def _in_three_dimensions(matrix: Array, thickness: float) -> Array:
    if len(matrix) == 4:
        return matrix
    whole = np.diag([1, 1, thickness, 1.0])
    whole[np.ix_([0, 1, 3], [0, 1, 3])] = matrix
    return whole


def model_of(prior: Prior) -> Model:
    """Return a prior's contents, for the engine's own use."""
    return prior._model  # noqa: SLF001
