"""Calls on a Dask cluster, which itself moves a lost worker's calls to the others."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from ..errors import JointPriorError
from .console import warn
from .workers import KILLED, Ends, T, in_worker

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30
"""How long a cluster may have no worker. Dask restarts a lost one within a few seconds."""

_POLL_SECONDS = 0.05


def on_cluster(calls: Sequence[Callable[[], T]], address: str) -> Ends[T]:
    with _connected(address) as client:
        from distributed import as_completed

        _wait_for_workers(client, address)
        futures = {
            client.submit(_called, call, _release(), pure=False): index
            for index, call in enumerate(calls)
        }
        ended, looked = as_completed(futures, loop=client.loop), time.perf_counter()
        for _ in calls:
            while not ended.has_ready():
                time.sleep(_POLL_SECONDS)
                if time.perf_counter() > looked + 1:
                    _wait_for_workers(client, address)
                    looked = time.perf_counter()
            index = futures[future := next(ended)]
            yield index, _end_of(future)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise JointPriorError(
            "--scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        get_address_host_port(address)  # A Client hangs on an address that it cannot parse.
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (NotImplementedError, OSError, ValueError) as error:
        raise JointPriorError(
            f"{address}: no Dask scheduler answers there. Start one, and give tcp://HOST:PORT."
        ) from error


def _wait_for_workers(client: Any, address: str) -> None:
    if client.status != "running" or client.nthreads():
        return  # Without a scheduler, each call ends with its own error.
    warn(f"{address} has no workers. Waiting {_WORKER_SECONDS:g} s for one.")
    deadline = time.perf_counter() + _WORKER_SECONDS
    while not client.nthreads():
        if time.perf_counter() > deadline:
            raise JointPriorError(
                f"{address}: the cluster has no workers. Start some with 'dask worker {address}' "
                "and run again."
            )
        time.sleep(_POLL_SECONDS)


def _release() -> str:
    """Ask the package at the time of the call, so that a worker answers with its own."""
    return str(import_module("..", __package__).__version__)


def _called(call: Callable[[], T], release: str) -> T | JointPriorError:
    if _release() != release:
        return JointPriorError(
            f"its worker has another release of jointprior, {_release()}. "
            f"Install {release} on every machine."
        )
    return in_worker(call)


def _end_of(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return JointPriorError(KILLED)
    except Exception as error:  # noqa: BLE001
        return JointPriorError(
            f"the cluster failed with {error!r}. "
            "Check that it runs, with this release of jointprior on every machine."
        )
