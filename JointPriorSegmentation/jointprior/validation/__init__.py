"""How well a prior does on cases that it has not seen."""

from .outcome import Row, Validation
from .study import validate_steps

__all__ = ["Row", "Validation", "validate_steps"]
