"""The worklist. `before_the_crash` and `after_the_crash` each get a Slicer of their own."""

import csv
import os
import shutil
import signal

import slicer
from scene_checks import dice, labelsOf
from steps import column, openList, stroke
from user import until

from jointprior.files import read_image, write_image
from jointprior.phantoms import phantom_case

SEEDS = range(20, 25)
SPOT = (20, 80, 0)


def acceptWithOneKey(user):
    name = user.bench.worklist.case.name
    until(lambda: user.find("accept").enabled)
    assert user.pixelsOf(user.state.structures[0].color) > 30
    user.press("F8")
    until(lambda: user.bench.worklist.review.has_accepted(name))
    assert slicer.mrmlScene.GetFirstNodeByName(name) is None


def before_the_crash(user):
    for seed in SEEDS:
        write_image(
            user.folder / "scans" / f"patient{seed}.nii.gz", phantom_case(seed, ndim=2).image
        )
    user.bench.loadPrior(user.folder / "study" / "prior.jprior")
    openList(user, user.folder / "scans", user.folder / "results")
    acceptWithOneKey(user)
    acceptWithOneKey(user)
    until(lambda: user.find("accept").enabled)
    stroke(user, SPOT, wait=False)
    (user.folder / "reached").touch()
    os.kill(os.getpid(), signal.SIGKILL)


def after_the_crash(user):
    openList(user, "", user.folder / "results")
    assert column(user, "worklist", 1)[:3] == ["accepted", "accepted", "proposed"]
    assert user.state.image.GetName() == "patient22" and user.state.prior is not None
    assert labelsOf(user.state.output, user.state.image)[SPOT] == 1
    user.screenshot("resumed")
    for _ in range(3):
        acceptWithOneKey(user)
    assert "5 of 5 accepted" in user.find("listSummary").text
    assert not slicer.util.getNodesByClass("vtkMRMLSegmentationNode")
    for seed in SEEDS:
        saved = read_image(user.folder / "results" / f"patient{seed}.nii.gz").voxels
        assert dice(saved, phantom_case(seed, ndim=2).labels.voxels, 2) > 0.8
        assert saved[SPOT] == (seed == 22)
    with (user.folder / "results" / "measurements.csv").open(encoding="utf-8-sig") as stream:
        assert len(list(csv.DictReader(stream))) == 5 * 3


def check_a_bad_scan_and_a_lost_folder_mark_their_case(user):
    scans, results = user.folder / "troubled", user.folder / "troubled-results"
    scans.mkdir()
    shutil.copy(user.folder / "study" / "test" / "images" / "case10.nii.gz", scans / "b.nii.gz")
    (scans / "a.nii.gz").write_bytes((scans / "b.nii.gz").read_bytes()[:900])
    user.bench.loadPrior(user.folder / "study" / "prior.jprior")
    openList(user, scans, results)
    user.wait()
    assert column(user, "worklist", 1) == ["flagged", "proposed"]
    assert "a.nii.gz" in user.find("listTrouble").text
    away = results.rename(user.folder / "away")
    results.write_text("A file is in the folder's place.")
    user.press("F8")
    assert "cannot be written" in user.find("status").text and user.state.output is not None
    assert column(user, "worklist", 1) == ["flagged", "flagged"]
    user.screenshot("troubles")
    results.unlink()
    away.rename(results)
    user.press("F8")
    assert column(user, "worklist", 1) == ["flagged", "accepted"]
