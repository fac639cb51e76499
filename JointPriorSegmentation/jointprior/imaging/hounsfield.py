"""Read a CT as a radiologist does, through a soft-tissue window.

Air and bone take nearly all of its range, and would leave two organs a few grey levels apart.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .arrays import Array, thinned

_SOFT_TISSUE = (-160, 240)
_BEYOND = 0.1  # The contrast that is left to air, lung and bone.
_AIR = (-1100, -400)  # With lung.
_LEAST_AIR = 0.005  # Of the voxels.


def needs_window(values: Array, structures: Iterable[Array]) -> bool:
    """Tell whether a scan is in Hounsfield units, given its values and those of each structure.

    A scan of mostly lungs or bones needs none.
    """
    sample = thinned(values)
    has_air = np.mean((sample > _AIR[0]) & (sample < _AIR[1])) > _LEAST_AIR
    soft = [_SOFT_TISSUE[0] < np.median(each) < _SOFT_TISSUE[1] for each in structures if each.size]
    return bool(has_air and np.mean(soft) >= 0.5)


def windowed(values: Array) -> Array:
    within = np.clip(values, *_SOFT_TISSUE, dtype=np.float32)
    within *= (1 - _BEYOND) / _BEYOND
    within += values
    scaled: Array = np.multiply(within, _BEYOND, out=within)
    return scaled
