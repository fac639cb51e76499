"""Find the group of structures in a new scan: from the image, from seeds, or from both."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array, affine, transform
from ..imaging.raster import Raster
from ..imaging.scan import Scan
from ..progress import Progress, Task, portion
from ..registration import rotations
from ..registration.affine import Stiffness
from ..registration.mean_image import likeness, register
from ..registration.search import PositionSearch
from .locator import Locator

_STIFFNESS = Stiffness(turn=0.3, strain=0.07, scale=0.12)
_COARSE_VOXELS = 2500  # Of the mean image, while every place is tried.
_FINALISTS = 4  # Places that are then fitted.
_ODD_ANGLE = 35  # degrees from every training case
_ODD_ANGLE_COST = 0.03  # Of correlation: an odd angle must match a little better.
_IMPLAUSIBLE_SEEDS = 0.12  # Of correlation: a turn that suits the seeds this much worse is dropped.
# Below this share of the training cases' own likeness, the scan may lie at an unusual angle.
_POOR_MATCH = 0.75  # Of the training cases' likeness: below it, the search is widened.
_GOOD_MATCH = 0.85  # Above this share, the mirror image is not tried.
_CLEAR_LEAD = 0.1  # Of correlation.


class Found(NamedTuple):
    pose: Array
    """From the model's millimetres to the scan's."""
    likeness: float | None
    """As a share of the training cases' own. None if the image was not consulted."""
    score: float = 0.0
    ambiguous: bool = False
    """Whether quite another place matches nearly as well."""


def find_pose(locator: Locator, scan: Scan, seeds: Mapping[int, Array]) -> Task[Found]:
    """`seeds` maps a structure's index to one point in it."""
    if locator.template is None:
        return Found(pose_from_seeds(locator, scan, seeds), None)
    finder = _Finder(locator, scan, seeds)
    usual = usual_rotations(locator, scan)
    spins = rotations.spins(usual[0], scan.raster.spacing)
    found = yield from portion(finder.best(usual + spins), 0, 0.5)
    assert found.likeness is not None
    if found.likeness < _POOR_MATCH and scan.ndim == 3:
        second = yield from portion(finder.best(rotations.tumbles(usual[0])), 0.5, 1)
        assert second.likeness is not None
        if second.likeness >= _POOR_MATCH and second.score > found.score:
            return second
    return found


def find_either_side(locator: Locator, scan: Scan, seeds: Mapping[int, Array]) -> Task[Found]:
    """Do `find_pose`, but mirror the model where only its mirror image is in the scan."""
    found = yield from portion(find_pose(locator, scan, seeds), 0, 0.7)
    if found.likeness is None or found.likeness > _GOOD_MATCH:
        return found
    flipped, back = scan.mirrored()
    others = {index: transform(back, seed[:, None])[:, 0] for index, seed in seeds.items()}
    finder = _Finder(locator, flipped, others)
    other = yield from portion(finder.best(usual_rotations(locator, flipped)), 0.7, 1)
    assert other.likeness is not None
    if other.likeness >= _POOR_MATCH and other.score > found.score + _CLEAR_LEAD:
        return other._replace(pose=back @ other.pose)
    return found


def refined_pose(locator: Locator, image: Raster, pose: Array) -> Array:
    """Fit a pose that is nearly right to the image, as the last step of `find_pose` does."""
    step, probe = locator.fine_probe
    return register(
        probe, image.coarsened(step).equalized(locator.contrast_reach), pose, _STIFFNESS
    )


def likeness_share(locator: Locator, scan: Scan, pose: Array) -> float:
    """Return how well a scan matches the mean image at a pose, as `Found.likeness` does."""
    step, probe = locator.fine_probe
    match = likeness(probe, _around(locator, scan, pose, step), pose)
    return match / max(locator.usual_likeness, 0.1)


def is_odd_angle(locator: Locator, scan: Scan, pose: Array) -> bool:
    """Tell whether a pose is turned as no training case was. A mirrored one is not."""
    turn = rotations.nearest_rotation(pose[:-1, :-1])
    angle = min(rotations.angle_between(turn, usual) for usual in usual_rotations(locator, scan))
    return bool(angle > _ODD_ANGLE and np.linalg.det(pose[:-1, :-1]) > 0)


def _around(locator: Locator, scan: Scan, pose: Array, step: float) -> Raster:
    assert locator.template is not None
    box = scan.raster.box_around(transform(pose, locator.template.mean.corners()), 2 * step)
    too_small = any(side.stop - side.start < 2 for side in box)
    return scan.overview(step, None if too_small else box).equalized(locator.contrast_reach)


def usual_rotations(locator: Locator, scan: Scan) -> list[Array]:
    """The structures may keep their angle to the patient, or to the scanner's slices."""
    to_patient = [scan.axes.T @ turn for turn in locator.orientations]
    return rotations.distinct([to_patient[0], locator.grid_orientation, *to_patient[1:]])


def _toward_seeds(
    locator: Locator, scan: Scan, seeds: Mapping[int, Array], rotation: Array
) -> Array:
    points = np.array(list(seeds.values())).T
    return rotations.toward(rotation, locator.centers[:, list(seeds)], points, scan.raster.spacing)


def _through_seeds(locator: Locator, seeds: Mapping[int, Array], linear: Array) -> Array:
    center = locator.centers[:, list(seeds)].mean(axis=1)
    return affine(linear, np.mean(list(seeds.values()), axis=0) - linear @ center)


def pose_from_seeds(
    locator: Locator, scan: Scan, seeds: Mapping[int, Array], scale: float = 1.0
) -> Array:
    """Lay the structures' centres over the seeds. `scale` is expected of a lone one."""
    if not seeds:
        raise JointPriorError(
            "A shape-only prior cannot find the structures by itself. "
            "Give a seed in each, or train with images."
        )
    rotation = _toward_seeds(locator, scan, seeds, usual_rotations(locator, scan)[0])
    if len(seeds) > 1:
        given = np.var(list(seeds.values()), axis=0).sum()
        expected = locator.centers[:, list(seeds)].var(axis=1).sum()
        # Clicks are off centre, so their spread is believed only as far as sizes really vary.
        click_error = np.trace(locator.spreads[list(seeds)].mean(axis=0)) / (25 * len(seeds))
        trust = locator.size_spread**2 / (locator.size_spread**2 + click_error / (expected + 1e-30))
        scale = float(np.clip(given / (expected + 1e-30), 0.25, 4) ** (trust / 2))
    return _through_seeds(locator, seeds, scale * rotation)


class _Finder:
    def __init__(self, locator: Locator, scan: Scan, seeds: Mapping[int, Array]) -> None:
        assert locator.template is not None
        self._locator, self._scan, self._seeds = locator, scan, seeds
        template = locator.template
        box = None
        if seeds:
            reach = float(np.linalg.norm(np.ptp(template.mean.corners(), axis=1)))
            box = scan.raster.box_around(np.array(list(seeds.values())).T, 0.7 * reach)
        step = template.step_for(_COARSE_VOXELS)
        self._image = scan.overview(step, box).equalized(locator.contrast_reach)
        if np.ptp(self._image.values) == 0:
            raise JointPriorError("The image is constant, so there is nothing to find in it.")
        self._coarse = template.coarsened(step)

    def best(self, turns: Sequence[Array]) -> Task[Found]:
        linears = self._linears(turns)
        search = PositionSearch(self._coarse, self._image, linears)
        cost = partial(self._locator.seed_cost, self._seeds) if self._seeds else None
        peaks = []
        for number, linear in enumerate(linears):
            yield Progress(0.7 * number / len(linears), "Finding the structures")
            score, pose = search.best(linear, cost)
            peaks.append((score - self._angle_cost(pose), pose))

        probe = self._coarse.probe()
        finalists = []
        for _, start in sorted(peaks, key=lambda peak: -peak[0])[:_FINALISTS]:
            yield Progress(0.8, "Fitting the pose")
            pose = register(probe, self._image, start, _STIFFNESS)
            finalists.append((likeness(probe, self._image, pose) - self._cost(pose), pose, start))
        _, pose, start = max(finalists, key=lambda finalist: finalist[0])

        step, probe = self._locator.fine_probe
        image = _around(self._locator, self._scan, pose, step)
        pose = register(probe, image, pose, _STIFFNESS, start)
        match = likeness(probe, image, pose)
        share = match / max(self._locator.usual_likeness, 0.1)
        return Found(pose, share, match - self._cost(pose), self._has_rival(pose, peaks))

    def _has_rival(self, pose: Array, peaks: Sequence[tuple[float, Array]]) -> bool:
        locator = self._locator
        radius = np.sqrt(np.trace(locator.spreads, axis1=1, axis2=2).max())
        here, elsewhere = [-np.inf], [-np.inf]
        for score, other in peaks:
            moves = transform(other, locator.centers) - transform(pose, locator.centers)
            (elsewhere if np.linalg.norm(moves, axis=0).max() > 2 * radius else here).append(score)
        return not self._seeds and max(elsewhere) > max(here) - _CLEAR_LEAD

    def _linears(self, turns: Sequence[Array]) -> list[Array]:
        locator, seeds = self._locator, self._seeds
        if len(seeds) > 1:
            turned = [_toward_seeds(locator, self._scan, seeds, turn) for turn in turns]
            turns = [*turns, *turned]
        spread = 1.3 * locator.size_spread
        scales = np.exp([0, -spread, spread]) if spread > 0.1 else [1.0]
        linears = [scale * turn for turn in rotations.distinct(turns) for scale in scales]
        if seeds:
            costs = [self._seed_cost(_through_seeds(locator, seeds, each)) for each in linears]
            limit = min(costs) + _IMPLAUSIBLE_SEEDS
            linears = [each for each, cost in zip(linears, costs, strict=True) if cost <= limit]
        return linears

    def _cost(self, pose: Array) -> float:
        return self._seed_cost(pose) + self._angle_cost(pose)

    def _seed_cost(self, pose: Array) -> float:
        return float(self._locator.seed_cost(self._seeds, pose[:-1, :-1], pose[:-1, -1:])[0])

    def _angle_cost(self, pose: Array) -> float:
        return _ODD_ANGLE_COST * is_odd_angle(self._locator, self._scan, pose)
