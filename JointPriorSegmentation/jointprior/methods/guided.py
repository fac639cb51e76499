"""What `auto` takes and gives beyond the other methods: the user's wishes, and its reading."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ..priors.hints import Hints
from ..priors.reading import Reading, Wishes
from ..progress import Task
from .method import Request, Stage


@dataclass(frozen=True)
class GuidedRequest(Request):
    wishes: Wishes = field(default_factory=Wishes)


@dataclass(kw_only=True)
class ReadStage(Stage):
    reading: Reading
    absent: Sequence[int]
    """Indices of the structures of which little or nothing was seen."""
    hints: Hints
    reconsidered: Callable[[Hints], Task[ReadStage | None]]
    """Starts again from another pose, if one suits the further hints better."""
