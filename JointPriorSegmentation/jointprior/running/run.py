"""A segmentation in progress: the evolution, seen in the image's own geometry."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array, Box, grown
from ..imaging.volume import Volume, cropped, reoriented, resampled, voxel_millilitres
from ..inputs import Corrections, Structure
from ..levelset.contour import Contour
from ..levelset.evolution import EvolutionSnapshot
from ..methods.method import Densities, Stage
from ..settings import Settings
from ..training.prior import Prior
from . import certainty
from .constraints import Constraints
from .result import Measurement, Result, measure, warnings_about

_ESTIMATE_MARGIN = 4


@dataclass(frozen=True)
class _Snapshot:
    stage: Stage
    evolution: EvolutionSnapshot
    step_count: int


class Run:
    """A segmentation that the caller steps. Get one from `start_steps`."""

    def __init__(
        self,
        image: Volume,
        prior: Prior | None,
        stage: Stage,
        settle: Callable[[Mapping[str, float]], Settings],
    ) -> None:
        self._image = image
        self._prior = prior
        self._stage = stage
        self._settle = settle
        self._settings = stage.evolution.state.settings
        self._constraints = Constraints(Corrections(), stage)
        self._step_count = 0
        self._check_labels(self._settings)

    @property
    def structures(self) -> tuple[Structure, ...]:
        return self._stage.structures

    @property
    def step_count(self) -> int:
        return self._step_count

    @property
    def done(self) -> bool:
        """Whether the contours have converged or reached the step limit."""
        return self._stage.evolution.done and self._stage.finer is None

    @property
    def term_names(self) -> tuple[str, ...]:
        return tuple(term.name for term in self._stage.evolution.terms)

    def step(self) -> None:
        """Move the contours by less than a voxel."""
        stage = self._stage
        if stage.evolution.done and stage.finer is not None:
            self._enter(stage.finer(stage))
        else:
            stage.evolution.step()
        self._step_count += 1

    def configure(self, settings: Mapping[str, float]) -> None:
        """Replace the caller's settings. A converged run moves again."""
        checked = self._settle(settings)
        self._check_labels(checked)
        self._settings = checked
        self._stage.evolution.configure(checked)

    def correct(self, corrections: Corrections) -> None:
        """Replace the corrections. A converged run moves again."""
        self._constraints = Constraints(corrections, self._stage)
        self._stage.evolution.lock(self._constraints.locks(self._stage))

    def snapshot(self) -> object:
        """Return the present step for `restore`, in memory proportional to the surfaces."""
        return _Snapshot(self._stage, self._stage.evolution.snapshot(), self._step_count)

    def restore(self, snapshot: object) -> None:
        """Go back or forward to a snapshot. The present settings and corrections stay."""
        if not isinstance(snapshot, _Snapshot):
            raise TypeError("restore() takes a value returned by snapshot()")
        if snapshot.stage is not self._stage:
            self._enter(snapshot.stage)
        self._stage.evolution.restore(snapshot.evolution)
        self._step_count = snapshot.step_count

    def labels(self, crop: bool = False) -> Volume:
        """Return the labelmap on the image's grid, or with `crop` only its working box."""
        window = self._stage.window
        labels = window.volume(self._owners())
        onto = self._like_image(window.native()) if crop else self._image
        return self._constraints.imposed_on(resampled(labels, onto))

    def distance(self, label: int) -> Volume:
        """Return a crop of a structure's level set, in millimetres, negative inside."""
        contour = self._contours[self._index(label)]
        return self._crop(contour.map, contour.box)

    def estimate(self, label: int) -> Volume | None:
        """Return the shape estimate as `distance` does the contour, if the method keeps one."""
        index, grid = self._index(label), self._stage.window.grid
        box = grown(self._contours[index].box, _ESTIMATE_MARGIN, grid.shape)
        voxels = grid.indices[box]
        for term in self._stage.evolution.terms:
            distance = term.estimate(index, voxels.ravel())
            if distance is not None:
                whole = np.zeros(grid.shape, np.float32)
                whole[box] = distance.reshape(voxels.shape)
                return self._crop(whole, box)
        return None

    def energies(self) -> dict[str, float]:
        """Return each term's weighted energy."""
        return self._stage.evolution.energies()

    def force(self, term_name: str) -> Volume:
        """Return a term's force along the contours, in the working box. Positive shrinks."""
        evolution = self._stage.evolution
        terms = [term for term in evolution.terms if term.name == term_name]
        if not terms:
            names = ", ".join(self.term_names)
            raise JointPriorError(f"This method has no term '{term_name}'. Use one of {names}.")
        force = np.zeros(self._stage.window.grid.size, np.float32)
        # Where two contours meet, each shows its force on its own side.
        for side in (np.greater_equal, np.less):
            for index, contour in enumerate(self._contours):
                front = contour.front
                if front.size:
                    shown = side(contour.psi.take(front), 0)
                    values = evolution.force(index, contour.stencil(front), terms)
                    force[front[shown]] = values[shown]
        return self._like_image(self._stage.window.volume(force))

    def uncertainty(self) -> Volume:
        """Return 0 where the label is sure, up to 1 where it is not, in the working box."""
        return self._certainty()[0]

    def overlap(self) -> float:
        """Return the share of the contours' volume that more than one of them claims."""
        inside = np.concatenate([contour.inside() for contour in self._contours])
        return 1 - self._stage.window.grid.unique(inside).size / inside.size if inside.size else 0.0

    def contacts(self) -> dict[tuple[int, int], float]:
        """Return the area in mm² (in 2D, the length in mm) that each touching pair shares."""
        fronts = [contour.stencil(contour.front) for contour in self._contours]
        shared = {}
        for first, second in combinations(range(len(fronts)), 2):
            area = sum(
                float(fronts[own].areas[self._contours[other].on_front(fronts[own].voxels)].sum())
                for own, other in [(first, second), (second, first)]
            )
            if area > 0:
                shared[self.structures[first].label, self.structures[second].label] = area / 2
        return shared

    def densities(self) -> Densities | None:
        """Return the histogram and the fitted densities, if the method fits any."""
        return self._stage.densities() if self._stage.densities else None

    def warnings(self) -> list[str]:
        """Return the reasons to distrust the contours as they stand."""
        evolution = self._stage.evolution
        found = [text for term in evolution.terms for text in term.warnings(evolution.state)]
        if self.done:
            found += warnings_about(self._measurements(self.labels(crop=True), None), self._prior)
        return [*self._stage.notes, *found]

    def result(self) -> Result:
        """Return the labelmap as it stands, with its measurements and warnings."""
        labels = self.labels()
        uncertainty, confidences = self._certainty()
        measurements = self._measurements(labels, confidences)
        return Result(labels, self.structures, measurements, tuple(self.warnings()), uncertainty)

    @property
    def _contours(self) -> list[Contour]:
        return self._stage.evolution.state.contours

    def _enter(self, stage: Stage) -> None:
        self._stage = stage
        stage.evolution.state.settings = self._settings
        stage.evolution.lock(self._constraints.locks(stage))

    def _index(self, label: int) -> int:
        labels = self._stage.evolution.state.labels
        if label not in labels:
            listed = ", ".join(map(str, labels))
            raise JointPriorError(f"There is no structure {label}. Use one of {listed}.")
        return labels.index(label)

    def _check_labels(self, settings: Settings) -> None:
        known = {each.label for each in self._prior.structures} if self._prior else set()
        for label in settings.labels() - known - {0}:
            self._index(label)

    def _owners(self) -> Array:
        """Give each voxel the label of the contour that it is deepest in, or 0."""
        size, labels = self._stage.window.grid.size, self._stage.evolution.state.labels
        owners, depth = np.zeros(size, np.min_scalar_type(max(labels))), np.zeros(size, np.float32)
        # Exact ties go to the lowest label, whatever the order of the structures.
        for index in np.argsort(labels):
            contour = self._contours[index]
            voxels = contour.inside()
            voxels = voxels[contour.psi.take(voxels) < depth.take(voxels)]
            owners[voxels], depth[voxels] = labels[index], contour.psi.take(voxels)
        return owners

    def _certainty(self) -> tuple[Volume, list[float]]:
        uncertainty = np.zeros(self._stage.window.grid.size, np.float32)
        confidences = []
        for index, contour in enumerate(self._contours):
            voxels, belief = certainty.beliefs(self._stage, index)
            inside = contour.psi.take(voxels) < 0
            uncertainty[voxels] = np.maximum(uncertainty[voxels], certainty.doubt(belief, inside))
            dice = certainty.expected_dice(belief, inside, contour.inside().size)
            confidences.append(self._stage.trust * dice)
        return self._like_image(self._stage.window.volume(uncertainty)), confidences

    def _measurements(
        self, labels: Volume, confidences: list[float] | None
    ) -> tuple[Measurement, ...]:
        found = labels.voxels[labels.voxels != 0]
        return tuple(
            measure(
                structure,
                int((found == structure.label).sum()) * voxel_millilitres(labels),
                confidences[index] if confidences else 1.0,
                self._prior,
            )
            for index, structure in enumerate(self.structures)
        )

    def _like_image(self, volume: Volume) -> Volume:
        return reoriented(volume, self._image.voxel_to_ras[:3, :3])

    def _crop(self, values: Array, box: Box) -> Volume:
        crop = cropped(self._stage.window.volume(values), (*box, slice(0, 1))[:3])
        return self._like_image(Volume(crop.voxels.copy(), crop.voxel_to_ras))
