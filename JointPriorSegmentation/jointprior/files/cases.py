"""A folder of training cases, read one case at a time."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import overload

from ..errors import JointPriorError
from ..inputs import Case, Structure
from .images import list_images, read_image
from .labels import read_labels, segments_of
from .names import read_names
from .naming import is_placeholder, matched, name_key
from .paths import case_keys, is_named_as_labels, partner, stem_of, visible_entries


@dataclass(frozen=True)
class TrainingFolder(Sequence[Case]):
    """Cases that are read when indexed. With labels alone, every image path is None."""

    label_paths: tuple[Path, ...]
    image_paths: tuple[Path | None, ...]
    known: tuple[Structure, ...]
    """The structures that have a name, from segmentations and from tables of names."""
    unlabelled: tuple[Path, ...] = ()
    """Images that are left out because no label matches them."""
    chosen: tuple[Structure, ...] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        pairs = zip(self.image_paths, self.label_paths, strict=True)
        return tuple(stem_of(image or labels) for image, labels in pairs)

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every scan and labelmap in the folder."""
        return (*self.label_paths, *filter(None, self.image_paths), *self.unlabelled)

    @cached_property
    def counts(self) -> dict[Structure, int]:
        """How many cases have each structure. Finding out reads every label file."""
        counts = Counter(s for path in self.label_paths for s in read_labels(path, self.known)[1])
        return dict(sorted(counts.items(), key=lambda item: item[0].label))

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
        return len(self.label_paths)

    @overload
    def __getitem__(self, index: int) -> Case: ...
    @overload
    def __getitem__(self, index: slice) -> TrainingFolder: ...
    def __getitem__(self, index: int | slice) -> Case | TrainingFolder:
        if isinstance(index, slice):
            return replace(
                self, label_paths=self.label_paths[index], image_paths=self.image_paths[index]
            )
        path = self.image_paths[index]
        image = None if path is None else read_image(path)
        labels, _ = read_labels(self.label_paths[index], self.known, image, on_top=self.chosen)
        return Case(labels, image, self.names[index])

    def _structure(self, key: str) -> Structure:
        for each in self.known:
            if each.label == int(key) if key.isdecimal() else name_key(each.name) == name_key(key):
                return each
        if key.isdecimal():
            return Structure.numbered(int(key))
        names = "".join(f", {each.name}" for each in self.known[:12])
        raise JointPriorError(f"No structure is named '{key}'. Use a label value{names}.")


def read_cases(folder: str | os.PathLike[str], names: Sequence[Structure] = ()) -> TrainingFolder:
    """Pair a folder's labels with its images. `names` replace those of a dataset.json."""
    folder = Path(folder)
    if not folder.is_dir():
        raise JointPriorError(f"{folder}: there is no such folder. Check the path.")
    entries = {entry.name.lower(): entry for entry in visible_entries(folder)}
    images, labels = _images_and_labels(folder, entries)
    if not labels:
        inner = entries.get("train")
        remedy = f"Did you mean {inner}?" if inner else "Give it images/ and labels/ folders."
        raise JointPriorError(f"{folder}: it holds no labels. {remedy}")
    paired = _paired(labels, images) if images else [None] * len(labels)
    described = read_names(entries["dataset.json"]) if "dataset.json" in entries else ()
    known = _with_segments([*described, *names], labels)
    unlabelled = tuple(image for image in images if image not in paired)
    return TrainingFolder(tuple(labels), tuple(paired), known, unlabelled)


def _images_and_labels(folder: Path, entries: dict[str, Path]) -> tuple[list[Path], list[Path]]:
    for images, labels in [("images", "labels"), ("imagestr", "labelstr")]:
        if labels in entries:
            scans = list_images(entries[images]) if images in entries else []
            if images in entries and not scans:
                raise JointPriorError(
                    f"{entries[images]}: it holds no images. Add them, or remove the folder to "
                    "train on shapes alone."
                )
            return scans, list_images(entries[labels])
    files = list_images(folder)
    marked = [file for file in files if is_named_as_labels(file)]
    return ([file for file in files if file not in marked], marked) if marked else ([], files)


def _paired(labels: Sequence[Path], images: Sequence[Path]) -> list[Path | None]:
    candidates = {image: case_keys(image) for image in images}
    pairs: dict[Path, Path] = {}
    for path in labels:
        image = partner(path, candidates)
        if image is None:
            raise JointPriorError(
                f"{path}: no image in {images[0].parent} has this name. Add it or drop the case."
            )
        if pairs.setdefault(image, path) != path:
            raise JointPriorError(
                f"{image}: both {pairs[image].name} and {path.name} label this image. Remove one."
            )
    return list(pairs)


def _with_segments(named: Sequence[Structure], labels: Sequence[Path]) -> tuple[Structure, ...]:
    """Give each segment name one label for the whole folder."""
    known = {each.label: each for each in named}
    for path in labels:
        segments = [segment.structure for segment in segments_of(path)]
        for own, found in zip(segments, matched(segments, list(known.values())), strict=True):
            better = is_placeholder(found.name) and not is_placeholder(own.name)
            known[found.label] = replace(own, label=found.label) if better else found
    return tuple(known[label] for label in sorted(known))
