"""The steps that a run has taken."""

from __future__ import annotations

from typing import NamedTuple

from jointprior import Run

from .charts import Columns

_MOST_FRAMES = 400


class Frame(NamedTuple):
    step: int
    snapshot: object
    energies: dict[str, float]


class Timeline:
    """Every step of a run or, of a very long one, ever fewer of the early steps."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.frames: list[Frame] = []
        self.position = -1
        self._record()

    def step(self) -> None:
        """Go on from the present frame. Later frames are forgotten."""
        self.run.step()
        self._record()

    def seek(self, position: int) -> None:
        self.position = min(max(position, 0), len(self.frames) - 1)
        self.run.restore(self.frames[self.position].snapshot)

    def energyColumns(self) -> Columns:
        """Return each term's change since the start, since their levels have no common zero."""
        frames = self.frames[: self.position + 1]
        columns: dict[str, list[float]] = {"Step": [frame.step for frame in frames]}
        for name in frames[-1].energies:
            values = [frame.energies.get(name, 0.0) for frame in frames]
            columns[name] = [value - values[0] for value in values]
        return columns

    def _record(self) -> None:
        del self.frames[self.position + 1 :]
        if len(self.frames) == _MOST_FRAMES:
            del self.frames[1 : _MOST_FRAMES // 2 : 2]
        self.frames.append(Frame(self.run.step_count, self.run.snapshot(), self.run.energies()))
        self.position = len(self.frames) - 1
