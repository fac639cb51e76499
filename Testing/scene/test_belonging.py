"""The work follows the scan in view, and each scan and frame has its own result."""

import numpy as np
import pytest
import slicer
from scene_checks import dice, labelsOf, settle

from jointprior import JointPriorError
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case
from JointPriorLib.scene.cases import NodeCase
from JointPriorLib.scene.samples import addPhantom, addVolume
from JointPriorLib.scene.viewing import putInViews, viewedImages


def load(session, seed):
    """Add a scan and show it, as Slicer does on loading one."""
    other = addPhantom(session.scene, seed, 2, "Next")
    putInViews(session.scene, other.image)
    session.wait()
    return other


def test_the_work_follows_the_view_and_earlier_results_are_hidden(session, phantom):
    settle(session)
    snapshot, first = session.keepSnapshot(), session.apply()
    other = load(session, 101)
    assert session.state.image is other.image and session.state.output is None
    assert not (first.GetDisplayVisibility() or snapshot.GetDisplayVisibility() or session.figures)
    assert dice(settle(session), labelsOf(*other), 1) > 0.85
    second = session.apply()
    putInViews(session.scene, phantom.image)
    session.wait()
    assert session.state.output is first and session.figures[0].volume_ml > 0
    assert first.GetDisplayVisibility() and not second.GetDisplayVisibility()


def test_a_pending_preview_waits_hidden_until_the_user_decides(session, phantom):
    session.view.estimates = True
    found = settle(session)
    other = load(session, 101)
    assert session.away is other.image and session.state.image is phantom.image
    assert not session.preview.node.GetDisplayVisibility()
    assert session.scene.GetFirstNodeByName("Amygdala shape estimate") is None
    with pytest.raises(JointPriorError, match="another scan"):
        session.run()
    session.choose(phantom.image)
    session.wait()
    assert session.preview.node.GetDisplayVisibility()
    assert session.scene.GetFirstNodeByName("Amygdala shape estimate") is not None

    session.choose(other.image)
    output = session.apply()
    session.wait()
    assert session.state.image is other.image and not output.GetDisplayVisibility()
    assert np.array_equal(labelsOf(output, phantom.image), found)


def test_an_image_that_a_script_chooses_is_put_into_the_views(session, scene, phantom):
    load(session, 101)
    session.state.setReference("Image", phantom.image)
    session.wait()
    assert viewedImages(scene) == [phantom.image]


def test_each_frame_has_its_own_result_and_teaches_with_its_own_image(session, scene):
    logic = slicer.vtkSlicerSequencesLogic()
    logic.SetMRMLScene(scene)
    cases = [phantom_case(seed, ndim=2) for seed in (101, 102)]
    frames = scene.AddNewNodeByClass("vtkMRMLSequenceNode", "Cine")
    for number, case in enumerate(cases):
        frames.SetDataNodeAtValue(addVolume(scene, case.image, "Frame"), str(number))
    browser = scene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
    browser.SetAndObserveMasterSequenceNodeID(frames.GetID())
    outputs = []
    for number in range(2):
        browser.SetSelectedItemNumber(number)
        logic.UpdateProxyNodesFromSequences(browser)
        session.choose(browser.GetProxyNode(frames))
        session.wait()
        assert session.state.output is None
        settle(session)
        outputs.append(session.apply())
    assert [each.GetDisplayVisibility() for each in outputs] == [0, 1]
    for output, case in zip(outputs, cases, strict=True):
        read = NodeCase(output, session.state.image).read(PHANTOM_STRUCTURES)
        assert np.array_equal(read.image.voxels, case.image.voxels)
        assert dice(read.labels.voxels, case.labels.voxels, 1) > 0.85
