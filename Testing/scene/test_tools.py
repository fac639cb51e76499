"""Clicks, drags, erasing, locks and starts, and their Undo."""

from dataclasses import replace

import numpy as np
import pytest
import vtk
from scene_checks import (
    centerOf,
    dice,
    edgeOf,
    labelsOf,
    middleOf,
    nodeIds,
    paint,
    positionOf,
    settle,
    shown,
)

from jointprior import JointPriorError, Volume, write_labels
from jointprior.phantoms import PHANTOM_STRUCTURES
from JointPriorLib.scene.marking import BOUNDARY, INSIDE, LOCKED, START, STROKES, Marking
from JointPriorLib.scene.marks import Marks
from JointPriorLib.scene.segments import newSegmentation, writeStructures
from JointPriorLib.scene.volumes import volumeFromNode


def settled(session):
    session.wait()
    return shown(session)


def test_clicks_hold_and_undo_and_redo_are_exact(bench, session, phantom):
    stages = [settle(session)]
    places = {
        1: edgeOf(stages[0], 1) + np.array([3, 0, 0]),
        0: edgeOf(stages[0], 2) - np.array([2, 0, 0]),
    }
    for label, index in places.items():
        assert stages[-1][tuple(index)] != label
        bench.tools.click(label, positionOf(phantom.image, index))
        stages.append(settled(session))
        assert stages[-1][tuple(index)] == label and (stages[-1] != stages[-2]).sum() > 5
    for turn, stage in [(session.undoMark, 1), (session.undoMark, 0), (session.redoMark, 1)]:
        turn()
        assert np.array_equal(settled(session), stages[stage])


def test_undoing_a_click_after_apply_gives_the_applied_result_back(bench, session, phantom):
    before = settle(session)
    bench.tools.click(0, positionOf(phantom.image, edgeOf(before, 2)))
    applied, output = settled(session), session.apply()
    bench.tools.click(
        1, positionOf(phantom.image, index := edgeOf(before, 1) + np.array([3, 0, 0]))
    )
    assert settled(session)[tuple(index)] == 1
    session.undoMark()
    session.wait()
    assert session.preview is None and output.GetDisplayVisibility()
    assert np.array_equal(labelsOf(output, phantom.image), applied)


def test_a_faulty_click_is_named_and_loses_nothing(bench, session, phantom):
    settle(session)
    bench.tools.click(1, centerOf(phantom, 1))
    before, marked = settled(session), session.corrector.present.digest()
    bench.tools.click(0, centerOf(phantom, 1))
    assert "contradict" in session.error and "taken back" in session.error
    with pytest.raises(JointPriorError, match="outside the image"):
        bench.tools.click(1, [900, 0, 0])
    Marks(phantom.image).find(INSIDE, 1).AddControlPoint(900, 0, 0)
    with pytest.raises(JointPriorError, match="outside the image"):
        session.wait()
    assert np.array_equal(settled(session), before)
    assert session.corrector.present.digest() == marked


def test_a_drag_takes_the_contour_that_it_starts_on(bench, session, phantom):
    before, reach = settle(session), 2 * volumeFromNode(phantom.image).voxel_to_ras[:3, :2]
    edge, away = edgeOf(before, 2), np.array([4, 0, 0])
    start, end = (positionOf(phantom.image, each) for each in (edge, edge + away))
    bench.tools.drag(3, start, end, reach)
    assert abs(edgeOf(settled(session), 2)[0] - edge[0] - 4) <= 1
    bench.tools.drag(2, end, start, reach)
    assert len(session.corrector.present.points[BOUNDARY, 2]) == 1
    with pytest.raises(JointPriorError, match="no contour there"):
        bench.tools.drag(2, positionOf(phantom.image, (2, 2, 0)), end, reach)


def test_erase_takes_from_one_structure_and_no_structure_from_all(session):
    before = settle(session)
    stroke = np.zeros(before.shape, bool)
    stroke[middleOf(before, 2)[0] + np.arange(-1, 2)] = True
    paint(session, 2, stroke, erases=True)
    erased = settled(session)[stroke]
    assert not (erased == 2).any() and (erased == 1).sum() >= 0.9 * (before[stroke] == 1).sum() > 0
    paint(session, 0, stroke)
    assert not settled(session)[stroke].any()
    paint(session, 2, stroke & (before == 2))
    assert np.array_equal(settled(session)[stroke] == 2, before[stroke] == 2)


def test_a_lock_outlasts_settings_apply_and_a_saved_scene(bench, session, scene, tmp_path):
    before = settle(session)
    bench.tools.lock(1)
    session.apply()
    bench.tools.lock(3)
    session.wait()
    assert session.preview is None
    assert scene.WriteToMRB(str(tmp_path / "case.mrb"))
    assert scene.ReadFromMRB(str(tmp_path / "case.mrb"), True)
    session.setSettings({"smoothness": 4, "balance": 1})
    found = settle(session)
    assert [np.array_equal(found == k, before == k) for k in (1, 2, 3)] == [True, False, True]
    with pytest.raises(JointPriorError, match="Hippocampus is locked"):
        paint(session, 1, before == 0)
    bench.tools.lock(1, locked=False)
    assert not np.array_equal(settled(session) == 1, before == 1)


def test_the_handles_move_one_structures_start(session, scene):
    before = settle(session)
    nodes = nodeIds(scene)
    session.moveStart(3)
    start, move = shown(session), vtk.vtkTransform()
    move.Translate(volumeFromNode(session.state.image).voxel_to_ras[:3, 0] * -6)
    session.handles.node.SetMatrixTransformToParent(move.GetMatrix())
    settle(session)
    assert session.handles is None
    assert np.allclose(np.array(session.corrector.present.moves[3])[:3, 3], [-6, 0, 0])
    session.seek(0)
    assert (
        np.abs(np.subtract(middleOf(shown(session), 3), middleOf(start, 3)) - [-6, 0, 0]).max() <= 1
    )
    assert middleOf(shown(session), 2) == middleOf(start, 2)
    session.undoMark()
    assert np.array_equal(settled(session), before) and len(nodeIds(scene)) == len(nodes)


def test_a_start_that_is_refused_is_taken_back(session):
    before = settle(session)
    session.mark(lambda marking: marking.withMove(0, np.diag([50.0, 50, 1, 1])))
    with pytest.raises(JointPriorError, match=r"tenfold.*taken back"):
        session.wait()
    assert np.array_equal(settled(session), before) and not session.needsNewRun


def test_a_segmentation_or_a_file_is_the_start(bench, session, phantom, tmp_path):
    grid, rough = volumeFromNode(phantom.image), np.roll(labelsOf(*phantom), 3, axis=0)
    source, labels = newSegmentation(phantom.image, "Rough"), Volume(rough, grid.voxel_to_ras)
    writeStructures(source, labels, PHANTOM_STRUCTURES, grid)
    bench.tools.startFrom(source)
    assert dice(settled(session), labelsOf(*phantom), 1) > dice(rough, labelsOf(*phantom), 1)
    session.seek(0)
    assert dice(shown(session), rough, 1) > 0.95
    marked = session.corrector.present.digest(START)
    bench.tools.resetStart()
    # Names count, and label values do not.
    others = [replace(each, label=each.label + 4) for each in PHANTOM_STRUCTURES]
    path = tmp_path / "rough.seg.nrrd"
    write_labels(path, replace(labels, voxels=(rough + 4) * (rough > 0)), others)
    bench.tools.startFrom(str(path))
    assert session.corrector.present.digest(START) == marked
    with pytest.raises(JointPriorError, match="Empty has none of Hippocampus"):
        bench.tools.startFrom(newSegmentation(phantom.image, "Empty"))


def test_every_kind_of_mark_outlasts_a_saved_scene(session, scene, tmp_path):
    session.setSettings(None, "joint")
    dot, move = Volume(np.ones((2, 2, 1), bool)), np.diag([1.1, 1.1, 1, 1])
    marking = Marking(place=1).withStroke(1, dot).withStroke(2, dot, erases=True).withMove(0, move)
    marking = marking.withLock(3, replace(dot, voxels=~dot.voxels)).withClick(
        0, np.array([5.25, 6, 0])
    )
    session.mark(lambda _: marking)
    assert scene.WriteToMRB(str(tmp_path / "case.mrb"))
    assert scene.ReadFromMRB(str(tmp_path / "case.mrb"), True)
    session.wait()
    found = session.corrector.present
    assert found.digest() == marking.digest() and {(LOCKED, 3), (STROKES, 1)} < set(found.masks)
