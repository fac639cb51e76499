"""Ways to do a cohort's jobs here. Each yields a job's index and its outcome as it ends."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, ExitStack
from multiprocessing.connection import wait as wait_for

from threadpoolctl import threadpool_limits

from .job import Job
from .outcome import Outcome, attempt

Outcomes = Generator[tuple[int, Outcome], None, None]

_MOST_TRIES = 2


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep linear algebra on one thread, from now until the returned context ends.

    Sums then come out the same in every process. The engine's matrices are small, and on a busy
    machine threads that wait for each other cost several times the work.
    """
    # threadpoolctl cannot reach macOS's Accelerate, but processes started from here obey this.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    limit: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limit


def in_this_process(jobs: Sequence[Job]) -> Outcomes:
    for index, job in enumerate(jobs):
        yield index, attempt(job)


def in_processes(jobs: Sequence[Job], count: int) -> Outcomes:
    """Give each process a pool of its own, so that one that dies takes only its job with it."""
    waiting = deque(range(len(jobs)))
    running: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    tries: Counter[int] = Counter()
    with ExitStack() as pools:
        while waiting or running:
            while waiting and len(running) < count:
                index = waiting.popleft()
                pool = idle.pop() if idle else pools.enter_context(_new_pool())
                running[_submit(pool, jobs[index])] = index, pool
                tries[index] += 1
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                if future.exception() is None:
                    idle.append(pool)
                    yield index, future.result()
                elif tries[index] < _MOST_TRIES:
                    waiting.append(index)
                else:
                    yield index, killed(jobs[index])


def attempt_in_worker(job: Job) -> Outcome:
    one_blas_thread()  # For good, since a Dask worker's threads share the setting.
    return attempt(job)


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _submit(pool: ProcessPoolExecutor, job: Job) -> Future[Outcome]:
    try:
        return pool.submit(attempt_in_worker, job)
    except BrokenProcessPool as error:  # It died between two jobs.
        failed: Future[Outcome] = Future()
        failed.set_exception(error)
        return failed


def _follow_parent() -> None:
    """Make a worker end quietly on Ctrl+C, and when its parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            wait_for([parent.sentinel])
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def killed(job: Job) -> Outcome:
    return Outcome(
        error=f"{job.image}: its process was killed, perhaps for lack of memory. "
        "Run again with fewer jobs at a time."
    )
