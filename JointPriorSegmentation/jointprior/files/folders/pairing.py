"""Which labels belong to which scan, told from references and from what varies in their paths."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import takewhile
from operator import and_, or_

from ...errors import JointPriorError
from ..paths import case_keys, listing
from .survey import Entry
from .words import folder_role, is_role_word, words_of

Token = tuple[str, int | None]
"""A word, or a number with the word before it: "sub-01_T2w" has ("sub", 1) and ("t", 2)."""

Matches = dict[Entry, list[Entry]]

_MOST_SCANS = 50  # Of one patient. A folder with more is a cohort.
_SLICERS_NAME = re.compile(r"Segmentation_\d+\.seg\.nrrd")  # Its number counts nodes, not cases.
_PIECE = re.compile(r"[^\W_]+")
_MODALITIES = re.compile(r"cta?|cbct|mr[ia]?|pet|us|t|w|flair|adc|dwi|[12]")
_VERSIONS = re.compile(
    r"(rater|reader|observer|expert|annotator|manual|consensus|pred(iction)?|auto|copy|old|new|"
    r"backup|final|corrected|edited|v|version|instance)"
)


def paired(labels: Sequence[Entry], images: Sequence[Entry]) -> dict[Entry, Entry]:
    """Return the image of each label file. Raise if there is none, or if several fit as well."""
    found = _matches(labels, images)
    if not _is_settled(found, labels):
        masks, scans = _below_common_folder(labels), _below_common_folder(images)
        if _is_settled(second := _matches(list(masks), list(scans)), labels):
            found = {masks[label]: [scans[image]] for label, (image,) in second.items()}
    if not found and len(images) == 1:
        found = {label: list(images) for label in labels if _fits_sole_scan(label, images[0])}
    for label in labels:
        if len(found.get(label, ())) > 1:
            raise JointPriorError(
                f"{label.path}: it could label {listing(found[label])}. Choose with --series, "
                "remove the others, or list the pairs in a CSV."
            )
        if label not in found:
            used = {fits[0] for fits in found.values()}
            spare = [image for image in images if image not in used]
            others = f" Without labels: {listing(spare)}." if spare else ""
            raise JointPriorError(
                f"{label.path}: no image has this name.{others} Add it, drop the case, or list the "
                "pairs in a CSV."
            )
    return {label: found[label][0] for label in labels}


def _fits_sole_scan(label: Entry, image: Entry) -> bool:
    """With one case nothing varies, so it is enough that one of the two names no patient."""
    if _folder(label)[: len(_folder(image))] != _folder(image) or not _agree_in_numbers(
        label, image
    ):
        return False
    return bool(image.series) or any(
        all(is_role_word(word) or _MODALITIES.fullmatch(word) for word in words_of(each.parts[-1]))
        for each in (label, image)
    )


def _agree_in_numbers(label: Entry, image: Entry) -> bool:
    own = {word: number for word, number in _tokens(label) if number is not None}
    if _SLICERS_NAME.fullmatch(label.path.name):
        own.pop("", None)
    return all(
        own.get(word, number) == number for word, number in _tokens(image) if number is not None
    )


def _is_settled(found: Matches, labels: Sequence[Entry]) -> bool:
    return sum(len(fits) == 1 for fits in found.values()) == len(labels)


def _below_common_folder(entries: Sequence[Entry]) -> dict[Entry, Entry]:
    """Map a stand-in to each entry, without the folders that all lie in, such as "1st_manual"."""
    levels = zip(*(entry.parts[:-1] for entry in entries), strict=False)
    depth = len(list(takewhile(lambda names: len(set(names)) == 1 < len(names), levels)))
    return {replace(entry, parts=entry.parts[depth:]): entry for entry in entries}


def _matches(labels: Sequence[Entry], images: Sequence[Entry]) -> Matches:
    found: Matches = {}
    for rule in (_by_reference, _by_name, _by_containment):
        found = {label: fits for label, fits in rule(labels, images) if fits} | found
    # Numbers alone pair "a_1" with "b_1", so they count only where the names explain little.
    if 2 * len(found) < len(labels):
        found = {label: fits for label, fits in _by_numbers(labels, images) if fits} | found
    return found


def structure_names(masks: Sequence[Entry], image: Entry | None) -> list[str] | None:
    """Name each of a case's masks by what its path adds to the case's name.

    Returns None if they look like versions of one labelmap, rather than different structures.
    """
    paths = [[_PIECE.findall(part) for part in mask.parts] for mask in masks]
    case = reduce(or_, (_counted(_PIECE.findall(part)) for part in (image or masks[0]).parts))

    def name(path: list[list[str]], start: int) -> str:
        for level in range(start, len(path) + 1):
            shared = (_counted(other[-level]) for other in paths if level <= len(other))
            if kept := _unpadded(path[-level], reduce(and_, shared, case)):
                return "_".join(kept)
        return ""

    names = [name(path, 1) for path in paths]
    if len(set(names)) < len(names):  # The files have one name, so the folders tell them apart.
        names = [name(path, 2) for path in paths]
    is_version = any(_VERSIONS.fullmatch(word) for each in names for word in words_of(each))
    distinct = all(names) and len({each.casefold() for each in names}) == len(names)
    return names if distinct and not is_version else None


def _counted(pieces: Sequence[str]) -> Counter[str]:
    return Counter(piece.casefold() for piece in pieces)


def _unpadded(pieces: Sequence[str], case: Counter[str]) -> list[str]:
    """Trim role words, and each piece of the case's name once: case 2 may have a "rib_2"."""
    kept = list(pieces)
    for end in (0, -1):
        while kept and (case[word := kept[end].casefold()] or word == "desc" or is_role_word(word)):
            case -= Counter([word])
            del kept[end]
    return kept


def _by_reference(
    labels: Sequence[Entry], images: Sequence[Entry]
) -> Iterator[tuple[Entry, list[Entry]]]:
    index = _index(images, lambda image: image.series and image.series.header.series)
    for label in labels:
        uids = label.annotation.refers_to if label.annotation else ()
        fits = [image for uid in dict.fromkeys(uids) for image in index.get(uid, ())]
        yield label, fits if len(fits) == 1 else []


def _by_name(
    labels: Sequence[Entry], images: Sequence[Entry]
) -> Iterator[tuple[Entry, list[Entry]]]:
    """Equal paths, apart from the folders of each role and from endings such as `_seg`."""
    indices = [_index(images, partial(_name, bareness)) for bareness in (0, 1)]
    for label in labels:
        fits = (index.get(_name(bareness, label)) for index in indices for bareness in (0, 1))
        yield label, next(filter(None, fits), [])


def _by_containment(
    labels: Sequence[Entry], images: Sequence[Entry]
) -> Iterator[tuple[Entry, list[Entry]]]:
    """All that sets an image apart is in its label's path too, or else the other way round."""
    tokens = {entry: frozenset(_tokens(entry)) for entry in (*labels, *images)}
    own_images, own_labels = _Parts(images, tokens), _Parts(labels, tokens)
    holders, numbers = defaultdict(list), _varying_numbers(images)
    has_identifiers = len({numbers[image][:1] for image in images} - {()}) == len(images)
    for image in images:
        for label in own_labels.within(tokens[image]):
            own = own_labels.varying[label]
            # A bare number may turn up by chance in a date, or as the number of a series.
            is_bare = has_identifiers and not any(word.strip("#") for word, _ in own)
            if not is_bare or numbers[image][0] in {number for _, number in own}:
                holders[label].append(image)
    for label in labels:
        fits = own_images.within(tokens[label])
        most = max((len(own_images.varying[image]) for image in fits), default=0)
        fits = [image for image in fits if len(own_images.varying[image]) == most]
        # Failing that, the scans in the same folder of one patient are candidates.
        yield label, fits or holders[label] or _neighbours(label, own_images)


def _by_numbers(
    labels: Sequence[Entry], images: Sequence[Entry]
) -> Iterator[tuple[Entry, list[Entry]]]:
    """Equal numbers after different words, as in "ct_7" and "liver_007"."""
    keys = _varying_numbers(labels) | _varying_numbers(images)
    if all(len(keys[image]) == 1 for image in images):
        # A number that all the masks of one structure have is a part of its name.
        for masks in _index(labels, lambda e: tuple(word for word, _ in _tokens(e))).values():
            keys |= {e: own for e, own in _varying_numbers(masks).items() if len(keys[e]) > 1}
    index = _index(images, keys.get)
    if not any(keys[label] in index for label in labels):
        # An export adds dates and series numbers after the patient's number.
        first = _index(images, lambda image: keys[image][:1])
        index = first if all(keys[label] in first for label in labels) else index
    return ((label, index.get(keys[label], []) if keys[label] else []) for label in labels)


def _varying_numbers(entries: Sequence[Entry]) -> dict[Entry, tuple[int, ...]]:
    tokens = {entry: list(_tokens(entry)) for entry in entries}
    common = _common([frozenset(each) for each in tokens.values()])
    return {
        entry: tuple(dict.fromkeys(n for w, n in own if n is not None and (w, n) not in common))
        for entry, own in tokens.items()
    }


class _Parts:
    """The varying tokens of one side's paths, each filed under its rarest, for a quick search."""

    def __init__(self, entries: Sequence[Entry], tokens: dict[Entry, frozenset[Token]]) -> None:
        common = _common([tokens[entry] for entry in entries])
        self.varying = {entry: tokens[entry] - common for entry in entries}
        self.counts = counts = Counter(token for own in self.varying.values() for token in own)
        self._filed = _index(
            entries,
            lambda entry: min(self.varying[entry], key=lambda t: (counts[t], str(t)), default=None),
        )
        self.by_folder = _index(entries, _folder)

    def within(self, tokens: frozenset[Token]) -> list[Entry]:
        filed = (entry for token in sorted(tokens, key=str) for entry in self._filed.get(token, ()))
        return [entry for entry in filed if self.varying[entry] <= tokens]


def _neighbours(label: Entry, images: _Parts) -> list[Entry]:
    """Return the scans of a label's own patient folder, if their names do not contradict it."""
    words = {word for word, _ in _tokens(label)}
    fits = (
        images.by_folder.get(_folder(label), [])
        if _folder(label) and len(images.by_folder) > 1
        else []
    )
    if len(fits) > _MOST_SCANS:
        return []
    return [
        image
        for image in fits
        if _agree_in_numbers(label, image)
        # A word that no other scan has is a patient's name, where "t1" or "ct" would recur.
        if all(word in words or images.counts[word, None] != 1 for word, _ in _tokens(image))
    ]


def _folder(entry: Entry) -> tuple[str, ...]:
    return tuple(part.casefold() for part in entry.parts[:-1] if not folder_role(part))


def _name(bareness: int, entry: Entry) -> Hashable:
    return _folder(entry), case_keys(entry.parts[-1])[bareness]


def _tokens(entry: Entry) -> Iterator[Token]:
    for part in (*_folder(entry), entry.parts[-1]):
        lead = ""
        for word in words_of(part):
            if word.isdecimal():
                yield lead, int(word[:99])
                lead += "#"
            elif not is_role_word(word):
                yield word, None
                lead = word


def _common(tokens: Sequence[frozenset[Token]]) -> frozenset[Token]:
    return reduce(frozenset.intersection, tokens) if len(tokens) > 1 else frozenset()


def _index(
    entries: Sequence[Entry], key: Callable[[Entry], Hashable]
) -> dict[Hashable, list[Entry]]:
    index = defaultdict(list)
    for entry in entries:
        index[key(entry)].append(entry)
    return index
