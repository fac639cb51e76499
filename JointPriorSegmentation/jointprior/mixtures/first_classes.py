"""The first sorting of voxels into an atlas's classes, and the slow shading that it reveals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import softmax

from ..imaging.arrays import Array
from ..imaging.grid import Grid

# Rounds of EM, after which the class means move by less than the noise.
_ROUNDS = 8
# The power of the atlas's probabilities. At 1, its blur would overrule a clear grey value.
_ATLAS_POWER = 0.5
# Added to those probabilities, so that no class is ruled out by a small error of registration.
_ATLAS_DOUBT = 0.01
# The degree of the shading's polynomial. Higher ones begin to follow the anatomy.
_DEGREE = 2
# Per voxel: a penalty on its coefficients, which keeps it tame beyond the tissue.
_SHADING_RIDGE = 1e-3
# Of the classes' variance. Mixed voxels widen it, and the rounds then hardly leave the atlas.
_PURE_VARIANCE = 0.5
# For channels from 0 to 1: added to the variance, which a noiseless image lacks.
_LEAST_VARIANCE = 1e-5


def first_classes(samples: Array, atlas: Array, grid: Grid, voxels: Array) -> tuple[Array, Array]:
    """Return memberships (class, sample), and the shading (channel, voxel) over the whole grid.

    The atlas's blur mixes the classes, and mixtures fitted straight to it would keep that mistake.
    So they start as single Gaussians of one spread, whose borders lie midway between their means.
    """
    powers = [p for p in product(range(_DEGREE + 1), repeat=grid.ndim) if 0 < sum(p) <= _DEGREE]
    axes = [np.linspace(-1, 1, size, dtype=np.float32) for size in grid.shape]
    position = [axis[index] for axis, index in zip(axes, grid.coordinates(voxels), strict=True)]
    basis = np.array([_monomial(position, power) for power in powers])
    middle = basis.mean(axis=1)
    basis -= middle[:, None]
    log_prior = _ATLAS_POWER * np.log(atlas + _ATLAS_DOUBT)
    members, slopes = atlas**3, np.zeros((len(samples), len(powers)))
    for _ in range(_ROUNDS):
        even = samples - slopes @ basis
        means = members @ even.T / (members.sum(axis=1, keepdims=True) + 1e-9)
        offsets = even - means[..., None]
        scatter = np.einsum("kn,kan,kbn->ab", members, offsets, offsets) / members.sum()
        precision = np.linalg.inv(_PURE_VARIANCE * scatter + _LEAST_VARIANCE * np.eye(len(samples)))
        misfit = 0.5 * (offsets * (precision @ offsets)).sum(axis=1)
        members = softmax(log_prior - misfit, axis=0)
        # The background is of no one grey, so only the structures show the shading.
        weighted = basis * members[1:].sum(axis=0)
        normal = weighted @ basis.T + _SHADING_RIDGE * len(voxels) * np.eye(len(powers))
        residual = (members[1:, None] * (samples - means[1:, :, None])).sum(axis=0)
        slopes = np.linalg.solve(normal, basis @ residual.T).T

    mesh = np.meshgrid(*axes, indexing="ij", sparse=True)
    shading = np.zeros((len(samples), grid.size), np.float32)
    for power, slope, mean in zip(powers, slopes.T.astype(np.float32), middle, strict=True):
        shading += slope[:, None] * (_monomial(mesh, power).ravel() - mean)
    return members == members.max(axis=0), shading


def _monomial(position: Sequence[Array], power: tuple[int, ...]) -> Array:
    return np.asarray(math.prod(axis**each for axis, each in zip(position, power, strict=True)))
