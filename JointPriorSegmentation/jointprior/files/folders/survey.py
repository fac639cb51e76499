"""Every scan and labelmap below a folder, and a reason for every other file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from ...errors import JointPriorError
from .. import limits
from ..dicom.headers import Frame, Header, is_dicom, read_frames
from ..dicom.series import Series, sorted_into_series
from ..paths import (
    VOLUME_SUFFIXES,
    companions,
    identity,
    is_hidden,
    stem_of,
    suffix_of,
    unreadable,
)

_DOCUMENTS = (
    *(".txt", ".md", ".rst", ".pdf", ".htm", ".html", ".xml", ".json", ".yaml", ".yml", ".toml"),
    *(".csv", ".tsv", ".xls", ".xlsx", ".doc", ".docx", ".cfg", ".ini", ".inf", ".log", ".bib"),
    *(".py", ".sh", ".ipynb", ".fcsv", ".ctbl", ".label", ".mrml", ".bval", ".bvec", ".jprior"),
)
_BARE_DOCUMENTS = ("readme", "license", "licence", "changes", "version", "lockfile")


class LeftOut(NamedTuple):
    """A file or folder that is not used, and why.

    The `level` is "error" for a case that needs the user's help, "warning" for what might have
    been meant as a case, and "info" for documents and the like.
    """

    path: Path
    reason: str
    level: Literal["error", "warning", "info"] = "warning"


Shunning = Callable[[Path], LeftOut | None]


@dataclass(frozen=True, eq=False)
class Entry:
    """A file or a DICOM series. `parts` is its path below the folder, without the extension."""

    path: Path
    parts: tuple[str, ...]
    series: Series | None = None
    annotation: Header | None = None
    """Set for a DICOM segmentation or structure set."""

    def __str__(self) -> str:
        name = "/".join([*self.parts[:-1], self.path.name])
        return f"{name} [{self.series}]" if self.series and self.path.is_dir() else name


@dataclass
class Survey:
    entries: list[Entry] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    broken: list[LeftOut] = field(default_factory=list)
    """DICOM files whose header cannot be read."""


def survey(folder: Path, shunned: Shunning = lambda _: None) -> Survey:
    """List a folder and all below it. `shunned` says why to pass over a subfolder."""
    found = Survey()
    files = list(files_below(folder, found.left_out, shunned))
    voxel_files = {each for path in files for each in companions(path)}
    frames: list[Frame] = []
    for path in (path for path in files if path not in voxel_files):
        if is_dicom(path):
            frames += _sort_dicom(path, folder, found)
        elif suffix_of(path) in VOLUME_SUFFIXES:
            found.entries.append(Entry(path, parts_of(path, folder)))
        elif path.suffix.lower() in _DOCUMENTS or path.name.lower() in _BARE_DOCUMENTS:
            found.left_out.append(LeftOut(path, "it is not a scan", "info"))
        else:
            found.left_out.append(LeftOut(path, "JointPrior reads no file of this kind"))
    for series in sorted_into_series(frames):
        path = series.path
        found.entries.append(Entry(path, parts_of(path, folder), series))
    found.entries.sort(key=lambda entry: entry.path)
    return found


def parts_of(path: Path, folder: Path) -> tuple[str, ...]:
    if path == folder:
        return (stem_of(Path(os.path.realpath(path))),)
    return (*path.relative_to(folder).parts[:-1], stem_of(path))


def files_below(
    folder: Path, left_out: list[LeftOut], shunned: Shunning = lambda _: None
) -> Iterator[Path]:
    """Yield files in a fixed order, following links but not round a loop."""
    count = 0
    waiting: list[tuple[Path, tuple[object, ...]]] = [(folder, (identity(folder),))]
    while waiting:
        current, above = waiting.pop()
        folders, files = _contents(current, left_out, is_top=current == folder)
        count += len(folders) + len(files)
        if count > limits.MOST_FILES:
            raise JointPriorError(
                f"{folder}: it holds more than {limits.MOST_FILES:,} files. Name a smaller folder."
            )
        yield from files
        for path in reversed(folders):
            if identity(path) in above or _leads_above(path, folder):
                left_out.append(LeftOut(path, "it is a link to a folder that holds it"))
            elif len(above) > limits.MOST_DEPTH:
                left_out.append(LeftOut(path, f"it is over {limits.MOST_DEPTH} folders deep"))
            elif unwanted := shunned(path):
                left_out.append(unwanted)
            else:
                waiting.append((path, (*above, identity(path))))


def _leads_above(path: Path, top: Path) -> bool:
    return path.is_symlink() and path.resolve() in top.resolve().parents


def _contents(
    folder: Path, left_out: list[LeftOut], *, is_top: bool
) -> tuple[list[Path], list[Path]]:
    folders, files = [], []
    try:
        names = sorted(path.name for path in folder.iterdir())
    except OSError as error:
        if is_top:
            raise unreadable(folder, error) from error
        left_out.append(LeftOut(folder, f"it cannot be read ({error.strerror})", "error"))
        names = []
    for path in (folder / name for name in names if not is_hidden(name)):
        if os.path.isdir(path):  # noqa: PTH112 - Unlike Path's, these never raise.
            folders.append(path)
        elif os.path.isfile(path):  # noqa: PTH113
            files.append(path)
        else:
            reason = "it is a broken link, or no ordinary file"
            is_scan = suffix_of(path) in VOLUME_SUFFIXES
            left_out.append(LeftOut(path, reason, "error" if is_scan else "warning"))
    return folders, files


def _sort_dicom(path: Path, folder: Path, found: Survey) -> list[Frame]:
    try:
        header, frames = read_frames(path)
    except JointPriorError as error:
        reason = str(error).removeprefix(f"{path}: ").rstrip(".")
        found.broken.append(LeftOut(path, reason, "error"))
        return []
    if header.kind == "other":
        kind = header.modality or "index"
        found.left_out.append(LeftOut(path, f"it is a DICOM {kind} file, not a scan", "info"))
    elif header.kind != "image":
        found.entries.append(Entry(path, parts_of(path, folder), annotation=header))
    return frames
