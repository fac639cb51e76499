"""Calls in other processes of this machine."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, ExitStack
from multiprocessing.connection import wait as wait_for
from typing import Any, TypeVar

from ..cores import one_thread
from ..errors import JointPriorError

T = TypeVar("T")

Ends = Generator[tuple[int, T | JointPriorError], None, None]
"""Each call's index as it ends, with its value or with why it has none."""

KILLED = "its process was killed, perhaps for lack of memory. Run again with fewer jobs at a time."

_MOST_TRIES = 2


def one_blas_thread() -> AbstractContextManager[object]:
    """Do `one_thread`, also for the processes that are started from here."""
    # threadpoolctl cannot reach macOS's Accelerate, but those processes obey this.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    return one_thread()


def in_processes(calls: Sequence[Callable[[], T]], count: int) -> Ends[T]:
    """Make `count` calls at a time. If the caller stops early, so do the processes."""
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with lifeline, held, ExitStack() as pools:

        def new_pool() -> ProcessPoolExecutor:
            return pools.enter_context(ProcessPoolExecutor(1, context, _follow, (lifeline,)))

        try:
            yield from _in_pools(calls, count, new_pool)
        except BaseException:
            held.close()
            raise


def in_worker(call: Callable[[], T]) -> T | JointPriorError:
    one_blas_thread()  # For good, since a Dask worker's threads share the setting.
    try:
        return call()
    except JointPriorError as error:
        return error


def _in_pools(
    calls: Sequence[Callable[[], T]], count: int, new_pool: Callable[[], ProcessPoolExecutor]
) -> Ends[T]:
    """Give each process a pool of its own, so that one that dies takes only its call with it."""
    waiting = deque(range(len(calls)))
    running: dict[Future[T | JointPriorError], tuple[int, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    tries: Counter[int] = Counter()
    while waiting or running:
        while waiting and len(running) < count:
            index = waiting.popleft()
            pool = idle.pop() if idle else new_pool()
            running[_submit(pool, calls[index])] = index, pool
            tries[index] += 1
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            index, pool = running.pop(future)
            if not isinstance(future.exception(), BrokenProcessPool):
                idle.append(pool)
                yield index, future.result()
            elif tries[index] < _MOST_TRIES:
                waiting.append(index)
            else:
                yield index, JointPriorError(KILLED)


def _submit(pool: ProcessPoolExecutor, call: Callable[[], T]) -> Future[T | JointPriorError]:
    try:
        return pool.submit(in_worker, call)
    except BrokenProcessPool as error:  # It died between two calls.
        failed: Future[T | JointPriorError] = Future()
        failed.set_exception(error)
        return failed


def _follow(lifeline: Any) -> None:
    """Make a worker end quietly on Ctrl+C, and when its parent lets go or is killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.environ["JOINTPRIOR_CORES"] = "1"  # The other workers have the other cores.

    def watch() -> None:
        try:
            wait_for([lifeline])
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
