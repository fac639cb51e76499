"""Starting, stepping and tuning one run. A timer calls `tick` for as long as it is `busy`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import islice
from typing import Any

import slicer

from jointprior import METHODS, Caution, JointPriorError, Progress, Result, Run
from jointprior.progress import Task
from jointprior.validation import Scores

from . import marks
from .corrector import Corrector
from .marking import START
from .nodes import Observers, Scene, drawnOnce
from .preview import Preview, ViewOptions
from .request import settingsFor, startRun
from .results import renamed, scoresAgainst
from .state import State
from .threaded import endsSoon, inThread
from .timeline import Timeline
from .watcher import SceneWatcher

_TICK_SECONDS = 0.03
_STEPS_PER_TICK = 3


class Runner:
    """At most one task and one run, on the image and the prior that `state` names.

    `Session` adds what becomes of the result, and what a change in the scene means.
    """

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.state = State(scene)
        self.corrector = Corrector(self.state)
        self.view = ViewOptions()
        self.listeners: list[Callable[[], object]] = []
        self.preview: Preview | None = None
        self.progress: Progress | None = None
        self.running = False
        self.error = ""
        self.notice = ""
        """Good news or a remark, which stays until the user's next action."""
        self.revision = 0
        """Counts the changes to the work that are worth saving."""
        self.result: Result | None = None
        """The run's measurements and warnings while it rests, and those last applied."""
        self.scores: dict[int, Scores] = {}
        self._job: tuple[Task[Any], Callable[[Any], object]] | None = None
        self._startedWith: tuple[Any, ...] | None = None
        self._finished: Future[Result] | None = None
        """The result of a run that has just settled. Any change to the run outdates it."""
        self._runWhenReady = False
        self._nextScoring = 0.0
        self._stale: set[str] = set()
        self._idleWork: Iterator[None] | None = None
        self._imageObservers = Observers()
        self._watcher = SceneWatcher(self.state, self._onChange, self._onClosing)

    @property
    def busy(self) -> bool:
        return self.running or bool(self._job or self._stale or self._idleWork)

    @property
    def needsNewRun(self) -> bool:
        """Whether the seeds, the prior or the like have changed since the preview's run began."""
        return self.preview is not None and self._startedWith != self._inputs()

    @contextmanager
    def action(self) -> Iterator[None]:
        """Enclose what a click does: a user's fault becomes `error`, and listeners hear of it."""
        self.error = self.notice = ""
        with self._guarded():
            yield

    def begin(self, task: Task[Any], then: Callable[[Any], object] = lambda _: None) -> None:
        """Take up a long task, in place of any other. `then` receives its value."""
        self._catchUp()
        self.running = False
        self._job, self.progress = (task, then), Progress(0, "Starting")

    def stopTask(self) -> None:
        self._job = self.progress = None

    def tick(self) -> None:
        """Do a few hundredths of a second of work."""
        deadline = time.perf_counter() + _TICK_SECONDS
        with self._guarded():
            self._catchUp()
            if self._job is not None:
                self._advanceTask(deadline)
            elif self.running and self.preview is not None:
                self._advanceRun(self.preview, deadline)
            elif self._idleWork is not None:
                self._advanceIdleWork()

    def wait(self) -> None:
        """Work until idle, for scripts that have no timer."""
        self.error = ""
        while self.busy:
            self.tick()
        if self.error:
            raise JointPriorError(self.error)

    def run(self) -> None:
        """Start or resume. If the seeds or the method have changed, start afresh."""
        if self._resumed(running=True):
            self.running = True

    def pause(self) -> None:
        self.running = self._runWhenReady = False
        self.redraw()

    def step(self) -> None:
        if self._resumed(running=False):
            self._shown().timeline.step()
            self.pause()

    def seek(self, position: int) -> None:
        """Show a frame of the timeline. Frame 0 is the starting shape."""
        if self.preview is not None:
            self.preview.timeline.seek(position)
            self.pause()

    def cancel(self) -> None:
        """Stop, and remove every node that the run has added."""
        self.stopTask()
        preview, self.preview, self._finished = self.preview, None, None
        self.running, self.result, self.scores, self._startedWith = False, None, {}, None
        self._imageObservers.clear()
        if preview is not None:
            preview.remove()
            marks.removeUnusedMarks(self.scene, emptyToo=True)
        self._stale.add("preview")

    def setSettings(self, settings: dict[str, float] | None, method: str | None = None) -> None:
        """Change the settings. They act on a running contour, and restart one that has settled."""
        self.state.configure(method or self.state.method, settings)
        if self.preview is None:
            return
        if self.needsNewRun:
            self._start(running=True)
        else:
            self.running = self.running or self.preview.run.done
            self._configure(self.preview.run)

    def redraw(self, result: Result | None = None) -> None:
        """`result` is the run's present one, if that is at hand."""
        if self.preview is None:
            return
        run, structures = self.preview.run, self.preview.structures
        self.result = None if self.running else renamed(result or run.result(), structures)
        self._finished = None
        settled = self.result.labels if self.result and run.done else None
        self.preview.update(self.view, moving=self.running, settled=settled)
        reference, start = self.state.reference("Reference"), time.perf_counter()
        if not self.running or start > self._nextScoring:
            self.scores = scoresAgainst(reference, self.preview) if reference else {}
            # Scoring a whole head is slow, so it gets a fifth of the time at most.
            self._nextScoring = start + 5 * (time.perf_counter() - start)
        self.revision += not self.running

    def close(self) -> None:
        self.listeners.clear()
        self.cancel()
        self._watcher.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.stopTask()
            self.running = False
            if not isinstance(error, JointPriorError | MemoryError):
                raise
            self.error = str(error) or "There is not enough memory. Crop the image."
        finally:
            self.notify()

    def notify(self) -> None:
        for listener in list(self.listeners):
            listener()

    def _shown(self) -> Preview:
        if self.preview is None:
            raise JointPriorError("There is no preview. Press Run first.")
        return self.preview

    def _resumed(self, *, running: bool) -> bool:
        """Ready the present run to go on or, if there is none that can, start a new one."""
        self._catchUp()
        if self.preview is None or self.needsNewRun:
            self._start(running=running)
            return False
        # Configuring wakes a settled run. Any other must go on as if it had never paused.
        if self.preview.run.done:
            self._configure(self.preview.run)
        return True

    def _start(self, *, running: bool) -> None:
        task, inputs = self._beginning(startRun(self.state, self.corrector.present)), self._inputs()

        def show(run: Run) -> None:
            named = {each.label: each for each in self.state.structures}
            structures = [named.get(each.label, each) for each in run.structures]
            self._configure(run)
            self._correct(run)
            previous, self.preview = self.preview, None
            if previous is not None:
                previous.remove()
            self.preview = Preview(self.state.image, Timeline(run), structures)
            self._startedWith, self.running = inputs, self._runWhenReady and not run.done
            self._stale.add("preview")
            self.redraw()

        self.begin(task, show)
        self._runWhenReady = running
        self._imageObservers.clear()
        events = [
            slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent,
            slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
        ]
        self._imageObservers.add(self.state.image, events, lambda: self._onChange("image"))

    def _inputs(self) -> tuple[Any, ...]:
        """Everything that only a new run can take into account."""
        state = self.state
        fixed = {p.name for p in METHODS[state.method].parameters if not p.live}
        settings = {k: v for k, v in state.settings.items() if k.split(".")[0] in fixed}
        labels, prior = [each.label for each in state.structures], state.reference("Prior")
        start = self.corrector.present.digest(START)
        return state.method, settings, labels, prior, start, self._watcher.seedSignature()

    def _configure(self, run: Run) -> None:
        self._finished = None
        run.configure(settingsFor(self.state, [each.label for each in run.structures]))

    def _beginning(self, task: Task[Run]) -> Task[Run]:
        """Pass a start on. If the user has just chosen it and it is refused, take it back."""
        corrector = self.corrector
        try:
            return (yield from inThread(task))
        except JointPriorError as error:
            if corrector.past and corrector.past[-1].digest(START) != corrector.present.digest(
                START
            ):
                raise JointPriorError(self._takeBack(error)) from error
            raise

    def _correct(self, run: Run) -> None:
        """Hand over the corrections. If the last is at fault, say so and go on without it."""
        corrector, self._finished = self.corrector, None
        try:
            corrector.steer(run, corrector.present)
        except JointPriorError as error:
            if not corrector.past:
                raise
            corrector.steer(run, corrector.past[-1])
            self.error = self._takeBack(error)

    def _takeBack(self, error: JointPriorError) -> str:
        self.corrector.undo()
        self.corrector.future.clear()
        return f"{Caution.of(str(error)).cause} That step is taken back, and the earlier ones stay."

    def _advanceRun(self, preview: Preview, deadline: float) -> None:
        if self._finished is not None:
            if endsSoon(self._finished):
                self.running = False
                with drawnOnce():
                    self.redraw(self._finished.result())
            return
        self.result, run = None, preview.run
        for _ in range(_STEPS_PER_TICK):
            if not run.done:
                preview.timeline.step()
            if time.perf_counter() > deadline:
                break
        if run.done:
            self._finished = preview.timeline.measure()
        else:
            self.redraw()

    def _advanceIdleWork(self) -> None:
        work, self._idleWork = self._idleWork, None
        for _ in islice(work or (), 1):
            self._idleWork = work
        self._stale.discard("output")  # Its voxels are as they were.

    def _advanceTask(self, deadline: float) -> None:
        assert self._job is not None
        task, then = self._job
        try:
            self.progress = next(task)
            while time.perf_counter() < deadline:
                self.progress = next(task)
        except StopIteration as stop:
            self.stopTask()
            then(stop.value)

    def _onChange(self, what: str) -> None:
        # Events arrive in the middle of others' edits, so the next tick does the work.
        if what not in self._stale:
            self._stale.add(what)
            self.notify()

    def _onClosing(self) -> None:
        self._idleWork = None
        self.cancel()

    def _catchUp(self) -> None:
        """Act on the changes that are `_stale`."""
        raise NotImplementedError
