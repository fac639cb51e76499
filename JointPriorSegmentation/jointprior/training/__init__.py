"""From labelled cases to the `Prior` that callers hold."""

from .effort import EFFORTS, USUAL_EFFORT, estimated_seconds
from .prior import Prior
from .steps import add_case_steps, train, train_steps

__all__ = [
    "EFFORTS",
    "USUAL_EFFORT",
    "Prior",
    "add_case_steps",
    "estimated_seconds",
    "train",
    "train_steps",
]
