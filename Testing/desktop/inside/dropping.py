"""Runs inside a Slicer that lacks the extension, and drops the checkout on its window."""

import json
import os
from sys import modules  # Slicer deletes the name `sys` whenever it runs a further script.

import qt
import slicer

JOB = json.loads(os.environ["JOINTPRIOR_JOB"])


def accept():
    if dialog := slicer.app.activeModalWidget():
        for box in dialog.findChildren(qt.QCheckBox):
            box.checked = False  # The test must leave the user's settings alone.
        dialog.accept()


def main():
    assert not any(hasattr(slicer.modules, name.lower()) for name in JOB["modules"])
    heavy = {"jointprior", "scipy", "SimpleITK"} - set(modules)
    data, window = qt.QMimeData(), slicer.util.mainWindow()
    data.setUrls([qt.QUrl.fromLocalFile(JOB["checkout"])])
    timer = qt.QTimer()
    timer.connect("timeout()", accept)
    timer.start(200)
    point = window.rect.center()
    for kind, where in [(qt.QDragEnterEvent, point), (qt.QDropEvent, qt.QPointF(point))]:
        event = kind(where, qt.Qt.CopyAction, data, qt.Qt.LeftButton, qt.Qt.NoModifier)
        slicer.app.sendEvent(window, event)
    timer.stop()
    slicer.util.getModuleWidget("SegmentEditor")
    assert "jointprior" in heavy and not heavy & set(modules), "They load when first opened."
    for name in JOB["modules"]:
        slicer.util.selectModule(name)
        assert slicer.util.getModuleWidget(name).parent.findChild(qt.QWidget, "run").visible
    assert slicer.util.getModuleWidget("SegmentEditor").editor.effectByName("JointPrior")
    slicer.util.exit(0)


main()
