"""Training, and what a prior holds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import dice

from jointprior import (
    Case,
    JointPriorError,
    Prior,
    Volume,
    finish,
    segment,
    train_steps,
)
from jointprior.files.archive import read_archive
from jointprior.files.prior_format import VERSION
from jointprior.imaging.raster import Raster
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case
from jointprior.priors.shapes import learn_shape
from jointprior.training.prior import model_of

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1.jprior"


def quick(cases):
    return finish(train_steps(cases, PHANTOM_STRUCTURES, appearance=False))


def test_a_mode_is_one_standard_deviation_of_the_training_shapes():
    sizes = np.array([6.0, 7, 8, 9, 10])
    reach = np.hypot(*(np.indices((31, 31)) - 15))
    lattice = Raster(reach, np.ones(2), np.zeros(2))
    shape = learn_shape(lattice, (reach - sizes[:, None, None]).astype("f4"), None)
    assert np.abs(shape.modes[..., 0]) == pytest.approx(sizes.std(ddof=1), rel=1e-3)
    assert shape.variances[0] == pytest.approx(1)


def test_alignment_removes_the_pose(slices):
    labels = slices[0].labels
    turned = [Case(Volume(np.rot90(labels.voxels, k), labels.voxel_to_ras)) for k in range(4)]
    prior = quick(turned)
    for label in (1, 2, 3):
        mean, far = (prior.mode(label, 0, deviations)[0].voxels for deviations in (0, 2))
        assert np.abs(far - mean)[np.abs(mean) < 1].mean() < 0.3


def test_volume_statistics_are_in_millilitres(prior, slices):
    volumes = [(case.labels.voxels == 2).sum() * 0.6**3 / 1000 for case in slices]
    assert prior.volume_statistics(2) == pytest.approx((np.mean(volumes), np.std(volumes, ddof=1)))


def test_a_saved_prior_gives_the_same_result_and_holds_no_names(prior, unseen, tmp_path):
    prior.with_defaults("joint", {"balance": 0.7}).save(tmp_path / "p.jprior")
    loaded = Prior.load(tmp_path / "p.jprior")
    assert loaded.defaults == {"joint": {"balance": 0.7}}
    assert loaded.structures == PHANTOM_STRUCTURES
    assert "phantom" not in str(read_archive(loaded.to_bytes(), VERSION, "It")[0])
    results = [segment(unseen.image, each).labels.voxels for each in (prior, loaded)]
    assert np.array_equal(*results)


@pytest.mark.parametrize("version", [1, 2])
def test_a_prior_of_each_released_format_opens_whole(unseen, version):
    old = Prior.load(FORMAT_1.with_name(f"format-{version}.jprior"))
    assert (model_of(old).networks is not None) == (version > 1)
    assert (old.case_count, old.structures) == (4, PHANTOM_STRUCTURES)
    assert model_of(old).appearance is not None
    for method in ("auto", "joint", "neighbor-distance"):
        assert dice(segment(unseen.image, old, method=method).labels, unseen).min() > 0.8


def test_stray_voxels_floats_and_cropped_labels_change_nothing(slices):
    def untidy(case):
        voxels = case.labels.voxels.astype("f4")
        voxels[3, 90] = 1
        shifted = case.labels.voxel_to_ras.copy()
        shifted[:3, 3] += shifted[:3, :2] @ [2, 1]
        return replace(case, labels=Volume(voxels[2:, 1:], shifted))

    assert quick([untidy(case) for case in slices[:3]]).to_bytes() == quick(slices[:3]).to_bytes()


def test_progress_never_runs_backwards(slices):
    fractions = []
    finish(
        train_steps(slices[:3], effort="quick"),
        lambda progress: fractions.append(progress.fraction),
    )
    assert np.diff(fractions).min() > -1e-9
    assert 0 <= fractions[0] < 0.9 < fractions[-1] <= 1


def test_faulty_training_sets_are_refused_by_name(slices):
    first, labels = slices[0], slices[0].labels

    def relabelled(voxels, matrix=labels.voxel_to_ras):
        return [*slices[1:3], replace(first, labels=Volume(voxels, matrix))]

    elsewhere = labels.voxel_to_ras + np.eye(4)[:, [0]] * [0, 0, 0, 500]
    faults = {
        "at least one case": [],
        r"Amygdala \(label 2\) is missing from every case": relabelled(
            labels.voxels % 2 * labels.voxels
        )[2:],
        "phantom-00 lies outside its image": relabelled(labels.voxels, elsewhere),
        "not whole numbers": relabelled(labels.voxels * 0.7),
        "phantom-00 has no image": [*slices[1:3], replace(first, image=None)],
        "phantom-00 is 3D": [*slices[1:3], phantom_case(0)],
    }
    for message, cases in faults.items():
        with pytest.raises(JointPriorError, match=message):
            quick(cases)
