"""An image's corrections: kept in nodes, undone and redone, and handed to a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from jointprior import Run, Structure, Volume
from jointprior.imaging import resampled, transform

from ..labelmaps import NOTHING, checksums, inIndices, inWorld
from .marking import LOCKED, MASKS, POINTS, START, Key, Marking, Numbers, rounded
from .marks import BACKGROUND, Marks, labelOf, pointsOf, roleOf
from .nodes import attribute, removeNode, setAttribute
from .segments import (
    merged,
    segmentFor,
    segmentMask,
    segmentNamed,
    structuresOfSegments,
    writeSegments,
)
from .state import State
from .volumes import gridOf, isUsable

_START = "JointPrior.Start"
_MOST_UNDONE = 100  # steps


class Corrector:
    """The nodes are the truth, since the user may drag or delete them. `present` follows them."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.present = Marking()
        self.past: list[Marking] = []
        self.future: list[Marking] = []
        self._held: WeakKeyDictionary[Run, dict[int, object]] = WeakKeyDictionary()

    def restart(self) -> None:
        """Take the nodes as they are, with nothing to undo."""
        self.present, self.past, self.future = self._read(), [], []

    def note(self) -> None:
        """Take in any change to the nodes, as one step."""
        marking = self._read()
        if marking.digest() != self.present.digest():
            self.past, self.future = [*self.past[-_MOST_UNDONE:], self.present], []
            self.present = marking

    def set(self, marking: Marking) -> None:
        self._write(marking)
        self.note()

    def undo(self) -> None:
        self._turn(self.past, self.future)

    def redo(self) -> None:
        self._turn(self.future, self.past)

    def steer(self, run: Run, marking: Marking) -> None:
        """Give a run some corrections. Faulty ones raise an error."""
        grid, labels = gridOf(self._state.image), [each.label for each in run.structures]
        locks = {key: mask for key, mask in marking.masksOf(LOCKED).items() if key in labels}
        held = self._held.setdefault(run, {})
        for label in [
            key for key in held if key not in locks or held[key] != checksums(locks[key])
        ]:
            del held[label]
        for label, mask in locks.items():
            if label in held:
                continue
            # A run locks a structure as it stands, so it must first stand as it did when locked.
            own = Volume(run.labels().voxels == label, grid.voxel_to_ras)
            if checksums(inIndices(own, grid)) != checksums(mask):
                shaped = marking.withStroke(label, mask).corrections(grid, labels)
                beyond = replace(own, voxels=~resampled(inWorld(mask, grid), grid).voxels)
                run.correct(
                    replace(shaped, locked=[*held], erased={**shaped.erased, label: beyond})
                )
            run.correct(replace(marking.corrections(grid, labels), locked=[*held, label]))
            held[label] = checksums(mask)
        run.correct(marking.corrections(grid, labels))

    def _turn(self, source: list[Marking], target: list[Marking]) -> None:
        if source:
            target.append(self.present)
            self._write(source.pop())
            self.present = self._read()

    @property
    def _structures(self) -> Sequence[Structure]:
        return (*self._state.structures, BACKGROUND)

    def _read(self) -> Marking:
        image, known = self._state.image, self._structures
        if not isUsable(image):
            return Marking()
        own, grid = Marks(image), gridOf(image)
        masks: dict[Key, Volume] = {}
        for node in own.nodes(*MASKS):
            for key, each in structuresOfSegments(node, known).items():
                found = segmentMask(node, key)
                crop = inIndices(merged([(1, found)] if found else [], grid) or NOTHING, grid)
                if each in known and (crop.voxels.any() or roleOf(node) == LOCKED):
                    masks[roleOf(node), each.label] = replace(crop, voxels=crop.voxels > 0)
        points: dict[Key, Numbers] = {}
        for node in own.nodes(*POINTS):
            indices = transform(np.linalg.inv(grid.voxel_to_ras), pointsOf(node).T).T
            if len(indices) and any(each.label == labelOf(node) for each in known):
                points[roleOf(node), labelOf(node)] = list(map(rounded, indices))
        place, moves = attribute(own.find(START), _START) or (0, [])
        return Marking(masks, points, place, dict(moves))

    def _write(self, new: Marking) -> None:
        own, grid, old = Marks(self._state.image), gridOf(self._state.image), self._read()
        for role in (each for each in MASKS if new.digest(each) != old.digest(each)):
            if not new.digest(role):
                removeNode(own.find(role))
                continue
            node, earlier, masks = own.segmentation(role), old.masksOf(role), new.masksOf(role)
            if role == START:
                setAttribute(node, _START, [new.place, sorted(new.moves.items())])
            for each in self._structures:
                before, mask = earlier.get(each.label), masks.get(each.label)
                if mask is None and (key := segmentNamed(node, each.name)):
                    node.RemoveSegment(key)
                elif mask is not None and (before is None or checksums(before) != checksums(mask)):
                    labels = inWorld(replace(mask, voxels=mask.voxels.astype(np.uint8)), grid)
                    writeSegments(node, labels, {1: segmentFor(node, each)}, grid)
        for role, each in ((role, each) for role in POINTS for each in self._structures):
            indices = new.points.get((role, each.label), [])
            if indices != old.points.get((role, each.label), []):
                node = own.markup(role, each)
                wasModifying = node.StartModify()
                node.RemoveAllControlPoints()
                for index in indices:
                    node.AddControlPointWorld((grid.voxel_to_ras @ [*index, 1])[:3])
                node.EndModify(wasModifying)
