"""Stochastic EM for Gaussian and shifted Rayleigh laws on a histogram (Baillard 2000)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array

# As many as an 8-bit image has greys. Finer ones would show only noise.
BINS = 256
LEVELS = (np.arange(BINS) + 0.5) / BINS
# The mean and the deviation of a Rayleigh law of scale 1.
_RAYLEIGH_MEAN = np.sqrt(np.pi / 2)
_RAYLEIGH_SPREAD = np.sqrt(2 - np.pi / 2)
# Rounds of stochastic EM, by which the laws only wander around their place.
_ITERATIONS = 60
# Voxels that each round draws. Fewer would shake the laws more.
_SAMPLES = 100_000
# Voxels that are read for a histogram, which more would not change.
_MOST_VOXELS = 1_000_000
# A density that no voxel falls below, so that a Rayleigh's foot can still move.
_FLOOR = 1e-4
# Of the seed's voxels. A box in a brain has more of grey and of white matter, and less of fluid.
_WELL_REPRESENTED = 0.19
# Of the image: a first guess at the seed's class, which is the smaller of two.
_SEED_SHARE = 0.1
# Bins: the least deviation of a law. A narrower one could fall between two bins.
_NARROWEST = 0.7
# Bins of smoothing before peaks are sought. It fills the gaps that rescaled whole greys leave.
_PEAK_BLUR = 3
# Of a peak's height, in roots of counts. A lesser one is a ripple on another.
_PROMINENT = 0.03


class Law(NamedTuple):
    """A Gaussian's mean and standard deviation, or a Rayleigh's shift and scale."""

    rayleigh: bool
    location: float
    scale: float

    def density(self) -> Array:
        z = (LEVELS - self.location) / self.scale
        factor = np.maximum(z, 0) if self.rayleigh else 1 / np.sqrt(2 * np.pi)
        density: Array = factor * np.exp(-z * z / 2) / self.scale
        return density


@dataclass(frozen=True)
class Mixture:
    """Classes from dark to bright, over grey values from 0 to 1."""

    laws: tuple[Law, ...]
    shares: Array

    def densities(self) -> Array:
        """Return each class's share of the density, as (class, bin)."""
        laws = np.array([law.density() for law in self.laws])
        densities: Array = self.shares[:, None] * (laws + _FLOOR)
        return densities

    def posteriors(self) -> Array:
        densities = self.densities()
        posteriors: Array = densities / densities.sum(axis=0)
        return posteriors

    def refitted(self, own_bins: Array, other_bins: Array) -> Mixture:
        """Sort voxels by this mixture, and fit those classes to their values in another image."""
        stride = own_bins.size // _MOST_VOXELS + 1
        own, other = own_bins.ravel()[::stride], other_bins.ravel()[::stride]
        members = np.array([np.bincount(other, each[own], BINS) for each in self.posteriors()])
        return Mixture(tuple(map(_best_law, members)), self.shares)

    def classes_in(self, seed_counts: Array) -> Array:
        """Mark the classes that are well represented in a seed's histogram."""
        shares = self.posteriors() @ seed_counts
        chosen: Array = shares >= min(_WELL_REPRESENTED * shares.sum(), shares.max())
        return chosen


def binned(values: Array) -> Array:
    bins: Array = np.minimum(values * BINS, BINS - 1).astype(np.uint8)
    return bins


def histogram(bins: Array) -> Array:
    return np.bincount(bins.ravel()[:: bins.size // _MOST_VOXELS + 1], minlength=BINS).astype(float)


def fit_mixture(counts: Array, seed_counts: Array, classes: int = 0) -> Mixture:
    """Fit `classes` laws, or with 0 as many as the histogram has peaks, and at least two."""
    peaks = _peaks(counts)
    if classes == 1:
        members = counts[None]
    elif max(classes or len(peaks), 2) == 2 and len(peaks) != 2:
        # No two peaks to go by: the seed stands for one class, and the whole image for the other.
        own, other = seed_counts / seed_counts.sum(), counts / counts.sum()
        members = np.array([_SEED_SHARE * own, (1 - _SEED_SHARE) * other])
    else:
        centers = list(peaks[: classes or None]) or [LEVELS[counts.argmax()]]
        while len(centers) < classes:
            gaps = np.abs(LEVELS - np.c_[centers]).min(axis=0)
            centers.append(LEVELS[(counts * gaps**2).argmax()])
        nearest = np.abs(LEVELS - np.c_[centers]).argmin(axis=0)
        members = counts * (nearest == np.c_[: len(centers)])

    random = np.random.default_rng(0)
    draws = np.rint(counts * min(_SAMPLES / counts.sum(), 1)).astype(int)
    mixture = _from_members(members)
    for _ in range(_ITERATIONS):
        mixture = _from_members(random.multinomial(draws, mixture.posteriors().T).T)
    return _from_members(counts * mixture.posteriors())


def _from_members(members: Array) -> Mixture:
    members = members[members.sum(axis=1) > 0]
    members = members[np.argsort(members @ LEVELS / members.sum(axis=1))]
    return Mixture(tuple(map(_best_law, members)), members.sum(axis=1) / members.sum())


def _best_law(counts: Array) -> Law:
    """Fit both laws by their moments, and keep the more likely."""
    mean = float(np.average(LEVELS, weights=counts))
    variance = np.average((LEVELS - mean) ** 2, weights=counts)
    spread = max(float(np.sqrt(variance)), _NARROWEST / BINS)
    scale = spread / _RAYLEIGH_SPREAD
    laws = Law(False, mean, spread), Law(True, mean - _RAYLEIGH_MEAN * scale, scale)
    return max(laws, key=lambda law: float(counts @ np.log(law.density() + _FLOOR)))


def _peaks(counts: Array) -> Array:
    """Return the grey values of the histogram's clear peaks, the most prominent first."""
    from scipy.signal import find_peaks

    smooth = np.sqrt(ndimage.gaussian_filter1d(counts, _PEAK_BLUR, mode="constant"))
    places, found = find_peaks(np.pad(smooth, 1), prominence=0)
    prominences = found["prominences"]
    # The square root of a count has the same noise everywhere, about a sixth after smoothing.
    clear = prominences > np.maximum(_PROMINENT * smooth[places - 1], 1)
    peaks: Array = LEVELS[places[clear] - 1][np.argsort(-prominences[clear])]
    return peaks
