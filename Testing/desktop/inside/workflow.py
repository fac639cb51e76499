"""From training cases to a result, in both modules and in the Segment Editor."""

import time

import numpy as np
import qt
import slicer
from scene_checks import centerOf, dice, labelsOf, nodeIds, shown
from steps import column, openPhantom, run
from user import pause, until

from jointprior import Prior
from JointPriorLib.scene.cases import NodeCase
from JointPriorLib.scene.marks import SEED_POINTS, Marks
from JointPriorLib.scene.samples import addPhantom
from JointPriorLib.scene.segments import segmentsOf


def check_the_tutorial(user):
    user.screenshot("start")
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

    phantom = NodeCase(slicer.util.getNode("Phantom truth"), user.state.image)
    user.unfold("seedsPart")
    user.selectRow("structures", 1)
    user.click("seedPoints")
    user.clickInSlice(centerOf(phantom, 2))
    user.click("seedPoints")
    (point,) = Marks(phantom.image).points(SEED_POINTS, 2)
    assert np.linalg.norm(point - centerOf(phantom, 2)) < 1
    user.unfold("seedsPart", opened=False)
    run(user)
    assert slicer.util.getNode("Hippocampus surface").GetPolyData().GetNumberOfPoints() > 500
    user.turnThreeDView()
    user.screenshot("result")
    user.unfold("inspectPart")
    user.choose("overlay", "Uncertainty")
    user.choose("chart", "Energy of each term")
    user.choose("Reference", "Phantom truth")
    assert float(user.find("scores").item(0, 1).text()) > 0.9
    user.screenshot("inspect")
    user.choose("overlay", "None")
    user.unfold("inspectPart", opened=False)
    user.unfold("correctPart")
    user.click("leastCertain")
    user.click("paint")
    center = centerOf(phantom, 1)
    user.drag(*(user.inSlice(np.add(center, (x, 0, 0))) for x in (4, 7)))
    user.wait()
    user.screenshot("correct")
    user.click("clearCorrections")
    user.wait()
    user.unfold("correctPart", opened=False)
    user.click("apply")
    found = labelsOf(user.state.output, phantom.image)
    assert min(dice(found, labelsOf(*phantom), label) for label in (1, 2, 3)) > 0.88
    assert user.find("measurements").rowCount == 3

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
    user.unfold("pairPart")
    user.screenshot("neighbours")


def check_a_prior_from_a_folder_and_the_scene_is_saved_loaded_and_taught(user):
    openPhantom(user, prior=False)
    addPhantom(slicer.mrmlScene, 7, 2, "Extra")
    assert "Load or build a prior" in user.find("run").toolTip
    user.unfold("trainingPart")
    user.answer("addFolder", user.folder / "study" / "train")
    assert user.find("cases").rowCount == 4
    before = nodeIds(slicer.mrmlScene)
    user.click("build")
    user.click("stopLearning")
    user.wait()
    assert user.state.prior is None and nodeIds(slicer.mrmlScene) == before
    user.click("build")
    user.wait()
    assert "crops of the training scans" in user.answer("savePrior", user.folder / "mine")
    assert Prior.load(user.folder / "mine.jprior").case_count == 4

    user.answer("loadPrior", user.folder / "study" / "train" / "images" / "case0.nii.gz")
    assert "not a prior" in user.find("status").text
    user.answer("loadPrior", user.folder / "mine.jprior")
    run(user)
    user.click("apply")
    user.click("addToPrior")
    user.wait()
    assert user.state.prior.case_count == 5 and not user.find("addToPrior").enabled
    assert "has learned" in user.find("status").text
    user.unfold("trainingPart")
    user.selectRow("cases", 1, twice=True)
    user.wait()
    assert user.state.image.GetName() == "case1" and user.pixelsOf(user.state.structures[0].color)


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


def check_a_box_seeds_adaptive_and_its_histogram_is_plotted(user):
    phantom = openPhantom(user, prior=False)
    user.choose("method", "adaptive")
    assert "place a seed" in user.find("run").toolTip
    user.unfold("seedsPart")
    user.click("seedBox")
    for corner in ([-0.8, -2, 0], [0.8, 2, 0]):
        user.clickInSlice(centerOf(phantom, 3) + corner)
    assert user.find("structures").item(0, 1).text() == "box"
    run(user)
    assert dice(shown(user.session) * 3, labelsOf(*phantom), 3) > 0.8
    user.unfold("inspectPart")
    user.choose("chart", "Histogram and densities")
    assert user.session.preview.chart.GetNumberOfPlotSeriesNodes() == 3
    user.screenshot("adaptive")
    user.click("apply")
    assert user.pixelsOf(user.state.structures[0].color) > 30


def check_the_effect_applies_as_one_undo_step(user):
    phantom = openPhantom(user)
    user.open("SegmentEditor")
    editor = slicer.modules.SegmentEditorWidget.editor
    output = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "Mine")
    output.GetSegmentation().AddEmptySegment("", "Tumour")
    editor.setSegmentationNode(output)
    editor.setSourceVolumeNode(phantom.image)
    pause()
    user.click("JointPrior")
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
