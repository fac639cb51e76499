"""A mixture of Gaussians over one or more channels, fitted to weighted samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..imaging.arrays import Array

# Added to each variance, for channels that run from 0 to 1, so that no component collapses.
_RIDGE = 1e-4
# Rounds of EM in a refit. Few are enough, since each starts from the last.
_ROUNDS = 4
# That of nine deviations. Lower ones would soon give denormal numbers, which are slow.
_LEAST_EXPONENT = -40


@dataclass(frozen=True)
class Gaussians:
    shares: Array
    means: Array
    covariances: Array

    @classmethod
    def start(cls, samples: Array, weights: Array, count: int) -> Gaussians:
        """Give each component an equal share of the samples (channel, sample), by brightness."""
        order = np.argsort(samples[0], kind="stable")
        rank = np.empty(len(order))
        rank[order] = np.cumsum(weights[order]) / (weights.sum() * (1 + 1e-6) + 1e-30)
        return cls._from_members(samples, weights * (np.floor(rank * count) == np.c_[:count]))

    def refitted(self, samples: Array, weights: Array, iterations: int = _ROUNDS) -> Gaussians:
        mixture = self
        for _ in range(iterations):
            parts = mixture.components(samples) + 1e-30
            mixture = self._from_members(samples, parts * (weights / parts.sum(axis=0)))
        return mixture

    def components(self, samples: Array) -> Array:
        """Return each component's share of the density, as (component, sample)."""
        whiteners = np.linalg.inv(np.linalg.cholesky(self.covariances))
        peaks = self.shares * np.linalg.det(whiteners) / (2 * np.pi) ** (len(samples) / 2)
        parts = np.empty((len(peaks), samples.shape[1]), np.float32)
        for part, peak, mean, whitener in zip(parts, peaks, self.means, whiteners, strict=True):
            z = whitener.astype(np.float32) @ (samples - mean[:, None].astype(np.float32))
            part[...] = float(peak) * np.exp(
                np.maximum(-0.5 * (z * z).sum(axis=0), _LEAST_EXPONENT)
            )
        return parts

    @classmethod
    def _from_members(cls, samples: Array, members: Array) -> Gaussians:
        totals = members.sum(axis=1, dtype=float) + 1e-9
        means = members @ samples.T / totals[:, None]
        offsets = samples - means[..., None]
        scatter = (offsets * members[:, None]) @ offsets.transpose(0, 2, 1)
        covariances = scatter / totals[:, None, None] + _RIDGE * np.eye(len(samples))
        return cls(totals / totals.sum(), means, covariances)
