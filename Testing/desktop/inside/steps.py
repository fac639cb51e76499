"""Steps that many scenarios share."""

import slicer
from scene_checks import nodeIds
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


def run(user):
    user.click("run")
    user.wait()
    assert user.session.preview.run.done
    assert all(user.pixelsOf(each.color) > 30 for each in user.session.preview.structures)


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
