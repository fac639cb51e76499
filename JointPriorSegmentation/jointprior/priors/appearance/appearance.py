"""The learned appearance model, and its verdict on the voxels of a new scan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...cores import side_by_side
from ...imaging.arrays import Array
from ...imaging.raster import Raster
from ...imaging.scan import Window
from ...learning.perceptron import Network
from ...progress import Progress, Task, portion
from ...registration.affine import scale_of
from .features import Opinion, Patches, consult
from .layout import Layout
from .voters import Voters

MOST_LESSONS = 48
"""The cases that the perceptron learns from. Each costs a registration."""
_CONTRAST_REACH = 7.5  # voxels of the model
_CHUNK = 4096  # Voxels whose features fit in the processor's cache.
# A misfit is odd beyond both: so many deviations of the training cases' log, and so many medians.
_ODD_DEVIATIONS = 4.0
_ODD_RATIO = 2.5


@dataclass(frozen=True, eq=False)
class Appearance:
    layout: Layout
    atlases: Voters
    network: Network
    misfits: Array
    """Each training case's misfit to the template of the others."""

    def is_outgrown(self, enough: float) -> bool:
        """Tell whether the perceptron saw fewer than `enough` cases, and could use more."""
        return len(self.misfits) < min(enough, MOST_LESSONS / 2)

    def familiarity(self, misfit: float) -> float:
        """Return 1 for an image that fits the template as the training cases do, else less."""
        logs = np.log(self.misfits + 1e-6)
        limit = np.median(logs) + max(_ODD_DEVIATIONS * logs.std(), np.log(_ODD_RATIO))
        return min(float(np.exp(limit)) / (misfit + 1e-6), 1.0)


def equalized(image: Raster, lattice: Raster) -> Raster:
    return image.equalized(_CONTRAST_REACH * float(lattice.spacing.min()))


class Verdict:
    """The voters' opinion of a window's voxels."""

    def __init__(
        self, appearance: Appearance, window: Window, patches: Patches, opinion: Opinion
    ) -> None:
        self._appearance, self._window = appearance, window
        self._patches, self._opinion = patches, opinion
        self.misfit = opinion.misfit

    def probabilities(self, voxels: Array) -> Array:
        """Return (voxel, class). A channel stands for the nearest structure that uses it."""
        layout = self._appearance.layout
        shares = np.zeros((voxels.size, len(layout.channels) + 1), np.float32)

        def fill(start: int) -> None:
            some, rows = voxels[start : start + _CHUNK], shares[start : start + _CHUNK]
            points = self._opinion.in_atlas_space(self._window.points(some))
            features = np.vstack([self._patches.at(some), self._opinion.at(points)]).T
            by_channel = self._appearance.network.probabilities(features)
            gaps, rows[:, 0] = layout.nearest(points), by_channel[:, 0]
            for channel in range(1, layout.channel_count + 1):
                users = np.flatnonzero(layout.channels == channel)
                owners = users[gaps[:, users].argmin(axis=1)]
                rows[np.arange(some.size), owners + 1] = by_channel[:, channel]

        side_by_side(fill, range(0, voxels.size, _CHUNK), voxels.size > 3 * _CHUNK)
        return shares


def judge(
    appearance: Appearance,
    window: Window,
    plain: Raster,
    pose: Array,
    local_poses: Sequence[Array],
    believed: Callable[[Array], Array] | None = None,
) -> Task[Verdict]:
    """`plain` is the window's image in the model's grey values.

    `believed` gives the probabilities (point, class) at places (axis, point), if any are known.
    """
    image = equalized(window.image, appearance.atlases.template.mean)
    start = appearance.layout.blend(pose, local_poses)
    if believed is not None:
        step = 2 * float(appearance.atlases.template.mean.spacing.min()) * scale_of(pose)
        lattice = Raster.covering(plain.corners(), 0.0, np.maximum(plain.spacing, step))
        channels = appearance.layout.channels
        shares = (
            believed(lattice.points())[:, 1:]
            @ np.eye(channels.max(), dtype=np.float32)[channels - 1]
        )
        task = appearance.atlases.drawn_to(
            lattice.holding(shares.reshape(*lattice.shape, -1)), start
        )
        start = yield from portion(task, 0, 0.1)
    opinion = yield from portion(
        consult(appearance.atlases, appearance.layout, image, start), 0.1, 1
    )
    yield Progress(1, "Setting up the contours")
    patches = Patches(image, plain, pose, opinion.mean.spacing)
    return Verdict(appearance, window, patches, opinion)
