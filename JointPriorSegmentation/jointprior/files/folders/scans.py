"""The scans of a cohort."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import JointPriorError
from ..dicom.series import Series, choose, grouped, matrix_of, places, scans_among
from ..formats.nifti import is_sheared
from ..images import read_image
from ..labels import segments_of
from ..paths import (
    PICTURE_SUFFIXES,
    WRITABLE_SUFFIXES,
    identity,
    stem_of,
    suffix_of,
    visible_entries,
)
from ..values import is_scan
from .survey import Entry, LeftOut, survey
from .words import folder_role, further_channels, is_role_word, role_by_name, words_of

RECORDS = ".jointprior"
"""The hidden folder that marks a folder of results."""


class FoundScan(NamedTuple):
    """One case. Read it with `read_image(path, series=series)`.

    `name` is unique in the cohort and fit for a file name. For a file directly in the folder, it is
    the file's name without the extension. `channels` are nnU-Net's `_0001` and later. `suffix` is
    the extension of a result that will lie on the scan: the scan's own, where that can be written.
    """

    name: str
    path: Path
    series: str = ""
    channels: tuple[Path, ...] = ()
    suffix: str = ".nii.gz"


class Cohort(NamedTuple):
    scans: tuple[FoundScan, ...]
    left_out: tuple[LeftOut, ...]


def find_scans(
    folder: str | os.PathLike[str], *, series: str = "", without: Iterable[Path] = ()
) -> Cohort:
    """List the scans in a folder and below it, and what is left out and why.

    No voxel is read, unless every file is named like labels. Where a case has several scans,
    `series` chooses: a DICOM series' number or description, or a word of the files' names, such as
    "t1". The subfolders `without` are passed over, and so are folders of results.
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise JointPriorError(f"{folder}: there is no such folder. Check the path.")
    unwanted = {identity(path) for path in without} - {None}

    def shunned(path: Path) -> LeftOut | None:
        if identity(path) in unwanted:
            return LeftOut(path, "it was named for another use", "info")
        return LeftOut(path, "it holds results") if os.path.isdir(path / RECORDS) else None  # noqa: PTH112

    found = survey(folder, shunned)
    left_out = [*found.left_out, *found.broken]
    entries = [entry for entry in found.entries if role_by_name(entry) != "labels"]
    entries = entries or [entry for entry in found.entries if is_surely_scan(entry)]
    kept, reason = set(entries), "it holds labels, by its name or its kind"
    left_out += [LeftOut(entry.path, reason) for entry in found.entries if entry not in kept]
    entries = one_series_per_study(narrowed(entries, series, left_out), series, left_out)
    channels = further_channels(entries)
    further = {each for others in channels.values() for each in others}
    entries = [entry for entry in entries if entry not in further]
    scans = (
        FoundScan(
            name,
            entry.path,
            entry.series.key if entry.series else "",
            tuple(each.path for each in channels.get(entry, ())),
            result_suffix(entry.path, entry.series),
        )
        for name, entry in zip(case_names(entries), entries, strict=True)
    )
    left_out += _barren(folder, found.entries, left_out)
    return Cohort(tuple(scans), tuple(left_out))


def is_surely_scan(entry: Entry) -> bool:
    """Read a file that is named like labels, since a study may be called "Seg" too."""
    with suppress(JointPriorError):  # Reading it as labels will say what is wrong with it.
        return not segments_of(entry.path) and is_scan(read_image(entry.path))
    return False


def result_suffix(path: Path, series: Series | None = None) -> str:
    if series is not None:
        with suppress(JointPriorError):  # Reading the series will say what is wrong with it.
            slices = [same[0] for same in places(series.frames)]
            if is_sheared(matrix_of(slices), (*slices[0].shape, len(slices))):
                return ".nrrd"
    elif suffix_of(path) in WRITABLE_SUFFIXES:
        return path.name[len(stem_of(path)) :]
    return ".png" if suffix_of(path) in PICTURE_SUFFIXES else ".nii.gz"


def narrowed(entries: Sequence[Entry], wanted: str, left_out: list[LeftOut]) -> list[Entry]:
    """Keep the files that have the `wanted` words in their path, and all DICOM series."""
    if not wanted:
        return list(entries)
    words = f" {' '.join(words_of(wanted))} "
    pieces = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])", re.IGNORECASE)
    files = [entry for entry in entries if not entry.series]
    # A whole piece of a name comes first, so that "t1" does not also choose "t1ce".
    kept = {entry for entry in files if pieces.search("/".join(entry.parts))} or {
        entry for entry in files if words in f" {' '.join(words_of('/'.join(entry.parts)))} "
    }
    left_out += [LeftOut(e.path, f"its name lacks '{wanted}'") for e in files if e not in kept]
    return [entry for entry in entries if entry.series or entry in kept]


def one_series_per_study(
    entries: Sequence[Entry], wanted: str, left_out: list[LeftOut]
) -> list[Entry]:
    """Keep one DICOM series of each study. A study with several is left for the user to decide."""
    kept = {entry for entry in entries if not entry.series}
    for study in grouped((entry for entry in entries if entry.series), _study):
        own = {entry.series: entry for entry in study if entry.series}
        scans = scans_among(list(own))
        # Single pictures are cases of their own, and so are folders that repeat an identifier.
        apart = all(len(each.frames) == 1 for each in own) or len({s.key for s in own}) < len(own)
        try:
            chosen = scans if apart and not wanted else [choose(list(own), wanted)]
        except JointPriorError as error:
            place = Path(os.path.commonpath([entry.path for entry in study]) or ".")
            left_out.append(LeftOut(place, str(error).rstrip("."), "error"))
            continue
        kept |= (used := {own[each] for each in chosen})
        reason = "another series of its study is used"
        left_out += [LeftOut(entry.path, reason) for entry in study if entry not in used]
    return [entry for entry in entries if entry in kept]


def case_names(entries: Sequence[Entry]) -> list[str]:
    """Return each case's shortest name that no other case has, whatever the letter case."""
    choices = [_names(entry) for entry in entries]
    names = [each[0] for each in choices]
    for level in range(1, 6):
        counts = Counter(name.casefold() for name in names)
        for index, name in enumerate(names):
            if counts[name.casefold()] > 1:
                names[index] = choices[index][level] if level < 5 else f"{name}_{index + 1}"
    return names


def _barren(folder: Path, entries: Sequence[Entry], left_out: Sequence[LeftOut]) -> list[LeftOut]:
    """Name the subfolders that nothing else tells of, such as a patient with only a report."""
    told = [entry.path for entry in entries]
    told += [each.path for each in left_out if each.level != "info" or each.path.is_dir()]
    tops = {path.relative_to(folder).parts[:1] for path in told}
    quiet = (path for path in visible_entries(folder) if not tops & {(), (path.name,)})
    return [LeftOut(path, "it holds no scan") for path in quiet if path.is_dir()]


def _study(entry: Entry) -> object:
    """Anonymised exports may all have one identifier, so a study stays within its own folder."""
    assert entry.series is not None
    folders = entry.parts if entry.path.is_dir() else entry.parts[:-1]
    top = next((part for part in folders if not folder_role(part)), "")
    is_volume = len(entry.series.frames) > 1 and not entry.path.is_dir()
    return entry.series.header.study, top or (is_volume and entry.path)


def _names(entry: Entry) -> tuple[str, ...]:
    *above, own = entry.parts
    folders = [part for part in above if not folder_role(part)]
    if not folders or (not entry.series and folders[0] in own):
        short = own
    elif entry.series and len(entry.series.frames) > 1:
        short = folders[0]
    else:
        short = "_".join(folders if all(map(is_role_word, words_of(own))) else [*folders, own])
    whole = "_".join(entry.parts)
    mark = entry.path.name[len(own) :].strip(".").replace(".", "_")
    if entry.series:
        header = entry.series.header
        mark = re.sub(r"[^\w-]+", "_", f"{header.study[0]} {header.number}{entry.series.part}")
    # An export's patients may lie a folder or two down, above their studies and series.
    longer = ("_".join(entry.parts[:count]) if entry.series else whole for count in (2, 3))
    return short, *longer, whole, f"{whole}_{mark.strip('_')}".rstrip("_")
