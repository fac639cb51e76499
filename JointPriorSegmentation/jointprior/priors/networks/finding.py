"""Gather guesses at the pose, from the scout, the hints and the mean image, and rank them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...cores import side_by_side
from ...errors import JointPriorError
from ...imaging.arrays import Array
from ...imaging.scan import Scan, fine_axes
from ...progress import Progress, Task, portion
from ...registration import rotations
from ..cases import overview_of
from ..hints import Hints
from ..model import Model
from ..pose import find_pose, pose_from_seeds, usual_rotations
from .belief import Belief, Part
from .hypotheses import Hypothesis, judged, same_place, whole_maps
from .refiner import CHEAP_VOXELS

_RIVALS = 2  # Further parts of the largest structure that are tried as its place.
_RIVAL_SHARE = 0.15  # Of its strongest part.
_ZOOMS = (0.6, 1.6)  # Between them and 1, the scout copes with any size.
_OTHER_ZOOM = 0.25  # log
_FEW_CASES = 3  # From more, the scout is a better guide than the habit.
_STEADY = 0.5  # Of a habit's wander: with more, its pose is not worth a look.
# What a guess must gain to be believed, if it needs an unusual scan.
_ZOOM_COST = 0.05
_TURN_COST = 0.1
_MIRROR_COST = 0.3
_HELD_COST = 0.2
# Below any of these, the search is widened.
_SURE = 0.85
_AGREED = 0.7
_ALIKE = 0.6
_OBEYED = 0.8
_USUAL = 0.5


def hypotheses(
    model: Model, scan: Scan, hints: Hints, *, widely: bool = False
) -> Task[list[Hypothesis]]:
    """Return the guesses that fit in the scan, the best first."""
    search = _Search(model, scan, hints)
    yield from portion(search.nearby(), 0, 0.4)
    if widely or not search.found or _is_doubtful(search.ranked()[0]):
        yield from portion(search.widely(), 0.4, 1)
    return search.ranked()


def _is_doubtful(best: Hypothesis) -> bool:
    seen = best.evidence
    found = seen.certainty, seen.agreement, seen.likeness, seen.obedience, 1 - seen.oddness
    return bool((np.array(found) < (_SURE, _AGREED, _ALIKE, _OBEYED, _USUAL)).any())


class _Search:
    def __init__(self, model: Model, scan: Scan, hints: Hints) -> None:
        assert model.networks is not None
        self._model, self._networks, self._scan, self._hints = model, model.networks, scan, hints
        self._overview = overview_of(scan)
        if np.ptp(self._overview.values) == 0:
            raise JointPriorError("The image is constant, so there is nothing to find in it.")
        scout = self._networks.scout
        self._zoom = scout.zoom(scan.raster)
        self._usual = self._zoom * scout.upright(scan.raster)
        self._sighting = self._look(self._usual)
        self._tried: list[Array] = []
        self.found: list[Hypothesis] = []

    def ranked(self) -> list[Hypothesis]:
        return sorted(self.found, key=lambda each: -each.score)

    def nearby(self) -> Task[None]:
        """Try where the scout sees the structures."""
        for parts in self._readings(self._sighting):
            yield from self._try_parts(self._sighting, parts, 0.0)

    def widely(self) -> Task[None]:
        """Try the hints, the habit, the mean image, and the scout at other sizes and angles."""
        model, scan, centers = self._model, self._scan, self._hints.centers
        if centers:
            pose = pose_from_seeds(model.locator, scan, centers, self._zoom)
            yield from self._try(pose, self._sighting, 0.0)
        habit = self._networks.scout.habit
        if habit and habit.wander < _STEADY and model.record.case_count <= _FEW_CASES:
            pose = habit.pose(scan.raster, self._zoom)
            yield from self._try(pose, self._sighting, 0.0)
            # A refiner that can make nothing of a picture would only drag this pose away.
            held = yield from judged(
                model, scan, pose, self._sighting, self._hints, _HELD_COST, held=True
            )
            self.found += [held] if held else []
        found = yield from portion(find_pose(model.locator, scan, centers), 0, 0.3)
        yield from self._try(found.pose, self._sighting, 0.0)
        is_cheap = self._networks.refiner.voxel_count <= CHEAP_VOXELS
        unusual = list(self._unusual())
        yield Progress(0.5, "Finding the structures")
        sightings = side_by_side(self._look, [linear for linear, _ in unusual], scan.ndim == 3)
        for sighting, (_, cost) in zip(sightings, unusual, strict=True):
            if is_cheap or sighting.clarity > self._sighting.clarity:
                yield from self._try_parts(sighting, next(self._readings(sighting)), cost)

    def _look(self, linear: Array) -> Belief:
        sighting = self._networks.scout.look(self._overview, linear)
        _ = sighting.parts  # So that they too are worked out on a spare core.
        return sighting

    def _unusual(self) -> Iterator[tuple[Array, float]]:
        spacing = self._scan.raster.spacing
        free = np.flatnonzero(fine_axes(spacing))
        if not self._networks.symmetries:
            flip = np.where(np.arange(len(spacing)) == free[0], -1.0, 1.0)
            yield flip[:, None] * self._usual, _MIRROR_COST
        # To a prior of large volumes, a scan is a volume however thick its slices.
        refiner = self._networks.refiner
        if fine_axes(refiner.spacing).sum() == 2 or refiner.voxel_count <= CHEAP_VOXELS:
            # Sizes may be as usual in millimetres, or in pixels if the spacing is misstated.
            units = np.array([1, spacing.min() / self._model.shapes[0].unit]) / self._zoom
            for zoom in (*_ZOOMS, *units[np.abs(np.log(units)) > _OTHER_ZOOM]):
                yield zoom * self._usual, _ZOOM_COST
            for turn in rotations.spins(self._usual, spacing, 6):
                yield turn, _TURN_COST

    def _readings(self, sighting: Belief) -> Iterator[list[Part | None]]:
        """Yield a part for each structure: the strongest ones, then those around each rival."""
        inside = self._hints.inside
        yield sighting.chosen(inside)
        largest = int(self._model.mean_volumes.argmax())
        parts = sighting.parts[largest]
        if len(parts) > 1 and largest not in inside:
            for part in parts[: 1 + _RIVALS]:
                if part.mass > _RIVAL_SHARE * parts[0].mass:
                    near = dict.fromkeys(range(len(sighting.parts)), sighting.points(part, 10))
                    yield sighting.chosen({**near, **inside})

    def _try_parts(self, sighting: Belief, parts: list[Part | None], cost: float) -> Task[None]:
        model, maps = self._model, whole_maps(self._model, sighting, parts)
        if model.target.shared(maps):
            upright = self._networks.scout.upright(self._scan.raster)
            usual = [upright.T @ turn for turn in usual_rotations(model.locator, self._scan)[:2]]
            pose = model.target.first_pose(maps, usual, sighting.spacing)
            yield from self._try(sighting.rigid @ pose, sighting, cost)

    def _try(self, pose: Array, sighting: Belief, cost: float) -> Task[None]:
        known = [*self._tried, *(each.pose for each in self.found)]
        if not any(same_place(self._model, pose, other) for other in known):
            self._tried.append(pose)
            found = yield from judged(self._model, self._scan, pose, sighting, self._hints, cost)
            self.found += [found] if found else []
