"""How threads share the cores, and how the linear algebra is kept to one of them."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

_MOST_THREADS = 4  # More would only wait for Python's lock.
_SHARING = threading.Lock()
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The environment that does for a new process what `one_thread` does for this one."""


def core_count() -> int:
    """Return how many cores may be used. `JOINTPRIOR_CORES` sets a limit."""
    usable = getattr(os, "sched_getaffinity", None)
    count = len(usable(0)) if usable else os.cpu_count() or 1
    limit = os.environ.get("JOINTPRIOR_CORES", "")
    return min(count, max(int(limit), 1)) if limit.isdecimal() else count


def side_by_side(
    function: Callable[[Item], Value], items: Sequence[Item], worthwhile: bool = True
) -> list[Value]:
    """Map a function that spends its time in large array operations, which free Python's lock.

    Each thread takes the next item when it is free, so none waits for a core that is busy.
    """
    count = min(core_count(), len(items), _MOST_THREADS) if worthwhile else 1
    if count < 2 or not _SHARING.acquire(blocking=False):
        return [function(item) for item in items]
    values: dict[int, Value] = {}
    numbers = iter(range(len(items)))

    def work() -> None:
        for number in numbers:
            values[number] = function(items[number])

    try:
        with ThreadPoolExecutor(count - 1) as pool:
            others = [pool.submit(work) for _ in range(count - 1)]
            work()
        for other in others:
            other.result()
    finally:
        _SHARING.release()
    return [values[number] for number in range(len(items))]


def meanwhile(function: Callable[[], Value], worthwhile: bool = True) -> Callable[[], Value]:
    """Begin a function on any spare core. Call what is returned, once, for its value."""
    if not worthwhile or core_count() < 2:
        return function
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function)
    pool.shutdown(wait=False)
    return future.result


def one_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread, from now until the returned context ends.

    Sums then come out the same in every process. The products are small, and on a busy machine
    threads that wait for each other cost several times the work.
    """
    pools = _thread_pools()
    limit: AbstractContextManager[object] = (
        nullcontext() if pools is None else pools.limit(limits=1, user_api="blas")
    )
    return limit


@cache
def _thread_pools() -> Any:
    try:
        import scipy.linalg  # noqa: F401 - It brings its own BLAS, which must be found.
        from threadpoolctl import ThreadpoolController
    except ImportError:  # Slicer lacks it, and its background processes start with one thread.
        return None
    return ThreadpoolController()
