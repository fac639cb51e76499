"""How sure a result is, voxel by voxel and structure by structure."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..imaging.arrays import Array
from ..levelset.term import binds
from ..methods.method import Stage

_LAYERS = 3  # voxels on each side of a surface, in which it may be wrong
_LEAST_DOUBT = 0.03  # Beyond a voxel with less, the next layer is not asked about.


def beliefs(stage: Stage, index: int) -> tuple[Array, Array]:
    """Return the voxels near a contour, and the probability that each belongs to it."""
    grid, contour = stage.window.grid, stage.evolution.state.contours[index]
    voxels = contour.front
    if voxels.size == 0:
        return voxels, np.empty(0, np.float32)
    belief = _belief(stage, index, voxels)
    for _ in range(_LAYERS - 1):
        doubted = voxels[np.abs(belief - (contour.psi.take(voxels) < 0)) > _LEAST_DOUBT]
        voxels = grid.unique(np.append(voxels, grid.neighbors(doubted)))
        belief = _belief(stage, index, voxels)
    return voxels, belief


def _belief(stage: Stage, index: int, voxels: Array) -> Array:
    evolution, state = stage.evolution, stage.evolution.state
    contour = state.contours[index]
    if stage.belief is None:
        evidence = [term for term in evolution.terms if term.role != "neither"]
        belief = expit(-evolution.force(index, contour.stencil(voxels), evidence))
    else:
        belief = stage.belief(index, voxels)
    if state.locked is not None:
        owner = state.locked.take(voxels)
        belief = np.where(binds(owner, index), owner == index + 1, belief)
    return np.asarray(belief)


def uncertainty(stage: Stage) -> Array:
    """Return, for the window's voxels, twice the probability of being wrong, up to 1."""
    doubts = np.zeros(stage.window.grid.size, np.float32)
    for index, contour in enumerate(stage.evolution.state.contours):
        voxels, belief = beliefs(stage, index)
        wrong = np.where(contour.psi.take(voxels) < 0, 1 - belief, belief)
        doubts[voxels] = np.maximum(doubts[voxels], np.minimum(2 * wrong, 1))
    return doubts


def sharpness(stage: Stage, index: int) -> float:
    """Return the Dice that the beliefs expect, if all that is far from the surface were right."""
    contour = stage.evolution.state.contours[index]
    voxels, belief = beliefs(stage, index)
    inside, volume = contour.psi.take(voxels) < 0, contour.inside().size
    extra, missed = float((1 - belief[inside]).sum()), float(belief[~inside].sum())
    return 2 * (volume - extra) / (2 * volume - extra + missed) if volume else 0.0
