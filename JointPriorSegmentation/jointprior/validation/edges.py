"""Whether a case's labels lie on edges like the other cases' do. No method has a say in this."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..priors.cases import Crop

_SHELLS = 3  # On each side of a boundary.
_SHELL_SHARE = 0.06  # The thickness of one, as a share of the structure's radius.


def edge_profiles(case: Crop) -> Array:
    """Return (structure, shell): the mean grey level at each depth across the boundary.

    Levels are in standard deviations of all the shells. They are NaN for an absent structure.
    """
    profiles = np.full((len(case.volumes_ml), 2 * _SHELLS), np.nan)
    spacing = case.labels.spacing
    for index in np.flatnonzero(case.volumes_ml).tolist() if case.image is not None else ():
        size = np.count_nonzero(case.labels.values == index + 1) * spacing.prod()
        step = max(_SHELL_SHARE * size ** (1 / len(spacing)) / 2, spacing.min())
        distance = case.distance(index, _SHELLS * step)
        if distance is None:
            continue
        shell = np.floor(distance.values / step).astype(int) + _SHELLS
        grey = case.labels.holding(case.intensities().values + 1).nearest_on(distance)
        near = (shell >= 0) & (shell < 2 * _SHELLS) & (grey > 0)
        levels = (grey[near] - grey[near].mean()) / max(grey[near].std(), 1)
        counts = np.bincount(shell[near], minlength=2 * _SHELLS)
        profiles[index] = np.bincount(shell[near], levels, 2 * _SHELLS) / np.maximum(counts, 1)
    return profiles


def edge_fits(profiles: Sequence[Array]) -> Array:
    """Return for each case 1 if its boundaries show the usual edges, and 0 if they show none."""
    stacked = np.array(profiles)
    usual = np.nanmedian(stacked, axis=0)
    fits = (stacked * usual).sum(axis=-1) / np.maximum((usual**2).sum(axis=-1), 1e-9)
    means: Array = np.nanmean(fits, axis=1)
    return means
