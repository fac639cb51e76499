"""What the training cases show of how anatomy may vary: symmetries, deformations and shading."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...imaging.arrays import Array, affine, transform
from ...imaging.raster import Raster
from ...imaging.scan import fine_axes
from ...registration.mean_image import likeness
from ..cases import Crop
from ..locator import Locator
from ..shape_fit import LOCAL, ShapeTarget, core
from ..shapes import ShapeModel

_SYMMETRIC_OVERLAP = 0.8  # The share of each mean shape that its mirror image must cover.
_SYMMETRIC_LIKENESS = 0.6  # The mean image's correlation with its mirror image.
_MOVES = 24  # Deformations that are drawn ahead. Each also serves backwards.
_MOVE_SIZE = 0.7  # Standard deviations of the shape model, on top of the case's own.
_MOVE_REACH = 5.0  # voxels from a surface
_MOVE_STEP = 3.0  # voxels


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A mirroring of the model's millimetres, which lays structure k over `partners[k]`."""

    matrix: Array
    partners: Array


def symmetries(means: Sequence[Raster], locator: Locator, spacing: Array) -> list[Symmetry]:
    """Return the mirrorings that leave the mean shapes, and the mean image, much as they are."""
    assert locator.template is not None
    centers, target, found = locator.centers, ShapeTarget(means), []
    bodies = [mean.points(core(mean)) for mean in means]
    for axis in np.flatnonzero(fine_axes(spacing)):
        flip = np.diag(np.where(np.arange(len(spacing)) == axis, -1.0, 1.0))
        start = affine(flip, centers.mean(axis=1) - flip @ centers.mean(axis=1))
        gaps = np.linalg.norm(transform(start, centers)[..., None] - centers[:, None], axis=0)
        partners = gaps.argmin(axis=1)
        if (partners[partners] != np.arange(len(means))).any():
            continue
        others = [means[partner] for partner in partners]
        matrix = target.fit(others, start, LOCAL._replace(turn=0.3, strain=0.01), start)
        overlaps = [
            np.mean(other.sample_distance(transform(matrix, body)) < 0.5 * spacing.min())
            for other, body in zip(others, bodies, strict=True)
        ]
        alike = likeness(locator.template.probe(), locator.template.mean, matrix)
        if min(overlaps) >= _SYMMETRIC_OVERLAP and alike >= _SYMMETRIC_LIKENESS:
            found.append(Symmetry(matrix, partners))
    return found


def shading(cases: Sequence[Crop], structure_count: int) -> float:
    """Return how much the slope of grey across a structure usually differs between the cases.

    It counts in the image's deviations for each of the structure's own, along one axis.
    """
    slopes: list[list[Array]] = [[] for _ in range(structure_count)]
    for case in cases:
        image = case.intensities()
        spread = float(image.values.std())
        for index in np.flatnonzero(case.volumes_ml).tolist():
            points = case.points(index)
            greys = image.values[case.labels.values == index + 1] / spread
            places = points - points.mean(axis=1, keepdims=True)
            places /= places.std(axis=1, keepdims=True) + 1e-9
            slopes[index].append(np.linalg.lstsq(places.T, greys - greys.mean(), rcond=None)[0])
    variances = [np.var(each, axis=0, ddof=1).mean() for each in slopes if len(each) > 1]
    return float(np.sqrt(np.median(variances))) if variances else np.inf


def shape_moves(shapes: Sequence[ShapeModel], region: Array, spacing: Array) -> list[Raster]:
    """Draw displacements (..., axis) of `region` that change the shapes as their modes do.

    Sampling a distance φ at x + u gives φ + u · ∇φ, so a mode m is the displacement m ∇φ.
    """
    unit, random = float(spacing.min()), np.random.default_rng(0)
    lattice = Raster.covering(region, 0.0, np.maximum(spacing, _MOVE_STEP * unit))
    points = lattice.points()
    moves = np.zeros((points.shape[1], _MOVES, lattice.ndim), np.float32)
    total = np.full(points.shape[1], 0.2, np.float32)
    for shape in shapes:
        mean = shape.mean
        weights = np.exp(-0.5 * (mean.sample_distance(points) / (_MOVE_REACH * unit)) ** 2)
        near = np.flatnonzero(weights > 0.01)
        normals = mean.holding(np.moveaxis(mean.gradient(), 0, -1)).sample(points[:, near])
        modes = mean.holding(shape.modes).sample(points[:, near]) * shape.unit
        # The pose takes out a structure's swelling, so that is a mode too, with a long tail.
        swelling = mean.holding(shape.spread).sample(points[:, near])[:, None]
        change = modes @ random.standard_normal((modes.shape[1], _MOVES))
        change += swelling * random.laplace(0, 0.7, _MOVES)
        moves[near] += (weights[near, None] * change)[..., None] * normals[:, None]
        total[near] += weights[near]
    moves *= _MOVE_SIZE * fine_axes(spacing) / total[:, None, None]
    fields = moves.swapaxes(0, 1).reshape(_MOVES, *lattice.shape, -1)
    return [lattice.holding(field).blurred(0.8 * _MOVE_STEP * unit) for field in fields]
