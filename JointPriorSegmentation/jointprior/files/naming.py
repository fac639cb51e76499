"""Which label a named segment stands for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from ..inputs import Structure

_PLACEHOLDER = re.compile(r"((segment|structure|label) ?)?\d+")


def name_key(name: str) -> str:
    """Return a name without the differences of case, spaces and underscores."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().replace("_", " ").split())


def is_placeholder(name: str) -> bool:
    """True for the names that programs make up, such as Segment_2."""
    return bool(_PLACEHOLDER.fullmatch(name_key(name)))


def matched(segments: Sequence[Structure], known: Sequence[Structure]) -> list[Structure]:
    """Return the structure that each of a file's segments stands for.

    A segment is the known structure of its name. Failing that it keeps its label, unless that
    belongs to another of the file's segments or to a structure with a different, real name.
    """
    by_name = {name_key(each.name): each for each in known}
    by_label = {each.label: each for each in known}
    found = {name_key(each.name): by_name.get(name_key(each.name)) for each in segments}
    for segment in sorted(segments, key=lambda each: not each.name.isdecimal()):
        if found[name_key(segment.name)] is not None:
            continue
        taken = {each.label for each in found.values() if each is not None}
        label = (segment.name.isdecimal() and int(segment.name[:9])) or segment.label
        owner = by_label.get(label)
        rival = owner is not None and not any(map(is_placeholder, (owner.name, segment.name)))
        if label in taken or rival:
            label = 1 + max([*taken, *by_label, *(each.label for each in segments)])
        found[name_key(segment.name)] = by_label.get(label, replace(segment, label=label))
    return [found[name_key(each.name)] or each for each in segments]
