"""Default colours that can be told apart."""

from __future__ import annotations

import colorsys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jointprior import Structure
from jointprior.imaging import Array

LEAST_DIFFERENCE = 0.13  # in Oklab, where black and white are 1 apart
_GAMMA = 2.2
_TO_CONES = np.array([[0.412, 0.536, 0.051], [0.212, 0.681, 0.107], [0.088, 0.282, 0.630]])
_TO_OKLAB = np.array([[0.210, 0.794, -0.004], [1.978, -2.429, 0.451], [0.026, 0.783, -0.809]])
_SHADES = [(0.65, 0.95), (1.0, 1.0), (0.3, 1.0), (0.9, 0.7)]  # saturation and value
_LEAST_LUMA = 0.3  # A darker outline is lost on a scan.
_PALETTE = np.round([colorsys.hsv_to_rgb(n / 24, *s) for s in _SHADES for n in range(24)], 3)
_PALETTE = _PALETTE[_PALETTE @ (0.3, 0.59, 0.11) >= _LEAST_LUMA]


def distinct(structures: Sequence[Structure]) -> tuple[Structure, ...]:
    """Give another colour to each structure whose default is close to a colour in use.

    A default follows from the label value alone, so labels 31 and 52 get nearly the same one.
    A colour that somebody has chosen stays.
    """
    kept = {each for each in structures if each.color != Structure.numbered(each.label).color}
    used = [each.color for each in kept]
    for each in structures:
        if each not in kept and gaps([each.color], used)[0] >= LEAST_DIFFERENCE:
            kept.add(each)
            used.append(each.color)
    result = []
    for each in structures:
        if each not in kept:
            used.append(tuple(_PALETTE[gaps(_PALETTE, used).argmax()].tolist()))
        result.append(each if each in kept else replace(each, color=used[-1]))
    return tuple(result)


def gaps(colors: ArrayLike, others: ArrayLike) -> Array:
    """Return how different each colour looks from the nearest of the others."""
    own, known = (_seen(np.reshape(each, (-1, 3))) for each in (colors, others))
    return np.linalg.norm(own[:, None] - known, axis=-1).min(axis=1, initial=np.inf)


def _seen(colors: Array) -> Array:
    """Return Oklab coordinates, in which two greens are as near as they look."""
    return np.cbrt(colors**_GAMMA @ _TO_CONES.T) @ _TO_OKLAB.T
