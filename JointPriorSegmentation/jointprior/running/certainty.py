"""How sure a result is, voxel by voxel and structure by structure."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..imaging.arrays import Array
from ..levelset.term import FREE
from ..methods.method import Stage

_LAYERS = 3


def beliefs(stage: Stage, index: int) -> tuple[Array, Array]:
    """Return the voxels near a contour, and the probability that each belongs to it."""
    evolution = stage.evolution
    state = evolution.state
    contour = state.contours[index]
    voxels = contour.front
    if voxels.size == 0:
        return voxels, np.empty(0, np.float32)
    for _ in range(_LAYERS - 1):
        voxels = state.grid.unique(np.append(voxels, state.grid.neighbors(voxels)))
    if stage.belief is None:
        evidence = [term for term in evolution.terms if term.role != "neither"]
        belief = expit(-evolution.force(index, contour.stencil(voxels), evidence))
    else:
        belief = stage.belief(index, voxels)
    if state.locked is not None:
        owner = state.locked.take(voxels)
        belief = np.where(owner == FREE, belief, owner == index + 1)
    return voxels, belief


def doubt(belief: Array, inside: Array) -> Array:
    """Return twice the probability that a voxel is wrong, up to 1 for a toss of a coin."""
    twice: Array = np.minimum(2 * np.where(inside, 1 - belief, belief), 1)
    return twice


def expected_dice(belief: Array, inside: Array, volume: int) -> float:
    """Return the Dice that the beliefs predict. Voxels far from the surface count as right."""
    extra, missed = float((1 - belief[inside]).sum()), float(belief[~inside].sum())
    return 2 * (volume - extra) / (2 * volume - extra + missed) if volume else 0.0
