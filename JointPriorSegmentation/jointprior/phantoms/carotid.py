"""A simulated 3D ultrasound of a branching artery."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, spatial

from ..imaging.arrays import Array, affine
from ..imaging.volume import Volume
from ..inputs import Case

# Voxels: enough for a fork and both its branches.
_SHAPE = (110, 80, 90)
# Millimetres. A swept probe's slices lie farther apart than its pixels.
_SPACING = np.array([0.3, 0.3, 0.6])
# Millimetres: the point spread function's width, which is least along the beam.
_SPECKLE = np.array([0.35, 0.2, 0.4])


def carotid_case(seed: int) -> tuple[Case, Volume]:
    """Return the case, whose lumen is label 1, and a small seed box in the common artery."""
    random = np.random.default_rng(seed)
    points = np.indices(_SHAPE).reshape(3, -1).T * _SPACING
    z = np.linspace(-5, 60, 130)
    parting = np.maximum(z - random.normal(24, 1.5), 0)
    depth = np.full(len(points), np.inf)
    for side, radius in ((-1, random.normal(2.9, 0.15)), (1, random.normal(2.3, 0.15))):
        x = 16.5 + side * 8 * np.tanh(parting / 20) + 0.8 * np.sin(z / 9)
        path = np.c_[x, 12 + side * 0.05 * parting, z]
        gap, nearest = spatial.KDTree(path).query(points, distance_upper_bound=7)
        radii = radius + (3.6 - radius) * np.exp(-parting / 6)
        depth = np.minimum(depth, gap - np.append(radii, 0)[nearest])
    depth = depth.reshape(_SHAPE)

    def field(width: Array) -> Array:
        noise = ndimage.gaussian_filter(random.standard_normal(_SHAPE), width / _SPACING)
        return np.asarray(noise / noise.std())

    echo = np.where(depth < 0, 0.2, 1 + 0.6 * np.exp(-(depth.clip(0) ** 2))) * (
        1 + 0.12 * field(np.full(3, 3.0))
    )
    # The envelope of a complex Gaussian field is Rayleigh, and the blur correlates it.
    speckle = np.hypot(field(_SPECKLE), field(_SPECKLE))
    image = 8 + 45 * ndimage.gaussian_filter(echo, _SPECKLE / _SPACING / 2) * speckle
    box = np.zeros(_SHAPE, np.uint8)
    box[53:63, 35:45, 8:14] = 1
    matrix = affine(np.diag(_SPACING))
    lumen = Volume((depth < 0).astype(np.uint8), matrix)
    return Case(lumen, Volume(image.astype(np.float32), matrix), "carotid"), Volume(box, matrix)
