"""The two synthetic 2D scenes of the neighbour papers."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array
from ..imaging.volume import Volume
from ..inputs import Case

# Pixels along a side: room for either scene, and for a contour to leak.
_SIZE = 128


def arrow_case(seed: int, noise: float = 20.0) -> Case:
    """Return the arrow of Yan 2009: a triangle (1) and a rectangle (2) with no edge between."""
    random = np.random.default_rng(seed)
    x, y = _coordinates(random)
    length, width, shaft, thickness = np.array([36, 28, 42, 13]) * random.normal(1, 0.08, 4)
    labels = np.zeros(x.shape, np.uint8)
    labels[(x >= 0) & (np.abs(y) < width * (1 - x / length))] = 1
    labels[(x < 0) & (x > -shaft) & (np.abs(y) < thickness)] = 2
    return _case(labels, np.where(labels > 0, 70.0, 190.0), noise, random, f"arrow-{seed:02}")


def ellipses_case(seed: int, noise: float = 20.0, *, patch: bool = False) -> Case:
    """Return the two close, noisy ellipses of Yang 2002.

    `patch` makes the scene harder than the paper's: a disc of the same grey overlaps the second.
    """
    random = np.random.default_rng(seed)
    x, y = _coordinates(random)
    size = random.normal(1, 0.07, 2)
    labels = np.zeros(x.shape, np.uint8)
    for label, (side, radii) in enumerate([(-1, (17, 30)), (1, (13, 21))], start=1):
        across, along = radii * size * random.normal(1, 0.015, 2)
        labels[((x - side * (across + 1.5)) / across) ** 2 + (y / along) ** 2 < 1] = label
    grey = np.where(labels > 0, 170.0, 70.0)
    if patch:
        angle = random.uniform(-1, 1)
        center = (14.5 + 17 * np.cos(angle)) * size[0], 25 * np.sin(angle) * size[1]
        grey[np.hypot(x - center[0], y - center[1]) < 11] = 170
    return _case(labels, ndimage.gaussian_filter(grey, 1.5), noise, random, f"ellipses-{seed:02}")


def _coordinates(random: np.random.Generator) -> tuple[Array, Array]:
    u, v = np.indices((_SIZE, _SIZE)) - random.normal(_SIZE / 2, 2, (2, 1, 1))
    angle = random.normal(0, 0.06)
    return u * np.cos(angle) + v * np.sin(angle), v * np.cos(angle) - u * np.sin(angle)


def _case(labels: Array, grey: Array, noise: float, random: np.random.Generator, name: str) -> Case:
    image = (grey + random.normal(0, noise, grey.shape)).astype(np.float32)
    return Case(Volume(labels), Volume(image), name)
