"""Cuts the engine's long calls into short waits, by making them in a thread.

What is called there must touch no node and no widget.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from jointprior.progress import Progress, Task

T = TypeVar("T")

_WAIT_SECONDS = 0.03  # The thread advances mainly while Slicer waits for it, and lets go of Python.
_WORKER = ThreadPoolExecutor(1)  # One, so that a cancelled task's last step overlaps no other.


def begun(call: Callable[[], T]) -> Future[T]:
    def uncollected() -> T:
        wasCollecting = gc.isenabled()
        gc.disable()  # A collection could destroy a widget here, off the main thread.
        try:
            return call()
        finally:
            if wasCollecting:
                gc.enable()

    return _WORKER.submit(uncollected)


def endsSoon(call: Future[Any]) -> bool:
    return bool(wait([call], _WAIT_SECONDS).done)


def inThread(task: Task[T]) -> Task[T]:
    progress = Progress(0, "Starting")
    while True:
        step = begun(task.__next__)
        while not endsSoon(step):
            yield progress
        if isinstance(stop := step.exception(), StopIteration):
            return stop.value
        yield (progress := step.result())
