"""Pieces of work that need nothing of each other, and so can be done in any order or place."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ..progress import T, Task, portion

Piece = Callable[[], Task[Any]]
"""It can be pickled, and so can its task's value."""

Spread = Callable[[Sequence[Piece]], Task[list[Any]]]
"""Does the pieces, and returns their values in their order."""


def in_turn(pieces: Sequence[Piece]) -> Task[list[Any]]:
    values = []
    for number, piece in enumerate(pieces):
        values.append((yield from part(piece(), number, len(pieces))))
    return values


def part(task: Task[T], number: int, count: int) -> Task[T]:
    """Report a task's progress as one of `count` equal parts."""
    return portion(task, number / count, (number + 1) / count)
