"""The state of a review: one small record for each case, in a hidden folder beside the results.

Each record is written atomically and on its own, so a crash or a damaged file costs one case at
most. Its other files, such as the proposal and the corrections so far, lie beside it.
"""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from csv import DictReader
from csv import Error as CsvError
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..cautions import Caution
from ..errors import JointPriorError
from ..imaging.volume import Volume
from .atomic import atomic_path, write_text
from .folders.scans import RECORDS, FoundScan
from .paths import WRITABLE_SUFFIXES, refuse_overwriting, stem_of, suffix_of, visible_entries
from .text import read_json, read_text, write_csv

TO_DO, PROPOSED, ACCEPTED, FLAGGED = "to do", "proposed", "accepted", "flagged"

_STATES = (TO_DO, PROPOSED, ACCEPTED, FLAGGED)
_FOLDER = Path(RECORDS, "review")
_RECORD = ".case.json"
_COHORT_TABLE = "results.csv"


class Figures(NamedTuple):
    """One structure's row in a table. `confidence` is None once a hand has changed it."""

    label: int
    structure: str
    volume_ml: float
    z_score: float | None = None
    confidence: float | None = None
    area_mm2: float | None = None
    perimeter_mm: float | None = None
    unit: str = "mm"


@dataclass(frozen=True)
class ReviewCase:
    """`trouble` is why it could not be read, segmented or saved, and `source` what proposed it."""

    name: str
    scan: Path
    result: Path
    state: str = TO_DO
    figures: tuple[Figures, ...] = ()
    warnings: tuple[str, ...] = ()
    trouble: str = ""
    source: str = ""
    series: str = ""

    @property
    def confidence(self) -> float | None:
        """That of the least certain structure."""
        return min((f.confidence for f in self.figures if f.confidence is not None), default=None)


def accepted_cases(results_folder: str | os.PathLike[str]) -> set[str]:
    """Return the cases whose result somebody has accepted in Slicer's worklist.

    A case is named as its result's file is, without the extension. One whose result has since
    been deleted is left out, and one whose record is damaged counts as accepted.
    """
    folder = Path(results_folder)
    if not (folder / _FOLDER).is_dir():
        return set()
    names = set()
    for name in _results_in(folder):
        path = folder / _FOLDER / f"{name}{_RECORD}"
        if path.is_file() and _record(path).get("accepted", True):
            names.add(name)
    return names


class Review:
    """The cases of one results folder."""

    def __init__(self, scans: Sequence[FoundScan], folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.table = self.folder / "measurements.csv"
        results = _results_in(self.folder)
        self._accepted = accepted_cases(folder)
        cohort = _cohort_rows(self.folder / _COHORT_TABLE)
        self.cases: dict[str, ReviewCase] = {}
        for scan in scans:
            result = results.get(scan.name, self.folder / f"{scan.name}{scan.suffix}")
            case = ReviewCase(scan.name, scan.path, result, series=scan.series)
            rows = cohort.get(scan.name) or cohort.get(scan.path.name, [])
            self.cases[scan.name] = self._recalled(_from_cohort(case, rows))
        refuse_overwriting([case.result for case in self.cases.values()], [s.path for s in scans])

    @staticmethod
    def packed(warnings: Iterable[str]) -> list[dict[str, Any]]:
        """Return warnings as JSON values, with what their buttons need."""
        return [dict(vars(Caution.of(text))) for text in warnings]

    @staticmethod
    def unpacked(rows: Iterable[Mapping[str, Any]]) -> tuple[Caution, ...]:
        """The inverse of `packed`."""
        return tuple(Caution(**{**row, "place": row["place"] and (*row["place"],)}) for row in rows)

    @staticmethod
    def choices_in(folder: str | os.PathLike[str]) -> dict[str, Any]:
        """Return what `save_choices` last wrote there, or nothing."""
        return _record(Path(folder) / _FOLDER / "list.json")

    def save_choices(self, choices: Mapping[str, Any]) -> None:
        write_text(self.file("list.json"), json.dumps(choices))

    def file(self, name: str) -> Path:
        """Return the path for one of the review's own files."""
        return self.folder / _FOLDER / name

    def save_draft(self, file: str, layers: Mapping[str, Volume], facts: Mapping[str, Any]) -> None:
        """Write labelmaps and what goes with them, all or nothing."""
        places = {key: layer.voxel_to_ras.tolist() for key, layer in layers.items()}
        header = np.frombuffer(json.dumps({"places": places, "facts": facts}).encode(), np.uint8)
        arrays: dict[str, Any] = {key: layer.voxels for key, layer in layers.items()}
        with atomic_path(self.file(file)) as draft, draft.open("wb") as stream:
            np.savez_compressed(stream, header=header, **arrays)

    def draft(self, file: str) -> tuple[dict[str, Volume], dict[str, Any]]:
        """Return what `save_draft` was given, or nothing if it never was."""
        path = self.file(file)
        if not path.is_file():
            return {}, {}
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                places = header["places"].items()
                return {key: Volume(arrays[key], at) for key, at in places}, header["facts"]
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise JointPriorError(
                f"{path}: the work saved so far cannot be read. Delete this file to start afresh."
            ) from error

    def has_accepted(self, name: str) -> bool:
        """Whether the case's result file is an accepted one, even if it is flagged now."""
        return name in self._accepted

    def update(self, name: str, **changes: Any) -> None:
        """Change a case and save its record. If that fails, the case stays as it was."""
        case = replace(self.cases[name], **changes)
        accepted = case.state == ACCEPTED or name in self._accepted
        record = {
            "state": case.state,
            "accepted": accepted,
            "figures": [each._asdict() for each in case.figures],
            "warnings": self.packed(case.warnings),
            "trouble": case.trouble,
            "source": case.source,
        }
        write_text(self.file(f"{name}{_RECORD}"), json.dumps(record))
        self.cases[name] = case
        if accepted:
            self._accepted.add(name)

    def mark(self, name: str, trouble: str) -> None:
        """Flag a case with the cause, on disk if that can be done and in any event here."""
        try:
            self.update(name, state=FLAGGED, trouble=trouble)
        except JointPriorError:
            self.cases[name] = replace(self.cases[name], state=FLAGGED, trouble=trouble)

    def write_table(self) -> None:
        """Write the measurements of every accepted result."""
        rows = [
            (case.name, case.state, *map(_rounded, figures), _warnings_for(case, figures.label))
            for case in self.cases.values()
            for figures in (case.figures if self.has_accepted(case.name) else ())
        ]
        write_csv(self.table, [("case", "state", *Figures._fields, "warnings"), *rows])

    def _recalled(self, case: ReviewCase) -> ReviewCase:
        record = _record(self.file(f"{case.name}{_RECORD}"))
        accepted = self.has_accepted(case.name)
        try:
            if record["state"] not in _STATES or (record["state"] == ACCEPTED and not accepted):
                return case
            if record["state"] == PROPOSED and case.result.is_file():
                return case  # The command line has segmented it since.
            return replace(
                case,
                state=record["state"],
                figures=tuple(Figures(**each) for each in record["figures"]),
                warnings=self.unpacked(record["warnings"]),
                trouble=str(record["trouble"]),
                source=str(record["source"]),
            )
        except (KeyError, TypeError):
            if not accepted:
                return case
            trouble = "Its record is damaged. Check the result, and accept it again."
            return replace(case, state=FLAGGED, trouble=trouble)


def _warnings_for(case: ReviewCase, label: int) -> str:
    """Return the warnings about one structure, and those about the whole case."""
    return " ".join(text for text in case.warnings if Caution.of(text).label in (label, None))


def _rounded(value: object) -> object:
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _record(path: Path) -> dict[str, Any]:
    try:
        return read_json(path)
    except JointPriorError:
        return {}


def _results_in(folder: Path) -> dict[str, Path]:
    entries = visible_entries(folder) if folder.is_dir() else []
    suffixes = (*WRITABLE_SUFFIXES, ".dcm")
    return {stem_of(p): p for p in entries if suffix_of(p) in suffixes and p.is_file()}


def _cohort_rows(path: Path) -> dict[str, list[dict[str, str]]]:
    """Return the command line's table by scan. Without one, its results open all the same."""
    rows: dict[str, list[dict[str, str]]] = {}
    try:
        text = read_text(path)
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        for row in DictReader(io.StringIO(text), delimiter=delimiter, restval=""):
            rows.setdefault(row.get("image", ""), []).append(row)
    except (JointPriorError, CsvError):
        return {}
    return rows


def _from_cohort(case: ReviewCase, rows: Iterable[Mapping[str, str]]) -> ReviewCase:
    if not case.result.is_file():
        return case
    measured = [row for row in rows if row.get("label", "").isdecimal()]
    figures = [
        Figures(
            int(row["label"]),
            row.get("structure", ""),
            _number(row.get("volume_ml")) or 0.0,
            _number(row.get("z_score")),
            _number(row.get("confidence")),
        )
        for row in measured
    ]
    joined = next((row.get("warnings", "") for row in measured), "")
    # The table joins a case's warnings into one cell. The command's own record has them apart.
    apart = _record(case.result.parent / RECORDS / f"{case.result.name}.json").get("warnings", ())
    texts = apart if " ".join(apart) == joined else filter(None, [joined])
    warnings = tuple(_about_its_structure(text, figures) for text in texts)
    return replace(case, state=PROPOSED, figures=tuple(figures), warnings=warnings)


def _about_its_structure(text: str, figures: Iterable[Figures]) -> Caution:
    """A warning about one structure begins with its name."""
    named = [each for each in figures if text.startswith(f"{each.structure} ")]
    label = max(named, key=lambda each: len(each.structure)).label if named else None
    plain = Caution.of(text)
    return Caution(plain.cause, plain.remedy, label=label)


def _number(text: str | None) -> float | None:
    try:
        return float((text or "").replace(",", "."))
    except ValueError:
        return None
