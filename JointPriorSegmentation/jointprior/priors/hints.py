"""What a user has said about where the structures are, as evidence for the pose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..imaging.arrays import Array


@dataclass(frozen=True)
class Hints:
    """Points are (axis, point), in the scan's millimetres."""

    inside: Mapping[int, Array] = field(default_factory=dict)
    """By the structure's index."""
    outside: Array | None = None

    @property
    def centers(self) -> dict[int, Array]:
        return {index: points.mean(axis=1) for index, points in self.inside.items()}
