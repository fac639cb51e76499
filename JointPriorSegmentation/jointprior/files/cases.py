"""A folder of training cases, read one case at a time."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import overload

import numpy as np

from ..errors import JointPriorError
from ..imaging.volume import Volume
from ..inputs import Case, Structure
from .colours import Legend, extended, read_painting
from .dicom.labels import is_structure_set
from .folders.layouts import Pair, layout_of
from .folders.survey import LeftOut
from .folders.table import layout_in
from .images import read_image, reading
from .labels import Labels, read_labels, read_masks, read_segment_files, segments_of
from .names import read_names
from .naming import is_placeholder, matched, name_key
from .paths import visible_entries

_TABLES = (".csv", ".tsv", ".txt")
_IGNORE = "ignore"


@dataclass(frozen=True)
class TrainingFolder(Sequence[Case]):
    """Cases that are read when indexed. With labels alone, every image path is None."""

    pairs: tuple[Pair, ...]
    known: tuple[Structure, ...]
    """The structures that have a name, from segmentations and from tables of names."""
    unlabelled: tuple[Path, ...] = ()
    """Images that are left out because no label matches them."""
    chosen: tuple[Structure, ...] | None = None
    left_out: tuple[LeftOut, ...] = ()
    """Every file that is in no case, and why."""
    ignore: int | None = None
    """nnU-Net's label for the voxels that nobody has labelled."""
    legend: Legend = field(default_factory=dict, hash=False)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(pair.name for pair in self.pairs)

    @cached_property
    def image_paths(self) -> tuple[Path | None, ...]:
        return tuple(pair.image for pair in self.pairs)

    @cached_property
    def label_paths(self) -> tuple[Path, ...]:
        """Each case's labels, or the first of its masks."""
        return tuple(pair.labels[0] for pair in self.pairs)

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every scan and labelmap in the folder."""
        labels = (path for pair in self.pairs for path in pair.labels)
        return (*labels, *filter(None, self.image_paths), *self.unlabelled)

    @cached_property
    def ndim(self) -> int:
        """2 or 3, going by the first case."""
        first = self[0]
        return 2 if 1 in (first.image or first.labels).shape else 3

    @cached_property
    def counts(self) -> dict[Structure, int]:
        """How many cases have each structure. Finding out reads every label file."""
        counts = Counter(each for pair in self.pairs for each in self._structures_in(pair))
        ordered = sorted(counts.items(), key=lambda item: item[0].label)
        return {each: count for each, count in ordered if each.label != self.ignore}

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The chosen structures, or else those in most of the cases."""
        if self.chosen is not None:
            return self.chosen
        return tuple(each for each, count in self.counts.items() if 2 * count > len(self))

    def choose(self, keys: Sequence[int | str]) -> TrainingFolder:
        """Narrow to some structures, by label or name. Other segments no longer hide them."""
        return replace(self, chosen=tuple(self._structure(str(key).strip()) for key in keys))

    def __len__(self) -> int:
        return len(self.pairs)

    @overload
    def __getitem__(self, index: int) -> Case: ...
    @overload
    def __getitem__(self, index: slice) -> TrainingFolder: ...
    def __getitem__(self, index: int | slice) -> Case | TrainingFolder:
        if isinstance(index, slice):
            return replace(self, pairs=self.pairs[index])
        pair = self.pairs[index]
        image = None if pair.image is None else read_image(pair.image, series=pair.series)
        labels, found = self._labels(pair, image)
        notes = tuple(dict.fromkeys([*(image.notes if image else ()), *labels.notes]))
        if self.ignore not in {each.label for each in found}:
            return Case(labels, image, pair.name, notes)
        ignored = Volume(np.rint(labels.voxels) == self.ignore, labels.voxel_to_ras)
        labels = replace(labels, voxels=np.where(ignored.voxels, 0, labels.voxels))
        return Case(labels, image, pair.name, notes, ignored)

    def _labels(self, pair: Pair, image: Volume | None) -> Labels:
        if not pair.mask_names and len(pair.labels) > 1:
            return read_segment_files(pair.labels, self.known, image, self.chosen)
        if not pair.mask_names:
            path = pair.labels[0]
            return read_labels(path, self.known, image, on_top=self.chosen, legend=self.legend)
        masks = dict(zip(matched(_segments(pair), self.known), pair.labels, strict=True))
        wanted = {each: path for each, path in masks.items() if each in (self.chosen or masks)}
        return read_masks(wanted or masks, image, self.chosen or ())

    def _structures_in(self, pair: Pair) -> Sequence[Structure]:
        if any(map(is_structure_set, pair.labels)):  # It has no voxels without its scan.
            return list(set(matched(_segments(pair), self.known)))
        return self._labels(pair, None)[1]

    def _structure(self, key: str) -> Structure:
        for each in self.known:
            if each.label == int(key) if key.isdecimal() else name_key(each.name) == name_key(key):
                return each
        if key.isdecimal():
            return Structure.numbered(int(key))
        names = "".join(f", {each.name}" for each in self.known[:12])
        raise JointPriorError(f"No structure is named '{key}'. Use a label value{names}.")


def read_cases(
    folder: str | os.PathLike[str], names: Sequence[Structure] = (), *, series: str = ""
) -> TrainingFolder:
    """Pair the labels in a folder, and below it, with their images, as a sequence of cases.

    `folder` may also be a CSV with the columns image and label. `names` replace those of a
    dataset.json. Where a case has several scans, `series` chooses: a DICOM series' number or
    description, or a word of the files' names. An ambiguous pairing is refused.

    >>> dot = jp.Volume(np.ones((4, 3, 2), "u1"))
    >>> for name in ("volume-7.nii", "segmentation-7.nii"):
    ...     _ = jp.write_labels(f"set/{name}", dot, [])
    >>> jp.read_cases("set").names
    ('volume-7',)
    """
    path = Path(folder)
    if path.is_file() and path.suffix.lower() in _TABLES:
        layout, path = layout_in(path, series), path.parent
    elif path.is_dir():
        layout = layout_of(path, series)
    else:
        cause = "this is no folder or CSV" if path.exists() else "there is no such folder"
        raise JointPriorError(f"{path}: {cause}. Check the path.")
    described = _described(path, layout.pairs[0])
    ignore = next((each.label for each in described if name_key(each.name) == _IGNORE), None)
    known, legend = _with_segments([*described, *names], layout.pairs)
    return TrainingFolder(
        layout.pairs, known, layout.unlabelled, None, layout.left_out, ignore, legend
    )


def _described(folder: Path, first: Pair) -> tuple[Structure, ...]:
    """Read the dataset.json that is nearest above the labels."""
    inner = [parent for parent in first.labels[0].parents if folder in parent.parents]
    above = [folder.absolute().parent] if folder.name.lower() == "labelstr" else []
    for place in (*inner, folder, *above):
        for entry in visible_entries(place):
            if entry.name.lower() == "dataset.json":
                return read_names(entry)
    return ()


def _segments(pair: Pair) -> list[Structure]:
    named = [Structure.numbered(label, name) for label, name in enumerate(pair.mask_names, 1)]
    return named or [each for path in pair.labels for each in segments_of(path)]


def _with_segments(
    named: Sequence[Structure], pairs: Sequence[Pair]
) -> tuple[tuple[Structure, ...], Legend]:
    """Give each segment's name, and each colour of a painted mask, one label in the whole set."""
    known = {each.label: each for each in named}
    legend: Legend = {}
    for pair in pairs:
        path = pair.labels[0]
        segments = _segments(pair)
        for own, found in zip(segments, matched(segments, list(known.values())), strict=True):
            better = is_placeholder(found.name) and not is_placeholder(own.name)
            known[found.label] = replace(own, label=found.label) if better else found
        with reading(path):
            if not segments and (painting := read_painting(path)):
                legend = extended(legend, painting, list(known.values()))
                known |= {each.label: each for each in legend.values()}
    return tuple(known[label] for label in sorted(known)), legend
