"""Runs inside Slicer: plays the scenarios that JOINTPRIOR_JOB lists, and writes down each fault."""

import faulthandler
import importlib
import json
import os
import sys
import time
import traceback
from pathlib import Path

import qt
import slicer

HERE = Path(__file__).resolve().parent
sys.path += [str(HERE), str(HERE.parents[1] / "scene")]
JOB = json.loads(os.environ["JOINTPRIOR_JOB"])
REDRAWS_PER_SECOND = 2  # With no graphics card, drawing is most of a scenario's time.


def play(name):
    from user import UNCAUGHT, User, loggedErrors, pause

    from JointPriorLib.panels.panel import pollerOf, timerOf

    UNCAUGHT.clear()
    sys.excepthook = lambda *fault: UNCAUGHT.extend(traceback.format_exception(*fault))
    user = User(JOB["folder"])
    module, function = name.split(".")
    try:
        user.open("JointPriorSegmentation")
        assert user.find("run").visible
        user.state.setValue("Effort", "quick")
        slicer.app.errorLogModel().clear()
        getattr(importlib.import_module(module), function)(user)
        pause(0.2)
        assert not timerOf(user.session).active, "The timer is still running."
        assert not pollerOf(user.bench).active, "The background is still being watched."
        slicer.mrmlScene.Clear()
        pause()
        assert not loggedErrors(), loggedErrors()[:5]
    except Exception:  # noqa: BLE001
        fault = "".join([*UNCAUGHT[:40], traceback.format_exc()])
        slicer.app.screens()[0].grabWindow(0).save(f"{user.folder}/{function}.png")
        return fault
    finally:
        user.afterwards.close()
        slicer.util.selectModule("JointPriorSegmentation")
        user.bench.learning.cancel()
        user.session.view = type(user.session.view)()
        if popup := slicer.app.activePopupWidget():
            popup.close()
        slicer.mrmlScene.Clear()
        user.find("correctStructure").currentIndex = 0
        user.find("warningsMore").checked = False
        for section in slicer.util.findChildren(className="ctkCollapsibleButton"):
            if section.objectName.endswith("Part"):
                section.collapsed = section.objectName != "pairPart"
    return ""


def main():
    from user import dock, pause

    faulthandler.enable(sys.__stderr__)
    window = slicer.util.mainWindow()
    for shown in (True, False):  # Puts out the log's lamp, which Slicer's start-up may have lit.
        slicer.util.setErrorLogVisible(shown)
    pause()
    window.setGeometry(slicer.app.screens()[0].geometry)
    slicer.util.setDataProbeVisible(False)
    slicer.util.setPythonConsoleVisible(False)
    manager = slicer.app.layoutManager()
    slices = [manager.sliceWidget(name).sliceView() for name in manager.sliceViewNames()]
    for view in [*slices, manager.threeDWidget(0).threeDView()]:
        view.maximumUpdateRate = REDRAWS_PER_SECOND
    faults = {}
    for name in JOB["scenarios"]:
        window.resizeDocks([dock()], [400], qt.Qt.Horizontal)
        began = time.monotonic(), sum(os.times()[:4])
        faults[name] = play(name)
        spent = time.monotonic() - began[0], sum(os.times()[:4]) - began[1]
        print("{}: {:.0f} s, {:.0f} s of CPU".format(name, *spent), file=sys.__stdout__, flush=True)
        Path(JOB["folder"], "faults.json").write_text(json.dumps(faults))
    slicer.util.exit(0)


main()
