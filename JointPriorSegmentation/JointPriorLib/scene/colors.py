"""Default colours that can be told apart."""

from __future__ import annotations

import colorsys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jointprior import Structure

LEAST_DIFFERENCE = 0.3  # as a distance in red, green and blue, each from 0 to 1
_SHADES = [(0.65, 0.95), (1.0, 1.0), (0.3, 1.0), (0.9, 0.7)]  # saturation and value
_LEAST_LUMA = 0.3  # A darker outline is lost on a scan.
_PALETTE = np.round([colorsys.hsv_to_rgb(n / 24, *s) for s in _SHADES for n in range(24)], 3)
_PALETTE = _PALETTE[_PALETTE @ (0.3, 0.59, 0.11) >= _LEAST_LUMA]


def distinct(structures: Sequence[Structure]) -> tuple[Structure, ...]:
    """Give another colour to each structure whose default is close to a colour in use.

    A default follows from the label value alone, so labels 31 and 52 get nearly the same one.
    A colour that somebody has chosen stays.
    """
    chosen = [each for each in structures if each.color != Structure.numbered(each.label).color]
    used, result = [each.color for each in chosen], []
    for each in structures:
        color = each.color
        if each not in chosen:
            gaps = np.linalg.norm(np.vstack([color, _PALETTE])[:, None] - (used or 9), axis=-1)
            if gaps[0].min() < LEAST_DIFFERENCE:
                color = tuple(_PALETTE[gaps[1:].min(axis=1).argmax()].tolist())
            used.append(color)
        result.append(replace(each, color=color))
    return tuple(result)
