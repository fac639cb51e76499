"""None of these may leave an exception, a stuck button, a running timer or a stray node."""

import slicer
import vtk
from scene_checks import dice, labelsOf, nodeIds, shown
from steps import assertAtRest, leaveRunning, openPhantom, run
from user import pause


def check_closing_the_scene_in_mid_run(user):
    before = nodeIds(slicer.mrmlScene)
    openPhantom(user)
    user.unfold("inspectPart")
    user.choose("chart", "Energy of each term")
    user.unfold("correctPart")
    user.click("paint")
    leaveRunning(user)
    slicer.mrmlScene.Clear()
    assertAtRest(user, before)
    user.afterwards.close()
    openPhantom(user)
    run(user)


def check_deleting_the_volume_in_mid_run(user):
    phantom = openPhantom(user)
    before = nodeIds(slicer.mrmlScene)
    user.unfold("correctPart")
    user.click("paint")
    leaveRunning(user)
    slicer.mrmlScene.RemoveNode(phantom.image)
    user.clickInSlice((0, 0, 0))
    assertAtRest(user, before)
    assert "Choose an image" in user.find("run").toolTip


def check_deleting_the_preview_in_mid_run(user):
    openPhantom(user)
    before = leaveRunning(user)
    slicer.mrmlScene.RemoveNode(user.session.preview.node)
    assertAtRest(user, before)
    assert user.find("run").enabled


def check_switching_module_in_mid_run(user):
    openPhantom(user)
    before = leaveRunning(user)
    user.open("Data")
    steps = user.session.preview.run.step_count
    pause(0.3)
    assert not user.session.busy and user.session.preview.run.step_count == steps
    user.open("NeighborInteraction")
    user.click("step")
    assert user.session.preview.run.step_count == steps + 1
    user.click("cancel")
    assertAtRest(user, before)


def check_a_linear_transform_is_followed_and_a_warp_is_refused(user):
    phantom = openPhantom(user)
    turn = vtk.vtkTransform()
    turn.Translate(10, -5, 0)
    turn.RotateZ(40)
    transform = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformNode")
    transform.SetMatrixTransformToParent(turn.GetMatrix())
    for node in phantom:
        node.SetAndObserveTransformNodeID(transform.GetID())
    before = nodeIds(slicer.mrmlScene)
    run(user)
    assert dice(shown(user.session), labelsOf(*phantom), 1) > 0.88
    transform.SetAndObserveTransformToParent(vtk.vtkThinPlateSplineTransform())
    assertAtRest(user, before)
    user.click("run")
    assert "Harden transform" in user.find("status").text
    assert user.find("run").enabled and nodeIds(slicer.mrmlScene) == before
