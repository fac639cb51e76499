"""Slicer's side of a background process. The two exchange files in a private folder."""

from __future__ import annotations

import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from jointprior import JointPriorError
from jointprior.cores import ONE_THREAD
from jointprior.progress import Progress, Task

T = TypeVar("T")

REQUEST, PROGRESS, ANSWER = "request", "progress", "answer"
_LOG = "log"
_ROOT = Path(__file__).resolve().parents[2]
_POLL_SECONDS = 0.005  # Keeps a script that only waits from spinning.
_PATIENCE_SECONDS = 2  # for a process to end by itself, before it is killed
_LEAST_FRACTION = 0.05  # Sooner than this, the pace says little of the time left.


def inBackground(job: Callable[..., Task[T]], *arguments: Any) -> Task[T]:
    """Do a function of `jobs` in another process. Closing this generator ends the process."""
    folder = process = None
    try:
        folder = Path(tempfile.mkdtemp(prefix="jointprior-"))
        with (folder / REQUEST).open("wb") as stream:
            pickle.dump((job, arguments), stream, pickle.HIGHEST_PROTOCOL)
        del arguments
        process, progress = _launch(folder), Progress(0, "Starting")
        while process.poll() is None:
            with suppress(OSError, ValueError):  # It is being written.
                progress = Progress(*json.loads((folder / PROGRESS).read_bytes()))
            yield progress
            time.sleep(_POLL_SECONDS)
        return _answer(folder, process.returncode)
    except OSError as error:
        raise JointPriorError(
            f"The background process failed ({error}). Check the space for temporary files."
        ) from error
    finally:
        if process is not None:
            _end(process)
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)


def _launch(folder: Path) -> subprocess.Popen[bytes]:
    paths = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
    with (folder / _LOG).open("wb") as log:
        # Inside Slicer, the executable is PythonSlicer.
        return subprocess.Popen(
            [sys.executable, "-m", str(__package__), str(folder)],
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": paths},
            cwd=_ROOT,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )


def _end(process: subprocess.Popen[bytes]) -> None:
    # PythonSlicer is a launcher, and killing it would spare its child. A closed input ends both.
    assert process.stdin is not None
    process.stdin.close()
    try:
        process.wait(_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _answer(folder: Path, status: int) -> Any:
    if status != 0 or not (folder / ANSWER).exists():
        lines = (folder / _LOG).read_text(errors="replace").strip().splitlines()
        cause = lines[-1] if lines else "it was killed, perhaps for lack of memory"
        raise JointPriorError(f"The background process ended early ({cause}). Try again.")
    with (folder / ANSWER).open("rb") as stream:
        fault, value = pickle.load(stream)
    if fault:
        raise JointPriorError(fault)
    return value


class Chore:
    """A task that a timer looks in on now and then. `then` receives its value."""

    def __init__(self, task: Task[Any], then: Callable[[Any], object] = lambda _: None) -> None:
        self._task, self._then = task, then
        self._began = time.monotonic()
        self.progress, self.done = Progress(0, "Starting"), False
        self._pace: float | None = None

    @property
    def secondsLeft(self) -> float | None:
        if self._pace is None:
            return None
        return max(self._pace - (time.monotonic() - self._began), 0)

    def poll(self) -> None:
        """Note the progress. A task that fails is `done`, and its fault is raised."""
        self.done = True
        try:
            progress = next(self._task)
        except StopIteration as stop:
            self._then(stop.value)
            return
        if progress.fraction > max(self.progress.fraction, _LEAST_FRACTION):
            self._pace = (time.monotonic() - self._began) / progress.fraction
        self.progress, self.done = progress, False

    def cancel(self) -> None:
        self._task.close()
        self.done = True
