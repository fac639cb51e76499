"""Try a template at every position of a coarse image at once, by FFT."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from ..cores import side_by_side
from ..imaging.arrays import Array, affine
from ..imaging.raster import Raster
from .mean_image import MeanImage, coverage_factor

# Flat regions would correlate with anything, by rounding alone.
_VARIANCE_FLOOR = 1e-3  # Of equalised grey, so that a flat region matches nothing.
_SHARED_VALUES = 20_000  # From these on, a second core is worth waking.


class PositionSearch:
    """Weighted correlation, under each of a list of linear maps, wherever the two overlap."""

    def __init__(self, template: MeanImage, image: Raster, linears: Sequence[Array]) -> None:
        self._template = template.mean.holding(
            np.stack([template.mean.values, template.weights], -1)
        )
        self._image = image
        self._used = template.mean.points(template.weights > 0.05 * template.weights.max())
        reach = np.max([self._lattice(linear).shape for linear in linears], axis=0)
        self._size = [fft.next_fast_len(int(size), real=True) for size in reach + image.shape]
        values = (image.values - image.values.mean()) / max(image.values.std(), 1e-12)
        self._spectra = [self._forward(each) for each in (np.ones_like(values), values, values**2)]

    def best(
        self, linear: Array, cost: Callable[[Array, Array], Array] | None
    ) -> tuple[float, Array]:
        """Return the best score and its pose. `cost(linear, shifts)` is taken off each score."""
        lattice = self._lattice(linear)
        points = np.linalg.solve(linear, lattice.points())
        mean, weights = self._template.sample(points).T
        weights = weights * self._template.contains(points)
        weights /= max(weights.sum(), 1e-30)
        is_large = self._spectra[0].size > _SHARED_VALUES
        flipped = side_by_side(
            lambda each: self._forward(np.flip(each.reshape(lattice.shape))),
            [weights, weights * mean, weights * mean**2],
            is_large,
        )
        seen, own, own_squares, other, other_squares, product = side_by_side(
            lambda powers: fft.irfftn(flipped[powers[0]] * self._spectra[powers[1]], self._size),
            [(0, 0), (1, 0), (2, 0), (0, 1), (0, 2), (1, 1)],
            is_large,
        )
        places = np.nonzero(seen > 0.3 * seen.max())
        share = seen[places]
        own, other = own[places] / share, other[places] / share
        spread = np.maximum(own_squares[places] / share - own**2, _VARIANCE_FLOOR)
        spread *= np.maximum(other_squares[places] / share - other**2, _VARIANCE_FLOOR)
        scores = (product[places] / share - own * other) / np.sqrt(spread) * coverage_factor(share)

        first = np.array(places) - (np.array(lattice.shape)[:, None] - 1)
        shifts = first * lattice.spacing[:, None] + (self._image.origin - lattice.origin)[:, None]
        if cost is not None:
            scores -= cost(linear, shifts)
        winner = int(scores.argmax())
        return float(scores[winner]), affine(linear, shifts[:, winner])

    def _lattice(self, linear: Array) -> Raster:
        return Raster.covering(linear @ self._used, 0.0, self._image.spacing)

    def _forward(self, values: Array) -> Array:
        spectrum: Array = fft.rfftn(values.astype(np.float32), self._size)
        return spectrum
