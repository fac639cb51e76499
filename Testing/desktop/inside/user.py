"""A user of the running application: real mouse and key events, sent through the X server."""

import os
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import qt
import slicer
import vtk

from JointPriorLib.scene.logic import workbenchOf
from JointPriorLib.scene.volumes import voxelsOf

PATIENCE = int(os.environ.get("JOINTPRIOR_PATIENCE", "300"))  # seconds
_HARMLESS = ("Debug", "Info", "Trace", "Status")
# Closing a scene that has any segmentation logs this, also without the extension's nodes.
_SLICERS_OWN = "SegmentationsPlugin::updateAllSegmentsFromMRML"
UNCAUGHT = []
"""The tracebacks of exceptions that reached the event loop."""


def pause(seconds=0.1):
    """Let the application work. A long event counts as short, since more may follow from it."""
    while seconds > 0:
        start = time.monotonic()
        slicer.app.processEvents()
        slicer.app.sendPostedEvents(None, qt.QEvent.DeferredDelete)
        time.sleep(0.003)
        seconds -= min(time.monotonic() - start, 0.02)
        assert not UNCAUGHT, "An exception reached the event loop."


def until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end, "The application never got there."
        pause(0.01)


def send(*arguments):
    environment = slicer.util.startupEnvironment()
    subprocess.run(["xdotool", *map(str, arguments)], check=True, env=environment)


def clickAt(point, button=1, holding=""):
    send("mousemove", point.x(), point.y())
    pause(0.05)
    send(
        *(["keydown", holding, "click", button, "keyup", holding] if holding else ["click", button])
    )
    pause()


def loggedErrors(*, closed=True):
    """`closed` says that a scene has been closed since the log was cleared."""
    log = slicer.app.errorLogModel()
    levels = (log.sourceModel.index(n, 2).data() for n in range(log.logEntryCount()))
    entries = (n for n, level in enumerate(levels) if level not in _HARMLESS)
    return [
        text
        for text in map(log.logEntryDescription, entries)
        if not (closed and _SLICERS_OWN in text)
    ]


def dock():
    return slicer.util.mainWindow().findChild(qt.QDockWidget, "PanelDockWidget")


def reveal(widget, point=None):
    """Scroll a point of a widget into view, and return where it rests on the screen."""
    last = None
    while True:
        pause(0.05)
        assert widget.visible, f"{widget.objectName} is hidden."
        assert widget.enabled, f"{widget.objectName} is disabled: {widget.toolTip}"
        where, area = point or widget.rect.center(), widget.parentWidget()
        while area is not None:
            if area.inherits("QScrollArea") and area.widget().isAncestorOf(widget):
                area.ensureVisible(0, widget.mapTo(area.widget(), where).y(), 0, 60)
            area = area.parentWidget()
        if widget.mapToGlobal(where) == last:
            return last
        last = widget.mapToGlobal(where)


def pixelsIn(view):
    view.forceRender()
    grab = vtk.vtkWindowToImageFilter()
    grab.SetInput(view.renderWindow())
    grab.Update()
    return voxelsOf(grab.GetOutput()).T.reshape(3, -1).astype(np.int16, order="C")


class User:
    def __init__(self, folder):
        self.folder, self.afterwards = Path(folder), ExitStack()
        self.checkout = Path(__file__).resolve().parents[3]
        self.bench = workbenchOf(slicer.mrmlScene)
        self.session, self.state = self.bench.session, self.bench.state

    def open(self, module):
        slicer.util.selectModule(module)
        pause()

    def find(self, name):
        module = slicer.util.getModule(slicer.util.selectedModule()).widgetRepresentation()
        found = module.findChildren(qt.QWidget, name)
        assert found, f"There is no widget {name}."
        return next((each for each in found if each.visible), found[0])

    def click(self, name):
        widget = self.find(name) if isinstance(name, str) else name
        clickAt(reveal(widget, qt.QPoint(8, 10) if widget.inherits("QCheckBox") else None))

    def unfold(self, name, opened=True):
        section = self.find(name)
        if section.collapsed == opened:
            clickAt(reveal(section, qt.QPoint(120, 10)))
        assert section.collapsed != opened

    def choose(self, name, text, stays=True):
        """Pick an item from a combo box or a node selector."""
        box = self.find(name)
        self.click(box)
        pause(0.5)  # A click that comes sooner counts as part of the one that opened the list.
        view = (box if box.inherits("QComboBox") else box.findChild(qt.QComboBox)).view()
        model, root = view.model(), view.rootIndex()
        items = [model.index(row, 0, root) for row in range(model.rowCount(root))]
        item = next((each for each in items if each.data() == text), None)
        assert item is not None, f"{name} offers {[each.data() for each in items]}."
        view.scrollTo(item)
        clickAt(view.viewport().mapToGlobal(view.visualRect(item).center()))
        assert (view.parentWidget().parentWidget().currentText == text) == stays

    def selectRow(self, name, row, twice=False):
        table = self.find(name)
        reveal(table)
        point = table.viewport().mapToGlobal(table.visualItemRect(table.item(row, 0)).center())
        send("mousemove", point.x(), point.y(), "click", "--repeat", 1 + twice, "--delay", 40, 1)
        pause(0.2)

    def type(self, name, text):
        slicer.util.mainWindow().activateWindow()
        self.click(name)
        send("key", "ctrl+a")
        send("type", "--delay", 2, text)
        send("key", "Return")
        pause(0.2)
        assert self.find(name).text == str(text)

    def slide(self, name, share):
        """Drag a slider's handle to a share of its length."""
        widget = self.find(name)
        slider = widget if widget.inherits("QSlider") else widget.findChild(qt.QSlider)
        reveal(slider)
        now = (slider.value - slider.minimum) / max(slider.maximum - slider.minimum, 1)
        ends = [
            qt.QPoint(7 + round(s * (slider.width - 14)), slider.height // 2) for s in (now, share)
        ]
        self.drag(*map(slider.mapToGlobal, ends))

    def drag(self, start, end):
        send("mousemove", start.x(), start.y())
        pause(0.05)
        send("mousedown", 1)
        for step in range(1, 6):
            pause(0.03)
            x, y = (
                a + (b - a) * step // 5 for a, b in [(start.x(), end.x()), (start.y(), end.y())]
            )
            send("mousemove", x, y)
        pause(0.05)
        send("mouseup", 1)
        pause()

    def inSlice(self, position):
        """Bring a world position into the red view, and return its place on the screen."""
        view = slicer.app.layoutManager().sliceWidget("Red").sliceView()
        node = view.mrmlSliceNode()
        node.JumpSliceByOffsetting(*position)
        pause(0.05)
        toScreen = vtk.vtkMatrix4x4()
        vtk.vtkMatrix4x4.Invert(node.GetXYToRAS(), toScreen)
        x, y, *_ = toScreen.MultiplyPoint([*position, 1])
        return view.mapToGlobal(qt.QPoint(round(x), view.height - 1 - round(y)))

    def clickInSlice(self, position, button=1):
        clickAt(self.inSlice(position), button)

    def turnThreeDView(self):
        view = slicer.app.layoutManager().threeDWidget(0).threeDView()
        middle = view.mapToGlobal(view.rect.center())
        self.drag(middle, middle + qt.QPoint(0, 120))
        self.drag(middle, middle + qt.QPoint(-60, 0))

    def press(self, key):
        slicer.util.mainWindow().activateWindow()
        pause()
        send("key", key)
        pause()

    def answer(self, name, path, ticking=""):
        """Click a button that asks for a file, tick a box if one is named, and type the path."""
        titles = []

        def fillIn():
            dialog = slicer.app.activeModalWidget()
            if dialog is not None:
                timer.stop()
                titles.append(dialog.windowTitle)
                dialog.activateWindow()
                pause(0.3)
                if ticking:
                    self.click(dialog.findChild(qt.QCheckBox, ticking))
                    self.screenshot(ticking)
                    self.click(dialog.findChild(qt.QLineEdit, "fileNameEdit"))
                send("type", "--delay", 2, path)
                pause(0.3)
                send("key", "Return")
                pause(1)
                if slicer.app.activeModalWidget() is not None:
                    self.screenshot("stuck-dialog")
                    slicer.app.activeModalWidget().reject()

        timer = qt.QTimer()
        timer.connect("timeout()", fillIn)
        timer.start(200)
        self.click(name)
        until(lambda: titles and slicer.app.activeModalWidget() is None)
        while popup := slicer.app.activePopupWidget():
            popup.close()  # The dialog's list of completions would swallow the next click.
        pause()

    def wait(self):
        """Wait until the timer has done all the work, which must have gone well."""
        until(lambda: not (self.session.busy or self.bench.busy))
        pause()
        assert not self.session.error, self.session.error

    def pixelsOf(self, *colors):
        """Count the pixels of each colour in the red view."""
        pixels = pixelsIn(slicer.app.layoutManager().sliceWidget("Red").sliceView())
        wanted = np.rint(np.multiply(colors, 255)).astype(np.int16)
        return np.array([(abs(pixels - each[:, None]).max(axis=0) < 25).sum() for each in wanted])

    def pixelsInThreeD(self, color):
        """Count the pixels of a colour in the 3D view, however they are shaded."""
        pixels = pixelsIn(slicer.app.layoutManager().threeDWidget(0).threeDView())
        hues = pixels / np.maximum(pixels.max(axis=0), 1)
        return (abs(hues.T - np.divide(color, max(color))).max(axis=1) < 0.05).sum()

    def screenshot(self, name, widget=None):
        folder = Path(os.environ.get("JOINTPRIOR_SCREENSHOTS", self.folder))
        pause()
        slicer.util.forceRenderAllViews()
        pause()  # The views reach the screen with the next paint.
        picture = widget.grab() if widget else slicer.app.screens()[0].grabWindow(0)
        picture.save(str(folder / f"{name}.png"))
