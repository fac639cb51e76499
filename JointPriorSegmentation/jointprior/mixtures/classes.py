"""The classes of Baillard and Barillot 2000, section 3: of a whole window, or around one region."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array
from ..imaging.raster import Raster
from .grey_range import LEAST_BLUR, GreyRange, blur_needed
from .histogram import BINS, LEVELS, Mixture, binned, fit_mixture, histogram

# A posterior this far above one half is the least that a seed may define as sure.
_LEAST_CERTAINTY = 0.15
# An outside click takes its class out of a seed's classes, unless it has this share of the seed.
_SEED_HOLDS = 1 / 3
# The depth of the shell that stands for the outside, as a share of the region's size.
_SHELL = 0.25
# Laws for that shell. An organ has darker, like and brighter neighbours.
_SHELL_CLASSES = 3


class Curves(NamedTuple):
    """Voxels per bin: as counted, and as the classes of each side explain them."""

    counts: Array
    inside: Array
    outside: Array


class WindowClasses:
    """The paper's mixture, fitted to the histogram of a whole image. `seeds` is a mask on it."""

    def __init__(self, image: Raster, seeds: Array, count: int) -> None:
        self._image, self._blur = image, blur_needed(image, least=0)
        self._bins = binned(image.values)
        self._calm = binned(image.blurred(self._blur).values) if self._blur else self._bins
        self._sorting = fit_mixture(
            histogram(self._calm), histogram(self._calm[seeds]), count and max(count, 2)
        )
        self._mixture = self._sorting.refitted(self._calm, self._bins)

    @property
    def bimodal(self) -> bool:
        return len(self._sorting.laws) == 2

    def inside(self, seed: Array, outside: Array | None = None) -> Array:
        """Mark the classes of a seed's mask, given voxel coordinates (axis, voxel) outside."""
        counts = histogram(self._calm[seed])
        posteriors = self._sorting.posteriors()
        inside, shares = self._sorting.classes_in(counts), posteriors @ counts / counts.sum()
        if outside is not None:
            clicked = posteriors[:, self._calm[tuple(outside)]].argmax(axis=0)
            inside[clicked[shares[clicked] < min(_SEED_HOLDS, shares.max())]] = False
        if inside.all() and inside.size > 1:
            inside[shares.argmin()] = False
        return inside

    def belief(self, inside: Array, seed: Array) -> Array:
        """Return each voxel's probability of the classes `inside`."""
        table = self._table(inside)
        pooling = max(self._blur, LEAST_BLUR * float(self._image.spacing.min()))
        belief = self._image.holding(table[self._bins]).blurred(pooling).values
        # Speckle leaves every voxel in doubt, so the seed sets what counts as sure.
        gain = 0.5 / max(float(np.median(belief[seed])) - 0.5, _LEAST_CERTAINTY)
        sharpened: Array = np.clip(0.5 + (belief - 0.5) * gain, 0, 1)
        return sharpened

    def grey(self, inside: Array) -> GreyRange:
        """Return the run of grey values, around the classes' peak, in which they are likelier."""
        runs = ndimage.label(self._table(inside) > 0.5)[0]
        weights = np.bincount(runs, self._mixture.densities()[inside].sum(axis=0))
        levels = LEVELS[runs == 1 + weights[1:].argmax()] if runs.any() else LEVELS
        return GreyRange(levels[0] - 0.5 / BINS, levels[-1] + 0.5 / BINS)

    def curves(self, inside: Array) -> Curves:
        counts = histogram(self._bins)
        parts = self._mixture.densities() * counts.sum() / BINS
        return Curves(counts, parts[inside].sum(axis=0), parts[~inside].sum(axis=0))

    def _table(self, inside: Array) -> Array:
        # At the front, both sides are equally likely, however little of the image is inside.
        even = Mixture(self._mixture.laws, np.ones_like(self._mixture.shares))
        table: Array = even.posteriors()[inside].sum(axis=0).astype(np.float32)
        return table


def curves_around(image: Raster, votes: Raster) -> Curves:
    """Fit classes to a region and to a shell around it, as the paper starts its bimodal case.

    The region is where `votes`, on a lattice of the image's voxels, is over one half.
    """
    size = float((votes.values > 0.5).sum() * votes.spacing.prod()) ** (1 / image.ndim)
    depth = max(_SHELL * size, 3 * float(votes.spacing.min()))
    near = image.cropped(image.box_around(votes.corners(), depth))
    stride = near.factors(float(votes.spacing.min()))
    sparse = near.values[tuple(slice(None, None, each) for each in stride)]
    near = Raster(sparse, near.spacing * stride, near.origin)
    inside = votes.nearest_on(near) > 0.5
    shell = ndimage.maximum_filter(inside, 2 * np.rint(depth / near.spacing).astype(int) + 1)
    counts = [histogram(binned(near.values[side])) for side in (inside, shell & ~inside)]
    fitted = [
        fit_mixture(each, each, count).densities().sum(axis=0) * each.sum() / BINS
        if each.any()
        else each
        for each, count in zip(counts, (1, _SHELL_CLASSES), strict=True)
    ]
    return Curves(counts[0] + counts[1], *fitted)
