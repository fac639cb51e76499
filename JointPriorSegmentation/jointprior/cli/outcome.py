"""How a cohort's job ended, and the record of it that lets a rerun skip the job."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from ..errors import JointPriorError
from ..files import read_image, read_json, stem_of, suffix_of, visible_entries, write_text
from ..progress import finish
from .job import Job, job_steps

_RECORDS = ".jointprior"
_DETACHED_VOXELS = (".raw", ".zraw", ".raw.gz", ".img", ".img.gz")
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


def attempt(job: Job) -> Outcome:
    """Do a job unless it is already done. A failure is an outcome, so the cohort goes on."""
    try:
        fingerprint = _fingerprint(job)
        return _recalled(job, fingerprint) or _done(job, fingerprint)
    except JointPriorError as error:
        return Outcome(error=str(error))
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
    record = {"inputs": fingerprint, "output": _digest(job.output), **asdict(outcome)}
    write_text(_record_path(job), json.dumps(record))
    return outcome


def _recalled(job: Job, fingerprint: str) -> Outcome | None:
    try:
        record = read_json(_record_path(job))
        if record["inputs"] != fingerprint or not all(path.is_file() for path in job.outputs):
            return None
        rows = tuple(Row(*row) for row in record["rows"])
        outcome = Outcome(rows, tuple(record["warnings"]), skipped=True)
        if record["output"] == _digest(job.output):
            return outcome
        read_image(job.output)  # A damaged result is redone, but someone's corrections are not.
    except (JointPriorError, KeyError, TypeError):
        return None
    return replace(outcome, warnings=(*outcome.warnings, _EDITED))


def _record_path(job: Job) -> Path:
    return job.output.parent / _RECORDS / f"{job.output.name}.json"


def _fingerprint(job: Job) -> str:
    """Sum up all that decides the result. Contents count, and paths and dates do not."""
    inputs = {role: _digest(path) for role, path in job.inputs.items()}
    facts = [__version__, job.method, dict(job.settings), inputs, len(job.outputs)]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _digest(path: Path) -> str:
    files = visible_entries(path) if path.is_dir() else [path]
    if suffix_of(path).endswith(("hdr", ".mhd")):
        files += [path.with_name(stem_of(path) + suffix) for suffix in _DETACHED_VOXELS]
    digest = hashlib.sha256()
    for file in filter(Path.is_file, files):
        with file.open("rb") as stream:
            while chunk := stream.read(2**20):
                digest.update(chunk)
    return digest.hexdigest()
