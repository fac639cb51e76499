"""A list of scans, worked through, interrupted and resumed."""

import csv
import shutil
from itertools import product

import numpy as np
import pytest
from scene_checks import dice, labelsOf, middleOf, nodeIds, paint, settle

from jointprior import Caution, JointPriorError
from jointprior.files import accepted_cases, read_image, write_image
from jointprior.imaging import cropped
from jointprior.phantoms import PHANTOM_STRUCTURES
from JointPriorLib.scene.marking import STROKES

CORNER = np.s_[18:22, 78:82]


@pytest.fixture
def scans(study, tmp_path):
    (tmp_path / "scans").mkdir()
    for name in ("case10.nii.gz", "case11.nii.gz"):
        shutil.copy(study / "test" / "images" / name, tmp_path / "scans")
    return tmp_path / "scans"


@pytest.fixture
def cohort(study, scans, tmp_path, command):
    """The results of the command line."""
    status, *_ = command(
        "segment", scans, "--prior", study / "prior.jprior", "-o", tmp_path / "out"
    )
    assert status == 0
    return tmp_path / "out"


def states(bench):
    return [case.state for case in bench.worklist.cases]


def table(folder):
    with (folder / "measurements.csv").open(encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def stroke(bench):
    state = bench.state
    mask = np.zeros(labelsOf(state.output, state.image).shape, bool)
    mask[CORNER] = True
    paint(bench.session, 2, mask)
    bench.wait()


def test_a_list_is_proposed_corrected_resumed_and_accepted(bench, scene, study, scans, tmp_path):
    results, worklist = tmp_path / "results", bench.worklist
    bench.loadPrior(study / "prior.jprior")
    before = nodeIds(scene)
    worklist.open(scans, results)
    bench.wait()
    assert states(bench) == ["proposed"] * 2
    doubt = bench.tools.leastCertainPoint()
    settle(bench.session)
    assert np.allclose(bench.tools.leastCertainPoint(), doubt)
    worklist.accept()
    assert worklist.case.name == "case11" and scene.GetFirstNodeByName("case10") is None
    stroke(bench)
    corrected = bench.session.result.labels.voxels
    assert nodeIds(scene) > before

    scene.Clear(False)
    assert worklist.review is None and bench.state.prior is None
    worklist.open("", results)
    bench.wait()
    assert states(bench) == ["accepted", "proposed"] and bench.state.prior.case_count == 4
    assert np.array_equal(labelsOf(bench.state.output, bench.state.image), corrected)
    assert bench.session.corrector.present.masks[STROKES, 2].voxels.sum() == 16
    worklist.accept()
    assert len(nodeIds(scene)) == len(before)
    saved = read_image(results / "case11.nii.gz")
    truth = read_image(study / "test" / "labels" / "case11.nii.gz")
    assert (saved.voxels[CORNER] == 2).all() and dice(saved.voxels, truth.voxels, 1) > 0.85
    rows = table(results)
    assert [row["case"] for row in rows] == ["case10"] * 3 + ["case11"] * 3
    area = (saved.voxels == 2).sum() * saved.spacing[:2].prod()
    assert float(rows[4]["area_mm2"]) == pytest.approx(area, 1e-4)
    assert accepted_cases(results) == {"case10", "case11"}


def test_a_cohort_is_reviewed_without_its_prior(bench, scans, cohort):
    worklist = bench.worklist
    worklist.open(scans, cohort)
    assert states(bench) == ["proposed"] * 2 and not bench.busy
    assert [each.name for each in bench.state.structures] == [s.name for s in PHANTOM_STRUCTURES]
    assert [len(case.figures) for case in worklist.cases] == [3, 3]
    stroke(bench)
    worklist.flag()
    assert accepted_cases(cohort) == set()
    worklist.show("case10")
    worklist.accept()
    assert (read_image(cohort / "case10.nii.gz").voxels[CORNER] == 2).all()
    assert accepted_cases(cohort) == {"case10"}

    worklist.review.update("case11", warnings=("Odd.",))
    worklist.doubtfulFirst = True
    assert [case.name for case in worklist.cases] == ["case11", "case10"]


def test_a_cohorts_warnings_come_one_by_one(bench, study, scans, tmp_path, command):
    image, truth = (read_image(study / "test" / k / "case10.nii.gz") for k in ("images", "labels"))
    edge = middleOf(truth.voxels, 1)[0]
    write_image(scans / "case10.nii.gz", cropped(image, np.s_[0 : edge + 1, 0:, 0:]))
    *_, told = command("segment", scans, "--prior", study / "prior.jprior", "-o", tmp_path / "out")
    bench.worklist.open(scans, tmp_path / "out")
    warnings = bench.session.warnings
    assert len(warnings) == told.count("case10.nii.gz: ") > 1
    assert [each.label for each in warnings if each.startswith("Hippocampus is cut")] == [1]


def test_an_unreadable_scan_and_an_unwritable_result_lose_nothing(bench, scans, cohort):
    worklist = bench.worklist
    (scans / "case10.nii.gz").write_bytes((scans / "case10.nii.gz").read_bytes()[:900])
    worklist.open(scans, cohort)
    assert states(bench) == ["flagged", "proposed"] and worklist.case.name == "case11"
    assert "case10.nii.gz" in worklist.cases[0].trouble

    away = cohort.rename(cohort.with_name("away"))
    cohort.write_text("A file is in the folder's place.")
    stroke(bench)
    for leave in (worklist.accept, worklist.flag):
        with pytest.raises(JointPriorError, match="cannot be written"):
            leave()
    assert worklist.case.isChosen and "cannot be written" in worklist.cases[1].trouble
    cohort.unlink()
    away.rename(cohort)
    worklist.accept()
    assert states(bench) == ["flagged", "accepted"]
    assert (read_image(cohort / "case11.nii.gz").voxels[CORNER] == 2).all()


def test_results_may_not_replace_the_scans(bench, scans):
    with pytest.raises(JointPriorError, match="one of the inputs"):
        bench.worklist.open(scans, scans)


def test_a_damaged_record_keeps_an_accepted_result_safe(bench, scans, cohort):
    bench.worklist.open(scans, cohort)
    bench.worklist.accept()
    bench.worklist.review.file("case10.case.json").write_text("{")
    bench.worklist.open(scans, cohort)
    assert accepted_cases(cohort) == {"case10"} and states(bench)[0] == "flagged"


def test_one_hand_made_case_gives_a_first_prior(bench, study, scans, tmp_path):
    worklist, state = bench.worklist, bench.state
    state.setStructures(PHANTOM_STRUCTURES)
    worklist.open(scans, tmp_path / "results")
    assert worklist.teaches
    with pytest.raises(JointPriorError, match="empty result"):
        worklist.accept()
    first, second = (read_image(study / "test" / "labels" / f"case{n}.nii.gz") for n in (10, 11))
    paint(bench.session, 1, np.ones(first.shape, bool))
    paint(bench.session, 1, first.voxels == 0, erases=True)
    for label in (2, 3):
        paint(bench.session, label, first.voxels == label)
    worklist.accept()
    assert np.array_equal(read_image(tmp_path / "results" / "case10.nii.gz").voxels, first.voxels)
    bench.wait()
    assert state.prior.case_count == 1 and not worklist.untaught
    assert dice(labelsOf(state.output, state.image), second.voxels, 1) > 0.7


def test_a_folder_per_patient_is_listed_and_nothing_is_skipped_in_silence(bench, study, tmp_path):
    for patient, kind in product(("a", "b"), ("t1", "t2")):
        (folder := tmp_path / "scans" / patient).mkdir(parents=True, exist_ok=True)
        shutil.copy(study / "test" / "images" / "case10.nii.gz", folder / f"{kind}.nii.gz")
    bench.worklist.open(tmp_path / "scans", tmp_path / "results", "t2")
    assert [case.scan.name for case in bench.worklist.cases] == ["t2.nii.gz"] * 2
    assert len(bench.worklist.remarks) == 2 and "t1.nii.gz" in bench.worklist.remarks[0]
    bench.worklist.open("", tmp_path / "results")
    assert len(bench.worklist.cases) == 2


def test_a_warning_keeps_its_place_and_remedy_in_the_list(bench, scans, cohort):
    warning = Caution("It is cut.", "Look.", kind="cut", label=2, place=(1, 2, 3), action="look")
    bench.worklist.open(scans, cohort)
    bench.worklist.review.update("case11", state="flagged", warnings=(warning,))
    bench.worklist.open(scans, cohort)
    bench.worklist.show("case11")
    assert list(map(vars, bench.session.warnings)) == [vars(warning)]
