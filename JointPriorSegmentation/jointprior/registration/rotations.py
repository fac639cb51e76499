"""The orientations worth trying, in 2D and 3D."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from ..imaging.arrays import Array
from ..imaging.scan import thick_axis

_SPINS = 18  # In a whole turn: a fit recovers the 10 degrees that are left.
_TILT = np.radians(30)  # About as far as a head lies askew in a scanner.


def nearest_rotation(linear: Array) -> Array:
    left, _, right = np.linalg.svd(linear)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    rotation: Array = left @ right
    return rotation


def angle_between(first: Array, second: Array) -> float:
    """Return the angle in degrees that takes one rotation to the other."""
    cosine = (np.trace(first.T @ second) + 2 - len(first)) / 2
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def typical(rotations: list[Array]) -> Array:
    """Return the mean of the largest cluster."""
    clusters = [[r for r in rotations if angle_between(r, hub) < 25] for hub in rotations[:30]]
    return nearest_rotation(np.mean(max(clusters, key=len), axis=0))


def distinct(rotations: Iterable[Array], degrees: float = 12) -> list[Array]:
    """Drop each rotation that is near an earlier one."""
    kept: list[Array] = []
    for rotation in rotations:
        if all(angle_between(rotation, other) > degrees for other in kept):
            kept.append(rotation)
    return kept


def spins(rotation: Array, spacing: Array, count: int = _SPINS) -> list[Array]:
    """Return turns all the way round in the slice plane, or none if the image has no such plane.

    The axes of a 2D image or of a stack of thick slices seldom say how the anatomy lies.
    """
    normal = 2 if len(spacing) == 2 else thick_axis(spacing)
    if normal is None:
        return []
    angles = np.arange(1, count) * 2 * np.pi / count
    turns = Rotation.from_rotvec(np.outer(angles, np.eye(3)[normal])).as_matrix()
    return [turn[: len(spacing), : len(spacing)] @ rotation for turn in turns]


def tumbles(rotation: Array) -> list[Array]:
    """Return tilts about 18 axes and the cube's 24 turns, for a 3D image that lies oddly."""
    if len(rotation) == 2:
        return []
    axes = np.array([axis for axis in product((-1, 0, 1), repeat=3) if 0 < np.abs(axis).sum() < 3])
    tilts = Rotation.from_rotvec(_TILT * axes / np.linalg.norm(axes, axis=1, keepdims=True))
    turns = [*tilts.as_matrix(), *Rotation.create_group("O").as_matrix()]
    return [turn @ rotation for turn in turns]


def toward(rotation: Array, source: Array, target: Array, spacing: Array) -> Array:
    """Turn as little as will lay the points `source` along `target`, both (axis, point).

    On thick slices the turn stays in the slice plane, where the points are precise.
    """
    moved = rotation @ (source - source.mean(axis=1, keepdims=True))
    cross = (target - target.mean(axis=1, keepdims=True)) @ moved.T
    ridge = np.eye(len(cross)) * (1e-2 * np.linalg.norm(cross) or 1.0)
    normal = thick_axis(spacing)
    if normal is not None:
        cross[normal] = cross[:, normal] = 0
        ridge[normal, normal] *= 1e3
    turned: Array = nearest_rotation(cross + ridge) @ rotation
    return turned
