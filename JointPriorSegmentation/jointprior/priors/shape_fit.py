"""The pose that lays a set of shapes over another, by their distance maps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array, affine
from ..imaging.raster import Raster
from ..imaging.scan import fine_axes
from ..registration import rotations
from ..registration.affine import Probe, Stiffness, fit, scale_of

GROUP = Stiffness(turn=0.5, strain=0.12, scale=0.3)
"""How far all structures together may differ from a start that matches their size."""
LOCAL = Stiffness(turn=0.06, strain=0.06, scale=0.1)
"""How far one structure may differ from the group."""
_EVIDENCE = 30.0  # Independent samples that one structure's surface is worth.
_MOST_POINTS = 2500  # On all surfaces together: more do not change a fit.
_FEWEST_POINTS = 300  # On one surface.
_CLOSE_FIT = 0.05  # Of the structures' size. Volumes that lay askew were off by twice as much.
_CLEARLY_BETTER = 0.6  # The share of the misfit under which an unusual orientation is believed.

Maps = Sequence[Raster | None]
"""A signed distance for each structure, or None where it is absent."""


class ShapeTarget:
    """Distance maps to align to. Poses take their millimetres to those of the other maps."""

    def __init__(self, maps: Maps) -> None:
        self._maps = maps
        most = max(_MOST_POINTS // len(maps), _FEWEST_POINTS)
        self._probes = {
            index: Probe.of(each, _near_surface(each), most)
            for index, each in enumerate(maps)
            if each is not None
        }

    def shared(self, maps: Maps) -> list[int]:
        """Return the structures that both sides have. Only those count, and there must be one."""
        return [index for index in self._probes if maps[index] is not None]

    def fit(self, maps: Maps, pose: Array, stiffness: Stiffness, anchor: Array) -> Array:
        probe, evidence = self._probe(maps), _EVIDENCE * len(self.shared(maps))

        def residuals(points: Array) -> tuple[Array, Array]:
            return self._sample(maps, points) / scale_of(pose) - probe.values, probe.weights

        return fit(probe, residuals, pose, stiffness, evidence, anchor)

    def first_pose(self, maps: Maps, usual: Sequence[Array], spacing: Array) -> Array:
        """Find the pose from nothing but the `usual` rotations. `spacing` is the other side's."""
        shared, probe = self.shared(maps), self._probe(maps)
        own_centers, own_size = _moments([self._maps[index] for index in shared])
        centers, size = _moments([maps[index] for index in shared])

        def placed(rotation: Array) -> Array:
            linear = size / own_size * rotation
            return affine(linear, centers.mean(axis=1) - linear @ own_centers.mean(axis=1))

        def misfits(poses: Sequence[Array]) -> Array:
            stack = np.array(poses)
            moved = (stack[:, :-1, :-1] @ probe.points + stack[:, :-1, -1:]).swapaxes(0, 1)
            values = self._sample(maps, moved) / np.array([[scale_of(each)] for each in poses])
            errors: Array = (values - probe.values) ** 2 @ probe.weights / probe.weights.sum()
            return errors

        def best(candidates: Sequence[Array]) -> tuple[float, Array]:
            starts = [placed(each) for each in rotations.distinct(candidates)]
            starts = [starts[k] for k in np.argsort(misfits(starts), kind="stable")[:2]]
            fitted = [self.fit(maps, start, GROUP, start) for start in starts]
            return min(zip(misfits(fitted).tolist(), fitted, strict=True), key=lambda x: x[0])

        misfit, pose = best(usual)
        if fine_axes(spacing).sum() == 3 and misfit < (_CLOSE_FIT * own_size) ** 2:
            return pose
        turned = rotations.toward(usual[0], own_centers, centers, spacing)
        others = rotations.spins(turned, spacing) or [
            rotations.toward(each, own_centers, centers, spacing)
            for each in rotations.tumbles(turned)
        ]
        other_misfit, other = best([turned, *others])
        return other if other_misfit < _CLEARLY_BETTER * misfit else pose

    def _probe(self, maps: Maps) -> Probe:
        probes = [self._probes[index] for index in self.shared(maps)]
        return Probe(
            np.hstack([probe.points for probe in probes]),
            np.hstack([probe.values for probe in probes]),
            np.hstack([probe.gradients for probe in probes]),
            np.hstack([probe.weights for probe in probes]),
            probes[0].step,
        )

    def _sample(self, maps: Maps, points: Array) -> Array:
        values, start = [], 0
        for index, probe in self._probes.items():
            if (each := maps[index]) is not None:
                own = points[..., start : start + probe.values.size]
                values.append(each.sample(own.reshape(len(own), -1)).reshape(own.shape[1:]))
                start += probe.values.size
        return np.hstack(values)


def core(distance: Raster) -> Array:
    """Return the inside of a distance map, or its deepest part where averaging has left none."""
    inside: Array = distance.values <= max(distance.values.min() + distance.spacing.min() / 2, 0)
    return inside


def similarity(pose: Array) -> Array:
    """Return a pose's turn and scale alone."""
    return affine(scale_of(pose) * rotations.nearest_rotation(pose[:-1, :-1]))


def _near_surface(distance: Raster) -> Array:
    width = max(2 * distance.spacing.min(), distance.spacing.max() / 2)
    weights: Array = np.exp(-0.5 * (distance.values / width) ** 2)
    return weights


def _moments(maps: Maps) -> tuple[Array, float]:
    """Return the centres (axis, structure), and the side of a cube as large as all together."""
    bodies = [(each.points(core(each)), each.spacing.prod()) for each in maps if each is not None]
    centers = np.array([points.mean(axis=1) for points, _ in bodies]).T
    volume = sum(points.shape[1] * cell for points, cell in bodies)
    return centers, float(volume ** (1 / len(centers)))
