"""Generated images with known labels, for the demo, the sample data and the tests."""

from .carotid import carotid_case
from .deep_brain import PHANTOM_STRUCTURES, phantom_case
from .seeds import centre_seeds
from .synthetic import arrow_case, ellipses_case

__all__ = [
    "PHANTOM_STRUCTURES",
    "arrow_case",
    "carotid_case",
    "centre_seeds",
    "ellipses_case",
    "phantom_case",
]
