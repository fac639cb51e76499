"""Long work as a generator, so that the caller can draw progress or stop at any point."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

from .cores import one_thread

T = TypeVar("T")


class Progress(NamedTuple):
    """How far a task has come, from 0 to 1, and what it is doing."""

    fraction: float
    message: str


Task = Generator[Progress, None, T]


def finish(task: Task[T], on_progress: Callable[[Progress], object] | None = None) -> T:
    """Run a task to its end and return its value.

    Parameters
    ----------
    task : generator of Progress
        From `train_steps`, `add_case_steps` or `start_steps`.
    on_progress : callable, optional
        Is given each `Progress`.

    Examples
    --------
    >>> seen = []
    >>> run = jp.finish(jp.start_steps(unseen.image, prior), seen.append)
    >>> seen[-1].fraction
    1
    """
    with one_thread():
        while True:
            try:
                progress = next(task)
            except StopIteration as stop:
                value: T = stop.value
                return value
            if on_progress is not None:
                on_progress(progress)


def portion(task: Task[T], start: float, end: float) -> Task[T]:
    """Report a sub-task's progress as the span from `start` to `end` of its parent's."""
    while True:
        try:
            fraction, message = next(task)
        except StopIteration as stop:
            value: T = stop.value
            return value
        yield Progress(start + (end - start) * fraction, message)
