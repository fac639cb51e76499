"""The trained methods on generated scans, and the faults that they report."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import dice, settled, started
from scipy import ndimage

from jointprior import Case, JointPriorError, Seeds, Volume, segment, train
from jointprior.phantoms import PHANTOM_STRUCTURES, centre_seeds, phantom_case


@pytest.mark.parametrize("method", ["auto", "joint", "interaction", "neighbor-distance"])
def test_a_method_finds_the_structures_and_beats_its_starting_shape(prior, unseen, method):
    run = started(unseen.image, prior, method=method)
    before = dice(run.labels(), unseen)
    after = dice(settled(run).labels(), unseen)
    assert after.min() > 0.88
    assert after.mean() > before.mean()
    assert run.warnings() == []


def test_a_prior_beats_none_and_auto_beats_the_rest(prior):
    cases = [phantom_case(seed, ndim=2, noise=12) for seed in range(100, 104)]

    def mean_dice(method):
        found = [
            segment(c.image, prior, method=method, seeds=centre_seeds(c.labels)) for c in cases
        ]
        return np.mean([dice(r.labels, c) for r, c in zip(found, cases, strict=True)])

    published = mean_dice("shape"), mean_dice("joint")
    assert mean_dice("chan-vese") + 0.1 < min(published) <= max(published) < mean_dice("auto")


def test_auto_works_from_three_cases_of_thick_slices_in_hounsfield_units():
    def thick(seed):
        case = phantom_case(seed)
        matrix = case.image.voxel_to_ras @ np.diag([1, 1, 3, 1])
        grey = case.image.voxels[..., ::3] / case.image.voxels.mean() * 80 - 1000
        return Case(Volume(case.labels.voxels[..., ::3], matrix), Volume(grey, matrix))

    case = thick(100)
    prior = train([thick(k) for k in range(3)], effort="quick")
    assert dice(segment(case.image, prior).labels, case).min() > 0.8


@pytest.mark.parametrize("seeded", [False, True])
def test_the_structures_are_found_at_any_angle_in_a_large_image(prior, unseen, seeded):
    def moved(volume, order):
        turned = ndimage.rotate(volume.voxels, 130, order=order)
        return Volume(np.pad(turned, [(150, 20), (10, 90), (0, 0)]), volume.voxel_to_ras)

    case = Case(moved(unseen.labels, 0), moved(unseen.image, 1))
    seeds = centre_seeds(case.labels) if seeded else None
    assert dice(segment(case.image, prior, seeds=seeds).labels, case).min() > 0.85


def test_a_finer_image_than_the_training_set_is_segmented_on_its_own_grid(prior, unseen):
    def doubled(volume):
        voxels = volume.voxels.repeat(2, 0).repeat(2, 1)
        return Volume(voxels, volume.voxel_to_ras @ np.diag([0.5, 0.5, 1, 1]))

    case = Case(doubled(unseen.labels), doubled(unseen.image))
    assert dice(segment(case.image, prior).labels, case).min() > 0.88


def test_a_shape_only_prior_is_used_and_named(shape_only, unseen):
    result = segment(unseen.image, shape_only, seeds=centre_seeds(unseen.labels))
    assert dice(result.labels, unseen).mean() > 0.8
    assert "shape-only" in result.warnings[0]


def test_a_second_likely_place_is_warned_about_until_seeds_decide(prior, unseen):
    voxels = unseen.image.voxels
    twice = replace(unseen.image, voxels=np.vstack([voxels, voxels]))
    assert "Another place" in segment(twice, prior).warnings[0]
    assert segment(twice, prior, seeds=centre_seeds(unseen.labels)).warnings == ()


def test_uncertainty_is_high_where_the_result_is_wrong(prior, unseen):
    run = settled(started(unseen.image, prior))
    found, doubt = run.labels(crop=True), run.uncertainty().voxels
    truth = run._stage.window.labels_from(unseen.labels)[..., None]
    wrong = found.voxels != truth
    assert 0 <= doubt.min() <= doubt.max() <= 1
    assert doubt[wrong].mean() > 4 * doubt[~wrong & (truth > 0)].mean()


def test_seeds_are_matched_by_label_or_name(prior, unseen):
    points = centre_seeds(unseen.labels).points
    named = Seeds({"hippocampus\xa0": points[1], "2": points[2], "Ventricle-1": points[3]})
    run = started(unseen.image, prior, method="chan-vese", seeds=named)
    assert run.structures == PHANTOM_STRUCTURES
    alone = started(unseen.image, method="chan-vese", seeds=Seeds({"Cyst": points[3]}))
    assert [(each.label, each.name) for each in alone.structures] == [(1, "Cyst")]


def test_faults_name_their_cause(prior, shape_only, unseen):
    image = unseen.image
    flat = replace(image, voxels=np.full(image.shape, 7))
    faults = [
        ("outside the image", image, prior, {"seeds": Seeds({1: [[900, 0, 0]]})}),
        ("'Liver' names no structure", image, prior, {"seeds": Seeds({"Liver": [[0, 0, 0]]})}),
        ("needs a prior", image, None, {}),
        ("needs seeds", image, None, {"method": "chan-vese"}),
        ("shape-only prior cannot find", image, shape_only, {}),
        ("needs a prior trained with images", image, shape_only, {"method": "joint"}),
        ("prior is 2D and the image is 3D", phantom_case(0).image, prior, {}),
        ("constant", flat, prior, {}),
        ("no finite values", replace(image, voxels=np.full(image.shape, np.nan)), prior, {}),
        ("no method 'snake'", image, prior, {"method": "snake"}),
        ("Did you mean smoothness", image, prior, {"settings": {"smothness": 1}}),
        ("from 0 to 1", image, prior, {"settings": {"balance": 2}}),
        ("no structure 9", image, prior, {"settings": {"smoothness.9": 1}}),
    ]
    for message, volume, model, options in faults:
        with pytest.raises(JointPriorError, match=message):
            segment(volume, model, **options)
