"""How well a prior does on cases that it has not seen."""

from .metrics import SCORE_TITLES, Scores, compare
from .outcome import Row, Validation
from .report import ODD_SCORE, report_page
from .study import validate_steps

__all__ = [
    "ODD_SCORE",
    "SCORE_TITLES",
    "Row",
    "Scores",
    "Validation",
    "compare",
    "report_page",
    "validate_steps",
]
