"""Everything that a prior holds."""

from __future__ import annotations

from dataclasses import dataclass

from ..imaging.arrays import Array
from ..inputs import Structure
from .appearance.appearance import Appearance
from .cases import Crop
from .locator import Locator
from .neighbors import Neighbors
from .shapes import ShapeModel


@dataclass(frozen=True, eq=False)
class Model:
    structures: tuple[Structure, ...]
    cases: tuple[Crop, ...]
    poses: Array
    """From the model's millimetres to each case's."""
    locator: Locator
    shapes: tuple[ShapeModel, ...]
    neighbors: Neighbors
    defaults: dict[str, dict[str, float]]
    appearance: Appearance | None = None
