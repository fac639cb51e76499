"""A point distribution model beside the level set model of left ventricles (Yang 2004, section 3).

Shapes are aligned rigidly: the centroid is the origin, and the right ventricle lies at angle zero.
"""

import tempfile
from pathlib import Path

import harness as h
import numpy as np
from matplotlib.figure import Figure
from scipy import interpolate, ndimage, spatial, stats

RIGHT, LEFT = 1, 3
LANDMARKS, MODES, BINS, SAMPLES = 32, 5, 5, 100_000
ANGLES = np.arange(LANDMARKS) * 2 * np.pi / LANDMARKS
DENSE = np.arange(128) * 2 * np.pi / 128
AXIS = np.arange(-32, 32.1, 2.0)
LATTICE = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), -1).reshape(-1, 2).astype("f4")


class Pca:
    def __init__(self, rows):
        self.mean = rows.mean(axis=0)
        _, singular, modes = np.linalg.svd(rows - self.mean, full_matrices=False)
        self.modes, self.spreads = modes[:MODES], singular[:MODES] / np.sqrt(len(rows) - 1)
        self.shares = (singular**2 / (singular**2).sum())[:MODES]

    def coefficients(self, rows):
        return (rows - self.mean) @ self.modes.T / self.spreads

    def shape(self, coefficients):
        return self.mean + (coefficients * self.spreads) @ self.modes


def rays(angles):
    return np.stack([np.cos(angles), np.sin(angles)], -1)


def landmarks(case):
    """Return the left ventricle's boundary at equal angles, as x, y, x, y and so on."""
    labels = case.labels.voxels.squeeze()
    center, right = (np.argwhere(labels == label).mean(axis=0) for label in (LEFT, RIGHT))
    zero = np.arctan2(*(right - center)[::-1])
    steps = np.arange(0, 60, 0.05)
    points = center + rays(zero + ANGLES)[:, None] * steps[:, None]
    inside = ndimage.map_coordinates((labels == LEFT) * 1.0, np.moveaxis(points, -1, 0), order=1)
    return (rays(ANGLES) * steps[(inside < 0.5).argmax(axis=1), None]).ravel()


def radii_at(shapes, angles):
    radii = (shapes.reshape(-1, LANDMARKS, 2) * rays(ANGLES)).sum(axis=-1)
    weights = [np.interp(angles, ANGLES, one, period=2 * np.pi) for one in np.eye(LANDMARKS)]
    return (radii @ weights).astype("f4")


def outline(shapes):
    return radii_at(shapes, DENSE)[..., None] * rays(DENSE).astype("f4")


def embedded(shapes):
    """Return each landmark shape's signed distance on the lattice."""
    edge = outline(shapes)
    nearest = ((edge**2).sum(axis=-1)[..., None] - edge @ (2 * LATTICE.T)).min(axis=1)
    distance = np.sqrt(np.maximum(nearest + (LATTICE**2).sum(axis=1), 0))
    inside = np.linalg.norm(LATTICE, axis=1) < radii_at(shapes, np.arctan2(*LATTICE.T[::-1]))
    return np.where(inside, -distance, distance)


def zero_level(field):
    smooth = interpolate.RectBivariateSpline(AXIS, AXIS, field.reshape(len(AXIS), -1))
    steps = np.arange(0, AXIS[-1], 0.05)
    values = smooth.ev(*np.moveaxis(rays(DENSE)[:, None] * steps[:, None], -1, 0))
    return rays(DENSE) * steps[(values > 0).argmax(axis=1), None]


def mean_distance(first, second):
    gaps = spatial.distance.cdist(first, second)
    return max(gaps.min(axis=0).mean(), gaps.min(axis=1).mean())


def chi_squared(coefficients):
    """Test standard normality, with equally likely bins along each mode."""
    bins = np.minimum((stats.norm.cdf(coefficients) * BINS).astype(int), BINS - 1)
    cells = np.ravel_multi_index(tuple(bins.T), (BINS,) * MODES)
    return stats.chisquare(np.bincount(cells, minlength=BINS**MODES))


def draw_modes(points, levels):
    figure = Figure(figsize=(10, 6), layout="constrained")
    for (mode, place), axes in np.ndenumerate(figure.subplots(3, 5, sharex=True, sharey=True)):
        moved = (place - 2) * np.eye(MODES)[mode]
        twin = levels.coefficients(embedded(points.shape(np.eye(MODES)[mode])))[0, mode]
        axes.fill(*outline(points.shape(moved))[0].T, fill=False, color="red")
        axes.fill(*zero_level(levels.shape(moved * np.sign(twin))).T, fill=False, color="green")
        axes.set(title=f"mode {mode + 1}, {place - 2:+} SD", aspect=1)
    path = Path(tempfile.gettempdir()) / "jointprior-modes.png"
    figure.savefig(path)
    print(f"\nThe modes are drawn in {path}: points in red, level sets in green.")


def point_model():
    training = np.array([landmarks(case) for case in h.cases("heart-2d", "train")])
    points, levels = Pca(training), Pca(embedded(training))
    twins = zip(
        points.coefficients(training).T, levels.coefficients(embedded(training)).T, strict=True
    )
    h.heading("mode", *range(1, MODES + 1))
    h.row("share of variance, points", *(f"{share:.1%}" for share in points.shares))
    h.row("share of variance, level sets", *(f"{share:.1%}" for share in levels.shares))
    h.row("correlation of the two", *(f"{abs(np.corrcoef(a, b)[0, 1]):.2f}" for a, b in twins))

    gaps = []
    for shape in map(landmarks, h.cases("heart-2d", "test", 12)):
        by_points = outline(points.shape(points.coefficients(shape)))[0]
        by_levels = zero_level(levels.shape(levels.coefficients(embedded(shape))))
        gaps.append(mean_distance(by_points, by_levels))
    print(f"\nDistances between the two estimates, in pixels: {h.slashed(gaps, 2)}")

    draws = np.random.default_rng(0).standard_normal((SAMPLES, MODES))
    found = [levels.coefficients(embedded(points.shape(part))) for part in np.split(draws, 1000)]
    h.heading("samples", "chi-squared", "degrees of freedom", "p")
    for title, coefficients in [("point model", np.vstack(found)), ("level set model", draws)]:
        test = chi_squared(coefficients)
        h.row(title, f"{test.statistic:.0f}", BINS**MODES - 1, f"{test.pvalue:.2g}")
    draw_modes(points, levels)
