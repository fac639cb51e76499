"""Files to engine values, and back."""

from .atomic import atomic_path
from .cases import TrainingFolder, read_cases
from .images import read_image, write_image
from .labels import read_labels, write_labels
from .names import read_names
from .presets import read_preset, write_preset
from .seeds import read_seeds
from .text import write_csv

__all__ = [
    "TrainingFolder",
    "atomic_path",
    "read_cases",
    "read_image",
    "read_labels",
    "read_names",
    "read_preset",
    "read_seeds",
    "write_csv",
    "write_image",
    "write_labels",
    "write_preset",
]
