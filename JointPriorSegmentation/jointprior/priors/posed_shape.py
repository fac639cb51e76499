"""One structure's model on a scan's voxels, and the most probable shape given a contour."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np

from ..imaging.arrays import Array, Box, box_shape, interleaved, transform
from ..levelset.cache import VoxelCache
from ..levelset.contour import Contour
from ..registration.affine import scale_of
from .placement import Placement
from .shape_fit import core

# The pose is never exact, so small moves are modes too. Standard deviations, for a pose that was
# fitted to the image and for one that comes from seeds alone; a shift is a share of the radius.
_POSE_SPREADS = {True: (0.06, 0.04, 0.05), False: (0.25, 0.12, 0.12)}


class PosedShape:
    """Distances are in the scan's millimetres. Coefficients are standard normal."""

    def __init__(self, placement: Placement, index: int, pose: Array | None = None) -> None:
        """Without a `pose` of its own, the group's is refined by the image."""
        self.placement = placement
        self.model = placement.model.shapes[index]
        self.pose = (
            self.model.refined_pose(placement.image, placement.pose) if pose is None else pose
        )
        self._to_model = np.linalg.inv(self.pose)
        self._scale = scale_of(self.pose)
        locator = placement.model.locator
        self._center = locator.centers[:, [index]]
        self._moves = _small_moves(locator.spreads[index], locator.template is not None)
        self.mode_count = self.model.modes.shape[-1] + len(self._moves)
        self._shape = VoxelCache(placement.window.grid, 2 + self.mode_count, self._sample_shape)
        mean = self.model.mean
        self._fields = mean.holding(interleaved([self.model.spread, *mean.gradient()]))

    def contour(self) -> Contour:
        """Return the mean shape as a contour."""
        image, box = self.placement.image, self.box
        if min(box_shape(box)) == 0:
            return Contour(self.placement.window.grid, np.ones(image.shape, np.float32))
        field = self.mean_in(box)
        # A thin mean shape, or one between thick slices, must still hold a voxel.
        field -= max(field.min() + image.spacing.min() / 2, 0)
        return Contour(self.placement.window.grid, field, box)

    def mean_in(self, box: Box) -> Array:
        """Return the distance to the mean shape, in a box of the window."""
        near = self.placement.image.cropped(box)
        distance: Array = self.model.mean.warped(self._to_model, near).values * self._scale
        return distance

    def foresee(self, voxels: Array) -> None:
        """Sample the model at many voxels at once, which costs less than a few at each step."""
        self._shape.fill(voxels)
        if self.model.intensities is not None:
            self.classes.fill(voxels)

    @cached_property
    def front_size(self) -> int:
        """The number of voxels on the mean shape's front."""
        return self.contour().front.size

    @cached_property
    def box(self) -> Box:
        """The part of the window that holds the mean shape."""
        image, mean = self.placement.image, self.model.mean
        inside = transform(self.pose, mean.points(core(mean)))
        return image.box_around(inside, 2 * np.maximum(image.spacing, self.model.unit))

    def at(self, voxels: Array) -> tuple[Array, Array, Array]:
        """Return the mean distance, its spread, and the modes as (voxel, mode)."""
        rows = self._shape[voxels]
        return rows[:, 0], rows[:, 1], rows[:, 2:]

    def distance(self, voxels: Array, coefficients: Array) -> Array:
        mean, _, modes = self.at(voxels)
        distance: Array = mean + modes @ coefficients
        return distance

    def normal_equations(self, voxels: Array, distances: Array) -> tuple[Array, Array]:
        """Return the precision and the pull on the coefficients of one sample's worth of these."""
        mean, spread, modes = self.at(voxels)
        weighted = modes.T / (spread**2 * max(voxels.size, 1))
        return weighted @ modes, weighted @ (distances - mean)

    @cached_property
    def intensity_equations(self) -> tuple[Array, Array]:
        """Return the same for what the image says about the coefficients, by the joint model."""
        precision, pull = np.zeros((self.mode_count,) * 2), np.zeros(self.mode_count)
        if self.model.intensities is not None:
            probe, learned = self.model.image_modes
            points = transform(self.pose, probe.points)
            weights = probe.weights * self.placement.image.contains(points)
            if weights.sum() > 0:
                modes = np.hstack([learned, self._move_modes(probe.points, probe.gradients)])
                residual = self.placement.image.sample(points) - probe.values
                residual -= np.average(residual, weights=weights)
                weighted = modes.T * weights / max(weights @ residual**2, 1e-2 * weights.sum())
                precision, pull = weighted @ modes, weighted @ residual
        return precision, pull

    @cached_property
    def classes(self) -> VoxelCache:
        """The intensity's mean and variance if a voxel is inside, then those if it is outside."""
        assert self.model.intensities is not None
        classes = self.model.mean.holding(self.model.intensities.classes)
        return VoxelCache(
            self.placement.window.grid, 4, lambda voxels: classes.sample(self.in_model(voxels))
        )

    def in_model(self, voxels: Array) -> Array:
        """Return the positions (axis, voxel) of flat indices, in the model's millimetres."""
        return transform(self._to_model, self.placement.window.points(voxels))

    def _sample_shape(self, voxels: Array) -> Array:
        points = self.in_model(voxels)
        fields = self._fields.sample(points)
        learned = self._fields.holding(self.model.modes).sample(points) * self.model.unit
        moves = self._move_modes(points, fields[:, 1:].T)
        mean = self.model.mean.sample_distance(points)
        rows: Array = np.column_stack([mean, fields[:, 0], learned, moves]) * self._scale
        return rows

    def _move_modes(self, points: Array, gradients: Array) -> Array:
        offsets = np.vstack([points - self._center, np.ones(points.shape[1])])
        products = (gradients[:, None] * offsets).reshape(-1, points.shape[1])
        modes: Array = products.T @ self._moves.reshape(len(self._moves), -1).T
        return modes


def _small_moves(spread: Array, fitted: bool) -> Array:
    """Return one standard deviation of each shift, turn and stretch, as [linear | shift]."""
    ndim = len(spread)
    shift, turn, stretch = _POSE_SPREADS[fitted]
    moves = []
    for first, second in [*combinations(range(ndim), 2), *((axis, axis) for axis in range(ndim))]:
        move = np.zeros((ndim, ndim + 1))
        move[second, first] = -turn
        move[first, second] = stretch if first == second else turn
        moves.append(move)
    for axis in range(ndim):
        move = np.zeros((ndim, ndim + 1))
        move[axis, -1] = shift * np.sqrt(np.trace(spread))
        moves.append(move)
    return np.array(moves)
