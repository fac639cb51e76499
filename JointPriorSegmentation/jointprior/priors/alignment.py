"""Align the training cases by their labels: first as a group, then structure by structure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array, affine, transform
from ..imaging.raster import Raster
from ..progress import Progress, Task
from ..registration import rotations
from ..registration.affine import scale_of
from .cases import Crop
from .shape_fit import GROUP, LOCAL, Maps, ShapeTarget, core, similarity

__all__ = ["Alignment", "align", "align_to_means", "aligned_distances", "core"]

_MARGIN = 6  # voxels around a structure, for its distance map


@dataclass(frozen=True)
class Alignment:
    """Poses take the model's millimetres to a case's."""

    spacing: Array
    poses: list[Array]
    local_poses: list[list[Array]]
    """By structure, then by case."""
    distances: list[list[Raster]]
    """By structure, then by case, on the case's own voxels. The mean stands for an absent one."""
    having: list[list[int]]
    """For each structure, the cases that have it."""

    def lattice(self, index: int, coarseness: int = 1) -> Raster:
        """Return an empty raster that covers one structure of all cases."""
        return _lattice(*self._own(index), self.spacing, coarseness)

    def aligned(self, index: int, lattice: Raster) -> Array:
        """Return a structure's distance maps (case, ...), of the cases that have it."""
        return aligned_distances(*self._own(index), lattice)

    def _own(self, index: int) -> tuple[list[Raster], list[Array]]:
        cases, maps, poses = self.having[index], self.distances[index], self.local_poses[index]
        return [maps[case] for case in cases], [poses[case] for case in cases]


def align(
    cases: Sequence[Crop], known: Sequence[Array] = (), spacing: Array | None = None
) -> Task[Alignment]:
    """`known` are the first cases' poses and `spacing` the model's, if its frame must stay."""
    count = len(cases[0].volumes_ml)
    reference = _reference(cases[: len(known) or None])
    if spacing is None:
        alike = [case for case in cases if _same_layout(case, cases[reference])]
        spacing = np.median([case.labels.spacing for case in alike], axis=0)
    by_case = []
    for number, case in enumerate(cases):
        yield Progress(0.4 * number / len(cases), "Measuring distances")
        by_case.append([case.distance(k, _MARGIN * spacing.min()) for k in range(count)])
    distances = list(zip(*by_case, strict=True))

    target, poses = ShapeTarget(by_case[reference]), list(known)
    frame = known[reference] if known else np.eye(len(spacing) + 1)
    for number in range(len(known), len(cases)):
        yield Progress(0.4 + 0.2 * number / len(cases), "Aligning the cases")
        pose = _first_pose(target, cases[reference].axes, cases[number], by_case[number])
        poses.append(pose @ frame)
    for _ in range(2):
        poses = _centered(poses)
        target = ShapeTarget([_mean(maps, poses, spacing) for maps in distances])
        for number in range(len(known), len(cases)):
            yield Progress(0.6, "Aligning the cases")
            anchor = similarity(poses[number])
            poses[number] = target.fit(by_case[number], poses[number], GROUP, anchor)
    poses = _centered(poses)

    local_poses, filled = [], []
    for index, own in enumerate(distances):
        yield Progress(0.7 + 0.3 * index / count, "Aligning each structure")
        local, mean = _local_poses(own, poses, spacing)
        local_poses.append(local)
        filled.append([each or _posed(mean, pose) for each, pose in zip(own, local, strict=True)])
    having = [[case for case, each in enumerate(own) if each is not None] for own in distances]
    return Alignment(spacing, poses, local_poses, filled, having)


def align_to_means(case: Crop, means: Sequence[Raster], axes: Array) -> list[Array]:
    """Return a case's distance maps on a finished model's lattices. `axes` turns those to RAS."""
    maps = [case.distance(k, _MARGIN * mean.spacing.min()) for k, mean in enumerate(means)]
    pose = _first_pose(ShapeTarget(means), axes, case, maps)
    return [
        mean.values
        if own is None
        else aligned_distances([own], [ShapeTarget([mean]).fit([own], pose, LOCAL, pose)], mean)[0]
        for own, mean in zip(maps, means, strict=True)
    ]


def aligned_distances(maps: Sequence[Raster], poses: Sequence[Array], lattice: Raster) -> Array:
    """Return the cases' distance maps on the model's lattice, in the model's millimetres."""
    pairs = zip(maps, poses, strict=True)
    return np.array([each.warped(pose, lattice).values / scale_of(pose) for each, pose in pairs])


def _reference(cases: Sequence[Crop]) -> int:
    """Return the case of middle size, among those with the most structures."""
    counts = np.array([np.count_nonzero(case.volumes_ml) for case in cases])
    fullest = np.flatnonzero(counts == counts.max())
    order = np.argsort([cases[number].volumes_ml.sum() for number in fullest.tolist()])
    return int(fullest[order[len(order) // 2]])


def _first_pose(target: ShapeTarget, axes: Array, case: Crop, maps: Maps) -> Array:
    if not target.shared(maps):
        raise JointPriorError(
            "Two cases have no structure in common, so they cannot be aligned. "
            "Label all the structures in one case, or train a prior for each."
        )
    return target.first_pose(maps, [case.axes.T @ axes, np.eye(len(axes))], case.labels.spacing)


def _local_poses(maps: Maps, poses: list[Array], spacing: Array) -> tuple[list[Array], Raster]:
    local = poses
    for _ in range(2):
        mean = _mean(maps, local, spacing)
        target = ShapeTarget([mean])
        local = [
            anchor if each is None else target.fit([each], start, LOCAL, anchor)
            for each, start, anchor in zip(maps, local, poses, strict=True)
        ]
        drift = np.mean(np.linalg.solve(poses, local), axis=0)
        local = [pose @ np.linalg.inv(drift) for pose in local]
    return local, mean


def _posed(mean: Raster, pose: Array) -> Raster:
    lattice = Raster.covering(transform(pose, mean.corners()), 0.0, mean.spacing)
    return lattice.holding(mean.warped(np.linalg.inv(pose), lattice).values * scale_of(pose))


def _same_layout(case: Crop, reference: Crop) -> bool:
    """Tell whether two cases have their thick axis, if any, in the same place."""
    ratio = case.labels.spacing / reference.labels.spacing
    return bool(ratio.max() < 3 * ratio.min())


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


def _mean(maps: Maps, poses: Sequence[Array], spacing: Array) -> Raster:
    present = [each for each in maps if each is not None]
    poses = [pose for each, pose in zip(maps, poses, strict=True) if each is not None]
    lattice = _lattice(present, poses, spacing, coarseness=2)
    return lattice.holding(aligned_distances(present, poses, lattice).mean(axis=0))
