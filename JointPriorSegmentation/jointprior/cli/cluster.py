"""A cohort's jobs on a Dask cluster, which itself moves a lost worker's jobs to the others."""

from __future__ import annotations

import time
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..errors import JointPriorError
from .console import warn
from .job import Job
from .outcome import Outcome, digest_of
from .workers import Outcomes, attempt_in_worker, killed

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30
"""How long a cluster may have no worker. Dask restarts a lost one within a few seconds."""

_SHARE_SECONDS = 5
"""How long a network drive may take to show another machine's new file."""

_POLL_SECONDS = 0.05


def on_cluster(jobs: Sequence[Job], address: str) -> Outcomes:
    with _connected(address) as client:
        from distributed import as_completed

        _wait_for_workers(client, address)
        futures = {
            client.submit(_attempt_with, job.absolute(), _release(), pure=False): index
            for index, job in enumerate(jobs)
        }
        ended, looked = as_completed(futures, loop=client.loop), time.perf_counter()
        for _ in jobs:
            while not ended.has_ready():
                time.sleep(_POLL_SECONDS)
                if time.perf_counter() > looked + 1:
                    _wait_for_workers(client, address)
                    looked = time.perf_counter()
            index = futures[future := next(ended)]
            yield index, _outcome(future, jobs[index])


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
        return  # Without a scheduler, each job ends with its own error.
    warn(f"{address} has no workers. Waiting {_WORKER_SECONDS:g} s for one.")
    deadline = time.perf_counter() + _WORKER_SECONDS
    while not client.nthreads():
        if time.perf_counter() > deadline:
            raise JointPriorError(
                f"{address}: the cluster has no workers. Start some with 'dask worker {address}' "
                "and run again; finished cases are skipped."
            )
        time.sleep(_POLL_SECONDS)


def _release() -> str:
    """Ask the package at the time of the call, so that a worker answers with its own."""
    return str(import_module("..", __package__).__version__)


def _attempt_with(job: Job, release: str) -> Outcome:
    if _release() != release:
        return Outcome(
            error=f"{job.image}: its worker has another release of jointprior, {_release()}. "
            f"Install {release} on every machine."
        )
    return attempt_in_worker(job)


def _outcome(future: Any, job: Job) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return killed(job)
    except Exception as error:  # noqa: BLE001
        return Outcome(
            error=f"{job.image}: the cluster failed with {error!r}. "
            "Check that it runs, with this release of jointprior on every machine."
        )
    if not outcome.digest or _has_arrived(job, outcome.digest):
        return outcome
    return Outcome(
        error=f"{job.image}: its result, {job.output}, went to the worker's own disk and is not "
        "here. Write to a folder that all machines share."
    )


def _has_arrived(job: Job, digest: str) -> bool:
    deadline = time.perf_counter() + _SHARE_SECONDS
    while not (all(path.exists() for path in job.outputs) and digest_of(job.output) == digest):
        if time.perf_counter() > deadline:
            return False
        time.sleep(10 * _POLL_SECONDS)
    return True
