"""The steps that a run has taken."""

from __future__ import annotations

from concurrent.futures import Future, wait
from dataclasses import dataclass

from jointprior import Result, Run

from .charts import Columns
from .threaded import begun

_MOST_FRAMES = 400
_MOST_REVISITED = 15


@dataclass
class Frame:
    step: int
    snapshot: object
    energies: dict[str, float] | None = None
    """They cost as much as the step itself, so they wait until they are plotted."""


class Timeline:
    """Every step of a run or, of a very long one, ever fewer of the early steps."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._measuring: Future[Result] | None = None
        self.frames: list[Frame] = []
        self.position = -1
        self._record()

    @property
    def run(self) -> Run:
        """It waits while a thread measures the run, so that the two never share it."""
        if self._measuring is not None:
            wait([self._measuring])
            self._measuring = None
        return self._run

    @property
    def stepCount(self) -> int:
        return self.frames[self.position].step

    def measure(self) -> Future[Result]:
        """Begin to work out the run's result, in a thread."""
        self._measuring = begun(self.run.result)
        return self._measuring

    def step(self) -> None:
        """Go on from the present frame. Later frames are forgotten."""
        self.run.step()
        self._record()

    def seek(self, position: int) -> None:
        self.position = min(max(position, 0), len(self.frames) - 1)
        self.run.restore(self.frames[self.position].snapshot)

    def energyColumns(self) -> Columns:
        """Return each term's change since the start, since their levels have no common zero."""
        *earlier, present = self.frames[: self.position + 1]
        if present.energies is None:
            present.energies = self.run.energies()
        if earlier and earlier[0].energies is None:
            now = self.run.snapshot()
            for frame in earlier[:: len(earlier) // _MOST_REVISITED + 1]:
                self.run.restore(frame.snapshot)
                frame.energies = self.run.energies()
            self.run.restore(now)
        known = {f.step: f.energies for f in (*earlier, present) if f.energies is not None}
        columns: dict[str, list[float]] = {"Step": list(known)}
        for name in present.energies:
            values = [energies.get(name, 0.0) for energies in known.values()]
            columns[name] = [value - values[0] for value in values]
        return columns

    def _record(self) -> None:
        del self.frames[self.position + 1 :]
        if len(self.frames) == _MOST_FRAMES:
            del self.frames[1 : _MOST_FRAMES // 2 : 2]
        self.frames.append(Frame(self.run.step_count, self.run.snapshot()))
        self.position = len(self.frames) - 1
