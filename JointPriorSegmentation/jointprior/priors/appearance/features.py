"""What the network sees of a voxel: the image around it, and what the atlases say there."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...imaging.arrays import Array, transform
from ...imaging.filters import smoothed
from ...imaging.interpolation import interpolate_planes
from ...imaging.raster import Raster
from ...imaging.scan import thick_axis
from ...progress import Progress, Task, portion
from ...registration.deformation import Warp
from .layout import Layout
from .voters import Voters
from .votes import weigh_votes

# Patches at three scales: the blur, the step between samples, and the radius in steps.
_SCALES = {2: ((0, 1, 3.2), (1, 3, 2.3), (2.5, 7, 1.5)), 3: ((0, 1, 2.0), (1, 2, 1.8), (2, 5, 1.8))}
_PLAIN_BLUR = 0.6  # voxels
_VOTE_BLURS = (1.0, 2.5)  # voxels
_INVERSE_SPACING = 2  # voxels
_MOST_STRETCH = 1.4  # Of a patch in training. The image is padded for it.


class Patches:
    """Samples an image around its own voxels, along the model's axes.

    Offsets are rounded to whole voxels, so that nothing is blurred by interpolation.
    """

    def __init__(self, image: Raster, plain: Raster, pose: Array, spacing: Array) -> None:
        """`image` is `plain`, equalised. `spacing` is the model's."""
        self.ndim, unit = image.ndim, float(spacing.min())
        self._shape = image.shape
        self._to_voxels = pose[:-1, :-1] * unit / image.spacing[:, None]
        blurs, self._stencils = _stencils(spacing)
        farthest = np.abs(self._stencils[-1] @ self._to_voxels.T).max(axis=0)
        self._pad = np.ceil(_MOST_STRETCH * farthest).astype(int)
        # An image finer than the training set's is first blurred to their resolution.
        finer = 0.4 * np.sqrt(np.maximum(unit**2 - image.spacing**2, 0))
        blurred = [image.blurred(np.hypot(blur * unit, finer)) for blur in blurs]
        # Equalising turns a wide dark region grey, so the network also gets the true grey values.
        blurred.insert(0, plain.blurred(np.hypot(_PLAIN_BLUR * unit, finer)))
        middle = self._stencils[0][np.abs(self._stencils[0]).sum(axis=1) <= 1]
        self._stencils.insert(0, 2 * middle)
        pads = np.c_[self._pad, self._pad]
        self._layers = [np.pad(each.values, pads, mode="edge") for each in blurred]
        self._strides = np.array(self._layers[0].strides) // self._layers[0].itemsize
        self._offsets = self._offsets_under(np.eye(image.ndim))
        self._steps: list[float] = []

    def pack(self) -> None:
        """Keep the image in 8 bits, so that training can hold those of many cases."""
        self._steps = [float(np.abs(each).max()) / 127 or 1.0 for each in self._layers]
        pairs = zip(self._layers, self._steps, strict=True)
        self._layers = [np.rint(layer / step).astype(np.int8) for layer, step in pairs]

    def at(self, voxels: Array, distortion: Array | None = None) -> Array:
        """Return (sample, voxel) for flat indices. `distortion` turns and stretches the patches."""
        index = np.unravel_index(voxels, self._shape)
        centers = self._pad @ self._strides + sum(map(np.multiply, index, self._strides))
        offsets = self._offsets if distortion is None else self._offsets_under(distortion)
        pairs = zip(self._layers, offsets, strict=True)
        greys = [layer.take(centers + offset[:, None]) for layer, offset in pairs]
        if self._steps:
            greys = [each * np.float32(k) for each, k in zip(greys, self._steps, strict=True)]
        return np.vstack(greys)

    def _offsets_under(self, distortion: Array) -> list[Array]:
        steps = (np.rint(each @ (self._to_voxels @ distortion).T) for each in self._stencils)
        return [np.clip(each, -self._pad, self._pad).astype(int) @ self._strides for each in steps]


def _stencils(spacing: Array) -> tuple[list[float], list[Array]]:
    """Return each scale's blur and its offsets (sample, axis), in the finest voxels."""
    thick = thick_axis(spacing)
    ndim = len(spacing) if thick is None else 2
    cube = np.array(list(product(range(-3, 4), repeat=ndim)), float)
    lengths = np.linalg.norm(cube, axis=1)
    stencils = [step * cube[lengths <= radius] for _, step, radius in _SCALES[ndim]]
    if thick is not None:
        # A thick slice is read as a picture, with a glance at the slices on either side.
        glance, depth = stencils[-1], spacing[thick] / spacing.min()
        stencils = [np.insert(each, thick, 0, axis=1) for each in stencils]
        beside = [np.insert(glance, thick, side * depth, axis=1) for side in (-1, 1)]
        stencils[-1] = np.vstack([stencils[-1], *beside])
    return [blur for blur, _, _ in _SCALES[ndim]], stencils


class Opinion:
    """The atlases' votes on one image, and the way from that image back to their space."""

    def __init__(
        self, layout: Layout, warp: Warp, mean: Raster, votes: Sequence[Array], misfit: float
    ) -> None:
        """`votes` are each (channel, ...) on the `mean` image: weighted, plain, then blurred."""
        self.layout, self.mean, self._votes = layout, mean, votes
        self.misfit = misfit
        """The image's mean squared difference from the template, after registration."""
        self._to_model = np.linalg.inv(warp.pose)
        self._back = warp.inverse(_INVERSE_SPACING * float(mean.spacing.min()))
        self._extent = np.ptp(mean.corners(), axis=1, keepdims=True)
        self._middle = mean.corners().mean(axis=1, keepdims=True)

    def nearness(self, points: Array) -> Array:
        """Return the widest blur of the votes for any structure, in the atlases' space."""
        return self.mean.holding(self._votes[-1].sum(axis=0)).sample(points)

    def in_atlas_space(self, points: Array) -> Array:
        """Map the image's millimetres (axis, point) to the atlases'."""
        points = transform(self._to_model.astype(points.dtype), points)
        mapped: Array = points + self._back.sample(points).T
        return mapped

    def at(self, points: Array) -> Array:
        """Return (feature, point) for points in the atlases' space."""
        gaps = self.layout.nearest(points)
        nearest = gaps == gaps.min(axis=1, keepdims=True)
        place = 5 * (points - self._middle) / self._extent
        index = self.mean.index(points)
        *votes, grey = interpolate_planes([*self._votes, self.mean.values[None]], index)
        return np.vstack([*(2 * each for each in votes), grey, place, nearest.T], dtype=np.float32)


def consult(atlases: Voters, layout: Layout, image: Raster, start: Warp) -> Task[Opinion]:
    """Register an equalised image to the atlases, and collect their votes."""
    warp = yield from portion(atlases.match(image, start), 0, 0.45)
    lattice = atlases.template.mean
    unit = float(lattice.spacing.min())
    points = warp.points(lattice)
    aligned = image.shrunk(image.factors(unit)).sample(points).reshape(lattice.shape)
    weights = atlases.template.weights * image.contains(points).reshape(lattice.shape)
    misfit = float(np.average((aligned - lattice.values) ** 2, weights=weights + np.float32(1e-12)))
    plain = atlases.shares(layout.channel_count)
    votes = [plain.copy(), plain]
    yield from portion(weigh_votes(atlases, aligned, votes[0]), 0.45, 0.9)
    for blur in _VOTE_BLURS:
        yield Progress(0.9, "Comparing with the training cases")
        votes.append(smoothed(votes[0], blur * unit / lattice.spacing))
    return Opinion(layout, warp, lattice, votes, misfit)
