"""Random changes of geometry and grey value, which make a few images stand for many."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from ..imaging.arrays import Array
from ..imaging.filters import Band, filtered, linear_band, smoothed

# Standard deviations at full strength, for grey values whose own is 1.
_GAIN = 0.22  # log
_OFFSET = 0.25
_BEND = 0.2  # The dark half's gain against the bright half's.
_SHADING = 0.3  # Of a smooth field that is added, and of the log of one that multiplies.
_NOISE = 0.15
_CLUTTER = 0.35  # The largest share of a mirrored copy that is added.
_BLUR = 1.0  # voxels, at most
_DROPOUT_SIZE = (0.15, 0.45)  # Of the patch.


def random_linear(
    random: np.random.Generator, free: Array, turn: float, scale: float, strain: float
) -> Array:
    """Draw a turn (radians), a log scale and a strain by their deviations, on the `free` axes."""
    ndim = len(free)
    spin, shear = np.triu(random.normal(0, turn, (ndim, ndim)), 1), random.normal(size=(ndim, ndim))
    change = spin - spin.T + random.normal(0, scale) * np.eye(ndim) + strain * (shear + shear.T) / 2
    linear: Array = expm(change * np.outer(free, free))
    return linear


def stretched(values: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate the last axes of `values` linearly to `shape`, corner on corner."""
    return filtered(values, [*map(_stretching, values.shape[-len(shape) :], shape)])


@lru_cache(maxsize=256)
def _stretching(old: int, new: int) -> Band:
    return linear_band(old, np.linspace(0, old - 1, new))


def random_field(
    random: np.random.Generator, shape: tuple[int, ...], knots: int, *leading: int
) -> Array:
    """Draw a smooth field of `shape`, standard normal at `knots` places along each axis."""
    return stretched(random.standard_normal((*leading, *[knots] * len(shape))), shape)


def with_random_greys(
    image: Array, random: np.random.Generator, strength: float, free: Array
) -> Array:
    """Change an image of mean 0 and deviation 1 as another scanner, or another day, might.

    `strength` runs from 0 to 1. Only the `free` axes are blurred.
    """
    gain, offset, bend = (strength * random.normal(0, (_GAIN, _OFFSET, _BEND))).tolist()
    if random.random() < 0.2:
        soft = smoothed(image, free * round(random.uniform(0.5, _BLUR), 1))
        image = soft if random.random() < 0.6 else 2 * image - soft
    image = image + bend * np.abs(image)
    if random.random() < 0.5 * strength:
        axis = int(random.choice(np.flatnonzero(free)))
        image += random.uniform(0, _CLUTTER * strength) * np.flip(image, axis)
    added, multiplied = strength * _SHADING * random_field(random, image.shape, 4, 2)
    image = (image + 1) * np.exp(gain + 0.7 * multiplied) + (0.7 * added + offset - 1)
    if random.random() < 0.5 * strength**2:
        _drop_out(image, random)
    if random.random() < 0.5:
        noise = random.random(image.shape, np.float32) - 0.5
        image += noise * (3.5 * _NOISE * random.uniform(0, 1 + strength))
    return np.asarray(image)


def _drop_out(image: Array, random: np.random.Generator) -> None:
    """Fade a blob to one grey, as a shadow does, so that the network learns to bridge gaps."""
    reach = np.zeros(image.shape, np.float32)
    for along in np.ix_(*(np.linspace(0, 1, size, dtype=np.float32) for size in image.shape)):
        reach += ((along - random.uniform(0.1, 0.9)) * 2 / random.uniform(*_DROPOUT_SIZE)) ** 2
    image += np.clip(2 - 1.5 * reach, 0, 1) * (random.uniform(-1.2, 0.3) - image)
