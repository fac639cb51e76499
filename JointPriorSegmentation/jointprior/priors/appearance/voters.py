"""The training cases, elastically registered to their own mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ...imaging.arrays import Array
from ...imaging.interpolation import interpolate
from ...imaging.raster import Raster
from ...imaging.scan import fine_axes
from ...progress import Progress, Task, portion
from ...registration.deformation import Level, Warp, deform
from ...registration.mean_image import MeanImage
from .layout import Layout

GREY_STEP = 1 / 32
"""Atlas images are stored in 8 bits, as multiples of this."""
_LABEL_CONTRAST = 2.0  # Of a label's edge, in deviations of the image: labels outweigh it.
# Coarse to fine: for each round of building the mean, for a new scan, and toward a belief.
_ROUNDS = (
    (Level(4, 6, 1, 0.6), Level(2, 8, 1, 0.6)),
    (Level(4, 6, 1, 0.6), Level(2, 8, 1, 0.6), Level(1, 5, 1, 0.7)),
)
# In a volume the finest level would take most of the time, and the patches' search does its work.
_MATCHING = {2: (Level(2, 8, 1, 0.8), Level(1, 4, 1, 0.8)), 3: (Level(2, 6, 1, 0.6),)}
_DRAWING = (Level(2, 6, 1, 0.6),)
_TRUST_REACH = 6.0  # voxels from the structures, within which the registration matters


@dataclass(frozen=True, eq=False)
class Voters:
    template: MeanImage
    images: Array
    """Of shape (case, ...), on the template's lattice."""
    channels: Array
    """The same for each voxel's channel."""

    def without(self, case: int) -> Voters:
        """Return the atlases as they would be had one case never been seen."""
        mean, count = self.template.mean, len(self.images)
        others = (count * mean.values - self.images[case] * np.float32(GREY_STEP)) / (count - 1)
        return Voters(
            MeanImage(mean.holding(others), self.template.weights),
            np.delete(self.images, case, axis=0),
            np.delete(self.channels, case, axis=0),
        )

    def shares(self, channel_count: int) -> Array:
        """Return the share of the voters that give each channel, as (channel, ...)."""
        counts = np.zeros(
            (channel_count, *self.channels.shape[1:]), np.min_scalar_type(len(self.channels))
        )
        for voter, channel in product(self.channels, range(channel_count)):
            counts[channel] += (voter == channel + 1).view(np.uint8)
        shares: Array = counts * np.float32(1 / len(self.channels))
        return shares

    def mean_channels(self, channel_count: int) -> list[Raster]:
        """Return the `shares` as layers to register by."""
        return [
            self.template.mean.holding(each * _LABEL_CONTRAST)
            for each in self.shares(channel_count)
        ]

    def drawn_to(self, shares: Raster, start: Warp) -> Task[Warp]:
        """Bend a warp toward where each channel (last axis of `shares`) is believed to lie.

        The image alone cannot carry a ventricle across several times its usual width.
        """
        factors = self.template.mean.factors(float(shares.spacing.min()))
        fixed = [each.shrunk(factors) for each in self.mean_channels(shares.values.shape[-1])]
        moving = [shares.holding(each * _LABEL_CONTRAST) for each in shares.planes]
        return deform(fixed, moving, np.ones(fixed[0].shape, np.float32), start, _DRAWING)

    def match(self, image: Raster, start: Warp) -> Task[Warp]:
        """Register an equalised image to the template."""
        mean = self.template.mean
        levels = _MATCHING[int(fine_axes(mean.spacing).sum())]
        return deform([mean], [image], self.template.weights, start, levels)


class Voter(NamedTuple):
    """A case that is about to be registered."""

    image: Raster
    """Equalised."""
    channels: Array
    """On the image's voxels."""
    start: Warp

    def layers(self, channel_count: int) -> list[Raster]:
        masks = [self.channels == channel + 1 for channel in range(channel_count)]
        return [self.image, *(self.image.holding(m * np.float32(_LABEL_CONTRAST)) for m in masks)]

    def aligned(self, warp: Warp, lattice: Raster, channel_count: int) -> tuple[Array, Array]:
        """Return the layers on the voters' lattice, and where the scan reaches."""
        points = warp.points(lattice)
        seen = self.image.contains(points).reshape(lattice.shape)
        index = self.image.index(points).reshape(-1, *lattice.shape)
        values = np.array([interpolate(each.values, index) for each in self.layers(channel_count)])
        values[1:] *= seen
        return values, seen


def learn_voters(lattice: Raster, layout: Layout, cases: Sequence[Voter]) -> Task[Voters]:
    """Register the cases to their own mean, by image and labels together."""
    count, channel_count = len(cases), layout.channel_count
    nearness, warps = _nearness(layout, lattice), [case.start for case in cases]
    for number, levels in enumerate(_ROUNDS):
        total = np.zeros((1 + channel_count, *lattice.shape), np.float32)
        for case, warp in zip(cases, warps, strict=True):
            yield Progress(0.9 * number / len(_ROUNDS), "Averaging the cases")
            total += case.aligned(warp, lattice, channel_count)[0]
        means = [lattice.holding(layer / count) for layer in total]
        for place, case in enumerate(cases):
            span = 0.9 * (number + np.array([place, place + 1]) / count) / len(_ROUNDS)
            task = deform(means, case.layers(channel_count), nearness, case.start, levels)
            warps[place] = yield from portion(task, *span)

    rows = []
    for place, (case, warp) in enumerate(zip(cases, warps, strict=True)):
        yield Progress(0.9 + 0.1 * place / count, "Averaging the cases")
        values, seen = case.aligned(warp, lattice, channel_count)
        rows.append((*_stored(values), seen))
    greys, winners, masks = zip(*rows, strict=True)
    pairs = ((grey * np.float32(GREY_STEP), seen) for grey, seen in zip(greys, masks, strict=True))
    template = MeanImage.average(lattice, pairs, nearness)
    trust = np.minimum(template.weights / np.average(template.weights, weights=nearness**4), 1)
    return Voters(
        MeanImage(template.mean, trust.astype(np.float32)), np.array(greys), np.array(winners)
    )


def joined(voters: Voters, layout: Layout, case: Voter) -> Task[Voters]:
    """Register one more case to the voters' mean, and let it vote too."""
    lattice, count, channel_count = voters.template.mean, len(voters.images), layout.channel_count
    means = [lattice, *voters.mean_channels(channel_count)]
    layers, nearness = case.layers(channel_count), _nearness(layout, lattice)
    warp = yield from deform(means, layers, nearness, case.start, _ROUNDS[-1])
    grey, winners = _stored(case.aligned(warp, lattice, channel_count)[0])
    mean = (count * lattice.values + grey * np.float32(GREY_STEP)) / (count + 1)
    return Voters(
        MeanImage(lattice.holding(mean), voters.template.weights),
        np.concatenate([voters.images, grey[None]]),
        np.concatenate([voters.channels, winners[None]]),
    )


def _nearness(layout: Layout, lattice: Raster) -> Array:
    gap = layout.distances.holding(layout.distances.values.min(-1)).regridded(lattice).values
    nearness: Array = np.exp(
        -0.5 * (np.maximum(gap, 0) / (_TRUST_REACH * lattice.spacing.min())) ** 2
    )
    return nearness


def _stored(layers: Array) -> tuple[Array, Array]:
    """Return aligned layers as an 8-bit image and each voxel's channel."""
    grey = np.clip(np.rint(layers[0] / GREY_STEP), -127, 127).astype(np.int8)
    layers[0] = _LABEL_CONTRAST - layers[1:].sum(axis=0)
    return grey, layers.argmax(axis=0).astype(np.uint8)
