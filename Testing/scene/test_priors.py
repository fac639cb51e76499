"""Building, browsing, teaching and validating a prior from nodes, and the calls for scripts."""

import subprocess
import sys

import numpy as np
import pytest
import vtk
from scene_checks import centerOf, dice, labelsOf, nodeIds, settle

from jointprior import JointPriorError, Prior, Volume, finish, segment
from jointprior.files import read_image
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case
from JointPriorLib.scene.logic import Logic
from JointPriorLib.scene.samples import addPhantom, addVolume
from JointPriorLib.scene.volumes import volumeFromNode


def test_nodes_and_files_train_the_same_prior(scene, study, phantom):
    pairs = [addPhantom(scene, seed, 2, "Case") for seed in range(4)]
    logic = Logic(scene)
    logic.train(pairs)
    assert logic.prior.structures == PHANTOM_STRUCTURES
    found = labelsOf(logic.segment(phantom.image), phantom.image)
    image = volumeFromNode(phantom.image)
    expected = segment(image, Prior.load(study / "prior.jprior")).labels.voxels
    assert min(dice(found, expected, label) for label in (1, 2, 3)) > 0.97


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


def test_training_reports_progress_and_a_cancelled_one_leaves_nothing(bench, scene, study):
    bench.training.addFolder(study / "train")
    before, session = nodeIds(scene), bench.session
    session.begin(bench.buildPrior())
    while session.progress.fraction < 0.3:
        session.tick()
    session.stopTask()
    session.wait()
    assert bench.state.prior is None and nodeIds(scene) == before


def test_too_few_cases_and_a_foreign_file_are_named(bench, scene, phantom, tmp_path):
    bench.training.addNodes(*phantom)
    with pytest.raises(JointPriorError, match="at least 3 cases"):
        finish(bench.buildPrior())
    (tmp_path / "notes.jprior").write_text("Dear colleague")
    with pytest.raises(JointPriorError, match="not a prior"):
        bench.loadPrior(tmp_path / "notes.jprior")
    assert bench.state.prior is None


def test_add_to_prior_needs_no_earlier_scan(bench, session, flatPrior):
    settle(session)
    session.apply()
    taught = finish(bench.addToPrior())
    assert bench.state.prior is taught and bench.isTaught
    assert taught.case_count == flatPrior.case_count + 1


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


def test_nothing_beyond_slicers_own_packages_is_imported(root):
    """Slicer lacks scikit-learn and the rest, so no workflow may ever ask to install one."""
    script = """
import sys
sys.modules.update(dict.fromkeys(["sklearn", "tqdm", "distributed", "threadpoolctl"]))
import slicer
sys.modules["matplotlib"] = None
from JointPriorLib.scene.logic import Logic
from JointPriorLib.scene.samples import addPhantom
scene, segmentations = slicer.vtkMRMLScene(), slicer.vtkSlicerSegmentationsModuleLogic()
segmentations.SetMRMLScene(scene)
cases = [addPhantom(scene, seed, 2, "Case") for seed in range(4)]
Logic(scene).train(cases[:3])
for method in ("auto", "adaptive", "atlas-mixture"):
    Logic(scene).segment(cases[3].image, method=method)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=root / "JointPriorSegmentation")
