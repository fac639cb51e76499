"""All that a prior holds for its networks."""

from __future__ import annotations

from dataclasses import dataclass

from .refiner import Refiner
from .scout import Scout
from .variation import Symmetry


@dataclass(frozen=True, eq=False)
class Networks:
    scout: Scout
    refiner: Refiner
    symmetries: tuple[Symmetry, ...]
