"""Segment a folder of scans, and tabulate the results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from ..errors import JointPriorError
from ..files import write_csv
from ..progress import Progress, Task
from .console import USER_ERROR, figure, report_error, warn, with_progress
from .job import Job
from .outcome import Outcome
from .planning import Planner
from .workers import Outcomes, in_processes, in_this_process, on_cluster

TABLE = "results.csv"

_HEADING = (
    *("image", "status", "label", "structure"),
    *("volume_ml", "z_score", "confidence", "warnings", "error"),
)


def segment_cohort(planner: Planner, folder: Path, count: int, scheduler: str | None) -> int:
    """Return the exit status, which is 0 only if every scan has its result."""
    outcomes: dict[Path, Outcome] = {}
    jobs = []
    for image in planner.images:
        try:
            jobs.append(planner.job(image))
        except JointPriorError as error:
            outcomes[image] = _announced(image, Outcome(error=str(error)))
    if scheduler:
        ending = on_cluster(jobs, scheduler)
    else:
        ending = in_processes(jobs, count) if count > 1 else in_this_process(jobs)
    with closing(ending):
        outcomes |= with_progress(_collected(jobs, ending))
    write_csv(folder / TABLE, [_HEADING, *_rows(outcomes)])

    failed = sum(bool(outcome.error) for outcome in outcomes.values())
    skipped = sum(outcome.skipped for outcome in outcomes.values())
    done = len(outcomes) - failed - skipped
    print(f"{done} segmented, {skipped} skipped as finished, {failed} failed. See {folder / TABLE}")
    return USER_ERROR if failed else 0


def _collected(jobs: Sequence[Job], ending: Outcomes) -> Task[dict[Path, Outcome]]:
    outcomes = {}
    yield Progress(0, f"0 of {len(jobs)} scans")
    for number, (index, outcome) in enumerate(ending, 1):
        outcomes[jobs[index].image] = _announced(jobs[index].image, outcome)
        yield Progress(number / len(jobs), f"{number} of {len(jobs)} scans")
    return outcomes


def _announced(image: Path, outcome: Outcome) -> Outcome:
    for text in outcome.warnings:
        warn(f"{image}: {text}")
    if outcome.error:
        report_error(outcome.error)
    return outcome


def _rows(outcomes: Mapping[Path, Outcome]) -> Iterator[Sequence[object]]:
    for image, outcome in sorted(outcomes.items()):
        if outcome.error:
            yield image.name, "failed", *[""] * (len(_HEADING) - 3), outcome.error
        for label, name, volume_ml, z_score, confidence in outcome.rows:
            figures = figure(volume_ml, 6), z_score and round(z_score, 2), round(confidence, 3)
            yield image.name, "ok", label, name, *figures, " ".join(outcome.warnings), ""
