"""Use a second core through a process of its own, and keep the linear algebra to one thread.

Threads would not help, since SciPy's matrix products hold Python's lock. `multiprocessing` would
run the caller's script a second time.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from itertools import islice
from pathlib import Path
from queue import Queue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")

_AHEAD = 32  # Items that are made before they are asked for.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_START = f"""
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import _serve
_serve()
"""


def core_count() -> int:
    """Return how many cores may be used. `JOINTPRIOR_CORES` sets a limit."""
    usable = getattr(os, "sched_getaffinity", None)
    count = len(usable(0)) if usable else os.cpu_count() or 1
    limit = os.environ.get("JOINTPRIOR_CORES", "")
    return min(count, max(int(limit), 1)) if limit.isdecimal() else count


def one_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread: the products are small, and on a busy machine its threads fight."""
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


def made_aside(make: Callable[..., Iterator[T]], *arguments: object) -> Iterator[T]:
    """Yield the items of `make(*arguments)`, which must be the same whenever it is called.

    If there is no second core, or the process fails at any point, the rest is made here. So the
    items never depend on the machine, and an error is raised where it can be caught.
    """
    count = 0
    if core_count() > 1 and "python" in Path(sys.executable or "").name.lower():
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            for item in _from_process(make, arguments):
                count += 1
                yield item
            return
    yield from islice(make(*arguments), count, None)


def _from_process(make: Callable[..., Iterator[T]], arguments: tuple[object, ...]) -> Iterator[T]:
    with subprocess.Popen(
        [sys.executable, "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **dict.fromkeys(_THREADS, "1")},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as process:
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump(sys.path, process.stdin)
            pickle.dump((make, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.close()
            while message := pickle.load(process.stdout):
                yield message[0]
        finally:
            process.kill()


def _serve() -> None:
    """Send each item in a tuple, and then an empty one."""
    make, arguments = pickle.load(sys.stdin.buffer)
    pipe, sys.stdout = sys.stdout.buffer, sys.stderr
    waiting: Queue[bytes] = Queue(_AHEAD)

    def send() -> None:
        try:
            while True:
                pipe.write(waiting.get())
                pipe.flush()
                waiting.task_done()
        finally:
            os._exit(1)  # The reader is gone.

    Thread(target=send, daemon=True).start()
    item: Any
    for item in make(*arguments):
        waiting.put(pickle.dumps((item,), pickle.HIGHEST_PROTOCOL))
    waiting.put(pickle.dumps(()))
    waiting.join()
