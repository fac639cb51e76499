"""How well a prior does on cases that it has not seen."""

from ..pieces import Piece, Spread, in_turn
from .metrics import SCORE_TITLES, Scores, compare
from .outcome import Row, Validation
from .report import report_page
from .sizes import sizes_of, training_sizes
from .study import validate_steps, whole_trainings
from .suspects import ODD_SCORE

__all__ = [
    "ODD_SCORE",
    "SCORE_TITLES",
    "Piece",
    "Row",
    "Scores",
    "Spread",
    "Validation",
    "compare",
    "in_turn",
    "report_page",
    "sizes_of",
    "training_sizes",
    "validate_steps",
    "whole_trainings",
]
