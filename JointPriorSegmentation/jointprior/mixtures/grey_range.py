"""A range of grey values that counts as inside, and the blur that a noisy image needs first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..imaging.scan import Window

# Half the width of the ramp at each end, as a share of half the range. Wider ramps let muscle
# conduct into the liver.
_SOFTNESS = 0.3
# On the scale of 0 to 1. The ramps of a range that is open at one end stop widening here.
_WIDEST_HALF = 0.1
# On the scale of 0 to 1. Up to this much noise, tissues show as separate peaks of the histogram.
_TOLERABLE_NOISE = 0.025
# Voxels of blur for noise at twice the tolerable level. It grows as the root of the excess.
_BLUR_RATE = 0.7
# Voxels. Less leaves holes of noise in a tissue, and fat planes one voxel thick survive this much.
LEAST_BLUR = 0.6
# Voxels. It is about the grain of speckle, and more would round off small vessels.
_MOST_BLUR = 2.0
# Voxels read to find a window's scale. Two different ones would do.
_SCALE_SAMPLES = 100_000


class GreyRange(NamedTuple):
    """From `low` to `high`, on a window's scale of 0 to 1."""

    low: float
    high: float

    def belief(self, values: Array) -> Array:
        """Return 1 well inside the range, one half at its ends, and 0 well beyond them."""
        half, middle = (self.high - self.low) / 2, (self.high + self.low) / 2
        slope = 0.5 / (_SOFTNESS * min(half, _WIDEST_HALF) + 1e-6)
        depth = np.float32(half) - np.abs(values - np.float32(middle))
        belief: Array = np.clip(0.5 + depth * np.float32(slope), 0, 1)
        return belief

    def within(self, limits: GreyRange) -> GreyRange:
        return GreyRange(max(self.low, limits.low), min(self.high, limits.high))


class GreyScale(NamedTuple):
    """The image's own grey value is `zero + span * value`, for a window's value from 0 to 1."""

    zero: float
    span: float

    @classmethod
    def of(cls, window: Window) -> GreyScale:
        """Read the scale off the voxels of a window that is not shrunk."""
        stride = max(round((window.grid.size / _SCALE_SAMPLES) ** (1 / window.grid.ndim)), 1)
        for step in (stride, 1):
            sparse = (slice(None, None, step),) * window.grid.ndim
            own, scaled = window.scan.raster.values[window.box][sparse], window.image.values[sparse]
            own, scaled = own[np.isfinite(own)], scaled[np.isfinite(own)]
            for kept in ((scaled > 0) & (scaled < 1), scaled >= 0):  # The ends may be clipped.
                if kept.any() and np.ptp(scaled[kept]) > 0:
                    span = (float(own[kept].max()) - float(own[kept].min())) / np.ptp(scaled[kept])
                    return cls(float(own[kept].min() - span * scaled[kept].min()), float(span))
        return cls(float(own[0]), 1.0)

    def own(self, value: float) -> float:
        return self.zero + self.span * float(value)

    def curves(self, levels: Array, *densities: Array) -> list[Array]:
        """Return the levels, and densities over them, in the image's own grey values."""
        return [self.zero + self.span * levels, *(each / self.span for each in densities)]

    def scaled(self, grey: float) -> float:
        return (grey - self.zero) / self.span


def halfway_up(values: Array, inside: Array) -> Array:
    """Add to a mask the voxels beside it that lie on the nearer half of an edge.

    A narrow range ends at the foot of a blurred edge, but the surface lies halfway up it.
    """
    difference = np.abs(values - np.median(values[inside]))
    low_on_edge = 2 * difference < ndimage.maximum_filter(difference, 3)
    widened: Array = inside | (low_on_edge & ndimage.maximum_filter(inside, 3))
    return widened


def blur_needed(image: Raster, least: float = LEAST_BLUR) -> float:
    """Return the millimetres of blur at which an image's tissues have grey values of their own."""
    rows = np.moveaxis(image.values, int(image.spacing.argmin()), 0)[:, ::3]
    # Two voxels apart, so that correlated speckle counts as noise too.
    changes = np.abs(rows[2:] - rows[:-2])[rows[1:-1] > rows.mean()]
    excess = float(np.median(changes)) / _TOLERABLE_NOISE - 1 if changes.size else 0.0
    voxels = np.clip(_BLUR_RATE * np.sqrt(max(excess, 0)), least, _MOST_BLUR)
    return float(voxels * image.spacing.min())
