"""Building, browsing, teaching and validating a prior from nodes, and the calls for scripts."""

import shutil
import subprocess
import sys
import tempfile
import weakref
from dataclasses import replace

import numpy as np
import pytest
import vtk
from scene_checks import centerOf, dice, labelsOf, nodeIds, settle, shown

from jointprior import JointPriorError, Structure, Volume, finish
from jointprior.files import read_image
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case
from JointPriorLib.scene.logic import Logic
from JointPriorLib.scene.samples import addPhantom, addVolume
from JointPriorLib.scene.segments import newSegmentation, writeStructures


def test_nodes_and_files_give_the_same_cases(bench, scene, study):
    bench.training.addFolder(study / "train")
    for seed in range(4):
        bench.training.addNodes(*addPhantom(scene, seed, 2, "Case"))
    cases = bench.training.cases()
    assert [each.name for each in bench.training.chosen] == [
        "Structure 1",
        "Structure 2",
        "Structure 3",
    ]
    for number in range(4):
        filed, drawn = cases[number], cases[number + 4]
        assert np.array_equal(filed.labels.voxels, drawn.labels.voxels)
        assert np.array_equal(filed.image.voxels, drawn.image.voxels)
        assert np.allclose(filed.image.voxel_to_ras, drawn.image.voxel_to_ras)


def test_a_folder_is_paired_as_on_the_command_line_and_names_what_it_leaves_out(
    bench, study, tmp_path
):
    for number in range(3):
        (patient := tmp_path / "set" / f"patient{number}").mkdir(parents=True)
        shutil.copy(study / "train" / "images" / f"case{number}.nii.gz", patient / "ct.nii.gz")
        if number < 2:
            shutil.copy(study / "train" / "labels" / f"case{number}.nii.gz", patient / "seg.nii.gz")
    bench.training.addFolder(tmp_path / "set")
    assert len(bench.training.sources) == 2 and bench.training.ndim == 2
    assert len(bench.training.remarks) == 1 and "patient2" in bench.training.remarks[0]


def test_listed_cases_are_taught_by_name_and_their_troubles_are_kept(
    bench, session, scene, flatPrior
):
    case = phantom_case(7, ndim=2)
    others = [replace(each, label=4 - each.label) for each in PHANTOM_STRUCTURES]
    labels = replace(case.labels, voxels=(4 - case.labels.voxels) % 4)
    for name in ("First", "Again"):
        image = addVolume(scene, case.image, name)
        writeStructures(node := newSegmentation(image, "Labels"), labels, others, case.image)
        bench.training.addNodes(node, image)
    assert np.array_equal(
        bench.training.casesFor(flatPrior.structures)[1].labels.voxels, case.labels.voxels
    )
    with pytest.raises(JointPriorError, match="have no Liver"):
        bench.training.casesFor([Structure(9, "Liver", (1, 0, 0))])
    assert finish(bench.teachListed()).case_count == flatPrior.case_count + 2
    (warning,) = bench.learning.warnings
    assert warning.kind == "duplicate" and bench.training.rowNamedIn(warning.cause) == 1


def test_labelmaps_alone_train_a_shape_only_prior_that_takes_named_points(scene, phantom):
    maps = [addVolume(scene, phantom_case(k, ndim=2).labels, "Map", "LabelMap") for k in range(4)]
    logic = Logic(scene)
    prior = logic.train([(each, None) for each in maps], labels=[1, 3])
    assert not prior.has_images and [each.label for each in prior.structures] == [1, 3]
    seeds = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    for label in (1, 3):
        seeds.AddControlPoint(centerOf(phantom, label), str(label))
    output = logic.segment(phantom.image, method="shape", seeds=seeds)
    assert dice(labelsOf(output, phantom.image, prior.structures), labelsOf(*phantom), 1) > 0.8


def test_a_flipped_and_permuted_node_gives_the_same_result(scene, study):
    image, logic = read_image(study / "test" / "images" / "case10.nii.gz"), Logic(scene)
    logic.loadPrior(study / "prior.jprior")
    swap = np.array([[0, -1, 0, 95], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    turned = Volume(image.voxels[::-1].transpose(1, 0, 2), image.voxel_to_ras @ swap)
    plain, other = (addVolume(scene, each, "Scan") for each in (image, turned))
    assert np.array_equal(*(labelsOf(logic.segment(each), plain) for each in (plain, other)))


def test_training_reports_progress_and_a_cancelled_one_leaves_nothing(
    bench, scene, study, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    bench.training.addFolder(study / "train")
    before, chore = nodeIds(scene), bench.learning.begin(bench.buildPrior())
    while chore.secondsLeft is None:
        bench.poll()
    assert 0 < chore.progress.fraction < 1 and list(tmp_path.glob("jointprior-*"))
    bench.learning.cancel()
    bench.wait()
    assert bench.state.prior is None and nodeIds(scene) == before
    assert not list(tmp_path.glob("jointprior-*"))


def test_a_fault_in_the_background_and_a_foreign_file_are_named(bench, study, tmp_path):
    shutil.copytree(study / "train", tmp_path / "train")
    bench.training.addFolder(tmp_path / "train")
    (tmp_path / "train" / "images" / "case0.nii.gz").unlink()
    bench.learning.begin(bench.buildPrior())
    bench.wait()
    assert "case0.nii.gz: there is no such file" in bench.session.error
    (tmp_path / "notes.jprior").write_text("Dear colleague")
    with pytest.raises(JointPriorError, match="not a prior"):
        bench.loadPrior(tmp_path / "notes.jprior")
    assert bench.state.prior is None


def test_add_to_prior_needs_no_earlier_scan(bench, session, flatPrior):
    settle(session)
    session.apply()
    bench.learning.begin(bench.addToPrior())
    found = settle(session)  # The user goes on with the earlier prior.
    bench.wait()
    taught = bench.state.prior
    assert np.array_equal(shown(session), found) and session.needsNewRun
    assert "has learned" in session.notice
    assert bench.isTaught
    assert taught.case_count == flatPrior.case_count + 1


def test_closing_the_scene_lets_go_of_the_prior(bench, scene, study):
    held = weakref.ref(bench.loadPrior(study / "prior.jprior"))
    scene.Clear(False)
    assert held() is None


def test_a_mode_changes_the_surface_and_hiding_removes_it(bench, scene, flatPrior, phantom):
    def volume(deviations):
        mass = vtk.vtkMassProperties()
        mass.SetInputData(bench.browser.showMode(flatPrior, 1, 0, deviations).GetPolyData())
        return mass.GetVolume()

    before = nodeIds(scene)
    phantom.labels.SetDisplayVisibility(True)
    assert volume(0) == pytest.approx(1000 * flatPrior.volume_statistics(1)[0], rel=0.2)
    assert volume(-2) != pytest.approx(volume(2), rel=0.01)
    assert scene.GetFirstNodeByName("Prior image") is not None
    model, low, high = bench.browser.showNeighbors(flatPrior, (1, 2), spread=False)
    assert low <= model.GetPolyData().GetPointData().GetScalars().GetRange()[0] < high
    assert not phantom.labels.GetDisplayVisibility()
    bench.browser.hide()
    assert nodeIds(scene) == before and phantom.labels.GetDisplayVisibility()


def test_validation_gives_tables_and_plots(bench, study):
    bench.training.addFolder(study / "train")
    nodes = finish(bench.validate(["shape"]))
    assert nodes.tables["Cases"].GetNumberOfRows() == 4 * 3
    assert nodes.tables["Means"].GetTable().GetValueByName(0, "Dice").ToDouble() > 0.8
    assert nodes.charts["Dice by case"].GetNumberOfPlotSeriesNodes() == 1


def test_nothing_beyond_slicers_own_packages_is_imported(root, study):
    """Slicer lacks scikit-learn and the rest, so no workflow may ever ask to install one."""
    script = """
import sys
sys.modules.update(dict.fromkeys(["sklearn", "tqdm", "distributed", "threadpoolctl"]))
import slicer
sys.modules["matplotlib"] = None
from jointprior import finish
from JointPriorLib.background import jobs
from JointPriorLib.scene.logic import Logic, workbenchOf
from JointPriorLib.scene.samples import addPhantom
scene, segmentations = slicer.vtkMRMLScene(), slicer.vtkSlicerSegmentationsModuleLogic()
segmentations.SetMRMLScene(scene)
case, state = addPhantom(scene, 9, 2, "Case"), workbenchOf(scene).state
Logic(scene).loadPrior(sys.argv[1])
finish(jobs.teach(state.packedPrior(), [case.read(state.structures)]))
for method in ("auto", "adaptive", "atlas-mixture"):
    Logic(scene).segment(case.image, method=method)
"""
    command = [sys.executable, "-c", script, study / "prior.jprior"]
    subprocess.run(command, check=True, cwd=root / "JointPriorSegmentation")
