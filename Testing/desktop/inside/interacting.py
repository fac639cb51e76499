"""Watching, tuning, correcting and keeping a run."""

import numpy as np
import qt
import slicer
from scene_checks import centerOf, edgeOf, labelsOf, nodeIds, shown
from steps import assertAtRest, leaveRunning, offCentre, onScreen, openPhantom, run
from user import clickAt, pause, send

from jointprior.files import read_preset
from JointPriorLib.scene.marking import OUTSIDE
from JointPriorLib.scene.marks import Marks

SCROLL_BAR_AND_MARGINS = 30


def check_shortcuts_and_the_timeline(user):
    openPhantom(user)
    user.press("F6")
    user.wait()
    first = shown(user.session)
    user.press("F6")
    assert user.session.preview.run.step_count == 1
    user.press("F5")
    user.wait()
    last, steps = shown(user.session), user.session.preview.run.step_count
    user.slide("timeline", 0.5)
    assert 0 < user.session.preview.run.step_count < steps
    user.press("F7")
    assert np.array_equal(shown(user.session), first)
    run(user)
    assert np.array_equal(shown(user.session), last) and not np.array_equal(first, last)


def check_the_views_move_during_a_run_and_cancel_restores_the_scene(user):
    phantom = openPhantom(user)
    before = leaveRunning(user)
    view = slicer.util.getNode("vtkMRMLSliceNodeRed")
    width = view.GetFieldOfView()[0]
    center = user.inSlice(centerOf(phantom, 1))
    send("mousemove", center.x(), center.y(), "mousedown", 3, "mousemove_relative", 0, 40)
    pause()
    send("mouseup", 3)
    pause()
    assert view.GetFieldOfView()[0] != width
    user.click("run")
    assert not user.session.running
    user.click("cancel")
    assertAtRest(user, before)


def check_sliders_snapshots_and_presets(user):
    phantom = openPhantom(user)
    run(user)
    before = shown(user.session)
    user.unfold("correctPart")
    user.click("leastCertain")
    assert offCentre(user, user.bench.tools.leastCertainPoint()) < 5
    user.unfold("inspectPart")
    user.click("snapshot")
    user.choose("overlay", "Force: appearance")
    user.slide("balance", 1)
    user.wait()
    assert not np.array_equal(shown(user.session), before)
    assert np.array_equal(labelsOf(slicer.util.getNode("Snapshot*"), phantom.image), before)
    user.screenshot("force")
    user.unfold("advancedPart")
    user.answer("savePreset", user.folder / "preset")
    assert read_preset(user.folder / "preset.json") == ("auto", user.state.settings)
    user.click("defaults")
    assert user.find("balance").value == 0.5
    user.answer("loadPreset", user.folder / "preset.json")
    assert user.find("balance").value > 0.9
    user.wait()


def check_a_structure_is_renamed_and_a_seed_asks_for_a_new_run(user):
    phantom = openPhantom(user)
    assert (
        slicer.app.layoutManager().layout == slicer.vtkMRMLLayoutNode.SlicerLayoutOneUpRedSliceView
    )
    run(user)
    user.unfold("seedsPart")
    user.type("structureName", "Seahorse")
    user.find("structureColor").color = qt.QColor(0, 255, 255)
    user.wait()
    table = user.find("measurements")
    assert table.item(0, 0).text() == "Seahorse" and user.pixelsOf((0, 1, 1)) > 30
    assert table.verticalScrollBar().maximum == 0
    user.click("seedPoints")
    user.clickInSlice(centerOf(phantom, 1))
    assert "Press Run to start afresh" in user.find("status").text


def check_a_saved_scene_comes_back(user):
    phantom = openPhantom(user)
    user.unfold("correctPart")
    user.click("click")
    clickAt(onScreen(user, edgeOf(labelsOf(*phantom), 1)), holding="ctrl")
    user.slide("smoothness", 0.2)
    run(user)
    user.click("apply")
    result, settings = labelsOf(user.state.output, phantom.image), user.state.settings
    assert slicer.util.saveScene(str(user.folder / "case.mrb"))
    slicer.mrmlScene.Clear()
    slicer.util.loadScene(str(user.folder / "case.mrb"))
    user.wait()
    assert user.find("smoothness").value == settings["smoothness"]
    assert len(Marks(user.state.image).points(OUTSIDE, 0)) == 1
    assert np.array_equal(labelsOf(user.state.output, user.state.image), result)
    run(user)
    assert np.array_equal(shown(user.session), result)


def check_the_panels_fit_a_narrow_dock_in_both_themes(user):
    openPhantom(user)
    run(user)
    before = nodeIds(slicer.mrmlScene)
    for module in ("NeighborInteraction", "JointPriorSegmentation"):
        user.open(module)
        panel = slicer.util.getModuleWidget(module).panel
        for part in panel.parts:
            if part.widget.inherits("ctkCollapsibleButton"):
                part.widget.collapsed = False
        for theme in ("Dark Slicer", "Light Slicer"):
            slicer.app.setStyle(theme)
            slicer.app.setPalette(slicer.app.style().standardPalette())
            pause(0.3)
            user.screenshot(f"{module}-{theme}", panel.widget)
            assert panel.widget.minimumSizeHint.width() <= 400 - SCROLL_BAR_AND_MARGINS
    assert nodeIds(slicer.mrmlScene) == before
