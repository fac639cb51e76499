"""Steps that many scenarios share."""

import slicer
from scene_checks import nodeIds, positionOf
from user import pause, until

from JointPriorLib.panels.panel import timerOf
from JointPriorLib.panels.views import showImage
from JointPriorLib.scene.samples import UNSEEN_SEED, addPhantom


def openPhantom(user, prior=True):
    """Have a 2D scan open and chosen, as after loading it."""
    phantom = addPhantom(slicer.mrmlScene, UNSEEN_SEED, 2, "Phantom")
    showImage(phantom.image)
    user.state.setReference("Image", phantom.image)
    if prior:
        user.bench.loadPrior(user.folder / "study" / "prior.jprior")
    user.wait()
    return phantom


def openScan(user, name):
    """Load one of the study's scans, as Add Data does."""
    path = user.folder / "study" / "test" / "images" / f"{name}.nii.gz"
    image = slicer.util.loadVolume(str(path), {"singleFile": True})
    user.wait()
    return image


def openEffect(user, segmentation):
    user.open("SegmentEditor")
    editor = slicer.modules.SegmentEditorWidget.editor
    editor.setSegmentationNode(segmentation)
    editor.setSourceVolumeNode(user.state.image)
    pause()
    user.click("JointPrior")
    return editor


def openList(user, scans, results):
    user.unfold("worklistPart")
    for name, folder in [("scansFolder", scans), ("resultsFolder", results)]:
        user.find(name).text = ""
        user.type(name, folder)
    user.click("openList")
    assert user.bench.worklist.review is not None, user.session.error


def column(user, name, number):
    table = user.find(name)
    return [table.item(row, number).text() for row in range(table.rowCount)]


def onScreen(user, index):
    return user.inSlice(positionOf(user.state.image, index))


def offCentre(user, position):
    """Return how many pixels a world position lies from the middle of the red view."""
    view = slicer.app.layoutManager().sliceWidget("Red").sliceView()
    return (user.inSlice(position) - view.mapToGlobal(view.rect.center())).manhattanLength()


def stroke(user, index, wait=True):
    """Paint the first structure across a voxel."""
    user.unfold("correctPart")
    user.click("paint")
    user.drag(*(onScreen(user, (index[0] + i, *index[1:])) for i in (-2, 2)))
    if wait:
        user.wait()


def run(user):
    user.click("run")
    user.wait()
    assert user.session.preview.run.done
    assert user.pixelsOf(*(each.color for each in user.session.preview.structures)).min() > 30


def leaveRunning(user):
    """Start a run and slow its timer. Returns the nodes that the scene had before."""
    before, timer = nodeIds(slicer.mrmlScene), timerOf(user.session)
    usual = timer.interval

    def pace():
        timer.setInterval(1000 if user.session.running else usual)

    user.session.listeners.insert(0, pace)
    user.afterwards.callback(timer.setInterval, usual)
    user.afterwards.callback(user.session.listeners.remove, pace)
    user.click("run")
    until(lambda: user.session.preview is not None)
    pause()
    assert user.session.running and user.find("run").text == "Pause"
    return before


def assertAtRest(user, before):
    user.wait()
    assert user.session.preview is None
    stray = nodeIds(slicer.mrmlScene) - before
    assert not stray, stray
    assert user.find("run").text == "Run" and not user.find("apply").visible
