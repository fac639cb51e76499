"""The method and its sliders, all made from the engine's declarations."""

from __future__ import annotations

import math
from collections.abc import Callable

import ctk
import qt
from slicer.i18n import tr as _

from jointprior import METHODS
from jointprior.settings import Parameter

from ..scene.logic import Workbench
from ..scene.request import usefulParameters
from .inputs import askSavePath
from .part import Part, Widget, row, setChoices

_PRESET_FILES = "JointPrior presets (*.json)"


class Sliders:
    """A slider for each of the method's parameters that `wanted` picks."""

    def __init__(self, part: Part, prefix: str, wanted: Callable[[Parameter], bool]) -> None:
        self._part, self._prefix, self._wanted = part, prefix, wanted
        self._labels: tuple[int, ...] = ()
        self._listed: list[Parameter] = []
        self._sliders: dict[str, Widget] = {}
        self._content: Widget = None
        self.widget = row()
        part.form.addRow(self.widget)

    def show(self, *labels: int) -> None:
        """Show the values for the whole run, for one structure, or for a pair."""
        state, self._labels = self._part.state, labels
        listed = list(filter(self._wanted, usefulParameters(state)))
        if self._listed != listed:
            self._listed = listed
            self._rebuild()
        for name, slider in self._sliders.items():
            if slider.inherits("QCheckBox"):
                slider.checked = bool(state.setting(name, *labels))
            else:
                slider.value = state.setting(name, *labels)

    def _rebuild(self) -> None:
        if self._content is not None:
            self._content.setParent(None)
            self._content.deleteLater()
        self._content, self._sliders = qt.QWidget(), {}
        form = qt.QFormLayout(self._content)
        form.setContentsMargins(0, 0, 0, 0)
        for parameter in self._listed:
            label = qt.QLabel(f"{parameter.title}:")
            label.toolTip = parameter.help
            isSwitch = parameter.integer and (parameter.minimum, parameter.maximum) == (0, 1)
            self._sliders[parameter.name] = (self._switch if isSwitch else self._slider)(parameter)
            form.addRow(label, self._sliders[parameter.name])
        self.widget.layout().addWidget(self._content)

    def _switch(self, parameter: Parameter) -> Widget:
        name = self._prefix + parameter.name
        return self._part.checkBox(name, "", parameter.help, lambda on: self._set(parameter, on))

    def _slider(self, parameter: Parameter) -> Widget:
        slider = ctk.ctkSliderWidget()
        slider.objectName, slider.toolTip = self._prefix + parameter.name, parameter.help
        finest = min((parameter.maximum - parameter.minimum) / 100, parameter.minimum or 1)
        slider.decimals = 0 if parameter.integer else max(0, math.ceil(-math.log10(finest)))
        slider.singleStep = 10**-slider.decimals
        slider.pageStep = (parameter.maximum - parameter.minimum) / 10
        slider.minimum, slider.maximum = parameter.minimum, parameter.maximum
        slider.suffix = f" {parameter.unit}" if parameter.unit else ""
        # A value that needs a new run is taken when the handle is let go.
        slider.tracking = parameter.live
        slider.synchronizeSiblings = ctk.ctkSliderWidget.SynchronizeWidth
        slider.connect("valueChanged(double)", self._part.slot(lambda v: self._set(parameter, v)))
        return slider

    def _set(self, parameter: Parameter, value: float) -> None:
        value = round(value) if parameter.integer else round(value, 6)
        self._part.session.setSettings(
            self._part.state.settingsWith(parameter, self._labels, value)
        )


class MethodPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "methodPart")
        self._method = self.comboBox("method", "", self._choose)
        setChoices(self._method, [(name, name) for name in METHODS])
        for number, method in enumerate(METHODS.values()):
            self._method.setItemData(number, method.summary, qt.Qt.ToolTipRole)
        self.form.addRow(_("Method:"), self._method)
        self._sliders = Sliders(self, "", lambda parameter: parameter.basic)

    def show(self) -> None:
        self._method.currentIndex = list(METHODS).index(self.state.method)
        self._method.toolTip = METHODS[self.state.method].summary
        self._sliders.show()

    def _choose(self) -> None:
        self.session.setSettings(None, self._method.currentData)


class AdvancedPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "advancedPart", _("Advanced"))
        self._sliders = Sliders(self, "", lambda parameter: not parameter.basic)
        load = self.button("loadPreset", _("Load preset…"), _("Read settings."), self._load)
        tip = _("Write the method and its settings to a file that the command line also reads.")
        save = self.button("savePreset", _("Save preset…"), tip, self._save)
        tip = _("Return every setting of this method to its default.")
        defaults = self.button("defaults", _("Defaults"), tip, lambda: self.session.setSettings({}))
        self.form.addRow(row(load, save, defaults))

    def show(self) -> None:
        self._sliders.show()

    def _load(self) -> None:
        path = qt.QFileDialog.getOpenFileName(self.widget, _("Load a preset"), "", _PRESET_FILES)
        if path:
            self.bench.loadPreset(path)

    def _save(self) -> None:
        if path := askSavePath(self.widget, _("Save a preset"), _PRESET_FILES, "json"):
            self.bench.savePreset(path)
