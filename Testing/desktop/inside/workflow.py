"""From training cases to a result, in both modules and in the Segment Editor."""

import shutil
import time

import numpy as np
import qt
import slicer
from scene_checks import centerOf, dice, edgeOf, labelsOf, middleOf, nodeIds, positionOf, shown
from steps import column, onScreen, openEffect, openPhantom, run, stroke
from user import clickAt, loggedErrors, reveal, until

from jointprior import Prior, Volume
from jointprior.files import read_image
from jointprior.phantoms import PHANTOM_STRUCTURES
from JointPriorLib.scene.cases import NodeCase
from JointPriorLib.scene.display import jumpSlices
from JointPriorLib.scene.samples import addPhantom
from JointPriorLib.scene.segments import newSegmentation, segmentsOf, writeStructures
from JointPriorLib.scene.volumes import volumeFromNode


def workThroughTheSampleList(user):
    user.unfold("worklistPart")
    user.click("sampleList")
    user.click("openList")
    results = user.bench.worklist.review.folder
    user.afterwards.callback(shutil.rmtree, results.parent)
    user.wait()
    user.press("F8")
    user.wait()
    user.turnThreeDView()
    assert user.pixelsInThreeD(PHANTOM_STRUCTURES[1].color) > 500
    user.screenshot("worklist")
    user.click("leastCertain")
    spot = tuple(edgeOf(labelsOf(user.state.output, user.state.image), 1) + np.array([1, 0, 0]))
    stroke(user, spot)
    user.screenshot("correct")
    user.press("F8")
    assert "2 of 5 accepted" in user.find("listSummary").text
    assert read_image(results / "phantom2.nii.gz").voxels[spot] == 1
    user.click("closeList")
    for name in ("correctPart", "worklistPart"):
        user.unfold(name, opened=False)


def dragInAVolume(user):
    before = shown(user.session)
    edge = edgeOf(before, 1)
    jumpSlices(slicer.mrmlScene, positionOf(user.state.image, edge))
    user.unfold("correctPart")
    user.click("click")
    user.drag(*(onScreen(user, edge + np.array([i, 0, 0])) for i in (0.5, 3)))
    user.wait()
    reached = np.flatnonzero(shown(user.session)[:, edge[1], edge[2]] == 1).max()
    assert abs(reached - edge[0] - 3) <= 1
    user.press("Escape")
    user.click("undo")
    user.wait()
    assert np.array_equal(shown(user.session), before)
    user.unfold("correctPart", opened=False)


def check_the_tutorial(user):
    user.click("sample")
    until(lambda: user.state.image is not None)
    user.wait()
    user.screenshot("cases")
    user.click("build")
    beats, timer = [], qt.QTimer()
    timer.connect(
        "timeout()", lambda: beats.append((time.monotonic(), user.find("learningProgress").value))
    )
    timer.start(20)
    user.wait()
    timer.stop()
    assert len({value for _, value in beats}) > 10, "The event loop ran while the prior was built."
    assert "Expect a Dice of 0.9" in user.find("expectedDice").text

    phantom = NodeCase(slicer.util.getNode("Phantom truth"), user.state.image)
    workThroughTheSampleList(user)
    user.choose("Image", "Phantom")
    run(user)
    assert slicer.util.getNode("Hippocampus surface").GetPolyData().GetNumberOfPoints() > 500
    jumpSlices(slicer.mrmlScene, centerOf(phantom, 1))
    user.screenshot("result")
    user.unfold("inspectPart")
    user.choose("overlay", "Uncertainty")
    user.choose("chart", "Energy of each term")
    user.choose("Reference", "Phantom truth")
    assert float(user.find("scores").item(0, 1).text()) > 0.9
    user.screenshot("inspect")
    user.choose("overlay", "None")
    user.unfold("inspectPart", opened=False)
    dragInAVolume(user)
    user.click("apply")
    found = labelsOf(user.state.output, phantom.image)
    assert min(dice(found, labelsOf(*phantom), label) for label in (1, 2, 3)) > 0.88
    assert user.find("measurements").rowCount == 3
    user.wait()
    assert user.pixelsInThreeD(PHANTOM_STRUCTURES[1].color) > 500

    user.unfold("modesPart")
    user.click("modesShown")
    mean = slicer.util.getNode("Hippocampus prior").GetPolyData().GetBounds()
    user.slide("deviations", 1)
    assert slicer.util.getNode("Hippocampus prior").GetPolyData().GetBounds() != mean
    user.screenshot("modes")
    user.open("NeighborInteraction")
    user.unfold("neighborsPart")
    user.click("neighborsShown")
    assert "mm" in user.find("neighborRange").text
    user.screenshot("neighbour-statistics")
    user.unfold("neighborsPart", opened=False)
    slicer.mrmlScene.RemoveNode(user.state.output)
    user.choose("method", "interaction")
    run(user)
    user.click("estimates")
    reveal(user.find("contacts"))
    user.screenshot("neighbours")
    user.choose("method", "auto")
    user.click("cancel")
    assert not loggedErrors(closed=False)


def check_a_prior_is_loaded_taught_and_saved(user):
    openPhantom(user, prior=False)
    assert "Load or build a prior" in user.find("run").toolTip
    user.unfold("trainingPart")
    user.answer("addFolder", user.folder / "study" / "train")
    assert user.find("cases").rowCount == 4
    assert user.find("effort").currentText.startswith("Quick effort, about")
    before = nodeIds(slicer.mrmlScene)
    user.click("build")
    user.click("stopLearning")
    user.wait()
    assert user.state.prior is None and nodeIds(slicer.mrmlScene) == before

    user.answer("loadPrior", user.folder / "study" / "train" / "images" / "case0.nii.gz")
    assert "not a prior" in user.find("status").text
    user.answer("loadPrior", user.folder / "study" / "prior.jprior")
    run(user)
    user.click("apply")
    user.click("addToPrior")
    user.wait()
    assert user.state.prior.case_count == 5 and not user.find("addToPrior").enabled
    assert "has learned" in user.find("status").text
    user.unfold("trainingPart")
    user.selectRow("cases", 2, twice=True)
    user.wait()
    assert user.state.image.GetName() == "case2"
    assert user.pixelsOf(user.bench.training.structures[0].color) > 30

    user.click("teachListed")
    user.wait()
    assert user.state.prior.case_count == 6 and "duplicate" in user.find("trainingWarnings.0").text
    user.screenshot("training-warning")
    user.selectRow("cases", 0, twice=True)
    user.click("trainingWarnings.0.remedy")
    assert user.state.image.GetName() == "case2"
    user.answer("savePrior", user.folder / "shared", ticking="withoutScans")
    assert not Prior.load(user.folder / "shared.jprior").holds_scans
    user.answer("savePrior", user.folder / "whole")
    assert Prior.load(user.folder / "whole.jprior").holds_scans


def check_cases_from_the_scene_are_validated(user):
    for seed in range(4):
        addPhantom(slicer.mrmlScene, seed, 2, f"Case {seed}")
    user.unfold("trainingPart")
    for seed in range(4):
        user.choose("caseImage", f"Case {seed}")
        user.choose("caseLabels", f"Case {seed} truth")
        user.click("addCase")
    user.unfold("trainingPart", opened=False)
    user.unfold("validatePart")
    methods = user.find("validateMethods")
    for row, state in [(0, qt.Qt.Unchecked), (methods.findText("joint"), qt.Qt.Checked)]:
        methods.setCheckState(methods.model().index(row, 0), state)
    user.click("validate")
    user.wait()
    table = user.find("validationView").mrmlTableNode().GetTable()
    assert table.GetValueByName(0, "Dice").ToDouble() > 0.8
    user.choose("validationChart", "Model compactness")
    assert user.find("validationPlot").visible
    user.screenshot("validate")


def check_neighbours_are_weighted_watched_and_shared(user):
    phantom = openPhantom(user)
    user.open("NeighborInteraction")
    user.choose("method", "interaction")
    run(user)
    row = column(user, "pairs", 0).index("Hippocampus + Amygdala")
    assert column(user, "pairs", 1)[0] and column(user, "pairs", 1)[row].endswith(" mm")
    user.selectRow("pairs", row)
    assert user.session.preview.run.overlap() < 0.005
    user.click("estimates")
    assert slicer.util.getNode("Amygdala shape estimate").GetDisplayNode().GetVisibility2D()
    user.unfold("pairPart")
    user.slide("pair.repulsion", 0.8)
    user.unfold("seedsPart")
    user.selectRow("structures", 2)
    user.slide("own.attraction", 0.6)
    user.wait()
    assert set(user.state.settings) == {"repulsion.1.2", "attraction.3"}
    user.click("estimates")
    assert slicer.mrmlScene.GetFirstNodeByName("Amygdala shape estimate") is None
    user.open("JointPriorSegmentation")
    user.click("apply")
    assert dice(labelsOf(user.state.output, phantom.image), labelsOf(*phantom), 1) > 0.88


def narrowTheRange(user):
    """Drag the upper end of the histogram's range halfway to the lower."""
    view, before = user.find("histogram"), shown(user.session)
    densities = user.session.preview.run.densities()
    ((low, high),) = densities.ranges.values()
    places = np.interp(
        [high, (low + high) / 2], densities.intensities[[0, -1]], [6, view.width - 6]
    )
    user.drag(*(reveal(view, qt.QPoint(round(x), 40)) for x in places))
    user.wait()
    ((_, now),) = user.session.preview.run.densities().ranges.values()
    assert abs(now - (low + high) / 2) < 0.01 * np.ptp(densities.intensities)
    assert shown(user.session).sum() < before.sum()


def check_a_box_seeds_adaptive_and_its_range_is_dragged(user):
    phantom = openPhantom(user, prior=False)
    user.choose("method", "adaptive")
    assert "place a seed" in user.find("run").toolTip
    user.unfold("seedsPart")
    user.click("seedBox")
    for corner in ([-0.8, -2, 0], [0.8, 2, 0]):
        user.clickInSlice(centerOf(phantom, 3) + corner)
    assert user.find("structures").item(0, 1).text() == "box"
    run(user)
    fitted, table = shown(user.session), user.find("measurements")
    assert dice(fitted * 3, labelsOf(*phantom), 3) > 0.8
    assert not any(
        "dence" in table.horizontalHeaderItem(n).text() for n in range(table.columnCount)
    )
    narrowTheRange(user)
    user.screenshot("adaptive")
    user.click("fitRange")
    user.wait()
    assert np.array_equal(shown(user.session), fitted)


def check_the_effect_has_the_histogram_and_outside_clicks(user):
    phantom = openPhantom(user, prior=False)
    grid, middle = volumeFromNode(phantom.image), middleOf(labelsOf(*phantom), 3)
    dab = np.zeros(grid.shape, np.uint8)
    dab[middle] = 3
    output = newSegmentation(phantom.image, "Mine")
    writeStructures(output, Volume(dab, grid.voxel_to_ras), PHANTOM_STRUCTURES[2:], grid)
    editor = openEffect(user, output)
    user.choose("method", "adaptive")
    user.click("seedSelected")
    run(user)
    narrowTheRange(user)
    user.click("fitRange")
    user.wait()
    user.unfold("correctPart")
    user.click("click")
    tip = tuple(max(np.argwhere(shown(user.session)), key=lambda index: index[1]))
    clickAt(onScreen(user, tip), holding="ctrl")
    user.wait()
    user.screenshot("effect-adaptive")
    user.click("apply")
    found = labelsOf(output, phantom.image)
    assert found[tip] == 0 and dice(found, labelsOf(*phantom), 3) > 0.6
    editor.setActiveEffect(None)


def check_the_effect_applies_as_one_undo_step(user):
    phantom = openPhantom(user)
    output = newSegmentation(phantom.image, "Mine")
    output.GetSegmentation().AddEmptySegment("", "Tumour")
    editor = openEffect(user, output)
    run(user)
    user.screenshot("effect")
    user.click("apply")
    assert dice(labelsOf(output, phantom.image), labelsOf(*phantom), 1) > 0.88
    user.click("UndoButton")
    assert [each.GetName() for each in segmentsOf(output).values()] == ["Tumour"]
    editor.setActiveEffect(None)


def check_sample_data_has_the_phantoms(user):
    user.open("SampleData")
    user.click("Phantoms2DPushButton")
    until(lambda: user.state.image is not None)
    assert len(user.bench.training.sources) == 8


def check_the_self_tests_pass_without_a_widget(user):
    user.open("Data")
    for module in ("JointPriorSegmentation", "NeighborInteraction"):
        getattr(__import__(module), f"{module}Test")().runTest()
