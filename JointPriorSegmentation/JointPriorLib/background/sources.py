"""Training cases that the background process reads for itself, one at a time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jointprior import Case, Caution, Structure
from jointprior.files import LeftOut, ReviewCase, TrainingFolder, read_image, read_labels


def remarksOn(leftOut: Iterable[LeftOut], folder: Path) -> list[Caution]:
    """Name what a folder holds that might have been meant as a case, the errors first."""
    remarks = []
    for each in sorted(leftOut, key=lambda each: each.level):
        if each.level != "info":
            name = each.path.relative_to(folder) if folder in each.path.parents else each.path
            remarks.append(Caution(f"{name} is left out: {each.reason.rstrip('.')}."))
    return remarks


class FileCase(NamedTuple):
    folder: TrainingFolder
    number: int

    def read(self, structures: Sequence[Structure]) -> Case:
        return self.folder.choose([each.label for each in structures])[self.number]

    def names(self) -> tuple[str, str]:
        pair = self.folder.pairs[self.number]
        return pair.name if pair.image else "", ", ".join(path.name for path in pair.labels)

    @property
    def name(self) -> str:
        return self.folder.pairs[self.number].name


class AcceptedCase(NamedTuple):
    case: ReviewCase

    def read(self, structures: Sequence[Structure]) -> Case:
        image = read_image(self.case.scan, series=self.case.series)
        return Case(read_labels(self.case.result, structures, image)[0], image, self.case.name)


@dataclass(frozen=True)
class Cases(Sequence[Case]):
    sources: tuple[Case | FileCase | AcceptedCase, ...]
    structures: Sequence[Structure]
    relabelled: Mapping[int, int] = field(default_factory=dict)
    """If it is given, these labels get new values and all others are dropped."""

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> Any:
        source = self.sources[index]
        case = source if isinstance(source, Case) else source.read(self.structures)
        if not self.relabelled:
            return case
        given = np.rint(case.labels.voxels)
        voxels = np.zeros(given.shape, np.min_scalar_type(max(self.relabelled.values())))
        for old, new in self.relabelled.items():
            voxels[given == old] = new
        return replace(case, labels=replace(case.labels, voxels=voxels))
