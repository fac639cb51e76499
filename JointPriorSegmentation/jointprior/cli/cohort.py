"""Segment a folder of scans, and tabulate the results."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from ..errors import JointPriorError
from ..files import write_csv
from ..progress import Progress, Task
from .cluster import on_cluster
from .console import USER_ERROR, figure, report_error, warn, with_progress
from .job import Job
from .outcome import Outcome
from .planning import Planner
from .workers import Outcomes, in_processes, in_this_process

TABLE = "results.csv"

_HEADING = (
    *("image", "status", "label", "structure"),
    *("volume_ml", "z_score", "confidence", "warnings", "error"),
)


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
    if scheduler:
        ending = on_cluster(jobs, scheduler)
    else:
        ending = in_processes(jobs, count) if count > 1 else in_this_process(jobs)
    with closing(ending):
        outcomes |= with_progress(_collected(jobs, titles, ending))
    table = _write_table(folder / TABLE, [_HEADING, *_rows(outcomes)])

    failed = sum(bool(outcome.error) for outcome in outcomes.values())
    skipped = sum(outcome.skipped for outcome in outcomes.values())
    done = len(outcomes) - failed - skipped
    print(f"{done} segmented, {skipped} skipped as finished, {failed} failed. See {table}")
    return USER_ERROR if failed else 0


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
        warnings = " ".join(outcome.warnings)
        if not outcome.rows:
            status = "failed" if outcome.error else "ok"
            yield title, status, *[""] * (len(_HEADING) - 4), warnings, outcome.error
        for label, name, volume_ml, z_score, confidence in outcome.rows:
            figures = figure(volume_ml, 6), z_score and round(z_score, 2), round(confidence, 3)
            yield title, "ok", label, name, *figures, warnings, ""
