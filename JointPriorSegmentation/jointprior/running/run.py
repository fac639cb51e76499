"""A segmentation in progress: the evolution, seen in the image's own geometry."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..cautions import Caution
from ..errors import JointPriorError
from ..imaging.arrays import Array, Box, grown
from ..imaging.volume import Volume, cropped, reoriented, trimmed
from ..inputs import Corrections, Structure
from ..levelset.contour import Contour
from ..methods.guided import ReadStage
from ..methods.method import Densities, Stage
from ..settings import Settings
from ..terms.guidance import Guidance
from ..training.prior import Prior
from . import certainty
from .cautioning import cautions_about
from .confidence import confidences
from .constraints import seed_clicks
from .result import Measurement, Result, measure
from .steering import Moment, Steering

_ESTIMATE_MARGIN = 4  # voxels around a contour, in which its shape estimate is shown


@dataclass(frozen=True)
class _Snapshot:
    moment: Moment
    step_count: int


class Run:
    """A segmentation that the caller steps. Get one from `start_steps`.

    Examples
    --------
    >>> run = jp.finish(jp.start_steps(unseen.image, prior))
    >>> beginning = run.snapshot()
    >>> while not run.done:
    ...     run.step()
    >>> run.configure({"shape_weight": 2})
    >>> run.restore(beginning)
    >>> run.step_count, run.done
    (0, False)
    """

    def __init__(
        self,
        image: Volume,
        prior: Prior | None,
        stage: Stage,
        settle: Callable[[Mapping[str, float]], Settings],
        seeds: dict[int, Array] | None = None,
    ) -> None:
        self._image = image
        self._prior = prior
        self._settle = settle
        self._steering = Steering(stage, image, seed_clicks(stage, seeds or {}))
        self._step_count = 0
        self._check_labels(self._steering.settings)

    @property
    def structures(self) -> tuple[Structure, ...]:
        return self._stage.structures

    @property
    def step_count(self) -> int:
        return self._step_count

    @property
    def done(self) -> bool:
        """Whether the contours have converged or reached the step limit."""
        return self._steering.done

    @property
    def term_names(self) -> tuple[str, ...]:
        return tuple(
            term.name for term in self._stage.evolution.terms if term.name != Guidance.name
        )

    @property
    def place_count(self) -> int:
        """In how many places the structures might lie. `Start(place=1)` takes the next best."""
        return self._stage.reading.place_count if isinstance(self._stage, ReadStage) else 1

    def step(self) -> None:
        """Move the contours by less than a voxel, or seek on for a pose that suits a far click."""
        self._steering.step()
        self._step_count += 1

    def configure(self, settings: Mapping[str, float]) -> None:
        """Replace the caller's settings. A converged run moves again."""
        checked = self._settle(settings)
        self._check_labels(checked)
        self._steering.configure(checked)

    def correct(self, corrections: Corrections) -> None:
        """Replace the corrections. A converged run moves again.

        Corrections that it has settled on before give that result back exactly, which is Undo.
        Faulty ones raise `JointPriorError`, and the earlier ones stay.
        """
        self._steering.correct(corrections)

    def snapshot(self) -> object:
        """Return the present step for `restore`, in memory proportional to the surfaces."""
        return _Snapshot(self._steering.moment(), self._step_count)

    def restore(self, snapshot: object) -> None:
        """Go back or forward to a snapshot. The present settings and corrections stay."""
        if not isinstance(snapshot, _Snapshot):
            raise TypeError("restore() takes a value returned by snapshot()")
        self._steering.go_to(snapshot.moment)
        self._step_count = snapshot.step_count

    def labels(self, crop: bool = False) -> Volume:
        """Return the labelmap on the image's grid, or with `crop` only its working box."""
        onto = self._like_image(self._stage.window.native()) if crop else self._image
        return self._steering.labels(onto, smooth=self.done or not crop)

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
        energies = self._stage.evolution.energies()
        return {name: energies[name] for name in self.term_names}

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
        return self._like_image(self._stage.window.volume(certainty.uncertainty(self._stage)))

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

    def warnings(self) -> list[Caution]:
        """Return the reasons to distrust the contours as they stand."""
        return self._warnings(self._measurements(self.labels(crop=True)) if self.done else None)

    def result(self) -> Result:
        """Return the labelmap as it stands, with its measurements and warnings."""
        labels = self.labels()
        measurements = self._measurements(trimmed(labels))
        warnings = tuple(self._warnings(measurements if self.done else None))
        return Result(labels, self.structures, measurements, warnings, self.uncertainty())

    @property
    def _stage(self) -> Stage:
        return self._steering.stage

    @property
    def _contours(self) -> list[Contour]:
        return self._stage.evolution.state.contours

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

    def _warnings(self, measurements: Sequence[Measurement] | None) -> list[Caution]:
        stage, evolution = self._stage, self._stage.evolution
        found = [text for term in evolution.terms for text in term.warnings(evolution.state)]
        if measurements is not None:
            found += cautions_about(stage, measurements, self._prior)
        return [Caution.of(text) for text in (*stage.notes, *found)]

    def _measurements(self, labels: Volume) -> tuple[Measurement, ...]:
        stage = self._stage
        if isinstance(stage, ReadStage) and stage.reading.opinions is not None:
            figures = [(each, True) for each in confidences(stage)]
        else:
            figures = [(certainty.sharpness(stage, k), False) for k in range(len(self.structures))]
        return tuple(
            measure(structure, labels, stage.window.scan, figure, self._prior)
            for structure, figure in zip(self.structures, figures, strict=True)
        )

    def _like_image(self, volume: Volume) -> Volume:
        return reoriented(volume, self._image.voxel_to_ras[:3, :3])

    def _crop(self, values: Array, box: Box) -> Volume:
        crop = cropped(self._stage.window.volume(values), (*box, slice(0, 1))[:3])
        return self._like_image(Volume(crop.voxels.copy(), crop.voxel_to_ras))
