"""One patient's result never shows on another, and no work is lost."""

import numpy as np
import slicer
from scene_checks import centerOf, dice, labelsOf, positionOf, shown
from steps import openEffect, openPhantom, openScan, run, stroke
from user import pause

from jointprior import Volume
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case
from JointPriorLib.scene.cases import NodeCase
from JointPriorLib.scene.priors import addPriorNode
from JointPriorLib.scene.samples import addVolume
from JointPriorLib.scene.segments import newSegmentation, segmentsOf, writeStructures
from JointPriorLib.scene.volumes import volumeFromNode


def coloured(user):
    return user.pixelsOf(*(each.color for each in PHANTOM_STRUCTURES)).sum()


def check_the_next_patient_never_shows_the_last_ones_result(user):
    first = openPhantom(user)
    run(user)
    user.click("apply")
    second = openScan(user, "case10")
    assert user.find("Image").currentNode() is second and coloured(user) == 0
    assert not user.find("measurements").visible
    run(user)
    found = shown(user.session)

    third = openScan(user, "case11")
    assert "case10 has a preview" in user.find("status").text and coloured(user) == 0
    assert not (user.find("run").enabled or user.find("measurements").visible)
    user.screenshot("question")
    user.click("goBack")
    user.wait()
    assert coloured(user) > 90
    user.choose("Image", "case11", stays=False)
    user.click("applyAndSwitch")
    user.wait()
    assert user.state.image is third and coloured(user) == 0
    assert np.array_equal(labelsOf(slicer.util.getNode("case10 segmentation"), second), found)
    user.choose("Image", "Phantom")
    user.wait()
    assert user.state.image is first.image and coloured(user) > 90


def check_strokes_and_hand_edits_after_apply_are_kept(user):
    phantom = openPhantom(user)
    run(user)
    user.click("apply")
    output, before = user.state.output, user.find("measurements").item(0, 1).text()
    user.open("SegmentEditor")
    editor = slicer.modules.SegmentEditorWidget.editor
    editor.setSegmentationNode(output)
    editor.setSourceVolumeNode(phantom.image)
    editor.setCurrentSegmentID(next(iter(segmentsOf(output))))
    editor.setActiveEffectByName("Paint")
    user.clickInSlice(positionOf(phantom.image, (75, 15, 0)))
    user.open("JointPriorSegmentation")
    user.wait()
    assert float(user.find("measurements").item(0, 1).text()) > float(before)
    stroke(user, (20, 80, 0))
    assert labelsOf(output, phantom.image)[20, 80, 0] == 1
    user.click("apply")
    found = labelsOf(output, phantom.image)
    assert user.session.preview is None and found[20, 80, 0] == found[75, 15, 0] == 1

    user.choose("Output", "Phantom truth")
    truth = labelsOf(*phantom)
    run(user)
    user.click("apply")
    assert "hand edits" in user.find("status").text
    user.click("keepBoth")
    assert user.state.output is not phantom.labels and np.array_equal(labelsOf(*phantom), truth)


def check_an_unapplied_preview_is_saved_with_the_scene(user):
    openPhantom(user)
    run(user)
    found = shown(user.session)
    assert slicer.util.saveScene(str(user.folder / "pending.mrb"))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(user.folder / "pending.mrb"))
    user.wait()
    assert "never applied" in user.find("status").text
    assert np.array_equal(labelsOf(user.state.output, user.state.image), found)


def check_each_frame_of_a_sequence_has_its_own_result(user):
    scene, cases = slicer.mrmlScene, [phantom_case(seed, ndim=2) for seed in (101, 102)]
    user.bench.loadPrior(user.folder / "study" / "prior.jprior")
    frames = scene.AddNewNodeByClass("vtkMRMLSequenceNode", "Cine")
    for number, case in enumerate(cases):
        frames.SetDataNodeAtValue(volume := addVolume(scene, case.image, "Frame"), str(number))
        scene.RemoveNode(volume)
    browser = scene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
    browser.SetAndObserveMasterSequenceNodeID(frames.GetID())
    outputs = []
    for number in range(2):
        browser.SetSelectedItemNumber(number)
        pause()
        slicer.util.setSliceViewerLayers(background=browser.GetProxyNode(frames))
        user.wait()
        assert coloured(user) == 0 and not user.find("addToPrior").visible
        run(user)
        user.click("apply")
        outputs.append(user.state.output)
    browser.SetSelectedItemNumber(0)
    user.wait()
    assert user.state.output is outputs[0] and not outputs[1].GetDisplayVisibility()
    read = NodeCase(outputs[1], user.state.image).read(PHANTOM_STRUCTURES)
    assert np.array_equal(read.image.voxels, cases[1].image.voxels)


def check_the_effect_keeps_to_the_masking(user):
    phantom = openPhantom(user)
    grid, truth = volumeFromNode(phantom.image), labelsOf(*phantom)
    half = np.zeros(grid.shape, np.uint8)
    half[: round(np.argwhere(truth == 1)[:, 0].mean())] = 9
    half[truth == 3] = 0
    half[np.roll(truth == 3, 2, 0) | np.roll(truth == 3, -2, 0)] = 0
    half[np.roll(truth == 3, 2, 1) | np.roll(truth == 3, -2, 1)] = 0
    area = type(PHANTOM_STRUCTURES[0])(9, "Area", (0, 1, 0))
    output = newSegmentation(phantom.image, "Mine")
    writeStructures(output, Volume(half, grid.voxel_to_ras), [area], grid)
    editor = openEffect(user, output)
    masking, middle = editor.mrmlSegmentEditorNode(), float(np.median(grid.voxels[truth == 1]))
    masking.SetMaskSegmentID(next(iter(segmentsOf(output))))
    masking.SetMaskMode(output.EditAllowedInsideSingleSegment)
    masking.SetOverwriteMode(masking.OverwriteNone)
    masking.SetSourceVolumeIntensityMask(True)
    masking.SetSourceVolumeIntensityMaskRange(middle, float(grid.voxels.max()))
    run(user)
    allowed = shown(user.session) * (half > 0) * (grid.voxels >= middle)
    user.click("apply")
    assert allowed.any() and np.array_equal(labelsOf(output, phantom.image), allowed)
    assert np.array_equal(labelsOf(output, phantom.image, [area]), half)
    assert "Ventricle" not in [each.GetName() for each in segmentsOf(output).values()]

    masking.SetMaskMode(output.EditAllowedEverywhere)
    masking.SetSourceVolumeIntensityMask(False)
    masking.SetOverwriteMode(masking.OverwriteAllSegments)
    run(user)
    user.click("apply")
    found = labelsOf(output, phantom.image)
    assert (
        dice(found, truth, 3) > 0.85
        and not labelsOf(output, phantom.image, [area])[found > 0].any()
    )
    editor.setActiveEffect(None)


def check_a_large_prior_gives_the_data_and_texts_modules_nothing_to_show(user):
    node = addPriorNode(slicer.mrmlScene, "Large", bytes(50_000_000))
    slicer.util.loadScene(str(user.checkout / "Testing/scene/fixtures/format-1.mrb"))
    assert not slicer.util.getNodesByClass("vtkMRMLTextNode")
    user.wait()
    assert user.state.prior.case_count == 4 and user.state.output is not None
    tree, plugins = (
        slicer.mrmlScene.GetSubjectHierarchyNode(),
        slicer.qSlicerSubjectHierarchyPluginHandler.instance(),
    )
    for each in (node, user.state.reference("Prior")):
        item = tree.GetItemByDataNode(each)
        assert len(plugins.getOwnerPluginForSubjectHierarchyItem(item).tooltip(item)) < 500


def check_browsing_gives_the_views_back_and_has_a_legend(user):
    phantom = openPhantom(user)
    view = slicer.util.getNode("vtkMRMLSliceNodeRed")
    view.SetFieldOfView(*np.multiply(view.GetFieldOfView(), (0.5, 0.5, 1)))
    view.JumpSliceByCentering(*centerOf(phantom, 2))
    user.open("NeighborInteraction")
    before = slicer.util.arrayFromVTKMatrix(view.GetXYToRAS())
    user.unfold("neighborsPart")
    user.click("neighborsShown")
    (legend,) = slicer.util.getNodesByClass("vtkMRMLColorLegendDisplayNode")
    assert legend.GetVisibility() and "mm" in legend.GetTitleText()
    user.screenshot("distances")
    user.click("neighborsShown")
    assert np.allclose(slicer.util.arrayFromVTKMatrix(view.GetXYToRAS()), before)
    assert user.state.image is phantom.image
