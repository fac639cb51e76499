"""Pairs that are listed in a CSV, for a layout that names cannot explain."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ...errors import JointPriorError
from ..dicom.series import grouped
from ..paths import VOLUME_SUFFIXES, blaming, listing, stem_of, suffix_of
from ..text import read_text, split_rows
from .layouts import Layout, Pair
from .pairing import structure_names
from .scans import case_names
from .survey import Entry

_TITLES = {
    "image": "images?|imgs?|scans?|volumes?",
    "labels": "labels?|labelmaps?|masks?|segs?|segmentations?|gt|groundtruth",
    "structure": "structure",
    "series": "series",
    "name": "name|(case|patient|subject)(name|id)?|id",
}


def layout_in(table: Path, series: str = "") -> Layout:
    """Read rows of an image and its labels. Rows that repeat an image are masks of structures."""
    with blaming(table):
        rows = _records(split_rows(read_text(table).split("\n")), table.parent, series)
        cases = grouped(
            rows, lambda row: (row["image"] or row["name"] or row["labels"], row["series"])
        )
        names = case_names([_entry(case[0]["image"] or case[0]["labels"]) for case in cases])
        has_masks = any(len(case) > 1 for case in cases)
        pairs = (_pair(*each, series, has_masks) for each in zip(names, cases, strict=True))
        return Layout(tuple(pairs))


def _records(rows: Sequence[Sequence[str]], folder: Path, series: str) -> list[dict[str, str]]:
    headings = (number for number, row in enumerate(rows) if "labels" in _columns(row))
    start = next(headings, -1)
    columns = {"image": 0, "labels": 1} if start < 0 else _columns(rows[start])
    images = {} if "image" in columns else _untitled_images(rows[start:], columns, series)
    records = []
    for number, row in enumerate(rows[start + 1 :], start + 2):
        if not any(row) or row[0].startswith("#") or (start >= 0 and _columns(row) == columns):
            continue
        cells = dict(enumerate(row))
        record = {key: cells.get((columns | images).get(key, -1), "") for key in _TITLES}
        if not record["labels"]:
            raise JointPriorError(f"row {number} names no labels. Give it columns image and label.")
        for key in filter(record.get, ("image", "labels")):
            record[key] = str(_located(record[key], folder, number))
        records.append(record)
    if not records:
        raise JointPriorError("it lists no cases. Give it columns image and label.")
    return records


def _columns(row: Sequence[str]) -> dict[str, int]:
    titles = [re.sub(r"[ _-]", "", cell.casefold()) for cell in row]
    return {
        key: index
        for key, pattern in _TITLES.items()
        for index, title in reversed(list(enumerate(titles)))
        if re.fullmatch(f"({pattern})(file)?(path|name)?", title)
    }


def _untitled_images(
    rows: Sequence[Sequence[str]], columns: dict[str, int], series: str
) -> dict[str, int]:
    """Find a column of scans under a heading such as "CT", or the prior would lack them."""
    heading, first = rows[0], next(filter(any, rows[1:]), ())
    found = {
        title: index
        for index, (title, cell) in enumerate(zip(heading, first, strict=False))
        if index not in columns.values()
        if suffix_of(Path(cell)) in VOLUME_SUFFIXES or re.search(r"[^\W\d][/\\]\w", cell)
    }
    chosen = [title for title in found if title.casefold() == series.casefold()] or list(found)
    if len(chosen) > 1:
        raise JointPriorError(f"its scans could be {listing(chosen)}. Choose one with --series.")
    return {"image": found[chosen[0]]} if chosen else {}


def _located(text: str, folder: Path, row: int) -> Path:
    """A path counts from the table's folder. It may have been written on Windows or macOS."""
    forms = (text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD")))
    for spelling in (each for form in forms for each in (form, form.replace("\\", "/"))):
        if (path := folder / Path(spelling).expanduser()).exists():
            return path
    raise JointPriorError(
        f"row {row} names '{text}', and there is no such file in {folder}. Mend it."
    )


def _entry(text: str) -> Entry:
    path = Path(text)
    return Entry(path, (*path.parts[-2:-1], stem_of(path)))


def _pair(name: str, rows: Sequence[dict[str, str]], series: str, has_masks: bool) -> Pair:
    first, labels = rows[0], [Path(row["labels"]) for row in rows]
    image = Path(first["image"]) if first["image"] else None
    names: list[str] | None = [row["structure"] for row in rows if row["structure"]]
    if has_masks and not names:
        owner = _entry(first["image"]) if image else None
        names = structure_names([_entry(row["labels"]) for row in rows], owner)
    if len(rows) > 1 and len(set(names or ())) < len(rows):
        raise JointPriorError(
            f"{first['image'] or name} is listed {len(rows)} times. Keep one row, or name each "
            "mask in a column, structure."
        )
    return Pair(
        first["name"] or name, tuple(labels), image, first["series"] or series, tuple(names or ())
    )
