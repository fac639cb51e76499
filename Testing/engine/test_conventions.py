"""What training learns of how a set was made: its framing, its flat cuts and its grey scale."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import dice, settled, started

from jointprior import Corrections, Prior, finish, segment, train, train_steps
from jointprior.imaging.arrays import affine, transform
from jointprior.imaging.hounsfield import needs_window, windowed
from jointprior.imaging.raster import Raster
from jointprior.priors.networks.habit import Habit
from jointprior.training.prior import model_of

BOX = np.array([[-10.0, 10.0], [-20.0, 20.0]])


def picture(side):
    return Raster(np.zeros((side, side)), np.ones(2), np.zeros(2))


def test_a_habit_grows_with_the_picture_and_finds_another_place_odd():
    poses = [affine(zoom * np.eye(2), zoom * np.array([30, 60])) for zoom in (1, 2)]
    habit = Habit.of([picture(100), picture(200)], [1, 2], poses, BOX)
    usual = habit.pose(picture(300), 3)
    assert transform(usual, BOX) == pytest.approx(3 * (BOX + np.array([[30], [60]])))
    assert habit.oddness(picture(300), 3, usual) == pytest.approx(0)
    assert habit.oddness(picture(300), 3, affine(np.eye(2), np.array([120, 0])) @ usual) == 1


def test_cases_that_lie_anywhere_make_no_place_odd():
    poses = [affine(np.eye(2), np.array([x, 50])) for x in (15, 50, 85)]
    habit = Habit.of([picture(100)] * 3, [1] * 3, poses, BOX)
    assert max(habit.oddness(picture(100), 1, pose) for pose in poses) < 0.2


def parted(case):
    """Give the far half of the hippocampus the label 4."""
    voxels = case.labels.voxels.copy()
    far = voxels[:, int(np.argwhere(voxels == 1)[:, 1].mean()) :]
    far[far == 1] = 4
    return replace(case, labels=replace(case.labels, voxels=voxels))


def rows_of(run, label):
    return np.argwhere(settled(run).labels().voxels == label)[:, 1]


def test_a_flat_cut_is_learned_drawn_flat_and_moved_whole_by_one_click(slices, unseen):
    prior = train([parted(case) for case in slices[:5]], effort="quick")
    assert model_of(prior).record.parted.tolist() == [[1, 4]]
    run = started(unseen.image, prior)
    last = rows_of(run, 1).max()
    assert rows_of(run, 4).min() == last + 1
    assert dice(run.labels(), parted(unseen), [1, 4]).min() > 0.8
    across = np.flatnonzero(run.labels().voxels[:, last + 3, 0] == 4)
    point = (unseen.image.voxel_to_ras @ [across[1], last + 3, 0, 1])[:3]
    run.correct(Corrections(clicks={1: [point]}))
    assert rows_of(run, 4).min() > last + 3


def test_neighbours_that_nature_parted_have_no_flat_cut(prior):
    assert model_of(prior).record.parted.size == 0


def as_ct(case, tissue=0):
    """Put the picture into the narrow range of soft tissue, between air and bone."""
    grey = case.image.voxels / case.image.voxels.mean() * 60 + tissue
    grey[:6] = np.linspace(-1000, -500, 6)[:, None, None]
    grey[-3:] = np.linspace(400, 1400, 3)[:, None, None]
    return replace(case, image=replace(case.image, voxels=grey))


@pytest.mark.parametrize(("tissue", "wanted"), [(0, True), (-800, False), (700, False)])
def test_only_a_ct_of_soft_tissue_needs_the_window(unseen, tissue, wanted):
    grey, inside = as_ct(unseen, tissue).image.voxels, unseen.labels.voxels > 0
    assert needs_window(grey, [grey[inside]]) == wanted
    assert not needs_window(grey + 1024, [grey[inside]])


def test_the_window_keeps_soft_tissue_and_the_order_of_the_rest():
    found = windowed(np.array([-1160, -160, 40, 240, 1240], np.int16))
    assert found == pytest.approx([-260, -160, 40, 240, 340])


def test_a_prior_reads_a_new_ct_as_it_read_its_cases(slices, unseen, prior):
    trained = finish(train_steps([as_ct(case) for case in slices[:5]], appearance=False))
    again, case = Prior.from_bytes(trained.to_bytes()), as_ct(unseen)
    assert model_of(again).record.soft_tissue
    assert not model_of(prior).record.soft_tissue
    assert dice(segment(case.image, again, method="joint").labels, case).min() > 0.85
    greys = started(case.image, again, method="joint")._stage.window.scan.overview(1.0).values
    assert np.subtract(*np.quantile(greys[8:-5], [0.99, 0.01])) > 0.05
