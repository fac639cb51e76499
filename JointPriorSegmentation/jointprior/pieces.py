"""Pieces of work that need nothing of each other, and so can be done in any order or place.

Further cores get processes of their own, since much of a piece holds Python's lock.
`multiprocessing` would run the caller's script a second time.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Thread
from typing import Any

from .cores import ONE_THREAD, core_count
from .progress import Progress, T, Task, finish, portion

Piece = Callable[[], Task[Any]]
"""It can be pickled, and so can its task's value. That value is the same wherever it is made."""

Spread = Callable[[Sequence[Piece]], Task[list[Any]]]
"""Does the pieces, and returns their values in their order."""

_MOST_HELPERS = 3  # Each holds a copy of its piece's data.
_WAIT_SECONDS = 0.05  # Between reports, while only helpers are at work.
_START = f"""
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import _serve
_serve()
"""


def in_turn(pieces: Sequence[Piece]) -> Task[list[Any]]:
    values = []
    for number, piece in enumerate(pieces):
        values.append((yield from part(piece(), number, len(pieces))))
    return values


def part(task: Task[T], number: int, count: int) -> Task[T]:
    """Report a task's progress as one of `count` equal parts."""
    return portion(task, number / count, (number + 1) / count)


def on_all_cores(pieces: Sequence[Piece], weights: Sequence[float]) -> Task[list[Any]]:
    """Begin the pieces in their order, the first in this process. `weights` are their shares.

    A piece whose process fails is done here, so that an error is raised where it can be caught.
    """
    board = _Board(pieces, weights)
    can_start = "python" in Path(sys.executable or "").name.lower()
    with ExitStack() as processes:
        number = board.take()
        count = min(core_count() - 1, len(board.waiting), _MOST_HELPERS) * can_start
        helpers: list[Thread] = []
        # Pickled now, since work in this process may fill caches in data that the pieces share.
        parcels = {
            k: pickle.dumps(pieces[k], pickle.HIGHEST_PROTOCOL) for k in board.waiting if count
        }
        with suppress(OSError):
            helpers += (_helper(board, parcels, processes) for _ in range(count))
        while len(board.values) < len(pieces):
            if number is not None:
                yield from board.do(number)
            else:
                yield board.progress()
                for helper in helpers:
                    helper.join(_WAIT_SECONDS / len(helpers))
            number = board.take()
    return [board.values[number] for number in range(len(pieces))]


class _Board:
    """What is still to do, and how far the rest has come. The helpers' threads share it."""

    def __init__(self, pieces: Sequence[Piece], weights: Sequence[float]) -> None:
        self._pieces, self._weights = pieces, weights
        self.waiting = deque(range(len(pieces)))
        self.values: dict[int, Any] = {}
        self._fractions, self._message = [0.0] * len(pieces), ""

    def take(self) -> int | None:
        with suppress(IndexError):
            return self.waiting.popleft()
        return None

    def note(self, number: int, fraction: float) -> None:
        self._fractions[number] = max(self._fractions[number], fraction)

    def progress(self) -> Progress:
        done = sum(a * b for a, b in zip(self._fractions, self._weights, strict=True))
        return Progress(done / sum(self._weights), self._message)

    def do(self, number: int) -> Iterator[Progress]:
        task = self._pieces[number]()
        while True:
            try:
                fraction, self._message = next(task)
            except StopIteration as stop:
                self.values[number] = stop.value
                return
            self.note(number, fraction)
            yield self.progress()


def _helper(board: _Board, parcels: Mapping[int, bytes], processes: ExitStack) -> Thread:
    """Start a process, and the thread that hands it pieces. Both end with `processes`."""
    process = subprocess.Popen(
        [sys.executable, "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **ONE_THREAD, "JOINTPRIOR_CORES": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    thread = Thread(target=_supply, args=(board, parcels, process, board.take()), daemon=True)
    thread.start()
    processes.callback(thread.join)
    processes.callback(process.kill)
    return thread


def _supply(
    board: _Board,
    parcels: Mapping[int, bytes],
    process: subprocess.Popen[bytes],
    number: int | None,
) -> None:
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        with suppress(OSError, EOFError, pickle.PickleError), process:
            pickle.dump(sys.path, process.stdin)
            while number is not None:
                process.stdin.write(parcels[number])
                process.stdin.flush()
                while isinstance(answer := pickle.load(process.stdout), Progress):
                    board.note(number, answer.fraction)
                (board.values[number],) = answer
                number = board.take()
    finally:
        if number is not None:
            board.waiting.append(number)


def _serve() -> None:
    """Answer each piece with its progress, and then its value in a list.

    If the caller is gone, the next report fails, which ends this process too.
    """
    pipe, sys.stdout = sys.stdout.buffer, sys.stderr

    def send(message: object) -> None:
        pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        pipe.flush()

    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        send([finish(pickle.load(sys.stdin.buffer)(), send)])
