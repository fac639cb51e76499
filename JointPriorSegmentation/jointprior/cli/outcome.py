"""How a cohort's job ended, and the record of it that lets a rerun skip the job."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from ..errors import JointPriorError
from ..files import RECORDS, accepted_cases, files_of, read_json, read_labels, stem_of, write_text
from ..progress import finish
from .console import NO_MEMORY
from .job import Job, job_steps

_ACCEPTED = "The result was accepted in Slicer, and is kept. Its figures are in measurements.csv."
_EDITED = "The result has been edited since it was measured, and is kept. Delete it to redo it."


class Row(NamedTuple):
    label: int
    structure: str
    volume_ml: float
    z_score: float | None
    confidence: float


@dataclass(frozen=True)
class Outcome:
    rows: tuple[Row, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str = ""
    skipped: bool = False
    digest: str = ""
    """Of the result's file, as the process that wrote or found it saw it."""


def attempt(job: Job) -> Outcome:
    """Do a job unless it is already done. A failure is an outcome, so the cohort goes on."""
    try:
        if stem_of(job.output) in accepted_cases(job.output.parent):
            return Outcome(warnings=(_ACCEPTED,), skipped=True)
        fingerprint = _fingerprint(job)
        outcome = _recalled(job, fingerprint) or _done(job, fingerprint)
        return replace(outcome, digest=digest_of(job.output))
    except JointPriorError as error:
        return Outcome(error=str(error))
    except MemoryError:
        return Outcome(error=f"{job.image}: {NO_MEMORY}")
    except Exception as error:  # noqa: BLE001
        return Outcome(
            error=f"{job.image}: failed with {error!r}. Segment it alone to see the details."
        )


def _done(job: Job, fingerprint: str) -> Outcome:
    result = finish(job_steps(job))
    rows = tuple(
        Row(m.structure.label, m.structure.name, m.volume_ml, m.z_score, float(m.confidence))
        for m in result.measurements
    )
    outcome = Outcome(rows, result.warnings)
    record = {"inputs": fingerprint, "output": digest_of(job.output), **asdict(outcome)}
    write_text(_record_path(job), json.dumps(record))
    return outcome


def _recalled(job: Job, fingerprint: str) -> Outcome | None:
    try:
        record = read_json(_record_path(job))
        if record["inputs"] != fingerprint or not all(path.is_file() for path in job.outputs):
            return None
        rows = tuple(Row(*row) for row in record["rows"])
        outcome = Outcome(rows, tuple(record["warnings"]), skipped=True)
        if record["output"] == digest_of(job.output):
            return outcome
        read_labels(job.output)  # A damaged result is redone, but someone's corrections are not.
    except (JointPriorError, KeyError, TypeError):
        return None
    return replace(outcome, warnings=(*outcome.warnings, _EDITED))


def _record_path(job: Job) -> Path:
    return job.output.parent / RECORDS / f"{job.output.name}.json"


def _fingerprint(job: Job) -> str:
    """Sum up all that decides the result. Contents count, and paths and dates do not."""
    inputs = {role: digest_of(path) for role, path in job.inputs.items()}
    facts = [__version__, job.method, dict(job.settings), inputs, len(job.outputs), job.series]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def digest_of(path: Path) -> str:
    digest = hashlib.sha256()
    for file in filter(Path.is_file, files_of(path)):
        with file.open("rb") as stream:
            while chunk := stream.read(2**20):
                digest.update(chunk)
    return digest.hexdigest()
