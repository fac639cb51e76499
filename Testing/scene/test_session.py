"""Watching, tuning and applying a run, and being interrupted in the middle of one."""

import numpy as np
import pytest
import slicer
import vtk
from scene_checks import dice, labelsOf, nodeIds, settle, shown

from jointprior import JointPriorError, Structure, Volume, segment
from jointprior.files import read_preset
from JointPriorLib.scene.preview import ENERGY, UNCERTAINTY
from JointPriorLib.scene.results import measurementTable
from JointPriorLib.scene.segments import newSegmentation, segmentsOf, writeStructures
from JointPriorLib.scene.volumes import volumeFromNode


def start(session):
    """Leave a run going."""
    session.step()
    session.wait()
    session.run()
    assert session.running


def test_a_run_gives_the_engines_result_with_names_and_colours(session, phantom, flatPrior):
    preview = settle(session)
    output = session.apply()
    expected = segment(volumeFromNode(phantom.image), flatPrior).labels.voxels
    assert np.array_equal(labelsOf(output, phantom.image), expected)
    assert np.array_equal(preview, expected)
    assert dice(expected, labelsOf(*phantom), 1) > 0.85
    found = [(s.GetName(), s.GetColor()) for s in segmentsOf(output).values()]
    assert found == [(s.name, s.color) for s in flatPrior.structures]


def test_apply_measures_each_structure(session, phantom):
    labels = settle(session)
    table = measurementTable(session.apply()).GetTable()
    millilitres = (labels == 1).sum() * np.prod(phantom.image.GetSpacing()) / 1000
    assert table.GetValueByName(0, "Volume (mL)").ToDouble() == pytest.approx(millilitres, 1e-3)
    assert abs(table.GetValueByName(0, "z-score").ToDouble()) < 5
    assert 0.5 < table.GetValueByName(0, "Confidence").ToDouble() <= 1


def test_cancel_leaves_the_scene_as_it_was(session, scene, phantom):
    view = scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    view.SetForegroundVolumeID(phantom.image.GetID())
    before = nodeIds(scene)
    session.view.overlay, session.view.chart, session.view.estimates = UNCERTAINTY, ENERGY, True
    settle(session)
    assert view.GetForegroundVolumeID() != phantom.image.GetID()
    session.cancel()
    assert nodeIds(scene) == before
    assert view.GetForegroundVolumeID() == phantom.image.GetID()


def test_apply_spares_other_segments_and_undoes_in_one_step(session, phantom, flatPrior):
    grid, other = volumeFromNode(phantom.image), Structure(9, "Tumour", (0, 1, 0))
    structures = [other, flatPrior.structures[0]]
    earlier = np.zeros(grid.shape, np.uint8)
    earlier[30:60, 30:60], earlier[:5, :5] = 9, 1
    output = newSegmentation(phantom.image, "Mine")
    writeStructures(output, Volume(earlier, grid.voxel_to_ras), structures, grid)
    found = settle(session)
    assert (found[earlier == 9] > 0).any()

    session.apply(output)
    assert np.array_equal(labelsOf(output, phantom.image), found)
    assert np.array_equal(labelsOf(output, phantom.image, [other]) == 9, earlier == 9)
    session.undo.undo()
    assert len(segmentsOf(output)) == 2
    assert np.array_equal(labelsOf(output, phantom.image, structures), earlier)


def test_undo_is_withdrawn_once_the_result_is_edited(session):
    settle(session)
    output = session.apply()
    assert session.undo.possible
    output.GetSegmentation().AddEmptySegment()
    assert not session.undo.possible


def test_the_timeline_goes_back_and_resumes(session):
    session.step()
    session.wait()
    first, last = shown(session), settle(session)
    assert not np.array_equal(first, last)
    session.seek(0)
    assert np.array_equal(shown(session), first)
    assert np.array_equal(settle(session), last)


def test_stepping_and_pausing_change_nothing(session):
    settle(session)
    expected = session.preview.run.distance(1).voxels
    session.seek(0)
    for _ in range(3):
        session.step()
    settle(session)
    assert np.array_equal(session.preview.run.distance(1).voxels, expected)


def test_a_slider_restarts_a_settled_run(session):
    before, steps = settle(session), session.preview.run.step_count
    session.setSettings({"smoothness": 4, "balance": 0.1})
    assert session.running
    session.wait()
    assert session.preview.run.step_count > steps
    assert not np.array_equal(shown(session), before)


def test_a_snapshot_outlives_the_next_setting(session, phantom):
    before, snapshot = settle(session), session.keepSnapshot()
    session.setSettings({}, "shape")
    session.wait()
    assert not np.array_equal(shown(session), before)
    assert np.array_equal(labelsOf(snapshot, phantom.image), before)


def test_energies_forces_and_scores_follow_the_run(session, scene, phantom):
    session.state.setReference("Reference", phantom.labels)
    session.view.chart = ENERGY
    found, run = settle(session), session.preview.run
    assert session.scores[1].dice == pytest.approx(dice(found, labelsOf(*phantom), 1))
    assert session.preview.chart.GetNumberOfPlotSeriesNodes() == len(run.term_names)
    table = session.preview.chart.GetNthPlotSeriesNode(0).GetTableNode().GetTable()
    last = table.GetNumberOfRows() - 1
    assert last > 3 and table.GetValueByName(last, "Step").ToInt() == run.step_count
    assert table.GetValueByName(last, "appearance").ToDouble() < 0
    session.view.overlay = run.term_names[0]
    session.redraw()
    force = run.force(run.term_names[0]).voxels
    overlay = volumeFromNode(scene.GetFirstNodeByName("JointPrior overlay")).voxels
    assert force.any() and np.array_equal(overlay[force != 0], force[force != 0])


def test_a_preset_is_the_command_lines_file(bench, session, tmp_path):
    session.setSettings({"smoothness.2": 1.5}, "joint")
    bench.savePreset(tmp_path / "mine.json")
    assert read_preset(tmp_path / "mine.json") == ("joint", {"smoothness.2": 1.5})
    session.setSettings({}, "auto")
    bench.loadPreset(tmp_path / "mine.json")
    assert (session.state.method, session.state.setting("smoothness", 2)) == ("joint", 1.5)


@pytest.mark.parametrize("stage", ["finding the pose", "evolving"])
@pytest.mark.parametrize("event", ["close", "delete image", "delete prior", "move image"])
def test_an_interruption_ends_the_run_cleanly(session, scene, phantom, stage, event):
    transform = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    before = nodeIds(scene)
    start(session) if stage == "evolving" else session.run()
    {
        "close": lambda: scene.Clear(False),
        "delete image": lambda: scene.RemoveNode(phantom.image),
        "delete prior": lambda: scene.RemoveNode(session.state.reference("Prior")),
        "move image": lambda: phantom.image.SetAndObserveTransformNodeID(transform.GetID()),
    }[event]()
    session.wait()
    assert session.preview is None and session.progress is None
    assert nodeIds(scene) <= before


def test_deleting_the_preview_cancels_and_a_new_run_works(session, scene):
    before = nodeIds(scene)
    start(session)
    scene.RemoveNode(session.preview.node)
    session.wait()
    assert nodeIds(scene) == before
    assert settle(session).any()


def test_a_linear_transform_carries_the_result(session, scene, phantom):
    plain = settle(session)
    turn = vtk.vtkTransform()
    turn.Translate(40, -25, 7)
    turn.RotateZ(90)
    transform = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    transform.SetMatrixTransformToParent(turn.GetMatrix())
    phantom.image.SetAndObserveTransformNodeID(transform.GetID())
    settle(session)
    output = session.apply()
    assert output.GetParentTransformNode() is transform
    assert dice(labelsOf(output, phantom.image), plain, 1) > 0.95


def test_a_non_linear_transform_is_refused_with_the_remedy(session, scene, phantom):
    transform = scene.AddNode(slicer.vtkMRMLTransformNode())
    transform.SetAndObserveTransformToParent(vtk.vtkThinPlateSplineTransform())
    phantom.image.SetAndObserveTransformNodeID(transform.GetID())
    before = nodeIds(scene)
    with session.action():
        session.run()
    assert "Harden transform" in session.error
    assert not session.running and nodeIds(scene) == before


def test_a_missing_prior_is_named(bench, phantom):
    with pytest.raises(JointPriorError, match="Load or build a prior"):
        bench.session.run()
