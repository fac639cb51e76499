"""A saved scene opens with everything that the user chose, drew and applied."""

from pathlib import Path

import numpy as np
from scene_checks import centerOf, dice, labelsOf, settle

from jointprior.phantoms import PHANTOM_STRUCTURES
from JointPriorLib.scene.marking import DOTS, INSIDE, OUTSIDE, STROKES
from JointPriorLib.scene.marks import BACKGROUND, SEED_POINTS, Marks
from JointPriorLib.scene.results import measurementTable
from JointPriorLib.scene.segments import newSegmentation

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1.mrb"


def test_a_scene_keeps_prior_seeds_settings_corrections_and_result(
    session, scene, phantom, flatPrior, tmp_path
):
    state, marks = session.state, Marks(phantom.image)
    marks.markup(SEED_POINTS, PHANTOM_STRUCTURES[1]).AddControlPoint(centerOf(phantom, 2))
    marks.markup(OUTSIDE, BACKGROUND).AddControlPoint(centerOf(phantom, 1))
    session.setSettings({"smoothness.2": 1.5}, "joint")
    result = settle(session)
    session.apply()
    settle(session)
    assert scene.WriteToMRB(str(tmp_path / "case.mrb"))
    scene.Clear(False)
    assert state.prior is None and state.settings == {}

    assert scene.ReadFromMRB(str(tmp_path / "case.mrb"), True)
    session.wait()
    kept = scene.GetFirstNodeByName("Phantom unapplied preview")
    assert np.array_equal(labelsOf(kept, state.image), result) and kept.GetName() in session.notice
    assert state.prior.to_bytes() == flatPrior.to_bytes()
    assert (state.method, state.settings) == ("joint", {"smoothness.2": 1.5})
    assert len(Marks(state.image).points(SEED_POINTS, 2)) == 1
    assert np.array_equal(labelsOf(state.output, state.image), result)
    assert np.array_equal(settle(session), result)


def test_saving_beside_an_empty_segment_changes_no_voxel(session, scene, phantom, tmp_path):
    output = newSegmentation(phantom.image, "Mine")
    output.GetSegmentation().AddEmptySegment("", "Not drawn yet")
    result = settle(session)
    session.apply(output)
    assert scene.WriteToMRB(str(tmp_path / "case.mrb"))
    assert np.array_equal(labelsOf(output, phantom.image), result)


def test_a_scene_of_format_1_opens_whole(bench, scene):
    assert scene.ReadFromMRB(str(FORMAT_1), True)
    bench.session.wait()
    assert scene.GetFirstNodeByClass("vtkMRMLTextNode") is None
    state, marks = bench.state, Marks(bench.state.image)
    assert (state.prior.case_count, state.prior.structures) == (4, PHANTOM_STRUCTURES)
    assert (state.method, state.settings) == ("joint", {"smoothness.2": 1.5})
    assert len(marks.points(SEED_POINTS, 2)) == len(marks.points(DOTS, 0)) == 1
    assert bench.session.corrector.present.masks[STROKES, 2].voxels.sum() == 9
    assert measurementTable(state.output).GetNumberOfRows() == 3
    saved = labelsOf(state.output, state.image)
    found = settle(bench.session)
    assert min(dice(found, saved, label) for label in (1, 2, 3)) > 0.95


def test_a_scene_of_format_2_opens_whole(bench, scene):
    assert scene.ReadFromMRB(str(FORMAT_1.with_name("format-2.mrb")), True)
    bench.session.wait()
    state, marking = bench.state, bench.session.corrector.present
    assert (state.prior.case_count, state.prior.structures) == (4, PHANTOM_STRUCTURES)
    assert (state.method, state.settings) == ("auto", {"smoothness.2": 1.5})
    assert len(marking.points[INSIDE, 1]) == len(marking.points[OUTSIDE, 0]) == 1
    assert marking.masks[STROKES, 2].voxels.sum() == 9
    assert measurementTable(state.output).GetNumberOfRows() == 3
    saved = labelsOf(state.output, state.image)
    found = settle(bench.session)
    assert min(dice(found, saved, label) for label in (1, 2, 3)) > 0.93
