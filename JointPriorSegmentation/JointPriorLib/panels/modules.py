"""The parts that make up each module, and the widget that hosts them."""

from __future__ import annotations

from collections.abc import Callable

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget

from ..scene.logic import Workbench, workbenchOf
from .browsing import ModesPart, NeighborsPart
from .correcting import CorrectPart
from .inputs import AtlasPart, ImagePart, PriorPart
from .panel import Panel
from .part import Part
from .results import ResultPart
from .running import RunPart
from .seeding import SeedsPart
from .training import TrainingPart, ValidatePart
from .tuning import AdvancedPart, MethodPart, PairWeightsPart
from .views import shownImage
from .watching import ContactPart, InspectPart, OutputPart


def segmentationParts(bench: Workbench) -> list[Part]:
    kinds = (
        *(ImagePart, PriorPart, OutputPart, MethodPart, RunPart, ResultPart),
        *(TrainingPart, SeedsPart, AtlasPart, CorrectPart, InspectPart, AdvancedPart),
        *(ModesPart, ValidatePart),
    )
    return [kind(bench) for kind in kinds]


def neighborParts(bench: Workbench) -> list[Part]:
    before = (ImagePart, PriorPart, OutputPart, MethodPart, RunPart, ResultPart, ContactPart)
    after = (PairWeightsPart, AtlasPart, CorrectPart, InspectPart, AdvancedPart, NeighborsPart)
    return [
        *(kind(bench) for kind in (*before, TrainingPart)),
        SeedsPart(bench, weights=True),
        *(kind(bench) for kind in (*after, ValidatePart)),
    ]


class PanelWidget(ScriptedLoadableModuleWidget):
    """A module's widget. A subclass says which parts it has."""

    parts: Callable[[Workbench], list[Part]]

    def setup(self) -> None:
        super().setup()
        self.bench = workbenchOf(slicer.mrmlScene)
        self.panel = Panel(self.bench.session, self.parts(self.bench))
        self.layout.addWidget(self.panel.widget)

    def enter(self) -> None:
        if self.bench.state.image is None and shownImage() is not None:
            self.bench.state.setReference("Image", shownImage())
        self.panel.enter()

    def exit(self) -> None:
        self.panel.leave()

    def cleanup(self) -> None:
        self.panel.leave()
