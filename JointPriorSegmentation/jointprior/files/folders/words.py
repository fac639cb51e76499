"""What the words of a path say: the role of a file, and the case that it belongs to."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from ...errors import JointPriorError
from ..dicom.series import grouped
from ..paths import SEGMENTATION_SUFFIXES, suffix_of
from ..text import read_json
from .survey import Entry

_SPLIT = "(tr|ts|va|val)?"
_LABEL_WORD = re.compile(
    rf"(d?segs?|segmentations?|labels?|labelmaps?|lbls?|masks?|msks?|gts?|(ground)?truths?|annotations?){_SPLIT}"
)
_IMAGE_WORD = re.compile(rf"(images?|imgs?|imaging|scans?|volumes?|vols?){_SPLIT}")
_FILLERS = (
    *("ground", "train", "training", "test", "val", "data", "manual", "final"),
    *("nii", "nifti", "nrrd", "png", "dicom", "dcm"),
)
_HUMP = re.compile(r"(?<=[a-z])(?=(?:Seg|Label|Mask|GT|Image|Img)(?:mentation|map)?s?(?![a-z]))")
"""Where a role is joined to a name, as in smithMask. Other capitals may be of the name itself."""

_CHANNEL = re.compile(r"(.+)_(0\d{3})")


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Split a name into runs of letters and runs of digits, in lower case."""
    # macOS decomposes accented letters in file names, and other systems do not.
    parted = _HUMP.sub(" ", unicodedata.normalize("NFC", name))
    return tuple(re.findall(r"\d+|[^\W\d_]+", parted.casefold()))


def is_role_word(word: str) -> bool:
    return bool(_LABEL_WORD.fullmatch(word) or _IMAGE_WORD.fullmatch(word))


def folder_role(name: str) -> str:
    """Return "labels" or "image" for a folder that is named for that and little else, or ""."""
    words = [word for word in words_of(name) if word not in _FILLERS]
    return _role(words) if all(map(is_role_word, words)) else ""


def own_role(entry: Entry) -> str:
    """Return what a file's kind or its own name says, whatever folder it lies in."""
    if entry.annotation or suffix_of(entry.path) in SEGMENTATION_SUFFIXES:
        return "labels"
    return _role(words_of(entry.parts[-1]))


def role_by_name(entry: Entry) -> str:
    """Return "labels", "image", or "" if the path says neither or both."""
    if entry.annotation or suffix_of(entry.path) in SEGMENTATION_SUFFIXES:
        return "labels"
    folders = [folder_role(part) for part in entry.parts[:-1]]
    if folders[-1:] == ["labels"]:
        return "labels"
    own = own_role(entry)
    around = next(filter(None, reversed(folders)), "")
    return "" if own and around and own != around else own or around


def further_channels(entries: Sequence[Entry]) -> dict[Entry, list[Entry]]:
    """Map each of nnU-Net's first channels, `_0000`, to the other channels of its case.

    `case_0000` and `case_0001` may as well be two patients, so the ending alone is not enough.
    """
    found: dict[Entry, list[Entry]] = {}
    numbered = [e for e in entries if not e.series and _CHANNEL.fullmatch(e.parts[-1])]
    for siblings in grouped(numbered, lambda entry: entry.path.parent):
        cases = grouped(siblings, lambda entry: entry.parts[-1][:-5])
        if not all(case[0].parts[-1].endswith("_0000") for case in cases):
            continue
        declared = _declared_channels(siblings[0].path.parent)
        is_nnunet = re.fullmatch("images(tr|ts)", siblings[0].path.parent.name.lower())
        has_numbers = all(re.search(r"\d", case[0].parts[-1][:-5]) for case in cases)
        alike = len(set(map(len, cases))) == 1 and (has_numbers or (is_nnunet and len(cases) > 1))
        if max(map(len, cases)) <= declared if declared else alike:
            found |= {case[0]: case[1:] for case in cases}
    return found


def _role(words: Sequence[str]) -> str:
    if any(map(_LABEL_WORD.fullmatch, words)):
        return "labels"
    return "image" if any(map(_IMAGE_WORD.fullmatch, words)) else ""


def _declared_channels(folder: Path) -> int:
    for place in (folder, folder.absolute().parent):
        try:
            content = read_json(place / "dataset.json")
        except JointPriorError:
            continue
        channels = content.get("channel_names") or content.get("modality")
        return len(channels) if isinstance(channels, dict) else 0
    return 0
