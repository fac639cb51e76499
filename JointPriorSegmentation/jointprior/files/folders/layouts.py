"""A training folder in any layout, or a table of paths, as a list of cases."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import JointPriorError
from ..dicom.series import grouped
from ..images import read_image
from ..labels import segments_of
from ..naming import name_key
from ..paths import PICTURE_SUFFIXES, TIFF_SUFFIXES, case_keys, listing, suffix_of
from ..values import holds_labels
from .pairing import paired, structure_names
from .scans import case_names, is_surely_scan, narrowed, one_series_per_study
from .survey import Entry, LeftOut, survey
from .words import folder_role, further_channels, own_role, role_by_name

_HELD_OUT = re.compile(
    r"(images|labels)(ts|va|val)|(test|testing|val|valid|validation)([ _-].*|set)?"
)
_FOR_TRAINING = re.compile(r"(images|labels)tr|(train|training)([ _-].*|set)?")


@dataclass(frozen=True)
class Pair:
    """One case's files. `mask_names` names its masks, unless they name their own segments."""

    name: str
    labels: tuple[Path, ...]
    image: Path | None = None
    series: str = ""
    mask_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    pairs: tuple[Pair, ...]
    left_out: tuple[LeftOut, ...] = ()
    unlabelled: tuple[Path, ...] = ()


def layout_of(folder: Path, series: str = "") -> Layout:
    found = survey(folder, _shunned)
    left_out = [*found.left_out, *found.broken]
    labels, images = _by_role(found.entries, left_out)
    if not labels:
        kinds = f" Not read: {listing(_unread(left_out), 3)}." if _unread(left_out) else ""
        raise JointPriorError(
            f"{folder}: it holds no labels, by name or by content.{kinds} Add them, or list the "
            "pairs in a CSV."
        )
    if not images:
        _check_for_unread_scans(folder, left_out)
        return Layout(_shapes_alone(labels), tuple(left_out))
    images = _candidates(images, labels, series, left_out)
    if not images:
        raise JointPriorError(f"{left_out[-1].path}: {left_out[-1].reason}.")
    owners = _owners(labels, images, left_out)
    cases = [_without_extras(case, left_out) for case in grouped(labels, owners.get)]
    names = case_names([owners[case[0]] for case in cases])
    has_masks = 2 * sum(len(case) > 1 for case in cases) > len(cases)
    pairs = [_pair(*each, owners[each[1][0]], has_masks) for each in zip(names, cases, strict=True)]
    used = set(owners.values())
    unlabelled = tuple(image.path for image in images if image not in used)
    left_out += [LeftOut(path, "no label matches it") for path in unlabelled]
    return Layout(tuple(pairs), tuple(left_out), unlabelled)


def _shunned(folder: Path) -> LeftOut | None:
    name = folder.name.lower()
    if _HELD_OUT.fullmatch(name) and any(
        _FOR_TRAINING.fullmatch(each.name.lower()) for each in folder.parent.iterdir()
    ):
        return LeftOut(folder, "it is held out for testing")
    if name == "original" and (folder.parent / "final").is_dir():
        return LeftOut(folder, "it holds MONAI Label's uncorrected results")
    return None


def _by_role(entries: Sequence[Entry], left_out: list[LeftOut]) -> tuple[list[Entry], list[Entry]]:
    """Return the labels and the images. A file is read only if names do not tell them apart."""
    roles = {entry: role_by_name(entry) for entry in entries}
    if set(roles.values()) == {"labels"}:  # A folder or a study called "segmentation" has scans.
        roles = {entry: _role_among_labels(entry) for entry in entries}
    elif set(roles.values()) == {"image"}:  # So has "Image_01_traced" labels.
        roles = dict.fromkeys(entries, "")
    labelled = {case_keys(entry.parts[-1])[1] for entry, role in roles.items() if role == "labels"}
    for entry, role in roles.items():
        if not role:
            is_named = entry.series or case_keys(entry.parts[-1])[0] in labelled
            roles[entry] = "image" if is_named else _role_by_content(entry, left_out)
    labels, images = ([e for e in entries if roles[e] == role] for role in ("labels", "image"))
    return labels, images


def _role_among_labels(entry: Entry) -> str:
    if own_role(entry) != "labels":
        return ""
    return "image" if is_surely_scan(entry) else "labels"


def _role_by_content(entry: Entry, left_out: list[LeftOut]) -> str:
    """A file that cannot be read, such as a time series beside its frames, has no role."""
    try:
        is_labels = segments_of(entry.path) or holds_labels(read_image(entry.path))
    except JointPriorError as error:
        cause = str(error).removeprefix(f"{entry.path}: ").partition(". ")[0].rstrip(".")
        left_out.append(LeftOut(entry.path, cause))
        return ""
    return "labels" if is_labels else "image"


def _owners(
    labels: Sequence[Entry], images: Sequence[Entry], left_out: Sequence[LeftOut]
) -> dict[Entry, Entry]:
    try:
        return paired(labels, images)
    except JointPriorError as error:
        if not any(map(_is_picture, labels)) and len(volumes := _volumes(images)) < len(images):
            return _owners(labels, volumes, left_out)
        if unread := _unread(left_out):
            raise JointPriorError(f"{error} Not used: {listing(unread, 3)}.") from error
        raise


def _without_extras(case: list[Entry], left_out: list[LeftOut]) -> list[Entry]:
    """Drop snapshots of a case's labels, and the drafts in a folder below its one labelmap."""
    kept = _volumes(case)
    top = min(kept, key=lambda entry: len(entry.parts))
    below = [entry for entry in kept if top.path.parent in entry.path.parent.parents]
    if len(below) == len(kept) - 1 and structure_names(kept, None) is None:
        kept = [top]
    reason = "its case has other labels, which are used"
    left_out += [LeftOut(entry.path, reason) for entry in case if entry not in kept]
    return kept


def _volumes(entries: Sequence[Entry]) -> list[Entry]:
    """Pass over screenshots, unless there is nothing else."""
    return [entry for entry in entries if not _is_picture(entry)] or list(entries)


def _is_picture(entry: Entry) -> bool:
    return suffix_of(entry.path) in set(PICTURE_SUFFIXES) - set(TIFF_SUFFIXES)


def _candidates(
    images: list[Entry], labels: Sequence[Entry], wanted: str, left_out: list[LeftOut]
) -> list[Entry]:
    """Leave one scan for each case, where a convention or the user says which."""
    images = narrowed(images, wanted, left_out)
    referred = {uid for each in labels if each.annotation for uid in each.annotation.refers_to}
    if wanted or not any(each.series and each.series.header.series in referred for each in images):
        images = one_series_per_study(images, wanted, left_out)
        for each in left_out:
            if each.level == "error" and "--series" in each.reason:
                raise JointPriorError(f"{each.path}: {each.reason}.")
    named = {case_keys(each.parts[-1])[1] for each in labels}
    channels = {
        first: others
        for first, others in further_channels(images).items()
        if not any(case_keys(each.parts[-1])[0] in named for each in others)
    }
    further = {each for others in channels.values() for each in others}
    reason = "a prior learns from nnU-Net's first channel only"
    left_out += [LeftOut(each.path, reason) for each in images if each in further]
    return [each for each in images if each not in further]


def _pair(name: str, labels: Sequence[Entry], image: Entry | None, has_masks: bool) -> Pair:
    pair = Pair(name, tuple(each.path for each in labels))
    if image is not None:
        pair = replace(pair, image=image.path, series=image.series.key if image.series else "")
    is_dicom = all(each.annotation for each in labels)
    if len(labels) == 1 and (is_dicom or not has_masks):
        return pair
    if is_dicom and _have_other_segments(labels):
        return pair
    names = structure_names(labels, image) if has_masks else None
    if names is None and len(labels) > 1:
        raise JointPriorError(
            f"{pair.image or pair.labels[0].parent}: {listing(labels)} all label this image. Keep "
            "one, or list the pairs in a CSV."
        )
    return replace(pair, mask_names=tuple(names or ()))


def _have_other_segments(labels: Sequence[Entry]) -> bool:
    """True if files name different structures, and so are no versions of each other."""
    names = [key for each in labels for key in {name_key(s.name) for s in segments_of(each.path)}]
    return len(set(names)) == len(names)


def _shapes_alone(labels: Sequence[Entry]) -> tuple[Pair, ...]:
    """Folders that repeat the same file names hold a mask for each structure."""
    folders = grouped(labels, lambda entry: entry.parts[:-1])
    stems = grouped(labels, lambda entry: entry.parts[-1].casefold())
    cases = [[entry] for entry in labels]
    if has_masks := len(labels) > max(len(folders), len(stems)):
        is_numbered = all(re.search(r"\d", same[0].parts[-1]) for same in stems)
        cases = stems if is_numbered else folders
    names = case_names([case[0] for case in cases])
    return tuple(
        _pair(name, case, None, has_masks) for name, case in zip(names, cases, strict=True)
    )


def _check_for_unread_scans(folder: Path, left_out: Sequence[LeftOut]) -> None:
    """A shape-only prior must be meant, and not come of scans that went unnoticed."""
    remedy = "For a prior of shapes alone, name a folder that holds only labels."
    if unread := _unread(left_out):
        raise JointPriorError(
            f"{folder}: it holds labels but no scan that can be read. Not read: "
            f"{listing(unread, 3)}. Convert the scans to NIfTI or NRRD. {remedy}"
        )
    for each in folder.iterdir():
        if each.is_dir() and folder_role(each.name) == "image" and not _shunned(each):
            raise JointPriorError(f"{each}: it holds no images. Add them. {remedy}")


def _unread(left_out: Sequence[LeftOut]) -> list[str]:
    files = (each for each in left_out if each.level != "info" and not each.path.is_dir())
    return [f"{each.path.name} ({each.reason})" for each in files]
