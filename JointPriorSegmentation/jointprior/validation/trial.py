"""Train on some cases and segment another: the step that every experiment repeats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.labelmaps import whole_labels
from ..imaging.volume import Volume, resampled
from ..inputs import Case, Structure
from ..methods import method_named
from ..phantoms.seeds import centre_seeds
from ..pieces import part
from ..progress import Progress, Task, portion
from ..running.run import Run
from ..running.segmenting import start_steps
from ..training.prior import Prior
from ..training.steps import train_steps
from .metrics import compare

Fold = tuple[list[int], list[int]]
"""The cases that train, and those that are held out."""


@dataclass(frozen=True)
class Trials:
    """With `seeded`, every method gets a simulated click in the middle of each structure."""

    cases: Sequence[Case]
    structures: tuple[Structure, ...]
    seeded: bool
    effort: str

    def case(self, number: int) -> Case:
        case = self.cases[number]
        name = case.name or f"case {number + 1}"
        labels = case.labels if case.image is None else whole_labels(case.labels, name)
        return replace(case, labels=labels, name=name)

    def labelled(self, case: Case) -> list[Structure]:
        """Return the structures that a case has. The others cannot be scored in it."""
        return [each for each in self.structures if (case.labels.voxels == each.label).any()]

    def train(self, numbers: Sequence[int], methods: Sequence[str]) -> Task[Prior]:
        """Train from these cases alone, so that no other reaches even the alignment."""
        cases = (self.case(number) for number in numbers)
        task = train_steps(cases, self.structures, appearance="auto" in methods, effort=self.effort)
        try:
            return (yield from task)
        except JointPriorError as error:
            raise JointPriorError(f"In a fold of {len(numbers)} cases: {error}") from error

    def needs_seeds(self, method: str) -> bool:
        return self.seeded or not method_named(method).needs_prior

    def start(self, prior: Prior, case: Case, method: str) -> Task[Run]:
        assert case.image is not None
        labels = [structure.label for structure in self.labelled(case)]
        seeds = centre_seeds(case.labels, labels) if self.needs_seeds(method) else None
        return start_steps(case.image, prior, method=method, seeds=seeds)

    def dice(
        self, prior: Prior, case: Case, method: str, settings: Sequence[Mapping[str, float]] = ({},)
    ) -> Task[list[float]]:
        """Return one case's mean Dice under each of several settings, from one start."""
        found = []
        try:
            run = yield from portion(self.start(prior, case, method), 0, 0.5)
            beginning = run.snapshot()
            for each in settings:
                run.configure(each)
                run.restore(beginning)
                yield from portion(converge(run, case.name), 0.5, 1)
                found.append(self._mean_dice(run.labels(), case))
        except JointPriorError:  # A case that a method cannot do scores as empty.
            return [0.0] * len(settings)
        return found

    def fold_dice(
        self, fold: Fold, method: str, settings: Sequence[Mapping[str, float]] = ({},)
    ) -> Task[Array]:
        """Return the Dice of a fold's held-out cases, as (case, setting)."""
        training, held = fold
        prior, table = (yield from portion(self.train(training, [method]), 0, 0.5)), []
        for place, number in enumerate(held):
            task = part(self.dice(prior, self.case(number), method, settings), place, len(held))
            table.append((yield from portion(task, 0.5, 1)))
        return np.array(table)

    def _mean_dice(self, found: Volume, case: Case) -> float:
        found = where_labelled(found, case)
        scores = [compare(found, case.labels, each.label).dice for each in self.labelled(case)]
        return float(np.mean(scores))


def where_labelled(found: Volume, case: Case) -> Volume:
    """Clear a result where nobody has labelled the case, since there it cannot be wrong."""
    if case.ignored is None:
        return found
    return replace(found, voxels=np.where(resampled(case.ignored, found).voxels, 0, found.voxels))


def converge(run: Run, name: str) -> Task[None]:
    while not run.done:
        yield Progress(0.5, f"Segmenting {name}")
        run.step()


def split(numbers: Sequence[int], folds: int) -> list[Fold]:
    held = [list(numbers[fold::folds]) for fold in range(folds)]
    return [([number for number in numbers if number not in out], out) for out in held]
