"""The quick filters, interpolation and distances give what SciPy's and NumPy's do."""

import numpy as np
import pytest
from scipy import ndimage

from jointprior import Volume
from jointprior.imaging.arrays import affine, interleaved, tails, widened
from jointprior.imaging.distance import near_distance, signed_distance
from jointprior.imaging.filters import gradient, smoothed, twice_boxed
from jointprior.imaging.hounsfield import windowed
from jointprior.imaging.interpolation import (
    interpolate,
    interpolate_planes,
    lattice_points,
    nearest,
    picked,
    whole_steps,
)
from jointprior.imaging.raster import Raster
from jointprior.imaging.scan import Scan, cleaned

SHAPES = [(7, 9), (6, 7, 8), (2, 61, 130), (3, 1100)]


def noise(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


@pytest.mark.parametrize("shape", [(7, 9), (5, 1, 6), (6, 7, 8)])
def test_interpolation_agrees_with_scipy(shape):
    values = noise(*shape, 3)
    index = np.random.default_rng(1).uniform(-2, 10, (len(shape), 20_000))
    expected = ndimage.map_coordinates(values[..., 1], index, order=1, mode="nearest")
    assert np.allclose(interpolate(values, index)[:, 1], expected, atol=1e-5)
    assert np.allclose(interpolate(values.astype(float), index)[:, 1], expected, atol=1e-5)
    assert np.allclose(interpolate(values[..., 1], index), expected, atol=1e-5)


def test_interpolation_bears_no_points_and_points_that_are_not_numbers():
    assert interpolate(noise(4, 5, 3), np.empty((2, 0))).shape == (0, 3)
    found = interpolate(noise(4, 5, 3), np.array([[np.nan, np.inf], [1, -np.inf]]))
    assert np.isnan(found[0]).all()
    assert found[1] == pytest.approx(noise(4, 5, 3)[3, 0])


def test_interpolation_finds_its_voxel_in_an_array_too_large_for_single_precision():
    values = np.zeros((257, 256, 257), np.uint8)
    values[256, 254, 255] = 8
    assert interpolate(values, np.array([[256.0], [254.0], [254.75]])) == pytest.approx([6])


def test_a_lattice_on_whole_voxels_is_picked_as_it_would_be_interpolated():
    values, shape = noise(6, 7, 8), (9, 5, 10)
    matrix = affine(np.array([[0, 0, 1], [-1, 0, 0], [0, 1, 0]]), [-2, 7, 1])
    expected = interpolate(values, lattice_points(matrix, shape))
    assert np.allclose(picked(values, whole_steps(matrix), shape), expected, atol=1e-6)
    for other in (affine(np.eye(2), 0.5), affine(2 * np.eye(2)), affine([[1, 1], [0, 1]])):
        assert whole_steps(other) is None


@pytest.mark.parametrize("shape", SHAPES)
def test_filters_agree_with_scipy(shape):
    values, sizes = noise(*shape), np.array([1.5, 0.8, 2][: len(shape)])
    blur = ndimage.gaussian_filter(values, sizes, mode="nearest", truncate=2.5)
    assert np.allclose(smoothed(values, sizes), blur, atol=1e-5)
    assert np.allclose(smoothed(np.stack([values, -values]), sizes)[1], -blur, atol=1e-5)
    widths = np.array([5, 19, 3][: len(shape)])
    boxed = ndimage.uniform_filter(ndimage.uniform_filter(values, widths), widths)
    assert np.allclose(twice_boxed(values, widths), boxed, atol=1e-5)
    assert np.allclose(gradient(values, sizes), np.gradient(values, *sizes), atol=1e-5)
    radius, mask = np.arange(len(shape)), values > 0.97
    assert (widened(mask, radius) == ndimage.maximum_filter(mask, 2 * radius + 1)).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_regridding_is_interpolation_at_the_other_lattices_voxels(shape):
    raster = Raster(noise(*shape, 2), np.full(len(shape), 1.5), np.zeros(len(shape)))
    onto = Raster.covering(raster.corners(), 2.0, np.array([0.7, 4, 1.1][: len(shape)]))
    found = raster.regridded(onto).values
    assert np.allclose(found.reshape(-1, 2), raster.sample(onto.points()), atol=2e-4)


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (0.8, 1.3, 5), (0.01, 0.01, 10)])
def test_a_near_distance_is_the_whole_one_clipped(spacing):
    spacing = np.array(spacing, float)
    mask = ndimage.gaussian_filter(noise(*(30, 25, 20)[: len(spacing)]), 3) > 0.5
    near, whole = near_distance(mask, spacing, 3.5), signed_distance(mask, spacing).clip(-3.5, 3.5)
    # The whole one measures to the voxel with the nearest centre, not with the nearest face.
    assert ((near < 0) == mask).all()
    assert (np.abs(near) <= np.abs(whole) + 1e-5).all()
    assert np.abs(near - whole).mean() < 0.15


@pytest.mark.parametrize("count", [1, 2, 1000])
def test_tails_are_quantiles(count):
    assert tails(noise(count), 0.02) == pytest.approx(np.quantile(noise(count), [0.02, 0.98]))


@pytest.mark.parametrize("linear", [[[0.9, 0.3], [-0.31, 1.1]], [[0, 1], [-1, 0]]])
def test_the_nearest_values_are_scipys(linear):
    values, matrix = noise(400, 500), affine(np.array(linear), [-20, 300])
    expected = ndimage.affine_transform(
        values, matrix, 0, (600, 600), order=0, mode="grid-constant"
    )
    assert 0.2 < (expected > 0).mean() < 0.8
    assert (nearest(values, matrix, (600, 600)) == expected).mean() > 0.98  # But for ties.


def test_planes_are_interpolated_as_channels_are():
    values, index = noise(6, 7, 8, 3), 9 * noise(3, 50) - 1
    planes = np.moveaxis(values, -1, 0).copy()
    found = np.vstack(interpolate_planes([planes[:1], planes[1:]], index))
    assert np.allclose(found.T, interpolate(values, index), atol=1e-5)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("soft_tissue", [False, True])
def test_a_large_scan_is_cleaned_slab_by_slab_as_it_would_be_at_once(order, soft_tissue):
    voxels = np.asarray(2000 * noise(130, 101, 77) - 1000, np.int16, order)
    scan, factors = Scan(Volume(voxels), soft_tissue), np.array([4, 3, 2])
    clean = cleaned(windowed(scan.raster.values) if soft_tissue else scan.raster.values)
    blocks = np.pad(clean, [(0, 2), (0, 1), (0, 1)], "edge").reshape(33, 4, 34, 3, 39, 2)
    found = scan.cleaned(scan.raster, factors)
    assert np.allclose(found.values, blocks.mean(axis=(1, 3, 5)), atol=1e-5)
    assert found.origin.tolist() == [1.5, 1, 0.5]


def test_interleaving_is_stacking():
    planes = list(noise(3, 300, 200))
    assert (interleaved(planes) == np.stack(planes, axis=-1)).all()
