"""The expected loss of each label, from Gaussian mixtures and an atlas (Verma et al. 2011)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array
from ..imaging.grid import Grid
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..mixtures.first_classes import first_classes
from ..mixtures.gaussians import Gaussians
from ..settings import Parameter, Settings
from .region import IMAGE_WEIGHT

LOSS = Parameter(
    "loss", "Loss", 1.0, 0.01, 100,
    "The cost of giving a voxel of the first label the second; 0 is background. "
    "Raise it to make that mistake rarer.", scope="pair", ordered=True,
)  # fmt: skip
ATLAS_WEIGHT = Parameter(
    "atlas_weight", "Atlas", 0.35, 0, 3,
    "Raise it to trust the atlas's probabilities more against the grey values.",
)  # fmt: skip
COMPONENTS = Parameter(
    "components", "Components", 3, 1, 8,
    "Raise it to let each class's grey values take a more complex form.", integer=True, live=False,
)  # fmt: skip

# Voxels that the mixtures are fitted to. Their means are then known to 1% of a deviation.
_SAMPLES = 40_000
# Steps between refits. The front moves about a voxel in that time.
_REFIT_INTERVAL = 4
# The last step with a refit. With more, the grey matter's mixture drifts into its neighbours.
_LAST_REFIT = 12
# Added to the atlas's probabilities, so that a small error of registration rules no class out.
_ATLAS_DOUBT = 0.01
# The force on a voxel of usual density and sure class, which must outweigh its curvature.
_GAIN = 3.0


class AtlasMixture(Term):
    """With g_k the mixture of class k, A_k its atlas and L the loss matrix (equations 2 and 7)::

        P_k(x) = g_k(I(x)) (A_k(x) + doubt)^atlas_weight,    R_i(x) = Σ_k L_ki P_k(x)
        E = weight gain Σ_x inside_i(x) (R_i(x) - min_{j ≠ i} R_j(x))

    With two classes, the bracket is the paper's last two terms. The gain is a constant over the
    median of Σ_k P_k, so that no weight depends on the grey scale. Class 0 is the background.
    `channels` and `maps` are (channel or structure, voxel).
    """

    name = "mixture"
    role = "image"

    def __init__(
        self, grid: Grid, channels: Array, maps: Array, labels: Sequence[int], settings: Settings
    ) -> None:
        self._maps = maps
        self._labels = (0, *labels)
        self._settings = settings
        # Far background would only teach the mixture about tissue that is never in question.
        near = np.flatnonzero(maps.sum(axis=0) > _ATLAS_DOUBT / 2)
        self._voxels = near[:: near.size // _SAMPLES + 1]
        self.members, shading = first_classes(
            channels[:, self._voxels], self._atlas(self._voxels), grid, self._voxels
        )
        self._channels = channels - shading
        self.samples = self._channels[:, self._voxels]
        count = int(settings.get(COMPONENTS.name))
        self.mixtures = [
            Gaussians.start(self.samples, each, count).refitted(self.samples, each)
            for each in self.members
        ]
        self._usual = float(np.median(self._joint_densities(self._voxels).sum(axis=0)))

    def update(self, state: State) -> None:
        self._settings = state.settings
        if 0 < state.step <= _LAST_REFIT and state.step % _REFIT_INTERVAL == 0:
            inside = np.array([contour.psi.take(self._voxels) < 0 for contour in state.contours])
            self.members = np.vstack([~inside.any(axis=0), inside])
            pairs = zip(self.mixtures, self.members, strict=True)
            self.mixtures = [mixture.refitted(self.samples, each) for mixture, each in pairs]

    def force(self, state: State, index: int, at: Stencil) -> Array:
        regrets: Array = (
            state.weight(IMAGE_WEIGHT.name, index) * _GAIN * self.regrets(at.voxels)[index]
        )
        return regrets

    def regrets(self, voxels: Array) -> Array:
        """Return each structure's expected loss less that of the best other label."""
        labels, settings = self._labels, self._settings
        loss = np.array(
            [[settings.get(LOSS.name, a, b) * (a != b) for a in labels] for b in labels], float
        )
        loss /= loss[loss > 0].mean() * self._usual
        risks = loss.astype(np.float32) @ self._joint_densities(voxels)
        return np.array(
            [risks[k] - np.delete(risks, k, 0).min(axis=0) for k in range(1, len(loss))]
        )

    def posteriors(self, voxels: Array) -> Array:
        joint = self._joint_densities(voxels)
        posteriors: Array = joint / joint.sum(axis=0)
        return posteriors

    def _joint_densities(self, voxels: Array) -> Array:
        samples = self._channels.take(voxels, axis=1)
        prior = (self._atlas(voxels) + _ATLAS_DOUBT) ** self._settings.get(ATLAS_WEIGHT.name)
        joint: Array = prior * [
            mixture.components(samples).sum(axis=0) for mixture in self.mixtures
        ]
        # Where the atlas rules a class out, no grey value brings it back.
        joint[1:] *= np.minimum(self._maps.take(voxels, axis=1).sum(axis=0) / _ATLAS_DOUBT, 1)
        return joint

    def memory(self) -> list[Gaussians]:
        return self.mixtures

    def recall(self, memory: list[Gaussians]) -> None:
        self.mixtures = memory

    def _atlas(self, voxels: Array) -> Array:
        maps = self._maps.take(voxels, axis=1)
        return np.vstack([np.maximum(1 - maps.sum(axis=0), 0), maps])
