"""A run's present stage, kept in line with the settings and the corrections."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from ..cores import one_thread
from ..imaging.volume import Volume, resampled, trimmed
from ..inputs import Corrections
from ..levelset.evolution import EvolutionSnapshot
from ..methods.guided import ReadStage
from ..methods.method import Stage
from ..progress import Task
from ..settings import Settings
from .clicks import Click
from .constraints import Constraints
from .labels import labelmap
from .obeying import doubts_pose, guidance_of, hints_with, obey

_MOST_REMEMBERED = 30  # Settled results, to which Undo returns exactly.


class Moment(NamedTuple):
    stage: Stage
    evolution: EvolutionSnapshot


class Steering:
    def __init__(self, stage: Stage, image: Volume, seeds: tuple[Click, ...]) -> None:
        self.stage = stage
        self.settings: Settings = stage.evolution.state.settings
        self._image, self._seeds = image, seeds
        self.constraints = Constraints(Corrections(), stage, image, self._mask_of, seeds)
        self._settled: dict[Hashable, tuple[Constraints, Moment]] = {}
        self._search: Task[ReadStage | None] | None = None
        self._waiting = False
        """Whether the corrections wait for a first result, such as the clicks were made on."""
        guidance_of(stage)
        if seeds:
            self._obey()
        self._beginning = self.moment()

    @property
    def done(self) -> bool:
        pending = self.stage.finer is not None or self._search is not None or self._waiting
        return self.stage.evolution.done and not pending

    def step(self) -> None:
        if self._search is not None:
            self._search_on(self._search)
        elif self._waiting and self.stage.evolution.done:
            self._waiting, constraints = False, self.constraints
            self._reconsider(
                [*constraints.clicks[len(self._seeds) :], *constraints.stroke_points()], False
            )
            self._obey()
        elif self._refit(self.settings):
            self._obey()
        elif self.stage.evolution.done and self.stage.finer is not None:
            self.stage = self.stage.finer(self.stage)
            self._obey()
        else:
            self.stage.evolution.step()

    def configure(self, settings: Settings) -> None:
        refitted = self._refit(settings)
        self.settings = settings
        if refitted:
            self._obey()
        else:
            self.stage.evolution.configure(settings)

    def correct(self, corrections: Corrections) -> None:
        """Replace the corrections. Faulty ones raise an error, and change nothing."""
        earlier = self.constraints
        wanted = Constraints(corrections, self.stage, self._image, self._mask_of, self._seeds)
        if self.done and wanted.key == earlier.key:
            return
        if self.done:
            self._settled.pop(earlier.key, None)
            self._settled[earlier.key] = earlier, self.moment()
            if len(self._settled) > _MOST_REMEMBERED:
                del self._settled[next(iter(self._settled))]
        interrupted, self._search = self._search is not None, None
        if wanted.key != earlier.key and wanted.key in self._settled:
            self.constraints, moment = self._settled[wanted.key]
            self.go_to(moment)
            return
        self.constraints = wanted
        new = [each for each in wanted.clicks if each not in earlier.clicks]
        if new and isinstance(self.stage, ReadStage) and self.stage.evolution.state.step == 0:
            self._waiting = True
        if self._waiting:
            return
        if not set(earlier.clicks) <= set(wanted.clicks):
            self.go_to(self._before_dropped_clicks())
        if interrupted or new or wanted.stroke_points() != earlier.stroke_points():
            self._reconsider([*new, *wanted.stroke_points()], interrupted)
        self._refit(self.settings)
        self._obey()

    def moment(self) -> Moment:
        return Moment(self.stage, self.stage.evolution.snapshot())

    def go_to(self, moment: Moment) -> None:
        """Take up a moment's contours, under the present settings and corrections."""
        self.stage, constraints = moment.stage, self.constraints
        evolution, guidance = self.stage.evolution, guidance_of(self.stage)
        evolution.state.settings, evolution.state.locked = (
            self.settings,
            constraints.locks(self.stage),
        )
        self._freeze()
        evolution.restore(moment.evolution)
        kept = tuple(claim for claim in guidance.claims if claim.click in constraints.clicks)
        if not len(guidance.claims) == len(kept) == len(set(constraints.clicks)):
            guidance.recall(kept)
            self._obey()

    def labels(self, onto: Volume, smooth: bool) -> Volume:
        return self.constraints.imposed_on(resampled(labelmap(self.stage, smooth), onto))

    def _mask_of(self, label: int) -> Volume:
        if label in self.constraints.held:
            return self.constraints.held[label]
        labels = self.labels(self._image, smooth=True)
        return trimmed(Volume(labels.voxels == label, labels.voxel_to_ras))

    def _before_dropped_clicks(self) -> Moment:
        """Return the settled moment that had most of the present clicks, and no others."""
        clicks = set(self.constraints.clicks)
        fitting = [each for each in self._settled.values() if set(each[0].clicks) <= clicks]
        if not fitting:
            return self._beginning
        return max(reversed(fitting), key=lambda each: len(each[0].clicks))[1]

    def _reconsider(self, new: list[Click], doubted: bool) -> None:
        """Begin to seek another pose, if it is `doubted` already or the new clicks doubt it."""
        stage, constraints = self.stage, self.constraints
        if not isinstance(stage, ReadStage) or constraints.held:
            return
        marks = [*constraints.clicks, *constraints.stroke_points()]
        if marks and (doubted or doubts_pose(stage, new)):
            first = self._beginning.stage
            assert isinstance(first, ReadStage)
            self._search = stage.reconsidered(hints_with(first.hints, marks))

    def _search_on(self, search: Task[ReadStage | None]) -> None:
        """The search takes a little of each step, so that it holds no interface for long."""
        self._search = None
        try:
            with one_thread():
                next(search)
            self._search = search
        except StopIteration as stop:
            if stop.value is not None:
                self.stage = stop.value
                self._obey()

    def _refit(self, settings: Settings) -> bool:
        """Take up a new stage if the method asks for one, and tell whether it did."""
        if self.stage.refit is None:
            return False
        marks = [(c.owner, c.point) for c in self.constraints.clicks if not c.on_boundary]
        stage = self.stage.refit(settings, marks)
        self.stage = stage or self.stage
        return stage is not None

    def _freeze(self) -> None:
        labels = self.stage.evolution.state.labels
        guidance_of(self.stage).frozen = {labels.index(label) for label in self.constraints.held}

    def _obey(self) -> None:
        stage, locks = self.stage, self.constraints.locks(self.stage)
        stage.evolution.state.settings = self.settings
        self._freeze()
        obey(stage, self.constraints.clicks, locks)
        stage.evolution.lock(locks)
