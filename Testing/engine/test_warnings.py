"""Confidence, measures and warnings, about a result and about a training set."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scenes import dice

from jointprior import Case, Caution, Volume, finish, segment, train_steps
from jointprior.phantoms import PHANTOM_STRUCTURES, arrow_case, centre_seeds


def kinds(found):
    return [(each.kind, each.label) for each in found.warnings]


def changed(volume, voxels):
    return replace(volume, voxels=voxels)


def test_a_warning_is_a_string_that_keeps_its_parts():
    given = Caution("It is cut.", "Scan more.", kind="cut", label=6, place=(1, 2, 3), action="look")
    copy = pickle.loads(pickle.dumps(given))
    assert copy == "It is cut. Scan more."
    assert vars(copy) == vars(given)


def test_confidence_follows_the_dice(prior, unseen):
    result = segment(unseen.image, prior)
    confidences = [each.confidence for each in result.measurements]
    assert confidences == pytest.approx(dice(result.labels, unseen), abs=0.08)
    assert all(each.confidence_known for each in result.measurements)


def test_a_paper_method_claims_no_confidence(prior, unseen):
    result = segment(unseen.image, prior, method="joint")
    assert not any(each.confidence_known for each in result.measurements)


@pytest.mark.parametrize("seeded", [False, True])
def test_the_wrong_anatomy_is_not_trusted_even_with_seeds(prior, unseen, seeded):
    other = Volume(arrow_case(0).image.voxels, unseen.image.voxel_to_ras)
    result = segment(other, prior, seeds=centre_seeds(unseen.labels) if seeded else None)
    assert any("unlike the training images" in each for each in result.warnings)
    assert max(each.confidence for each in result.measurements) < 0.6


def test_a_structure_that_is_not_there_is_left_empty(prior, unseen):
    voxels, gone = unseen.image.voxels, unseen.labels.voxels == 3
    white = np.quantile(voxels, 0.7)
    result = segment(changed(unseen.image, np.where(gone, white, voxels)), prior)
    assert not (result.labels.voxels == 3).any()
    assert ("absent", 3) in kinds(result)
    assert dice(result.labels, unseen, [2]) > 0.85


def test_a_cut_structure_is_named_with_its_place(prior, unseen):
    row = int(np.argwhere(unseen.labels.voxels == 2)[:, 1].mean()) + 3
    result = segment(changed(unseen.image, unseen.image.voxels[:, :row]), prior)
    (cut,) = (each for each in result.warnings if each.kind == "cut")
    assert (cut.label, cut.action) == (2, "look")
    assert cut.place[1] == pytest.approx((unseen.image.voxel_to_ras @ [0, row - 1, 0, 1])[1], abs=1)


def test_a_pixel_size_far_from_the_training_sets_is_named(prior, unseen):
    misstated = Volume(unseen.image.voxels, unseen.image.voxel_to_ras @ np.diag([3, 3, 1, 1]))
    assert ("spacing", None) in kinds(segment(misstated, prior))


@pytest.mark.parametrize("fill", [0, -3024])
def test_constant_padding_changes_nothing(prior, unseen, fill):
    padded = np.pad(unseen.image.voxels, [(15, 15), (15, 15), (0, 0)], constant_values=fill)
    result = segment(changed(unseen.image, padded), prior)
    plain = segment(unseen.image, prior).labels.voxels
    assert np.array_equal(result.labels.voxels[15:-15, 15:-15], plain)
    assert result.warnings == ()


def test_the_other_side_of_the_body_is_found_and_said(prior, unseen):
    case = Case(*(changed(each, each.voxels[::-1]) for each in (unseen.labels, unseen.image)))
    result = segment(case.image, prior)
    assert dice(result.labels, case).min() > 0.85
    assert ("mirrored", None) in kinds(result)


def test_a_scan_that_shows_both_sides_keeps_the_trained_one(prior, unseen):
    voxels = unseen.image.voxels
    found = segment(changed(unseen.image, np.vstack([voxels[::-1], voxels])), prior).labels.voxels
    assert found[len(voxels) :].any()
    assert not found[: len(voxels)].any()


def test_a_picture_has_an_area_and_a_perimeter_in_its_own_unit(prior, unseen):
    result = segment(unseen.image, prior)
    mask, amygdala = result.labels.voxels[..., 0] == 2, result.measurements[1]
    assert (amygdala.area_mm2, amygdala.unit) == (pytest.approx(mask.sum() * 0.36), "mm")
    circle = 2 * np.sqrt(np.pi * amygdala.area_mm2)
    assert circle < amygdala.perimeter_mm * 1.02 < 1.25 * circle
    assert segment(replace(unseen.image, calibrated=False), prior).measurements[1].unit == "px"


def troubles(cases):
    return finish(train_steps(cases, PHANTOM_STRUCTURES, appearance=False)).warnings


def test_training_names_the_case_and_its_trouble(slices):
    first, labels = slices[0], slices[0].labels
    row = int(np.argwhere(labels.voxels == 2)[:, 1].mean())
    sparse = labels.voxels * (np.indices(labels.shape)[1] % 3 == 0)
    faulty = {
        "swapped": replace(first, labels=changed(labels, np.array([0, 2, 1, 3])[labels.voxels])),
        "sparse": replace(first, labels=changed(labels, sparse)),
        "beyond": replace(first, image=changed(first.image, first.image.voxels[:, :row])),
        "duplicate": replace(slices[1], name=first.name),
    }
    assert troubles(slices[:5]) == ()
    for kind, case in faulty.items():
        found = troubles([*slices[1:5], case])
        assert kind in [each.kind for each in found]
        assert all(first.name in each for each in found)
