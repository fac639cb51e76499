"""From labelled cases to the `Prior` that callers hold."""

from .prior import Prior
from .steps import add_case_steps, train, train_steps

__all__ = ["Prior", "add_case_steps", "train", "train_steps"]
