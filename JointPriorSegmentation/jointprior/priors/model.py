"""Everything that a prior holds. The field names, all the way down, are the file format."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from ..inputs import Structure
from .appearance.appearance import Appearance
from .cases import StoredCase
from .locator import Locator
from .neighbors import Neighbors
from .shapes import ShapeModel


@dataclass(frozen=True, eq=False)
class Model:
    structures: tuple[Structure, ...]
    cases: tuple[StoredCase, ...]
    poses: Array
    """From the model's millimetres to each case's."""
    locator: Locator
    shapes: tuple[ShapeModel, ...]
    neighbors: Neighbors
    defaults: dict[str, dict[str, float]]
    appearance: Appearance | None = None
