"""The training cases, elastically registered to their own mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...imaging.arrays import Array
from ...imaging.interpolation import interpolate
from ...imaging.raster import Raster
from ...progress import Progress, Task, portion
from ...registration.deformation import Level, Warp, deform
from ...registration.mean_image import MeanImage
from .layout import Layout

GREY_STEP = 1 / 32
"""Atlas images are stored in 8 bits, as multiples of this."""
_LABEL_CONTRAST = 2.0
_ROUNDS = (
    (Level(4, 6, 1, 0.6), Level(2, 8, 1, 0.6)),
    (Level(4, 6, 1, 0.6), Level(2, 8, 1, 0.6), Level(1, 5, 1, 0.7)),
)
_MATCHING = (Level(2, 8, 1, 0.8), Level(1, 8, 1, 0.8))
_TRUST_REACH = 6.0  # voxels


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

    def match(self, image: Raster, start: Warp) -> Task[Warp]:
        """Register an equalised image to the template."""
        return deform([self.template.mean], [image], self.template.weights, start, _MATCHING)


def learn_atlases(
    lattice: Raster,
    layout: Layout,
    images: Sequence[Raster],
    channels: Sequence[Array],
    starts: Sequence[Warp],
) -> Task[Voters]:
    """Register by image and labels together. Each of `channels` is on its image's voxels."""

    def layers(case: int) -> list[Raster]:
        image = images[case]
        masks = [channels[case] == channel + 1 for channel in range(layout.channel_count)]
        return [image, *(image.holding(mask * np.float32(_LABEL_CONTRAST)) for mask in masks)]

    def aligned(case: int, warp: Warp) -> tuple[Array, Array]:
        points = warp.points(lattice)
        seen = images[case].contains(points).reshape(lattice.shape)
        index = images[case].index(points).reshape(-1, *lattice.shape)
        values = np.array([interpolate(layer.values, index) for layer in layers(case)])
        values[1:] *= seen
        return values, seen

    count = len(images)
    gap = np.maximum(
        layout.distances.holding(layout.distances.values.min(-1)).regridded(lattice).values, 0
    )
    nearness = np.exp(-0.5 * (gap / (_TRUST_REACH * lattice.spacing.min())) ** 2)
    warps = list(starts)
    for number, levels in enumerate(_ROUNDS):
        total = np.zeros((1 + layout.channel_count, *lattice.shape), np.float32)
        for case, warp in enumerate(warps):
            yield Progress(0.9 * number / len(_ROUNDS), "Averaging the cases")
            total += aligned(case, warp)[0]
        means = [lattice.holding(layer / count) for layer in total]
        for case, start in enumerate(starts):
            span = 0.9 * (number + np.array([case, case + 1]) / count) / len(_ROUNDS)
            task = deform(means, layers(case), nearness, start, levels)
            warps[case] = yield from portion(task, *span)

    greys, seen_masks, winners = [], [], []
    for case, warp in enumerate(warps):
        yield Progress(0.9 + 0.1 * case / count, "Averaging the cases")
        values, seen = aligned(case, warp)
        greys.append(np.clip(np.rint(values[0] / GREY_STEP), -127, 127).astype(np.int8))
        seen_masks.append(seen)
        values[0] = _LABEL_CONTRAST - values[1:].sum(axis=0)
        winners.append(values.argmax(axis=0).astype(np.uint8))
    pairs = (
        (grey * np.float32(GREY_STEP), seen) for grey, seen in zip(greys, seen_masks, strict=True)
    )
    template = MeanImage.average(lattice, pairs, nearness)
    trust = np.minimum(template.weights / np.average(template.weights, weights=nearness**4), 1)
    return Voters(
        MeanImage(template.mean, trust.astype(np.float32)), np.array(greys), np.array(winners)
    )
