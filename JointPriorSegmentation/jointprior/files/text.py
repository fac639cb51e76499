"""Text, JSON and tables, as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..errors import JointPriorError
from .atomic import write_text
from .limits import MOST_TEXT_BYTES
from .paths import existing_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def read_text(path: Path) -> str:
    """Return a file's text with plain line ends. A byte-order mark names the encoding."""
    with existing_file(path).open("rb") as stream:
        data = stream.read(MOST_TEXT_BYTES + 1)
    if len(data) > MOST_TEXT_BYTES:
        raise JointPriorError(
            f"{path}: a text file may have {MOST_TEXT_BYTES >> 20} MiB at most. Check the path."
        )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise JointPriorError(
            f"{path}: this is not UTF-8 text. Save it as UTF-8, which Excel calls CSV UTF-8."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise JointPriorError(f"{path}: this is not valid JSON ({error}). Mend it.") from error
    if not isinstance(content, dict):
        raise JointPriorError(f"{path}: this JSON is not an object in braces. Check the path.")
    return content


def split_rows(lines: Sequence[str]) -> list[list[str]]:
    """Split lines at tabs, semicolons or commas, whichever most lines have, and trim the cells."""
    delimiter = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    try:
        rows = list(
            csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error as error:
        raise JointPriorError(f"this is not a table ({error}). Save it as CSV.") from error
    return [[cell.strip() for cell in row] for row in rows]


def write_csv(path: str | os.PathLike[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically. Text that a spreadsheet would run gets a leading apostrophe."""
    stream = io.StringIO()
    csv.writer(stream).writerows([_inert(cell) for cell in row] for row in rows)
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    write_text(
        path, stream.getvalue() if stream.getvalue().isascii() else f"\ufeff{stream.getvalue()}"
    )


def _inert(cell: object) -> object:
    if isinstance(cell, str) and (
        cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))
    ):
        return f"'{cell}"
    return cell
