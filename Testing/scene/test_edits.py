"""Nothing that the user does to a result after Apply is lost."""

from dataclasses import replace

import numpy as np
import pytest
from scene_checks import labelsOf, paint, positionOf, settle, shown

from jointprior import Prior, Structure, Volume
from jointprior.phantoms import PHANTOM_STRUCTURES
from JointPriorLib.scene.colors import LEAST_DIFFERENCE, distinct, gaps
from JointPriorLib.scene.marking import INSIDE
from JointPriorLib.scene.marks import Marks
from JointPriorLib.scene.naming import restyle
from JointPriorLib.scene.results import measurementTable
from JointPriorLib.scene.segments import segmentsOf, structuresOf, writeStructures
from JointPriorLib.scene.volumes import volumeFromNode

AMYGDALA = PHANTOM_STRUCTURES[1]
CORNER = np.s_[18:22, 78:82]


def corner(labels):
    mask = np.zeros(labels.shape, bool)
    mask[CORNER] = True
    return mask


def editByHand(session):
    state = session.state
    grid, labels = volumeFromNode(state.image), labelsOf(state.output, state.image)
    labels[CORNER] = AMYGDALA.label
    writeStructures(state.output, Volume(labels, grid.voxel_to_ras), state.structures, grid)
    session.wait()


def test_a_stroke_after_apply_reaches_the_result_and_reopens_the_run(session, phantom):
    before = settle(session)
    output = session.apply()
    session.wait()
    paint(session, AMYGDALA.label, corner(before))
    session.wait()
    assert (labelsOf(output, phantom.image)[CORNER] == 2).all()
    assert (shown(session)[CORNER] == 2).all() and not session.edits.atRisk()


def test_without_a_prior_a_point_reaches_the_result_and_can_be_taken_back(session, phantom):
    before = settle(session)
    output = session.apply()
    session.state.setReference("Prior", None)
    session.state.setStructures(PHANTOM_STRUCTURES)
    points = Marks(phantom.image).markup(INSIDE, AMYGDALA)
    points.AddControlPoint(positionOf(phantom.image, (20, 80, 0)))
    session.wait()
    assert session.preview is None and labelsOf(output, phantom.image)[20, 80, 0] == 2
    points.RemoveNthControlPoint(0)
    session.wait()
    assert np.array_equal(labelsOf(output, phantom.image), before)


def test_a_hand_edit_is_measured_and_holds_in_the_next_run(session, phantom):
    settle(session)
    output, before = session.apply(), session.figures
    editByHand(session)
    added = 16 * np.prod(phantom.image.GetSpacing()) / 1000
    assert session.figures[1].volume_ml == pytest.approx(before[1].volume_ml + added)
    assert session.figures[1].confidence is None and session.figures[0] == before[0]
    stored = measurementTable(output).GetTable().GetValueByName(1, "Volume (mL)").ToDouble()
    assert stored == pytest.approx(before[1].volume_ml + added, 1e-3)
    assert session.edits.atRisk()
    settle(session)
    assert not session.edits.atRisk()
    assert (labelsOf(session.apply(), phantom.image)[CORNER] == 2).all()


def test_work_from_elsewhere_is_at_risk_so_that_the_panel_asks(session, phantom):
    session.state.setOutput(phantom.labels)
    settle(session)
    assert session.edits.atRisk()


def test_a_new_name_and_colour_reach_the_result_the_run_and_the_file(session, phantom):
    found = settle(session)
    output = session.apply()
    settle(session)
    new = replace(AMYGDALA, name="Almond", color=(0.0, 1.0, 1.0))
    restyle(session, new)
    assert not session.needsNewRun and session.figures[1].structure == "Almond"
    session.apply()
    named = [(s.GetName(), s.GetColor()) for s in segmentsOf(output).values()]
    assert len(named) == 3 and named[1] == ("Almond", (0, 1, 1))
    assert np.array_equal(labelsOf(output, phantom.image, session.state.structures), found)
    assert Prior.from_bytes(session.state.prior.to_bytes()).structures[1] == new
    session.state.forgetPrior()
    assert session.state.structures[1] == new


def test_terminology_goes_from_a_segment_to_the_result(session, phantom):
    entry = "Segmentation category and type~SCT^123037004^Anatomical Structure~SCT^4958002^Amygdala"
    list(segmentsOf(phantom.labels).values())[1].SetTerminology(entry)
    session.state.setStructures(structuresOf(phantom.labels))
    settle(session)
    assert list(segmentsOf(session.apply()).values())[1].GetTerminology() == entry


def test_default_colours_differ_clearly_and_chosen_ones_stay():
    labels = [31, 32, 36, 37, 47, 48, 51, 52, 57, 58]
    chosen = Structure(9, "Mine", Structure.numbered(31).color)
    found = distinct([*map(Structure.numbered, labels), chosen])
    colors = np.array([each.color for each in found])
    nearest = [gaps(each, colors[:number])[0] for number, each in enumerate(colors)]
    assert min(nearest) >= LEAST_DIFFERENCE and found[-1] == chosen
    green, mint = (Structure.numbered(label).color for label in (7, 2))
    assert gaps([(0, 1, 0), mint], green).max() < LEAST_DIFFERENCE
