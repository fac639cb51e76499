"""The base of every part of a panel, and the widgets that several parts use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from ..scene.logic import Workbench
from ..scene.marks import allMarks
from ..scene.nodes import Node, nodesOfClass
from ..scene.preview import PREVIEW_ATTRIBUTE

Widget = Any
P = TypeVar("P", bound="Part")
SCALARS, SEGMENTATIONS = ["vtkMRMLScalarVolumeNode"], ["vtkMRMLSegmentationNode"]
LABELS = [*SEGMENTATIONS, "vtkMRMLLabelMapVolumeNode"]
HINT, WARNING, FAULT = (60, 140, 230), (255, 170, 0), (255, 40, 40)


class Part:
    """A form that shows the workbench. With a title it folds away, and starts folded."""

    leadsInList = False
    """Whether each case of a worklist needs it. While a list is open, such parts come first."""

    def __init__(self, bench: Workbench, name: str, title: str = "") -> None:
        self.bench, self.session, self.state = bench, bench.session, bench.state
        self.foldable, self._refreshing = bool(title), False
        self.siblings: Sequence[Part] = ()
        self._bindings: list[Callable[[], object]] = []
        self.widget = ctk.ctkCollapsibleButton() if title else qt.QWidget()
        self.widget.objectName = name
        self.form = qt.QFormLayout(self.widget)
        self.form.setFieldGrowthPolicy(qt.QFormLayout.AllNonFixedFieldsGrow)
        if title:
            self.widget.text, self.widget.collapsed = title, True
            self.widget.connect("contentsCollapsed(bool)", self._onFolded)
        else:
            self.form.setContentsMargins(4, 0, 4, 0)

    @property
    def isOpen(self) -> bool:
        return not (self.foldable and self.widget.collapsed)

    def refresh(self) -> None:
        self._refreshing = True
        try:
            self.widget.setVisible(self.applies())
            if self.isOpen and self.applies():
                for binding in self._bindings:
                    binding()
                self.show()
        finally:
            self._refreshing = False

    def applies(self) -> bool:
        """Whether the part is of use with the present method and prior."""
        return True

    def show(self) -> None:
        """Bring the widgets up to date."""

    def showProgress(self) -> None:
        """Bring up to date what shows the background work, and nothing else."""

    def leave(self) -> None:
        """Let go of the views and the mouse: the part is folded, or its module is left."""

    def reach(self, kind: type[P]) -> P:
        """Bring another part into view: this panel's own, or else the main module's."""
        parts = self.siblings
        if not any(isinstance(each, kind) for each in parts):
            slicer.util.selectModule("JointPriorSegmentation")
            parts = slicer.util.getModuleWidget("JointPriorSegmentation").panel.parts
        part = next(each for each in parts if isinstance(each, kind))
        part.widget.collapsed = False
        qt.QTimer.singleShot(0, lambda: scrollTo(part.widget))  # Once it has its new height.
        return part

    def slot(self, action: Callable[..., object]) -> Callable[..., None]:
        """Wrap what a signal does, so that it is the user's doing and its faults are shown."""

        def run(*arguments: Any) -> None:
            if not self._refreshing:
                with self.session.action():
                    action(*arguments)

        return run

    def button(self, name: str, text: str, tip: str, action: Callable[[], object]) -> Widget:
        button = qt.QPushButton(text)
        button.objectName, button.toolTip = name, tip
        button.setProperty("usualTip", tip)
        button.minimumWidth = 40
        button.connect("clicked()", self.slot(action))
        return button

    def comboBox(self, name: str, tip: str, action: Callable[[], object]) -> Widget:
        box = narrow(qt.QComboBox())
        box.objectName, box.toolTip = name, tip
        box.connect("activated(int)", self.slot(lambda _index: action()))
        return box

    def checkBox(self, name: str, text: str, tip: str, action: Callable[[bool], object]) -> Widget:
        box = qt.QCheckBox(text)
        box.objectName, box.toolTip = name, tip
        box.connect("toggled(bool)", self.slot(action))
        return box

    def nodeBox(self, name: str, types: list[str], tip: str, none: str = "None") -> Widget:
        """Return a node selector that leaves out the preview and the user's marks."""
        box = narrow(slicer.qMRMLNodeComboBox())
        box.objectName, box.nodeTypes = name, types
        box.addEnabled = box.removeEnabled = box.selectNodeUponCreation = False
        box.showChildNodeTypes, box.noneEnabled, box.noneDisplay = False, True, none
        box.setMRMLScene(self.state.scene)
        box.setToolTip(tip)
        self._bindings.append(lambda: _hideHelpers(box, types))
        return box

    def bindNode(
        self, box: Widget, current: Callable[[], Node], choose: Callable[[Node], object]
    ) -> Widget:
        # Only `nodeActivated` is the user's choice: a selector also moves when a node is deleted.
        box.connect("nodeActivated(vtkMRMLNode*)", self.slot(choose))
        self._bindings.append(
            lambda: box.currentNode() is current() or box.setCurrentNode(current())
        )
        return box

    def referenceBox(self, role: str, types: list[str], tip: str, none: str = "None") -> Widget:
        """Return a node selector for one of the state's references."""
        return self.bindNode(
            self.nodeBox(role, types, tip, none),
            lambda: self.state.reference(role),
            lambda node: self.state.setReference(role, node),
        )

    def _onFolded(self, folded: bool) -> None:
        if folded:
            self.leave()
        self.refresh()


def _hideHelpers(box: Widget, types: list[str]) -> None:
    scene = box.mrmlScene()
    nodes = [node for kind in types for node in nodesOfClass(scene, kind)]
    temporary = [n for n in nodes if not n.GetSaveWithScene() or n.GetAttribute(PREVIEW_ATTRIBUTE)]
    hidden = tuple(node.GetID() for node in [*temporary, *allMarks(scene)])
    if tuple(box.sortFilterProxyModel().hiddenNodeIDs) != hidden:
        box.sortFilterProxyModel().hiddenNodeIDs = hidden


def shortcut(owner: Widget, key: str, action: Callable[[], object], repeats: bool = False) -> None:
    """Give a key an action, for as long as a widget is shown."""
    keys = qt.QShortcut(qt.QKeySequence(key), owner)
    keys.autoRepeat = repeats
    keys.connect("activated()", action)


def narrow(widget: Widget) -> Widget:
    """Let a widget shrink below its text, so that a long name never widens the dock."""
    widget.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)
    widget.minimumWidth = 60
    return widget


def bold(widget: Widget) -> Widget:
    font = widget.font
    font.setBold(True)
    widget.font = font
    return widget


def scrollTo(widget: Widget) -> None:
    area = widget.parentWidget()
    while area is not None and not area.inherits("QScrollArea"):
        area = area.parentWidget()
    if area is not None:
        area.ensureWidgetVisible(widget, 0, 80)


def row(*widgets: Widget, stretchFirst: bool = False) -> Widget:
    holder = qt.QWidget()
    layout = qt.QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for number, widget in enumerate(widgets):
        layout.addWidget(widget, 0 if stretchFirst and number else 1)
    return holder


def seriesLine(name: str) -> Widget:
    line = narrow(qt.QLineEdit())
    line.objectName, line.placeholderText = name, _("Only if a case has several scans")
    line.toolTip = _("A DICOM series' number or description, or a word of the files' names.")
    return line


def note(text: str = "", name: str = "") -> Widget:
    """Return a wrapping label. It is plain text, since names from files end up in it."""
    label = qt.QLabel(text)
    label.objectName, label.wordWrap, label.textFormat = name, True, qt.Qt.PlainText
    label.minimumWidth = 60
    return label


def tint(label: Widget, color: tuple[int, int, int]) -> None:
    """Give a label a translucent background. A style sheet would outlast a change of theme."""
    if label.property("tint") == str(color):
        return
    label.setProperty("tint", str(color))
    palette = qt.QPalette()
    palette.setColor(qt.QPalette.Window, qt.QColor(*color, 45))
    label.setPalette(palette)
    label.autoFillBackground, label.margin = True, 6


def enable(button: Widget, missing: str) -> None:
    """Disable a button if something is missing, and say what in its tooltip."""
    button.enabled = not missing
    button.toolTip = missing or button.property("usualTip")


def setChoices(box: Widget, choices: Sequence[tuple[str, Any]], current: Any = None) -> None:
    """Fill a combo box with (text, value) pairs, keeping its choice unless one is given."""
    current = box.currentData if current is None else current
    if [(box.itemText(n), box.itemData(n)) for n in range(box.count)] != list(choices):
        box.clear()
        for text, value in choices:
            box.addItem(text, value)
    values = [value for _, value in choices]
    box.currentIndex = values.index(current) if current in values else 0


def swatch(color: Sequence[float]) -> Widget:
    pixmap = qt.QPixmap(12, 12)
    pixmap.fill(qt.QColor.fromRgbF(*color))
    return qt.QIcon(pixmap)
