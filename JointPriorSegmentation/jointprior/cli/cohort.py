"""Segment a folder of scans, and tabulate the results."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from ..errors import JointPriorError
from ..files import listing, write_csv
from ..progress import Progress, Task
from .cluster import on_cluster
from .console import USER_ERROR, figure, one_line, report_error, warn, with_progress
from .job import Job
from .outcome import Outcome, attempt, digest_of
from .planning import Planner
from .workers import in_processes

Outcomes = Generator[tuple[int, Outcome], None, None]

TABLE = "results.csv"

_SHARE_SECONDS = 5
"""How long a network drive may take to show another machine's new file."""

_HEADING = (
    *("image", "status", "label", "structure"),
    *("volume_ml", "z_score", "confidence", "warnings", "error"),
    *("area_mm2", "perimeter_mm", "unit", "review_priority", "warning_kinds"),
)
_DECIMALS = {"z_score": 2, "confidence": 3, "review_priority": 3}


def segment_cohort(planner: Planner, folder: Path, count: int, scheduler: str | None) -> int:
    """Return the exit status, which is 0 only if every scan has its result."""
    outcomes = {
        planner.title(each.path): Outcome(error=f"{each.path}: {each.reason}.")
        for each in planner.left_out
        if each.level == "error"
    }
    jobs, titles = [], []
    for scan in planner.scans:
        try:
            jobs.append(planner.job(scan))
            titles.append(planner.title(scan.path, scan.name))
        except JointPriorError as error:
            outcomes[planner.title(scan.path, scan.name)] = Outcome(error=str(error))
    for outcome in outcomes.values():
        report_error(outcome.error)
    with closing(_attempted(jobs, count, scheduler)) as ending:
        outcomes |= with_progress(_collected(jobs, titles, ending))
    table = _write_table(folder / TABLE, [_HEADING, *_rows(outcomes)])

    failed = sum(bool(outcome.error) for outcome in outcomes.values())
    skipped = sum(outcome.skipped for outcome in outcomes.values())
    done = len(outcomes) - failed - skipped
    print(f"{done} segmented, {skipped} skipped as finished, {failed} failed. See {table}")
    if doubtful := [title for title, each in sorted(outcomes.items()) if each.needs_a_look]:
        doubtful.sort(key=lambda title: -outcomes[title].review_priority)
        print(one_line(f"Look first at {listing(doubtful)}."))
    return USER_ERROR if failed else 0


def _attempted(jobs: Sequence[Job], count: int, scheduler: str | None) -> Outcomes:
    if not scheduler and count == 1:
        yield from enumerate(map(attempt, jobs))
        return
    calls = [partial(attempt, job.absolute() if scheduler else job) for job in jobs]
    with closing(on_cluster(calls, scheduler) if scheduler else in_processes(calls, count)) as ends:
        for index, end in ends:
            if isinstance(end, JointPriorError):
                yield index, Outcome(error=f"{jobs[index].image}: {end}")
            else:
                yield index, _arrived(jobs[index], end) if scheduler else end


def _arrived(job: Job, outcome: Outcome) -> Outcome:
    """Believe a worker on another machine only once its result can be seen from here."""
    deadline = time.perf_counter() + _SHARE_SECONDS
    while outcome.digest and not (
        all(path.exists() for path in job.outputs) and digest_of(job.output) == outcome.digest
    ):
        if time.perf_counter() > deadline:
            return Outcome(
                error=f"{job.image}: its result, {job.output}, went to the worker's own disk and "
                "is not here. Write to a folder that all machines share."
            )
        time.sleep(_SHARE_SECONDS / 10)
    return outcome


def _collected(
    jobs: Sequence[Job], titles: Sequence[str], ending: Outcomes
) -> Task[dict[str, Outcome]]:
    outcomes = {}
    yield Progress(0, f"0 of {len(jobs)} scans")
    for number, (index, outcome) in enumerate(ending, 1):
        outcomes[titles[index]] = outcome
        for text in outcome.warnings:
            warn(f"{jobs[index].image}: {text}")
        if outcome.error:
            report_error(outcome.error)
        yield Progress(number / len(jobs), f"{number} of {len(jobs)} scans")
    return outcomes


def _write_table(path: Path, rows: Sequence[Sequence[object]]) -> Path:
    """On Windows, the last run's table cannot be replaced while Excel has it open."""
    try:
        write_csv(path, rows)
    except JointPriorError as error:
        path = path.with_stem(f"{path.stem}-{time.strftime('%Y%m%d-%H%M%S')}")
        write_csv(path, rows)
        warn(f"{error} The new table is {path.name}.")
    return path


def _rows(outcomes: Mapping[str, Outcome]) -> Iterator[Sequence[object]]:
    for title, outcome in sorted(outcomes.items()):
        case = {
            "image": title,
            "status": "failed" if outcome.error else "ok",
            "warnings": " ".join(outcome.warnings),
            "error": outcome.error,
            "review_priority": outcome.review_priority,
            "warning_kinds": " ".join(outcome.kinds),
        }
        for own in [row._asdict() for row in outcome.rows] or [{}]:
            yield [_rounded(column, (case | own).get(column)) for column in _HEADING]


def _rounded(column: str, value: object) -> object:
    if not isinstance(value, float):
        return value
    return round(value, _DECIMALS[column]) if column in _DECIMALS else figure(value, 6)
