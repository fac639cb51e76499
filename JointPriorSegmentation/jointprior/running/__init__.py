"""A segmentation from start to result: seeds, corrections, measurements and warnings."""

from .result import Measurement, Result
from .run import Run
from .segmenting import segment, start_steps

__all__ = ["Measurement", "Result", "Run", "segment", "start_steps"]
