"""Level-set segmentation with priors learned from a few labelled scans.

The names listed here are the public API. Every submodule is private.
"""

from .cautions import Caution
from .errors import JointPriorError
from .files import read_cases, read_image, read_seeds, write_labels
from .imaging import Volume
from .inputs import Atlas, Case, Corrections, Seeds, Start, Structure
from .methods import METHODS
from .progress import Progress, finish
from .running import Measurement, Result, Run, segment, start_steps
from .training import EFFORTS, Prior, add_case_steps, train, train_steps

__version__ = "1.1.0"

__all__ = [
    "EFFORTS",
    "METHODS",
    "Atlas",
    "Case",
    "Caution",
    "Corrections",
    "JointPriorError",
    "Measurement",
    "Prior",
    "Progress",
    "Result",
    "Run",
    "Seeds",
    "Start",
    "Structure",
    "Volume",
    "add_case_steps",
    "finish",
    "read_cases",
    "read_image",
    "read_seeds",
    "segment",
    "start_steps",
    "train",
    "train_steps",
    "write_labels",
]
