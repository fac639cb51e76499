"""Training cases from a folder and from the scene."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jointprior import Case, Caution, JointPriorError, Structure, Volume
from jointprior.files import matched, read_cases

from ..background.sources import Cases, FileCase, remarksOn
from .belonging import browserOf, claim, frameFor, isClaimed
from .colors import distinct
from .nodes import Node, isAlive
from .segments import labelsFromNode, structuresOf
from .volumes import nodeToWorld, volumeFromNode


class NodeCase(NamedTuple):
    labels: Node
    image: Node = None

    def read(self, structures: Sequence[Structure]) -> Case:
        if not isAlive(self.labels) or not (self.image is None or isAlive(self.image)):
            raise JointPriorError("A training case has been deleted from the scene. Add it again.")
        image = None if self.image is None else self._volume()
        return Case(labelsFromNode(self.labels, structures, image), image, self.name)

    @property
    def name(self) -> str:
        return (self.image or self.labels).GetName()

    def names(self) -> tuple[str, str]:
        return self.image.GetName() if self.image else "", self.labels.GetName()

    def _volume(self) -> Volume:
        frame = frameFor(self.labels, self.image)
        if frame is None:
            raise JointPriorError(
                f"The frame that {self.labels.GetName()} was drawn on has gone. Remove the case."
            )
        volume = volumeFromNode(frame)
        if frame is self.image:
            return volume
        # A sequence keeps its frames outside the scene, and so outside the image's transform.
        return replace(volume, voxel_to_ras=nodeToWorld(self.image) @ volume.voxel_to_ras)


def _axes(shape: Sequence[int]) -> int:
    return 2 if min(shape) == 1 else 3


def _casesOf(sources: Sequence[NodeCase | FileCase], structures: Sequence[Structure]) -> Cases:
    read = (each.read(structures) if isinstance(each, NodeCase) else each for each in sources)
    return Cases(tuple(read), structures)


class TrainingSet:
    """The cases to learn from, the structures found in them, and those that the user leaves out."""

    def __init__(self) -> None:
        self.sources: list[NodeCase | FileCase] = []
        self.structures: list[Structure] = []
        self.leftOut: set[int] = set()
        self.ndim = 0
        """Of the cases, or 0 if that is not known."""
        self.remarks: list[Caution] = []
        """What the folders hold that is in no case."""

    def addFolder(self, path: str, series: str = "") -> None:
        """Add the cases of a folder or of a CSV, paired as the command line pairs them."""
        folder = read_cases(path, self.structures, series=series)
        ndim = self.ndim or folder.ndim
        known = {each.label for each in self.structures}
        self._learnOf(list(folder.counts))
        # As on the command line, a structure that most cases lack is learned only if asked for.
        rare = {each.label for each in folder.counts} - {each.label for each in folder.structures}
        self.leftOut |= rare - known
        self.ndim = ndim
        self.remarks += remarksOn(folder.left_out, Path(path))
        self.sources += [FileCase(folder, number) for number in range(len(folder))]

    def addNodes(self, labels: Node, image: Node = None) -> None:
        """Add a labelmap or a segmentation, with its image unless only shapes are to be learned."""
        if labels is None:
            raise JointPriorError("A case needs labels. Choose a segmentation or a labelmap.")
        if any(isinstance(each, NodeCase) and each.labels is labels for each in self.sources):
            raise JointPriorError(f"{labels.GetName()} is already a case. Choose other labels.")
        self._learnOf(structuresOf(labels, self.structures))
        if browserOf(image) is not None and not isClaimed(labels):
            claim(labels, image)  # The case is this frame, whichever is shown later.
        if image is not None:
            self.ndim = _axes(volumeFromNode(image).shape)
        self.sources.append(NodeCase(labels, image))

    def remove(self, rows: Sequence[int]) -> None:
        self.sources = [each for row, each in enumerate(self.sources) if row not in rows]
        if not self.sources:
            self.structures, self.leftOut, self.ndim, self.remarks = [], set(), 0, []

    def clear(self) -> None:
        self.remove(range(len(self.sources)))

    def dropDeletedNodes(self) -> None:
        gone = [
            row
            for row, each in enumerate(self.sources)
            if isinstance(each, NodeCase) and not all(isAlive(node) for node in each if node)
        ]
        self.remove(gone)

    @property
    def chosen(self) -> list[Structure]:
        return [each for each in self.structures if each.label not in self.leftOut]

    def cases(self) -> Cases:
        """Return the cases as they are now listed. Files are read only when they are needed."""
        return _casesOf(self.sources, self.chosen)

    def casesFor(self, wanted: Sequence[Structure], rows: Sequence[int] = ()) -> Cases:
        """Return some cases, or all, with the label values of a prior's structures."""
        pairs = zip(self.structures, matched(self.structures, wanted), strict=True)
        found = {own: theirs for own, theirs in pairs if theirs in wanted}
        if missing := [each.name for each in wanted if each not in found.values()]:
            raise JointPriorError(
                f"The listed cases have no {', '.join(missing)}. "
                "Name their segments as the prior's structures, or build a new prior."
            )
        cases = _casesOf([self.sources[row] for row in rows] or self.sources, list(found))
        return replace(cases, relabelled={own.label: found[own].label for own in found})

    def rowNamedIn(self, text: str) -> int | None:
        """Return the case that a warning names first."""
        found = (re.search(rf"(?<!\S){re.escape(s.name)}(?![\w-])", text) for s in self.sources)
        places = [(match.start(), -match.end(), row) for row, match in enumerate(found) if match]
        return min(places)[2] if places else None

    def _learnOf(self, found: Sequence[Structure]) -> None:
        known = {each.label for each in self.structures}
        new = [each for each in found if each.label not in known]
        self.structures = list(distinct([*self.structures, *new]))
