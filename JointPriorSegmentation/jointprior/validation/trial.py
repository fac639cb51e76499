"""Train on some cases and segment another: the step that every experiment repeats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..inputs import Case, Structure
from ..methods import method_named
from ..phantoms.seeds import centre_seeds
from ..progress import Progress, T, Task, portion
from ..running.run import Run
from ..running.segmenting import start_steps
from ..training.prior import Prior
from ..training.steps import train_steps
from .metrics import compare


@dataclass(frozen=True)
class Trials:
    """With `seeded`, every method gets a simulated click in the middle of each structure."""

    cases: Sequence[Case]
    structures: tuple[Structure, ...]
    seeded: bool
    effort: str

    def case(self, number: int) -> Case:
        case = self.cases[number]
        return replace(case, name=case.name or f"case {number + 1}")

    def train(self, numbers: Sequence[int], methods: Sequence[str]) -> Task[Prior]:
        """Train from these cases alone, so that no other reaches even the alignment."""
        cases = (self.case(number) for number in numbers)
        return train_steps(cases, self.structures, appearance="auto" in methods, effort=self.effort)

    def needs_seeds(self, method: str) -> bool:
        return self.seeded or not method_named(method).needs_prior

    def start(self, prior: Prior, case: Case, method: str) -> Task[Run]:
        assert case.image is not None
        labels = [structure.label for structure in self.structures]
        seeds = centre_seeds(case.labels, labels) if self.needs_seeds(method) else None
        return start_steps(case.image, prior, method=method, seeds=seeds)

    def dice(
        self, prior: Prior, number: int, method: str, settings: Sequence[Mapping[str, float]]
    ) -> Task[list[float]]:
        """Return one case's mean Dice under each of several settings, from one start."""
        case = self.case(number)
        run = yield from portion(self.start(prior, case, method), 0, 0.5)
        beginning, found = run.snapshot(), []
        for each in settings:
            run.configure(each)
            run.restore(beginning)
            yield from portion(converge(run, case.name), 0.5, 1)
            labels = run.labels()
            scores = [compare(labels, case.labels, s.label).dice for s in self.structures]
            found.append(float(np.mean(scores)))
        return found


def converge(run: Run, name: str) -> Task[None]:
    while not run.done:
        yield Progress(0.5, f"Segmenting {name}")
        run.step()


def split(numbers: Sequence[int], folds: int) -> list[tuple[list[int], list[int]]]:
    """Return the training and the held-out cases of each fold."""
    held = [list(numbers[fold::folds]) for fold in range(folds)]
    return [([number for number in numbers if number not in out], out) for out in held]


def part(task: Task[T], number: int, count: int) -> Task[T]:
    """Report a task's progress as one of `count` equal parts."""
    return portion(task, number / count, (number + 1) / count)
