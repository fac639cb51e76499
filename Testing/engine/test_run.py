"""A run as its caller steps, tunes, corrects and rewinds it."""

import numpy as np
import pytest
from scenes import settled, started

from jointprior import METHODS, Corrections, JointPriorError, Volume
from jointprior.imaging.volume import resampled


def marks(case, voxels):
    return Volume(voxels, case.labels.voxel_to_ras)


@pytest.mark.parametrize("method", list(METHODS))
def test_a_restored_run_repeats_its_steps_exactly(prior, unseen, method):
    run = started(unseen.image, prior, method=method)
    for _ in range(3):
        run.step()
    snapshot = run.snapshot()
    first = settled(run).step_count, run.distance(1).voxels
    run.restore(snapshot)
    assert (run.step_count, run.done) == (3, False)
    assert settled(run).step_count == first[0]
    assert np.array_equal(run.distance(1).voxels, first[1])


@pytest.mark.parametrize("method", list(METHODS))
def test_every_term_reports_a_finite_energy_and_force(prior, unseen, method):
    run = settled(started(unseen.image, prior, method=method))
    assert tuple(run.energies()) == run.term_names
    assert np.isfinite(list(run.energies().values())).all()
    assert all(np.isfinite(run.force(name).voxels).all() for name in run.term_names)


def test_a_new_setting_wakes_a_converged_run_and_can_name_one_structure(prior, unseen):
    run = settled(started(unseen.image, prior, method="joint"))
    before = np.bincount(run.labels().voxels.ravel())
    run.configure({"smoothness.3": 4, "image_weight.3": 0, "shape_weight.3": 0})
    assert not run.done
    after = np.bincount(settled(run).labels().voxels.ravel(), minlength=4)
    assert after[3] < 0.5 * before[3]
    assert after[2] == pytest.approx(before[2], rel=0.02)


def test_full_balance_follows_the_shape_estimate(prior, unseen):
    run = settled(started(unseen.image, prior, method="joint", settings={"balance": 1}))
    contour = run.distance(2)
    estimate = resampled(run.estimate(2), contour).voxels
    assert np.abs(estimate - contour.voxels)[np.abs(contour.voxels) < 0.6].mean() < 0.1


def test_corrections_hold_everywhere_and_can_be_undone(prior, unseen):
    run = settled(started(unseen.image, prior))
    original = run.labels().voxels
    include = np.zeros(original.shape, np.uint8)
    include[1:3, 1:3] = include[30:33, 25:28] = 2
    exclude = (original == 1) & (np.indices(original.shape)[1] == 35)
    run.correct(Corrections(marks(unseen, include), marks(unseen, exclude)))
    corrected = settled(run).labels().voxels
    assert exclude.any()
    assert (corrected[include > 0] == 2).all()
    assert not corrected[exclude].any()
    run.correct(Corrections())
    assert (settled(run).labels().voxels != original).sum() < 0.02 * (original > 0).sum()


def test_a_structure_that_was_wholly_erased_comes_back_on_undo(prior, unseen):
    run = settled(started(unseen.image, prior))
    size = (run.labels().voxels == 3).sum()
    run.correct(Corrections(exclude=marks(unseen, np.ones(unseen.image.shape, bool))))
    assert not settled(run).labels().voxels.any()
    run.correct(Corrections())
    assert (settled(run).labels().voxels == 3).sum() == pytest.approx(size, rel=0.05)


def test_a_correction_moves_the_rows_beside_it(prior, unseen):
    run = settled(started(unseen.image, prior))
    before = run.labels().voxels == 2
    row = np.argwhere(before)[:, 1].min() + 2
    include = np.zeros(before.shape, np.uint8)
    include[:, row - 4] = (unseen.labels.voxels[:, row - 4] == 1) * 2
    run.correct(Corrections(marks(unseen, include)))
    after = settled(run).labels().voxels == 2
    assert after[:, row - 3].sum() > before[:, row - 3].sum() + 5


def test_a_correction_with_a_foreign_label_is_refused(prior, unseen):
    run = started(unseen.image, prior, method="joint")
    with pytest.raises(JointPriorError, match="label 9"):
        run.correct(Corrections(marks(unseen, unseen.labels.voxels // 3 * 9)))
