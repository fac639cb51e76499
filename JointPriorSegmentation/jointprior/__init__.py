"""Level-set segmentation with priors learned from a few labelled scans."""

from .errors import JointPriorError
from .inputs import Atlas, Case, Corrections, Seeds, Structure
from .progress import Progress, finish
from .volume import Volume

__version__ = "1.0.0"

__all__ = [
    "Atlas",
    "Case",
    "Corrections",
    "JointPriorError",
    "Progress",
    "Seeds",
    "Structure",
    "Volume",
    "finish",
]
