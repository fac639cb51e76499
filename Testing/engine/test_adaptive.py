"""`adaptive` from one click: its classes, its range of grey, and its leaks."""

import numpy as np
import pytest
from scenes import settled, started

from jointprior import Corrections, JointPriorError, Seeds, Volume, segment


def noisy(grey, deviation=3):
    return Volume(grey + np.random.default_rng(0).normal(0, deviation, grey.shape))


def clicked(image, *points, **options):
    seeds = Seeds({label: [[*point, 0][:3]] for label, point in enumerate(points, 1)})
    return settled(started(image, method="adaptive", seeds=seeds, **options))


def size(run, label=1):
    return int((settled(run).labels().voxels == label).sum())


def kinds(run):
    return [each.kind for each in run.warnings()]


def rooms():
    """A room of 1,600 pixels, and a corridor to one of 4,158."""
    grey = np.zeros((150, 70))
    grey[5:45, 15:55] = grey[85:148, 2:68] = grey[45:85, 33:38] = 100
    return noisy(grey, 4)


def target():
    """In Hounsfield units: a square of 900 pixels at 40, in one of 2,500 at 200, in fat and air."""
    grey = np.full((130, 130), -1000.0)
    grey[15:115, 15:115], grey[40:90, 40:90], grey[50:80, 50:80] = -100, 200, 40
    return noisy(grey)


def test_the_classes_are_fitted_where_the_click_is():
    run = clicked(target(), (65, 65))
    assert size(run) == pytest.approx(900, rel=0.05)
    assert kinds(run) == []
    fitted = run.densities()
    low, high = fitted.ranges[1]
    assert -100 < low < 40 < high < 200
    assert fitted.intensities[fitted.inside.argmax()] == pytest.approx(40, abs=8)
    assert fitted.histogram.sum() * np.diff(fitted.intensities).mean() == pytest.approx(1)
    assert len(list(fitted)) == 4


def test_a_range_in_the_images_own_greys_overrides_the_fit_until_it_is_dropped():
    run = clicked(target(), (65, 65))
    before, fitted, early = run.labels().voxels, run.densities(), run.snapshot()
    run.configure({"highest_grey.1": 260})
    assert run.densities().ranges[1] == pytest.approx((fitted.ranges[1][0], 260), abs=1)
    assert np.array_equal(run.densities().histogram, fitted.histogram)
    assert size(run) == pytest.approx(2500, rel=0.05)
    run.restore(early)
    assert size(run) == pytest.approx(2500, rel=0.05)
    with pytest.raises(JointPriorError, match="is empty"):
        run.configure({"lowest_grey": 90, "highest_grey": 80})
    assert run.done
    run.configure({})
    assert np.array_equal(settled(run).labels().voxels, before)


def test_a_seed_outside_the_range_is_kept_and_reported():
    run = clicked(target(), (65, 65), settings={"lowest_grey": 100})
    assert 0 < size(run) < 40
    assert kinds(run) == ["range"]


@pytest.mark.parametrize("settings", [{}, {"classes": 2, "smoothness": 0.3}])
def test_a_front_is_taken_back_to_the_step_before_its_leak(settings):
    assert size(clicked(rooms(), (25, 35), settings=settings)) == pytest.approx(1650, rel=0.07)


def test_a_free_front_leaks_and_says_so_unless_smoothness_stops_it():
    leaked = clicked(rooms(), (25, 35), settings={"stop_leaks": 0, "smoothness": 0.3})
    assert size(leaked) > 5000
    assert "may have leaked" in leaked.warnings()[0]
    held = clicked(rooms(), (25, 35), settings={"stop_leaks": 0, "smoothness": 4})
    assert size(held) == pytest.approx(1600, rel=0.05)


@pytest.mark.parametrize(("side", "expected", "warned"), [(24, 576, ["doubt"]), (90, 16, [])])
def test_a_click_on_a_speck_means_its_organ_unless_that_is_far_larger(side, expected, warned):
    grey = np.zeros((110, 110))
    grey[55 - side // 2 : 55 + side // 2, 55 - side // 2 : 55 + side // 2] = 100
    grey[53:57, 53:57] = 55
    run = clicked(noisy(grey, 2), (55, 55))
    assert size(run) == pytest.approx(expected, abs=25)
    assert kinds(run) == warned


def halves():
    """Two touching halves of 1,250 pixels, too alike to be told apart unasked."""
    grey = np.zeros((110, 110))
    grey[30:55, 30:80], grey[55:80, 30:80] = 100, 110
    return noisy(grey, 2)


def test_an_outside_click_takes_its_grey_out_of_the_range():
    run = clicked(halves(), (42, 55))
    assert size(run) == pytest.approx(2500, rel=0.05)
    run.correct(Corrections(clicks={0: [[76, 35, 0]]}))
    assert run.densities().ranges[1][1] < 110
    assert size(run) == pytest.approx(1250, rel=0.08)
    run.correct(Corrections())
    assert size(run) == pytest.approx(2500, rel=0.05)


def test_another_structures_seed_counts_as_outside():
    run = clicked(halves(), (42, 55), (76, 35))
    assert [size(run, 1), size(run, 2)] == pytest.approx([1250, 1250], rel=0.08)


def test_each_click_of_a_structure_gets_its_own_territory():
    seeds = Seeds({1: [[25, 35, 0], [115, 35, 0]]})
    found = segment(rooms(), method="adaptive", seeds=seeds).labels.voxels
    assert found[5:45, 15:55].mean() > 0.97 < found[85:148, 2:68].mean()


def test_the_user_can_choose_the_inside_classes():
    image = noisy(np.repeat([10.0, 50, 90], 30)[:, None] * np.ones(40))
    assert size(clicked(image, (45, 20))) == pytest.approx(1200, rel=0.04)
    assert size(clicked(image, (45, 20), settings={"last_inside": 3})) == 2400


@pytest.mark.parametrize("shape", [(2, 2), (3, 40), (60, 50), (2, 2, 2), (14, 12, 3)])
@pytest.mark.parametrize("kind", ["noise", "ramp", "speck", "holes"])
def test_no_seed_in_an_image_is_refused(shape, kind):
    random = np.random.default_rng(0)
    grey = {
        "noise": random.random(shape),
        "ramp": np.indices(shape).sum(axis=0),
        "speck": np.arange(np.prod(shape)).reshape(shape) == 0,
        "holes": np.where(np.indices(shape).sum(axis=0) % 5 == 4, np.nan, random.random(shape)),
    }[kind]
    for corner in (np.zeros(len(shape), int), np.array(shape) - 1):
        run = clicked(Volume(grey.astype("f4")), corner)
        assert run.labels().voxels[tuple(corner)] == 1
        assert np.isfinite(run.densities()).all()
