"""Frames sorted into volumes, and the choice between several."""

from __future__ import annotations

import filecmp
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array, affine
from ..formats.stored import LPS_TO_RAS, too_many_frames
from ..paths import listing
from .headers import Frame, Header

T = TypeVar("T")

_LARGEST_SLIP = 0.15
"""Of the distance between slices: more than rounding to 0.1 mm, less than a lost slice."""

_SAME_PLACE = 0.01  # mm
_SAME_AXES = 2e-3  # Of a pixel's size.


@dataclass(frozen=True, eq=False)
class Series:
    """The frames of one volume. `part` tells it from others with the same series identifier."""

    frames: tuple[Frame, ...]
    part: str = ""

    @property
    def header(self) -> Header:
        return self.frames[0].header

    @property
    def key(self) -> str:
        """What `choose` takes for exactly this series."""
        return self.header.series + self.part

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(frame.header.path for frame in self.frames))

    @property
    def path(self) -> Path:
        """Its one file, or the folder that holds them all."""
        return Path(os.path.commonpath(self.files) or ".")

    def __str__(self) -> str:
        words = filter(None, [self.header.modality, self.header.description])
        return f"{' '.join(words)} ({len(self.frames)} in {self.path.name or self.path})".strip()


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def sorted_into_series(frames: Iterable[Frame]) -> list[Series]:
    """Sort each folder's frames into volumes, and join a volume that is spread over folders."""
    found = []
    for group in grouped(frames, lambda frame: (frame.header.path.parent, frame.header.series)):
        parts = [part for stack in _stacks(group) for part in _phases(stack)]
        for number, part in enumerate(parts, 1):
            found.append(Series(tuple(part), f"/{number}" if len(parts) > 1 else ""))
    return [
        each for same in grouped(found, lambda s: (s.key, s.header.study)) for each in _joined(same)
    ]


def scans_among(series: Sequence[Series]) -> list[Series]:
    """Pass over a study's localizers, screenshots and stray copies, if it has a real volume."""
    series = _without_copies(series, whole_ones=False)
    volumes = [
        each
        for each in series
        if len(each.frames) > 1 and each.frames[0].position is not None
        if not each.header.is_localizer
    ]
    return volumes or list(series)


def choose(series: Sequence[Series], wanted: str = "") -> Series:
    """Return the one series that has this number, identifier, description or folder name."""
    found = matching(series, wanted) if wanted else scans_among(series)
    if len(found := _without_copies(found, whole_ones=True)) == 1:
        return found[0]
    names = dict(zip(series, _numbers(series), strict=True))
    options = listing((f"{names[each]}: {each}" for each in found or series), 20)
    cause = "it holds several DICOM series" if found else f"no DICOM series is '{wanted}'"
    raise JointPriorError(f"{cause}. Choose one with --series: {options}.")


def matching(series: Sequence[Series], wanted: str) -> list[Series]:
    word, numbers = wanted.strip().casefold(), dict(zip(series, _numbers(series), strict=True))
    tests: list[Callable[[Series], bool]] = [
        lambda each: word in (each.key, numbers[each]),
        lambda each: word in (each.header.series, each.header.description.casefold()),
        lambda each: word in (each.path.name.casefold(), each.header.modality.casefold()),
        lambda each: not word.isdecimal() and word in each.header.description.casefold(),
    ]
    return next((found for test in tests if (found := list(filter(test, series)))), [])


def places(frames: Sequence[Frame]) -> list[list[Frame]]:
    """Return the frames at each position, in order along the normal."""
    if frames[0].position is None:
        return [[frame] for frame in frames]
    heights = np.array([frame.position for frame in frames]) @ frames[0].normal
    order = np.argsort(heights, kind="stable")
    starts = np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1
    return [[frames[index] for index in same] for same in np.split(order, starts)]


def matrix_of(slices: Sequence[Frame]) -> Array:
    """Return the voxel-to-RAS matrix of slices in order. A tilted gantry makes it sheared."""
    first = slices[0]
    step = first.normal * (first.thickness or 1)
    if len(slices) > 1 and first.position is not None:
        step = _even_step(np.array([frame.position for frame in slices]))
    elif len(slices) > 1 and first.header.is_cine:
        raise too_many_frames(len(slices))
    origin = 0.0 if first.position is None else first.position
    return LPS_TO_RAS @ affine(np.c_[first.axes, step], origin)


def _without_copies(series: Sequence[Series], *, whole_ones: bool) -> list[Series]:
    """Drop slices that were copied to another folder, and perhaps copies of all of them."""
    copies = set()
    for same in grouped(series, lambda each: each.key):
        first, *others = sorted(same, key=lambda each: -len(each.frames))
        files = {frame.header.instance: frame.header.path for frame in first.frames}
        for other in (
            each for each in others if whole_ones or len(each.frames) < len(first.frames)
        ):
            if all(_is_copy(frame.header, files) for frame in other.frames):
                copies.add(other)
    return [each for each in series if each not in copies]


def _is_copy(header: Header, files: dict[str, Path]) -> bool:
    """Anonymisers may give different slices one identifier, so the bytes decide."""
    original = files.get(header.instance)
    return original is not None and filecmp.cmp(original, header.path, shallow=False)


def _even_step(positions: Array) -> Array:
    step: Array = (positions[-1] - positions[0]) / (len(positions) - 1)
    slips = positions - positions[0] - np.outer(np.arange(len(positions)), step)
    if not np.linalg.norm(slips, axis=1).max() < _LARGEST_SLIP * np.linalg.norm(step):
        gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        raise JointPriorError(
            f"the DICOM slices are unevenly spaced, {gaps.min():.3g} to {gaps.max():.3g} mm apart: "
            "some may be missing or repeated. Export one whole volume, or load it in Slicer and "
            "save it as NRRD."
        )
    return step


def _stacks(frames: Sequence[Frame]) -> list[list[Frame]]:
    """Split by size and orientation. Pictures with no position stay with their own file."""
    stacks: list[list[Frame]] = []
    for group in grouped(frames, lambda f: (f.shape, f.position is None and f.header.path)):
        axes = np.array([frame.axes for frame in group])
        left = np.ones(len(group), bool)
        while left.any():
            first = int(left.argmax())
            tolerance = _SAME_AXES * np.abs(axes[first]).max()
            same = left & (np.abs(axes - axes[first]).max(axis=(1, 2)) <= tolerance)
            same[first] = True
            stacks.append([group[index] for index in np.flatnonzero(same)])
            left &= ~same
    return stacks


def _phases(stack: list[Frame]) -> list[list[Frame]]:
    """Split a stack that covers its places several times, by echo, time point and the like."""
    if not _repeats(stack):
        return [stack]
    for tag in range(len(stack[0].phase)):
        parts = grouped(stack, lambda frame: frame.phase[tag])  # noqa: B023
        if not any(map(_repeats, parts)) and len(set(map(len, parts))) == 1:
            return parts
    return [stack]


def _repeats(frames: Sequence[Frame]) -> bool:
    return any(len({(f.header.instance, f.index) for f in same}) > 1 for same in places(frames))


def _joined(pieces: list[Series]) -> list[Series]:
    if len(pieces) == 1 or pieces[0].frames[0].position is None:
        return pieces
    frames = [frame for piece in pieces for frame in piece.frames]
    if len(_stacks(frames)) > 1 or len(slices := places(frames)) < len(frames):
        return pieces
    try:
        matrix_of([same[0] for same in slices])
    except JointPriorError:
        return pieces
    return [replace(pieces[0], frames=tuple(frames))]


def _numbers(series: Sequence[Series]) -> list[str]:
    """Return the series' own numbers if those tell them apart, and otherwise count from 1."""
    own = [each.header.number and each.header.number + each.part for each in series]
    distinct = all(own) and len(set(own)) == len(own)
    return own if distinct else [str(number + 1) for number in range(len(series))]
