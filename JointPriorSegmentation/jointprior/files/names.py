"""Names and colours of labels, from colour tables, CSV files and dataset.json."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import JointPriorError
from ..inputs import Structure
from .paths import blaming
from .text import read_json, read_text, split_rows

# Blank lines and comments, but not a row that starts with a spreadsheet's error, such as #N/A.
_IGNORED = re.compile(r"\s*($|#(?!(N/A|[A-Z/0]+[!?])[,;\t]))")
_WHOLE = re.compile(r"\d{1,9}(\.0*)?|\d(\.\d+)?[eE]\+?0*\d")
_SPACED = re.compile(r"\s*(\d+)\s+([^,;\t]+?)\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*(#.*)?")
_ITK_SNAP = re.compile(r'\s*(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+[\d.]+\s+\d\s+\d\s+"(.*)"\s*')
_LABEL_TITLES = ("labelvalue", "labelnumber", "labelid", "label", "value", "index", "id", "number")
_NAME_TITLES = ("name", "labelname", "structure", "structurename")
_COLOR_TITLES = (("colorr", "r", "red"), ("colorg", "g", "green"), ("colorb", "b", "blue"))


def read_names(path: str | os.PathLike[str]) -> tuple[Structure, ...]:
    """Read a Slicer, FreeSurfer or ITK-SNAP colour table, a CSV, or a dataset.json."""
    path = Path(path)
    found: dict[int, Structure] = {}
    with blaming(path):
        is_json = path.suffix.lower() == ".json"
        for row in _dataset_rows(path) if is_json else _table_rows(path):
            structure = _structure(row)
            if found.setdefault(structure.label, structure) != structure:
                raise JointPriorError(f"label {structure.label} is listed twice. Keep one.")
        if not found and not is_json:
            raise JointPriorError("it names no labels. Give a label value and a name on each line.")
    return tuple(found[label] for label in sorted(found) if label > 0)


def _dataset_rows(path: Path) -> Iterator[list[str]]:
    """The Decathlon maps values to names. nnU-Net maps names to values, or to lists of them."""
    labels = read_json(path).get("labels", {})
    for key, value in labels.items() if isinstance(labels, dict) else ():
        if isinstance(value, str) and _WHOLE.fullmatch(key):
            yield [key, value]
        elif _WHOLE.fullmatch(text := str(value).strip("[]")):
            yield [text, key]


def _table_rows(path: Path) -> Iterator[list[str]]:
    """Yield rows of label, name and perhaps red, green and blue."""
    lines = [line for line in read_text(path).split("\n") if not _IGNORED.match(line)]
    rows = [_spaced(line) for line in lines]
    if not all(rows):
        rows = split_rows(lines)
    columns: list[int] | None = None
    begun = False  # A title may come before the heading or the first label.
    for row in rows:
        if titled := _columns(row):
            columns, begun = titled, True
            continue
        cells = [row[k] if k < len(row) else "" for k in columns or range(5)]
        if _WHOLE.fullmatch(cells[0]):
            begun = True
            yield cells
        elif begun and any(row):
            raise JointPriorError(f"'{cells[0]}' is not a label value. Give a whole number.")


def _spaced(line: str) -> list[str]:
    if match := _ITK_SNAP.fullmatch(line):
        return list(match.group(1, 5, 2, 3, 4))
    if match := _SPACED.fullmatch(line):
        return [match[1], match[2].replace("_", " "), *match.group(3, 4, 5)]
    return line.split(maxsplit=1) if re.fullmatch(r"\s*\d+ +[^,;\t]+", line) else []


def _columns(row: Sequence[str]) -> list[int] | None:
    titles = [re.sub(r"[\W_]", "", cell.casefold()) for cell in row]
    found = [
        next((titles.index(title) for title in choices if title in titles), None)
        for choices in (_LABEL_TITLES, _NAME_TITLES, *_COLOR_TITLES)
    ]
    return None if None in found[:2] else [column for column in found if column is not None]


def _structure(row: Sequence[str]) -> Structure:
    if _WHOLE.fullmatch(row[1]) and float(row[1]) != float(row[0]):
        raise JointPriorError(f"label {row[0]} is named {row[1]}. Give the names a column, Name.")
    structure = Structure.numbered(round(float(row[0])), " ".join(row[1].split()))
    if len(row) < 5 or not all(_WHOLE.fullmatch(cell) for cell in row[2:]):
        return structure  # The other columns are not colours.
    red, green, blue = (round(min(float(cell) / 255, 1), 6) for cell in row[2:])
    return Structure(structure.label, structure.name, (red, green, blue))
