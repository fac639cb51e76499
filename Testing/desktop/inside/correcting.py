"""Each correcting tool, driven with the mouse."""

import numpy as np
import qt
import slicer
from scene_checks import centerOf, dice, edgeOf, labelsOf, middleOf, shown
from steps import offCentre, onScreen, openPhantom, run
from user import clickAt, dock

from jointprior import Caution, Volume
from jointprior.imaging import cropped
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case
from JointPriorLib.panels.views import showImage
from JointPriorLib.scene.samples import UNSEEN_SEED, addVolume
from JointPriorLib.scene.segments import newSegmentation, writeStructures
from JointPriorLib.scene.volumes import volumeFromNode

RIGHT = np.array([1, 0, 0])


def settled(user):
    user.wait()
    return shown(user.session)


def begin(user):
    phantom = openPhantom(user)
    run(user)
    user.unfold("correctPart")
    return phantom, shown(user.session)


def check_one_tool_clicks_inside_and_outside_and_drags(user):
    _, first = begin(user)
    user.click("click")
    user.press("w")
    assert user.find("correctStructure").currentText == "Amygdala"
    clickAt(onScreen(user, beyond := edgeOf(first, 2) + 3 * RIGHT))
    second = settled(user)
    assert first[tuple(beyond)] == 0 and second[tuple(beyond)] == 2
    clickAt(onScreen(user, within := edgeOf(first, 1) - 2 * RIGHT), holding="ctrl")
    third = settled(user)
    assert third[tuple(within)] == 0 and (third != second).sum() > 5
    user.screenshot("clicks")

    clickAt(onScreen(user, within))
    assert "contradict" in user.find("status").text
    clickAt(onScreen(user, (-4, 40, 0)))
    assert "outside the image" in user.find("status").text
    assert np.array_equal(shown(user.session), third)
    user.press("ctrl+z")
    assert np.array_equal(settled(user), second)
    user.click("undo")
    assert np.array_equal(settled(user), first)
    user.press("ctrl+y")
    assert np.array_equal(settled(user), second)
    user.click("clearCorrections")
    assert np.array_equal(settled(user), first)

    edge = edgeOf(first, 1)
    user.drag(onScreen(user, edge + RIGHT / 2), onScreen(user, edge + 4 * RIGHT))
    assert abs(np.flatnonzero(settled(user)[:, edge[1], 0] == 1).max() - edge[0] - 4) <= 1
    user.screenshot("dragged")
    user.press("Escape")
    clickAt(onScreen(user, beyond))
    assert not user.find("click").checked and not user.session.busy


def check_erase_takes_from_one_structure_and_a_lock_holds(user):
    _, before = begin(user)
    width, ends = dock().width, [middleOf(before, label) for label in (1, 2)]
    user.click("erase")
    user.drag(*(onScreen(user, each) for each in ends))
    assert settled(user)[ends[0]] != 1 and shown(user.session)[ends[1]] == 2
    user.screenshot("erase")
    assert dock().width == width
    user.press("ctrl+z")
    assert np.array_equal(settled(user), before)
    user.click("noStructure")
    user.drag(*(onScreen(user, each) for each in ends))
    assert [settled(user)[each] for each in ends] == [0, 0]
    user.click("undo")

    user.click("locked")
    user.click("paint")
    clickAt(onScreen(user, (20, 80, 0)))
    assert "Hippocampus is locked" in user.find("status").text
    user.slide("smoothness", 1)
    found = settled(user)
    assert np.array_equal(found == 1, before == 1) and not np.array_equal(found, before)
    user.click("apply")
    user.click("undoApply")
    assert user.state.output is None


def dragHandle(user, start, end):
    slicer.util.forceRenderAllViews()  # A handle takes its place when it is drawn.
    user.drag(start, end)


def check_the_handles_move_turn_and_scale_the_start(user):
    phantom, before = begin(user)
    user.unfold("correctPart", opened=False)
    user.unfold("startPart")
    user.click("move")
    middle = user.inSlice(user.session.handles.center)
    view = slicer.app.layoutManager().sliceWidget("Red").mrmlSliceNode()
    share = user.session.handles.node.GetDisplayNode().GetInteractionScalePercent() / 100
    # Slicer draws the ring at 1.4 and the scaling handles at 1.6 times a share of the screen.
    size = np.hypot(1440, 900) * view.GetScreenScaleFactor() * share

    def at(radius, degrees):
        turn = np.radians(degrees)
        return middle + qt.QPoint(
            *np.rint(size * radius * np.array([np.cos(turn), -np.sin(turn)])).astype(int).tolist()
        )

    dragHandle(user, at(1.6, 180), at(1.9, 180))
    assert np.linalg.det(user.session.handles.move) > 1.05
    dragHandle(user, at(1.4, 45), at(1.4, 60))
    assert abs(user.session.handles.move[0, 1]) > 0.15
    dragHandle(user, middle, middle + qt.QPoint(30, 0))
    user.screenshot("handles")
    move = user.session.handles.move
    run(user)
    assert np.allclose(user.session.corrector.present.moves[0], move)
    assert "You have moved" in user.find("startSummary").text and user.session.handles is None
    user.click("resetStart")
    assert np.array_equal(settled(user), before)

    user.choose("moved", "Ventricle")
    user.click("move")
    start, middle = shown(user.session), user.inSlice(user.session.handles.center)
    dragHandle(user, middle, middle + (onScreen(user, (10, 10, 0)) - onScreen(user, (16, 10, 0))))
    run(user)
    user.press("F7")
    moved = np.subtract(middleOf(shown(user.session), 3), middleOf(start, 3))
    assert np.abs(moved + 6 * RIGHT).max() <= 1 and middleOf(shown(user.session), 2) == middleOf(
        start, 2
    )

    grid, rough = volumeFromNode(phantom.image), np.roll(labelsOf(*phantom), 3, axis=0)
    source = newSegmentation(phantom.image, "Rough")
    writeStructures(source, Volume(rough, grid.voxel_to_ras), PHANTOM_STRUCTURES, grid)
    user.choose("startFrom", "Rough", stays=False)
    assert dice(settled(user), labelsOf(*phantom), 1) > dice(rough, labelsOf(*phantom), 1)
    user.press("F7")
    assert dice(shown(user.session), rough, 1) > 0.95


def openVolume(user, volume):
    showImage(addVolume(slicer.mrmlScene, volume, "Scan"))
    user.bench.loadPrior(user.folder / "study" / "prior.jprior")
    user.wait()
    run(user)


def check_the_next_best_place_is_offered(user):
    image = phantom_case(UNSEEN_SEED, ndim=2).image
    openVolume(user, Volume(np.tile(image.voxels, (2, 1, 1)), image.voxel_to_ras))
    first = middleOf(shown(user.session), 1)
    user.unfold("startPart")
    user.click("nextPlace")
    assert abs(abs(middleOf(settled(user), 1)[0] - first[0]) - image.shape[0]) <= 2
    assert "place 2 of" in user.find("startSummary").text


def check_a_warning_leads_to_its_place_and_pixels_are_called_pixels(user):
    case = phantom_case(UNSEEN_SEED, ndim=2)
    cut = cropped(case.image, np.s_[0 : middleOf(case.labels.voxels, 1)[0] + 4, 0:, 0:])
    openVolume(user, Volume(cut.voxels, cut.voxel_to_ras, calibrated=False))
    assert user.find("inPixels").visible
    assert user.find("measurements").horizontalHeaderItem(1).text() == "Area\n(px²)"
    if user.find("warningsMore").visible:
        user.click("warningsMore")
    number = [each.kind for each in user.session.warnings].index("cut")
    user.screenshot("warnings")
    user.click(f"warnings.{number}.remedy")
    assert offCentre(user, user.session.warnings[number].place) < 5


def check_each_remedy_has_its_button(user):
    phantom = openPhantom(user)
    run(user)
    user.click("apply")
    about = {"label": 3, "place": tuple(centerOf(phantom, 3))}
    warnings = [Caution("A cause.", action=each, **about) for each in ("train", "click", "move")]
    warnings.append(Caution("It names no place and no remedy.", label=2))
    with user.session.action():
        user.session.edits.note(user.session.figures, warnings)
        user.session.result = None
    user.click("warningsMore")
    user.click("warnings.3.remedy")
    assert offCentre(user, centerOf(phantom, 2)) < 15
    user.click("warningsMore")
    user.click("warnings.0.remedy")
    assert user.find("build").visible
    user.click("warnings.1.remedy")
    assert user.find("click").checked and user.find("correctStructure").currentText == "Ventricle"
    user.click("warnings.2.remedy")
    user.wait()
    assert user.session.handles.label == 3 and not user.find("click").checked
