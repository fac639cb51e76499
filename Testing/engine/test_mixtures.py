"""The methods that need no training set."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import dice, settled, started
from scipy import ndimage

from jointprior import Atlas, JointPriorError, Seeds, Volume, segment
from jointprior.mixtures.gaussians import Gaussians
from jointprior.mixtures.histogram import binned, fit_mixture, histogram
from jointprior.phantoms import carotid_case, phantom_case


def test_the_fit_recovers_a_gaussian_and_a_shifted_rayleigh():
    random = np.random.default_rng(0)
    dark, bright = random.normal(0.2, 0.03, 60_000), 0.3 + random.rayleigh(0.12, 140_000)
    mixture = fit_mixture(histogram(binned(np.append(dark, bright))), histogram(binned(dark)))
    assert [law.rayleigh for law in mixture.laws] == [False, True]
    assert np.ravel([law[1:] for law in mixture.laws]) == pytest.approx(
        [0.2, 0.03, 0.3, 0.12], abs=0.004
    )
    assert mixture.shares == pytest.approx([0.3, 0.7], abs=0.005)


def test_the_fit_recovers_gaussians_over_two_channels():
    random = np.random.default_rng(0)
    means, spread = [[0.3, 0.7], [0.5, 0.3]], [[0.004, 0.002], [0.002, 0.003]]
    samples = np.vstack([random.multivariate_normal(m, spread, 5000) for m in means]).T
    weights = np.ones(10_000)
    mixture = Gaussians.start(samples, weights, 2).refitted(samples, weights, 20)
    assert mixture.means == pytest.approx(np.array(means), abs=0.005)
    assert mixture.covariances == pytest.approx(np.array([spread] * 2), abs=4e-4)


def test_one_small_box_fills_both_branches_of_the_carotid():
    case, box = carotid_case(5)
    run = settled(started(case.image, method="adaptive", seeds=Seeds(regions=box)))
    assert dice(run.labels(), case, [1]) > 0.93
    assert ndimage.label(run.labels().voxels[..., -3])[1] == 2
    assert [each.kind for each in run.warnings()] == ["cut"]  # The vessel leaves the scan.
    fitted = run.densities()
    misfit = np.abs(fitted.inside + fitted.outside - fitted.histogram)
    assert misfit.sum() < 0.2 * fitted.histogram.sum()


@pytest.fixture(scope="module")
def atlas():
    """Another subject's blurred labels, with the two grey structures as one class."""
    source = phantom_case(1, ndim=2)
    labels = source.labels.voxels
    masks = {1: (labels == 1) | (labels == 2), 3: labels == 3}
    maps = {k: ndimage.gaussian_filter(mask.astype("f4"), 1.5) for k, mask in masks.items()}
    return Atlas(source.image, {k: replace(source.image, voxels=m) for k, m in maps.items()})


def tissues(case, atlas, **options):
    return segment(case.image, method="atlas-mixture", atlas=atlas, **options).labels


def test_an_atlas_is_registered_whatever_its_scale_and_place(atlas, unseen):
    scores = []
    for case in (phantom_case(seed, ndim=2) for seed in range(100, 106)):
        truth = replace(case.labels, voxels=np.array([0, 1, 1, 3])[case.labels.voxels])
        scores.append(dice(tissues(case, atlas), replace(case, labels=truth), [1, 3]))
    assert np.mean(scores, axis=0).min() > 0.88
    found = tissues(unseen, atlas)
    far = atlas.template.voxel_to_ras + np.eye(4)[:, [0]] * [0, 0, 0, 700]
    maps = {
        k: Volume(np.rint(each.voxels * 255).astype("u1"), far) for k, each in atlas.maps.items()
    }
    moved = tissues(unseen, Atlas(Volume(atlas.template.voxels, far), maps))
    assert (moved.voxels != found.voxels).sum() < 0.04 * (found.voxels > 0).sum()


def test_the_loss_matrix_is_ordered(atlas, unseen):
    sizes = [
        (tissues(unseen, atlas, settings=settings).voxels == 1).sum()
        for settings in ({"loss.0.1": 8}, {}, {"loss.1.0": 8})
    ]
    assert sizes[0] < sizes[1] < sizes[2]


def test_a_second_channel_parts_structures_of_equal_grey(prior, unseen):
    noise = np.random.default_rng(0).normal(0, 0.1, unseen.image.shape)
    second = replace(unseen.image, voxels=(unseen.labels.voxels == 2) + noise)
    one, two = (
        dice(segment(unseen.image, prior, method="atlas-mixture", channels=extra).labels, unseen)[1]
        for extra in ((), [second])
    )
    assert one < two > 0.97


def test_faults_name_their_cause(atlas, unseen):
    image = unseen.image
    flat = replace(image, voxels=np.zeros(image.shape))
    noise = replace(image, voxels=np.random.default_rng(0).random(image.shape))
    away = Volume(atlas.maps[1].voxels, image.voxel_to_ras + np.eye(4)[:, [0]] * [0, 0, 0, 700])
    faults = [
        ("constant", flat, "adaptive", {"seeds": Seeds({1: [[0, 0, 0]]})}),
        ("covers no voxel", image, "adaptive", {"seeds": Seeds(regions=flat)}),
        (
            "covers no voxel",
            image,
            "adaptive",
            {"seeds": Seeds(regions=replace(away, voxels=away.voxels > 0.5))},
        ),
        ("constant", flat, "atlas-mixture", {"atlas": atlas}),
        ("needs an atlas", image, "atlas-mixture", {}),
        ("does not overlap the image", noise, "atlas-mixture", {"atlas": atlas}),
        (
            "does not overlap its template",
            image,
            "atlas-mixture",
            {"atlas": replace(atlas, maps={1: away})},
        ),
    ]
    for message, volume, method, options in faults:
        with pytest.raises(JointPriorError, match=message):
            segment(volume, method=method, **options)
