"""A scene like the temporal lobe in T1-weighted MR, in 2D or 3D."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..imaging.arrays import Array, affine
from ..imaging.volume import Volume
from ..inputs import Case, Structure

PHANTOM_STRUCTURES = (
    Structure(1, "Hippocampus", (0.98, 0.78, 0.2)),
    Structure(2, "Amygdala", (0.9, 0.35, 0.4)),
    Structure(3, "Ventricle", (0.3, 0.65, 0.95)),
)
# Voxels and their millimetres, by dimension: small, so that a test trains in seconds.
_LATTICES = {2: ((96, 96, 1), 0.6), 3: ((52, 60, 36), 1.0)}
# Grey values before each subject's gain, in about the ratios of a T1-weighted scan.
_WHITE = 110.0
_GREY = 70.0
_FLUID = 25.0


def phantom_case(seed: int, *, ndim: int = 3, noise: float = 6.0) -> Case:
    """Return a subject. Its hippocampus, amygdala and cortex touch, and are equally grey."""
    random = np.random.default_rng(seed)
    shape, spacing = _LATTICES[ndim]
    matrix = affine(np.eye(3) * spacing, -(np.array(shape) - 1) / 2 * spacing)
    x, y, z = _anatomical_coordinates(shape, spacing, random)

    def blob(center: tuple[float, float], radii: tuple[float, ...], bend: float = 0.0) -> Array:
        across, along, deep = np.array(radii) * random.normal(1, 0.07, 3)
        u = x - center[0] - bend * random.normal(1, 0.2) * (y - center[1]) ** 2
        inside: Array = (u / across) ** 2 + ((y - center[1]) / along) ** 2 + (z / deep) ** 2 < 1
        return inside

    labels = np.zeros(shape, np.uint8)
    labels[blob((-8, -3), (2.8, 12, 5), 0.03)] = 3
    labels[blob((1, 11), (7.5, 6.5, 6.5))] = 2
    labels[blob((-1.5, -5), (5.2, 14, 5), 0.025)] = 1
    folds = x - 17 - 0.004 * (y - 11) ** 2 + 7 * np.exp(-((y - 11) ** 2) / 40)
    folds += 1.5 * np.sin(y / 2.5) + 0.01 * z**2
    grey = np.full(shape, _WHITE)
    grey[(folds > -3) | (x < -19 + 2 * np.sin(y / 3 + z / 5))] = _GREY
    grey[(np.abs(folds - 2.5) < 1.2) | (x < -23 + 2 * np.sin(y / 3 + z / 5))] = _FLUID
    grey[labels > 0] = np.array([0, _GREY, _GREY, _FLUID])[labels[labels > 0]]

    grey = ndimage.gaussian_filter(grey, 0.7 / spacing) + 3 * _smooth_noise(shape, 2, random)
    grey *= 1 + 0.05 * _smooth_noise(shape, 25 / spacing, random)
    grey = np.hypot(grey + random.normal(0, noise, shape), random.normal(0, noise, shape))
    image = (grey * random.uniform(3, 9)).astype(np.int16)
    return Case(Volume(labels, matrix), Volume(image, matrix), f"phantom-{seed:02}")


def _anatomical_coordinates(
    shape: tuple[int, ...], spacing: float, random: np.random.Generator
) -> Array:
    """Return each voxel's place in the standard anatomy: turned, scaled, moved and warped."""
    free = np.array(shape) > 1
    points = (np.indices(shape).reshape(3, -1).T - (np.array(shape) - 1) / 2) * spacing
    turn = random.normal(0, 0.1, 3) * ([0.5, 0.5, 1] if free.all() else [0, 0, 1])
    points = Rotation.from_rotvec(turn).apply(points - random.normal(0, 1.5, 3) * free)
    warp = np.array([0.8 * _smooth_noise(shape, 7 / spacing, random) * each for each in free])
    coordinates: Array = points.T.reshape(3, *shape) * random.normal(1, 0.04) + warp
    return coordinates


def _smooth_noise(shape: tuple[int, ...], sigma: float, random: np.random.Generator) -> Array:
    spectrum = ndimage.fourier_gaussian(np.fft.fftn(random.standard_normal(shape)), sigma)
    spectrum.flat[0] = 0
    field = np.fft.ifftn(spectrum).real
    return np.asarray(field / field.std())
