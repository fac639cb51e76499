"""What the modules' entry files need at start-up. The engine is imported only when it is used."""

from __future__ import annotations

from typing import Any

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget


class PanelWidget(ScriptedLoadableModuleWidget):
    """A module's widget. A subclass names the function of `panels.modules` that lists its parts."""

    parts: str

    def setup(self) -> None:
        from .panels import modules
        from .panels.panel import Panel
        from .scene.logic import workbenchOf

        super().setup()
        self.bench = workbenchOf(slicer.mrmlScene)
        self.panel = Panel(self.bench, getattr(modules, self.parts)(self.bench))
        self.layout.addWidget(self.panel.widget)

    def enter(self) -> None:
        self.panel.enter()

    def exit(self) -> None:
        self.panel.leave()

    def cleanup(self) -> None:
        self.panel.leave()


class SceneLogic:
    """Has the calls of `scene.logic.Logic`, for the application's scene."""

    def __init__(self) -> None:
        from .scene.logic import Logic

        self._logic = Logic(slicer.mrmlScene)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._logic, name)

    def __dir__(self) -> list[str]:
        return dir(self._logic)
