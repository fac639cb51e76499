"""Training cases from a folder and from the scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jointprior import Case, JointPriorError, Structure
from jointprior.files import TrainingFolder, read_cases

from .nodes import Node, isAlive
from .segments import labelsFromNode, structuresOf
from .volumes import volumeFromNode


class NodeCase(NamedTuple):
    labels: Node
    image: Node = None

    def read(self, structures: Sequence[Structure]) -> Case:
        if not isAlive(self.labels) or not (self.image is None or isAlive(self.image)):
            raise JointPriorError("A training case has been deleted from the scene. Add it again.")
        image = None if self.image is None else volumeFromNode(self.image)
        name = (self.image or self.labels).GetName()
        return Case(labelsFromNode(self.labels, structures, image), image, name)

    def names(self) -> tuple[str, str]:
        return self.image.GetName() if self.image else "", self.labels.GetName()


class FileCase(NamedTuple):
    folder: TrainingFolder
    number: int

    def read(self, structures: Sequence[Structure]) -> Case:
        return self.folder.choose([each.label for each in structures])[self.number]

    def names(self) -> tuple[str, str]:
        image, labels = self.folder.image_paths[self.number], self.folder.label_paths[self.number]
        return image.name if image else "", labels.name


@dataclass(frozen=True)
class _LazyCases(Sequence[Case]):
    sources: tuple[NodeCase | FileCase, ...]
    structures: Sequence[Structure]

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> Any:
        return self.sources[index].read(self.structures)


class TrainingSet:
    """The cases to learn from, the structures found in them, and those that the user leaves out."""

    def __init__(self) -> None:
        self.sources: list[NodeCase | FileCase] = []
        self.structures: list[Structure] = []
        self.leftOut: set[int] = set()

    def addFolder(self, path: str) -> None:
        folder = read_cases(path, self.structures)
        self._learnOf(folder.structures)
        self.sources += [FileCase(folder, number) for number in range(len(folder))]

    def addNodes(self, labels: Node, image: Node = None) -> None:
        """Add a labelmap or a segmentation, with its image unless only shapes are to be learned."""
        if labels is None:
            raise JointPriorError("A case needs labels. Choose a segmentation or a labelmap.")
        if any(isinstance(each, NodeCase) and each.labels is labels for each in self.sources):
            raise JointPriorError(f"{labels.GetName()} is already a case. Choose other labels.")
        self._learnOf(structuresOf(labels, self.structures))
        self.sources.append(NodeCase(labels, image))

    def remove(self, rows: Sequence[int]) -> None:
        self.sources = [each for row, each in enumerate(self.sources) if row not in rows]
        if not self.sources:
            self.structures, self.leftOut = [], set()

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

    def cases(self) -> Sequence[Case]:
        """Return the cases as they are now listed. Each is read only when it is asked for."""
        return _LazyCases(tuple(self.sources), self.chosen)

    def _learnOf(self, found: Sequence[Structure]) -> None:
        known = {each.label for each in self.structures}
        self.structures += [each for each in found if each.label not in known]
