"""Clicks, drags, locks, erasing and other starts, and Undo."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import dice, settled, started
from scipy import ndimage

from jointprior import Case, Corrections, JointPriorError, Seeds, Start, Volume, segment
from jointprior.imaging.raster import Raster
from jointprior.running.regions import Scene, dragged_region


@pytest.fixture
def run(prior, unseen):
    return settled(started(unseen.image, prior))


@pytest.fixture(scope="module")
def twice(unseen):
    """The anatomy twice over, side by side."""
    return replace(unseen.image, voxels=np.vstack([unseen.image.voxels] * 2))


def ras(volume, voxel):
    return [(volume.voxel_to_ras @ [*voxel, 1])[:3]]


def deepest(mask):
    depth = ndimage.distance_transform_edt(mask[..., 0])
    return (*np.unravel_index(depth.argmax(), depth.shape), 0)


def corrected(run, **corrections):
    run.correct(Corrections(**corrections))
    return settled(run).labels().voxels


def test_one_click_adds_a_whole_missing_bulge_and_nothing_far_away(run, unseen):
    before = run.labels().voxels
    beside = ndimage.distance_transform_edt(before != 2)
    i, j, _ = voxel = max(np.argwhere((beside == 3) & (before == 0)).tolist(), key=lambda v: v[1])
    after = corrected(run, clicks={2: ras(unseen.image, voxel)})
    changed = np.argwhere(after != before)
    assert after[i, j, 0] == 2
    assert ndimage.label(after == 2)[1] == 1
    assert len(changed) > 25
    width = 2 * np.sqrt((before == 2).sum() / np.pi)
    assert (np.linalg.norm(changed - voxel, axis=1) > width).sum() < 0.01 * (before > 0).sum()


def test_clicks_given_at_the_start_act_as_they_did_on_the_result(run, prior, unseen):
    beside = ndimage.distance_transform_edt(run.labels().voxels != 2)
    clicks = {2: ras(unseen.image, np.argwhere(beside == 3)[-1])}
    at_once = segment(unseen.image, prior, corrections=Corrections(clicks=clicks))
    assert np.array_equal(at_once.labels.voxels, corrected(run, clicks=clicks))


def test_an_outside_click_takes_a_bite_and_undo_is_exact(run, unseen):
    before = run.labels().voxels
    edge = ndimage.distance_transform_edt(before > 0)
    voxel = tuple(np.argwhere((edge == 2) & (before == 2))[-1])
    clicks = {0: ras(unseen.image, voxel)}
    after = corrected(run, clicks=clicks)
    assert after[voxel] == 0
    assert 8 < ((before == 2) & (after == 0)).sum() < 0.4 * (before == 2).sum()
    assert np.array_equal(corrected(run), before)
    assert np.array_equal(corrected(run, clicks=clicks), after)


def test_a_click_that_agrees_changes_next_to_nothing(run, unseen):
    before = run.labels().voxels
    after = corrected(run, clicks={1: ras(unseen.image, deepest(before == 1))})
    assert (after != before).sum() < 0.01 * (before > 0).sum()


def test_a_click_moves_all_the_structures_to_the_right_place(prior, unseen, twice):
    run = settled(started(twice, prior))
    truth, blank = unseen.labels.voxels, np.zeros_like(unseen.labels.voxels)
    in_first = run.labels().voxels[: len(truth)].any()
    wanted = np.vstack([blank, truth] if in_first else [truth, blank])
    corrected(run, clicks={1: ras(twice, deepest(wanted == 1))})
    assert dice(run.labels(), Case(Volume(wanted, twice.voxel_to_ras))).min() > 0.85


def test_a_far_click_holds_at_once_and_its_search_can_be_undone_halfway(prior, unseen, twice):
    run = settled(started(twice, prior))
    before = run.labels().voxels
    voxel = deepest(np.roll(before, len(unseen.image.voxels), axis=0) == 1)
    run.correct(Corrections(clicks={1: ras(twice, voxel)}))
    run.step()
    assert run.labels().voxels[voxel] == 1
    assert np.array_equal(run.labels().voxels == 3, before == 3)
    assert np.array_equal(corrected(run), before)


def test_the_next_best_place_is_offered(prior, twice):
    best = settled(started(twice, prior))
    other = segment(twice, prior, start=Start(place=1)).labels.voxels
    assert best.place_count > 1
    assert (other > 0).sum() == pytest.approx((best.labels().voxels > 0).sum(), rel=0.1)
    assert not (other & best.labels().voxels).any()


def test_a_moved_start_is_taken_up_where_it_is_put(prior, unseen, twice):
    first, rows = segment(twice, prior).labels.voxels, len(unseen.image.voxels)
    side, move = 1 if first[:rows].any() else -1, np.eye(4)
    move[0, 3] = side * rows * twice.spacing[0] + 1.5
    moved = segment(twice, prior, start=Start(moves={0: move})).labels
    assert dice(moved, Case(Volume(np.roll(first, rows, 0), twice.voxel_to_ras))).min() > 0.9


def test_an_existing_segmentation_is_the_start_and_is_refined(prior, unseen):
    rough = replace(unseen.labels, voxels=np.roll(unseen.labels.voxels, 2, axis=0))
    run = started(unseen.image, prior, start=Start(labels=rough))
    assert dice(run.labels(), Case(rough)).min() > 0.97
    assert dice(settled(run).labels(), unseen).mean() > dice(rough, unseen).mean() + 0.1


def test_a_dragged_boundary_comes_to_the_point(run, unseen):
    before = run.labels().voxels
    beside = ndimage.distance_transform_edt(before != 2)
    i, j, _ = voxel = max(np.argwhere((beside == 4) & (before == 0)).tolist(), key=lambda v: v[1])
    after = corrected(run, boundary={2: ras(unseen.image, voxel)})[..., 0] == 2
    assert after[i - 1 : i + 2, j - 1 : j + 1].any()
    assert not after[i, j + 2]
    assert after.sum() > (before == 2).sum() + 15


def test_a_drag_in_a_volume_leaves_the_far_side_alone():
    x, y, z = np.indices((41,) * 3) - 20
    ball = (x**2 + y**2 + z**2 < 8**2).astype(np.uint8)
    owners, indices = Raster(ball, np.ones(3), np.zeros(3)), np.arange(x.size).reshape(x.shape)
    region = dragged_region(Scene(owners, ball, indices, None, None), (30, 20, 20), 1, 8.0)
    assert x.take(region).min() > 0
    assert 0.02 < region.size / ball.sum() < 0.2


def test_a_locked_structure_holds_while_its_neighbour_moves(run):
    before = run.labels().voxels
    run.correct(Corrections(locked=[1]))
    run.configure({"smoothness": 4, "appearance_weight": 0, "image_weight": 0, "shape_weight": 0})
    after = settled(run).labels().voxels
    assert np.array_equal(after == 1, before == 1)
    assert (after == 3).sum() < 0.7 * (before == 3).sum()


def test_erasing_one_structure_spares_the_others(run, unseen):
    before = run.labels().voxels
    stroke = np.indices(before.shape)[1] == deepest(before == 1)[1]
    after = corrected(run, erased={1: replace(unseen.labels, voxels=stroke)})
    assert not (after[stroke] == 1).any()
    assert (after[stroke] == 3).sum() >= (before[stroke] == 3).sum() > 0


def test_a_seeded_structure_contains_its_seed(prior, unseen):
    beside = ndimage.distance_transform_edt(unseen.labels.voxels != 2)
    voxel = tuple(np.argwhere((beside == 2) & (unseen.labels.voxels == 0))[-1])
    result = segment(unseen.image, prior, seeds=Seeds({2: ras(unseen.image, voxel)}))
    assert result.labels.voxels[voxel] == 2


def test_a_faulty_click_is_named_and_loses_no_earlier_one(run, unseen):
    here, corner = ras(unseen.image, deepest(unseen.labels.voxels == 1)), (40, 75, 0)
    kept = corrected(run, clicks={2: ras(unseen.image, corner)})
    faults = {
        "is empty": Corrections(clicks={1: []}),
        "contradict each other": Corrections(clicks={1: here, 0: here}),
        "outside the image": Corrections(clicks={1: [[900, 0, 0]]}),
        "names no structure": Corrections(clicks={9: here}),
        "not a list of RAS points": Corrections(clicks={1: [[1, np.nan, 0]]}),
        "which is locked": Corrections(clicks={0: here}, locked=[1]),
    }
    for message, corrections in faults.items():
        with pytest.raises(JointPriorError, match=message):
            run.correct(corrections)
        assert run.done
        assert np.array_equal(run.labels().voxels, kept)
    assert kept[corner] == 2
