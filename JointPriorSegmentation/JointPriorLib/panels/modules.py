"""The parts that make up each module."""

from __future__ import annotations

from ..scene.logic import Workbench
from .browsing import ModesPart, NeighborsPart
from .correcting import CorrectPart
from .histogram import HistogramPart
from .inputs import AtlasPart, ImagePart, PriorPart
from .learning import LearningPart
from .pairs import PairsPart
from .part import Part
from .results import ResultPart
from .running import RunPart
from .seeding import SeedsPart
from .starting import StartPart
from .training import TrainingPart, ValidatePart
from .tuning import AdvancedPart, MethodPart
from .watching import InspectPart, OutputPart
from .worklist import WorklistPart


def segmentationParts(bench: Workbench) -> list[Part]:
    kinds = (
        *(WorklistPart, ImagePart, PriorPart, OutputPart, MethodPart, RunPart, LearningPart),
        *(HistogramPart, ResultPart, CorrectPart, StartPart, TrainingPart, SeedsPart, AtlasPart),
        *(InspectPart, AdvancedPart, ModesPart, ValidatePart),
    )
    return [kind(bench) for kind in kinds]


def neighborParts(bench: Workbench) -> list[Part]:
    """Its own parts come first. The rest it shares with the other module."""
    before = (PairsPart, NeighborsPart, ImagePart, PriorPart, OutputPart, MethodPart, RunPart)
    return [
        *(kind(bench) for kind in (*before, LearningPart, HistogramPart, ResultPart)),
        SeedsPart(bench, weights=True),
        *(kind(bench) for kind in (CorrectPart, StartPart, AtlasPart, InspectPart, AdvancedPart)),
        *(kind(bench) for kind in (TrainingPart, ValidatePart)),
    ]
