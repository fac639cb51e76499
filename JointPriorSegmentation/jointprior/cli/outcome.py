"""How a cohort's job ended, and the record of it that lets a rerun skip the job."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from ..cautions import Caution
from ..errors import JointPriorError
from ..files import RECORDS, accepted_cases, files_of, read_json, read_labels, stem_of, write_text
from ..progress import finish
from ..running import Measurement
from .console import NO_MEMORY
from .job import FILE_KIND, Job, job_steps

_ACCEPTED = Caution(
    "The result was accepted in Slicer, and is kept.",
    "Its figures are in measurements.csv.",
    kind="accepted",
)
_EDITED = Caution(
    "The result has been edited since it was measured, and is kept.",
    "Delete it to redo it.",
    kind="edited",
)
_FAILED_PRIORITY = 3.0


class Row(NamedTuple):
    label: int
    structure: str
    volume_ml: float
    z_score: float | None
    confidence: float | None
    area_mm2: float | None
    perimeter_mm: float | None
    unit: str

    @classmethod
    def of(cls, found: Measurement) -> Row:
        confidence = float(found.confidence) if found.confidence_known else None
        sizes = found.area_mm2, found.perimeter_mm, found.unit
        label, name = found.structure.label, found.structure.name
        return cls(label, name, found.volume_ml, found.z_score, confidence, *sizes)


@dataclass(frozen=True)
class Outcome:
    rows: tuple[Row, ...] = ()
    warnings: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()
    """Of the warnings."""
    error: str = ""
    skipped: bool = False
    digest: str = ""
    """Of the result's file, as the process that wrote or found it saw it."""

    @property
    def needs_a_look(self) -> bool:
        """A doubt about a header, which a whole cohort may share, does not single a case out."""
        return bool(set(self.kinds) - {FILE_KIND, _ACCEPTED.kind, _EDITED.kind})

    @property
    def review_priority(self) -> float:
        """One less the lowest confidence, plus one for any warning. A failure comes first."""
        if self.error:
            return _FAILED_PRIORITY
        known = [row.confidence for row in self.rows if row.confidence is not None]
        return self.needs_a_look + 1 - min(known, default=1)


def attempt(job: Job) -> Outcome:
    """Do a job unless it is already done. A failure is an outcome, so the cohort goes on."""
    try:
        if stem_of(job.output) in accepted_cases(job.output.parent):
            return _warned(Outcome(skipped=True), _ACCEPTED)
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
    outcome = _warned(Outcome(tuple(map(Row.of, result.measurements))), *result.warnings)
    record = {"inputs": fingerprint, "output": digest_of(job.output), **asdict(outcome)}
    write_text(_record_path(job), json.dumps(record))
    return outcome


def _recalled(job: Job, fingerprint: str) -> Outcome | None:
    try:
        record = read_json(_record_path(job))
        if record["inputs"] != fingerprint or not all(path.is_file() for path in job.outputs):
            return None
        rows = tuple(Row(*row) for row in record["rows"])
        outcome = Outcome(rows, tuple(record["warnings"]), tuple(record["kinds"]), skipped=True)
        if record["output"] == digest_of(job.output):
            return outcome
        read_labels(job.output)  # A damaged result is redone, but someone's corrections are not.
    except (JointPriorError, KeyError, TypeError):
        return None
    return _warned(outcome, _EDITED)


def _warned(outcome: Outcome, *cautions: Caution) -> Outcome:
    kinds = dict.fromkeys([*outcome.kinds, *(Caution.of(each).kind for each in cautions)])
    return replace(outcome, warnings=(*outcome.warnings, *map(str, cautions)), kinds=tuple(kinds))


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
