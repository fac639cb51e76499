"""The learned appearance model, and its verdict on the voxels of a new scan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...imaging.arrays import Array
from ...imaging.raster import Raster
from ...imaging.scan import Window
from ...learning.perceptron import Network
from ...levelset.cache import VoxelCache
from ...progress import Progress, Task
from .features import Opinion, Patches, consult
from .layout import Layout
from .voters import Voters

_CONTRAST_REACH = 7.5  # voxels of the model
_ODD_DEVIATIONS, _ODD_RATIO = 4.0, 2.5


@dataclass(frozen=True, eq=False)
class Appearance:
    layout: Layout
    atlases: Voters
    network: Network
    misfits: Array
    """Each training case's misfit to the template of the others."""

    def familiarity(self, misfit: float) -> float:
        """Return 1 for an image that fits the template as the training cases do, else less."""
        logs = np.log(self.misfits + 1e-6)
        limit = np.median(logs) + max(_ODD_DEVIATIONS * logs.std(), np.log(_ODD_RATIO))
        return min(float(np.exp(limit)) / (misfit + 1e-6), 1.0)


def equalized(image: Raster, lattice: Raster) -> Raster:
    return image.equalized(_CONTRAST_REACH * float(lattice.spacing.min()))


class Verdict:
    """Probabilities for a window's voxels, worked out only where a contour asks."""

    def __init__(
        self, appearance: Appearance, window: Window, patches: Patches, opinion: Opinion
    ) -> None:
        self._appearance, self._window = appearance, window
        self._patches, self._opinion = patches, opinion
        self.misfit = opinion.misfit
        self._count = appearance.layout.channel_count
        self._rows = VoxelCache(window.grid, 1 + 2 * self._count, self._judge)

    def odds(self, index: int, voxels: Array) -> tuple[Array, Array]:
        """Return the probability of a structure, and that of its strongest rival."""
        rows = self._rows[voxels].T
        channel = self._appearance.layout.channels[index]
        ours = rows[self._count + channel] == index
        own = np.where(ours, rows[channel], np.float32(0))
        rows[channel] -= own
        return own, rows[: self._count + 1].max(axis=0)

    def _judge(self, voxels: Array) -> Array:
        """Return each channel's probability, then the structure that each channel means here."""
        layout = self._appearance.layout
        points = self._opinion.in_atlas_space(self._window.points(voxels))
        features = np.hstack([self._patches.at(voxels), self._opinion.at(points)])
        probabilities = self._appearance.network.probabilities(features)
        gaps = layout.nearest(points)
        owners = [
            np.where(layout.channels == channel + 1, gaps, np.inf).argmin(axis=1)
            for channel in range(self._count)
        ]
        return np.column_stack([probabilities, *owners])


def judge(
    appearance: Appearance, window: Window, plain: Raster, pose: Array, local_poses: Sequence[Array]
) -> Task[Verdict]:
    """`plain` is the window's image in the model's grey values."""
    image = equalized(window.image, appearance.atlases.template.mean)
    start = appearance.layout.blend(pose, local_poses)
    opinion = yield from consult(appearance.atlases, appearance.layout, image, start)
    yield Progress(1, "Setting up the contours")
    patches = Patches(image, plain, pose, opinion.fields.spacing)
    return Verdict(appearance, window, patches, opinion)
