"""Align the training cases by their labels: first as a group, then structure by structure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..imaging.arrays import Array, affine, transform
from ..imaging.raster import Raster
from ..progress import Progress, Task
from ..registration import rotations
from ..registration.affine import Probe, Stiffness, fit, scale_of
from .cases import Crop

_GROUP = Stiffness(turn=0.5, strain=0.12, scale=0.3)
_LOCAL = Stiffness(turn=0.06, strain=0.06, scale=0.1)
_EVIDENCE = 30.0
_MARGIN = 6  # voxels
_MOST_POINTS = 2500
# An orientation other than the scanner's must fit this much better to be believed.
_CLEARLY_BETTER = 0.6


@dataclass(frozen=True)
class Alignment:
    """Poses take the model's millimetres to a case's."""

    spacing: Array
    poses: list[Array]
    local_poses: list[list[Array]]
    """By structure, then by case."""
    distances: list[list[Raster]]
    """By structure, then by case, on the case's own voxels."""

    def lattice(self, index: int, poses: Sequence[Array], coarseness: int = 1) -> Raster:
        """Return an empty raster that covers one structure of all cases."""
        return _lattice(self.distances[index], poses, self.spacing, coarseness)


def align(cases: Sequence[Crop]) -> Task[Alignment]:
    count = len(cases[0].volumes_ml)
    sizes = [case.volumes_ml.sum() for case in cases]
    reference = cases[int(np.argsort(sizes)[len(cases) // 2])]
    alike = [case for case in cases if _same_layout(case, reference)]
    spacing = np.median([case.labels.spacing for case in alike], axis=0)

    distances: list[list[Raster]] = [[] for _ in range(count)]
    for number, case in enumerate(cases):
        yield Progress(0.4 * number / len(cases), "Measuring distances")
        for index in range(count):
            distances[index].append(case.distance(index, _MARGIN * spacing.min()))
    by_case = list(zip(*distances, strict=True))

    target = _Target(by_case[cases.index(reference)])
    poses = []
    for number, (case, maps) in enumerate(zip(cases, by_case, strict=True)):
        yield Progress(0.4 + 0.2 * number / len(cases), "Aligning the cases")
        poses.append(_first_pose(target, reference.axes, case, maps))
    for _ in range(2):
        poses = _centered(poses)
        target = _Target([_mean(maps, poses, spacing) for maps in distances])
        for number, maps in enumerate(by_case):
            yield Progress(0.6, "Aligning the cases")
            poses[number] = target.fit(maps, poses[number], _GROUP, _similarity(poses[number]))
    poses = _centered(poses)

    local_poses = []
    for index, own in enumerate(distances):
        yield Progress(0.7 + 0.3 * index / count, "Aligning each structure")
        local = poses
        for _ in range(2):
            target = _Target([_mean(own, local, spacing)])
            local = [
                target.fit([each], start, _LOCAL, anchor)
                for each, start, anchor in zip(own, local, poses, strict=True)
            ]
            drift = np.mean(np.linalg.solve(poses, local), axis=0)
            local = [pose @ np.linalg.inv(drift) for pose in local]
        local_poses.append(local)
    return Alignment(spacing, poses, local_poses, distances)


def align_to_means(case: Crop, means: Sequence[Raster], axes: Array) -> list[Array]:
    """Return a case's distance maps on a finished model's lattices. `axes` turns those to RAS."""
    maps = [case.distance(k, _MARGIN * mean.spacing.min()) for k, mean in enumerate(means)]
    pose = _first_pose(_Target(means), axes, case, maps)
    return [
        aligned_distances([own], [_Target([mean]).fit([own], pose, _LOCAL, pose)], mean)[0]
        for own, mean in zip(maps, means, strict=True)
    ]


class _Target:
    """Distance maps to align to, each probed near its surface."""

    def __init__(self, maps: Sequence[Raster]) -> None:
        most = max(_MOST_POINTS // len(maps), 300)
        probes = [Probe.of(each, _near_surface(each), most) for each in maps]
        self._ends = np.cumsum([probe.values.size for probe in probes])[:-1]
        self.centers = np.array([_center(each) for each in maps]).T
        self.size = _size(maps)
        self._probe = Probe(
            np.hstack([probe.points for probe in probes]),
            np.hstack([probe.values for probe in probes]),
            np.hstack([probe.gradients for probe in probes]),
            np.hstack([probe.weights for probe in probes]),
            probes[0].step,
        )

    def misfit(self, maps: Sequence[Raster], pose: Array) -> float:
        residual = self._sample(maps, transform(pose, self._probe.points), scale_of(pose))
        return float(np.average(residual**2, weights=self._probe.weights))

    def fit(
        self, maps: Sequence[Raster], pose: Array, stiffness: Stiffness, anchor: Array
    ) -> Array:
        def residuals(points: Array) -> tuple[Array, Array]:
            return self._sample(maps, points, scale_of(pose)), self._probe.weights

        return fit(self._probe, residuals, pose, stiffness, _EVIDENCE * len(maps), anchor)

    def _sample(self, maps: Sequence[Raster], points: Array, scale: float) -> Array:
        parts = np.split(points, self._ends, axis=1)
        values = np.hstack([each.sample(part) for each, part in zip(maps, parts, strict=True)])
        residual: Array = values / scale - self._probe.values
        return residual


def _first_pose(target: _Target, axes: Array, case: Crop, maps: Sequence[Raster]) -> Array:
    centers = np.array([_center(each) for each in maps]).T
    scale = _size(maps) / target.size
    spacing = case.labels.spacing

    def placed(rotation: Array) -> Array:
        linear = scale * rotation
        return affine(linear, centers.mean(axis=1) - linear @ target.centers.mean(axis=1))

    def best(candidates: list[Array]) -> tuple[float, Array]:
        starts = sorted(map(placed, candidates), key=lambda pose: target.misfit(maps, pose))[:2]
        fits = [target.fit(maps, start, _GROUP, start) for start in starts]
        return min(((target.misfit(maps, pose), pose) for pose in fits), key=lambda pair: pair[0])

    usual = rotations.distinct([case.axes.T @ axes, np.eye(len(spacing))])
    misfit, pose = best(usual)
    turned = rotations.toward(usual[0], target.centers, centers, spacing)
    others = rotations.spins(turned, spacing) or [
        rotations.toward(each, target.centers, centers, spacing)
        for each in rotations.tumbles(turned)
    ]
    other_misfit, other = best(rotations.distinct([turned, *others]))
    return other if other_misfit < _CLEARLY_BETTER * misfit else pose


def _same_layout(case: Crop, reference: Crop) -> bool:
    """Tell whether two cases have their thick axis, if any, in the same place."""
    ratio = case.labels.spacing / reference.labels.spacing
    return bool(ratio.max() < 3 * ratio.min())


def _near_surface(distance: Raster) -> Array:
    width = max(2 * distance.spacing.min(), distance.spacing.max() / 2)
    weights: Array = np.exp(-0.5 * (distance.values / width) ** 2)
    return weights


def core(distance: Raster) -> Array:
    """Return the inside of a distance map, or its deepest part where averaging has left none."""
    inside: Array = distance.values <= max(distance.values.min() + distance.spacing.min() / 2, 0)
    return inside


def _center(distance: Raster) -> Array:
    center: Array = distance.points(core(distance)).mean(axis=1)
    return center


def _size(maps: Sequence[Raster]) -> float:
    volume = sum(core(each).sum() * each.spacing.prod() for each in maps)
    return float(volume ** (1 / maps[0].ndim))


def _similarity(pose: Array) -> Array:
    return affine(scale_of(pose) * rotations.nearest_rotation(pose[:-1, :-1]))


def _centered(poses: Sequence[Array]) -> list[Array]:
    """Change the model's frame so that the cases, on average, are not stretched."""
    stretches = [rotations.nearest_rotation(p[:-1, :-1]).T @ p[:-1, :-1] for p in poses]
    unstretch = affine(np.linalg.inv(np.mean(stretches, axis=0)))
    return [pose @ unstretch for pose in poses]


def _lattice(
    maps: Sequence[Raster], poses: Sequence[Array], spacing: Array, coarseness: int
) -> Raster:
    inside = [
        transform(np.linalg.inv(pose), each.points(core(each)))
        for each, pose in zip(maps, poses, strict=True)
    ]
    # One odd case must not make the raster large.
    low = np.quantile([points.min(axis=1) for points in inside], 0.1, axis=0)
    high = np.quantile([points.max(axis=1) for points in inside], 0.9, axis=0)
    margin = np.maximum((_MARGIN - 1) * spacing.min(), spacing)
    step = np.maximum(spacing, coarseness * spacing.min())
    return Raster.covering(np.c_[low, high], margin, step)


def _mean(maps: Sequence[Raster], poses: Sequence[Array], spacing: Array) -> Raster:
    lattice = _lattice(maps, poses, spacing, coarseness=2)
    return lattice.holding(aligned_distances(maps, poses, lattice).mean(axis=0))


def aligned_distances(maps: Sequence[Raster], poses: Sequence[Array], lattice: Raster) -> Array:
    """Return the cases' distance maps on the model's lattice, in the model's millimetres."""
    pairs = zip(maps, poses, strict=True)
    return np.array([each.warped(pose, lattice).values / scale_of(pose) for each, pose in pairs])
