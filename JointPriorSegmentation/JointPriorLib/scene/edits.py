"""The output after Apply: its measurements, and what a hand has changed in it since."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jointprior import Caution, Volume
from jointprior.files import Figures, Review, name_key

from ..labelmaps import checksums, inWorld, measured, together
from .corrector import Corrector
from .marking import LOCKED
from .nodes import Node, attribute, setAttribute
from .results import APPLIED, writeTable
from .segments import cropFromNode, segmentsOf, writeStructures
from .state import State
from .volumes import gridOf, isUsable


class _Imposed(NamedTuple):
    """An output before any corrections were written straight into it, and how it stands since."""

    before: Volume
    included: str
    after: object


def wasApplied(node: Node) -> bool:
    return bool(attribute(node, APPLIED))


class Edits:
    """Looks after the output of the chosen image.

    The node's record has the checksums of what the method `found`, of what is `safe` (a new run
    would give it again), and of the `marks` that it includes.
    """

    def __init__(self, state: State, corrector: Corrector) -> None:
        self._state, self._corrector = state, corrector
        self.figures: tuple[Figures, ...] = ()
        self.warnings: tuple[Caution, ...] = ()
        self._safe: dict[str, Volume] = {}
        self._imposed: _Imposed | None = None

    @property
    def safe(self) -> Volume | None:
        """The output without the hand edits that a new run would lose, if that is known."""
        output = self._state.output
        return self._safe.get(output.GetID()) if output else None

    @property
    def isFound(self) -> bool:
        """Whether the output began as a method's result, and not as a hand's."""
        return bool(self._record().get("found"))

    @property
    def doubt(self) -> list[float] | None:
        """The voxel at which the method was least sure, if that is known."""
        return self._record().get("doubt")

    @property
    def included(self) -> str:
        """The digest of the corrections that were last written into the output."""
        return self._record().get("marks", "")

    @included.setter
    def included(self, digest: str) -> None:
        self._update(marks=digest)

    def labels(self) -> Volume:
        """Return the output as a crop, placed by voxel index."""
        state = self._state
        return cropFromNode(state.output, state.structures, self._grid())

    def note(
        self,
        figures: Sequence[Figures],
        warnings: Sequence[str],
        *,
        found: Volume | None = None,
        doubt: list[float] | None = None,
    ) -> None:
        """Record what the method has found, which by default is the output as it stands."""
        found = found or self.labels()
        self._imposed = None
        self._safe[self._state.output.GetID()] = found
        self._update(
            found=(sums := checksums(found)),
            safe=sums,
            confidence={str(each.label): each.confidence for each in figures},
            warnings=Review.packed(warnings),
            doubt=doubt,
            marks=self._corrector.present.digest(),
        )
        self.measure()

    def measure(self) -> None:
        """Bring the figures and the output's table up to date."""
        state, record = self._state, self._record()
        self.figures = self.warnings = ()
        if state.output is None or not isUsable(state.image):
            return
        labels = self.labels()
        now = checksums(labels)
        if now == record.get("safe", {}):
            self._safe[state.output.GetID()] = labels
        if not now and not record:
            return
        found, confidences = record.get("found", {}), record.get("confidence", {})
        edited = [s.label for s in state.structures if now.get(k := str(s.label)) != found.get(k)]
        for label in edited:
            confidences.pop(str(label), None)
        rows = measured(labels, self._grid(), state.structures, state.prior)
        self.figures = tuple(
            row._replace(confidence=confidences.get(str(row.label))) for row in rows
        )
        warnings = Review.unpacked(record.get("warnings", ()))
        self.warnings = tuple(each for each in warnings if each.label not in edited)
        if record:
            writeTable(state.output, self.figures)

    def atRisk(self) -> bool:
        """Whether Apply would replace work that no run can give again."""
        output = self._state.output
        if output is None:
            return False
        names = {name_key(segment.GetName()) for segment in segmentsOf(output).values()}
        keys = [str(s.label) for s in self._state.structures if name_key(s.name) in names]
        now, safe = checksums(self.labels()), self._record().get("safe", {})
        return any(now.get(key) != safe.get(key) for key in keys)

    def keepAsStrokes(self) -> None:
        """Copy the hand edits of a result into the strokes, where they hold in every later run."""
        if self.safe is None or not self.isFound or not self.atRisk():
            return
        labels, marking, included = self.labels(), self._corrector.present, not self.lacksMarks()
        now, before = together(labels, self.safe)
        changed = now.voxels != before.voxels
        for label in np.unique(now.voxels[changed]).tolist():
            stroke = replace(now, voxels=changed & (now.voxels == label))
            marking = marking.withStroke(label, stroke)
        for label in marking.masksOf(LOCKED):
            marking = marking.withLock(label, replace(now, voxels=now.voxels == label))
        self._corrector.set(marking)
        self._corrector.restart()  # Undo would take the hand edits with it.
        self._secure(labels)
        self._imposed = None
        if included:
            self.included = self._corrector.present.digest()

    def lacksMarks(self) -> bool:
        """Whether the corrections have changed since they were last written into the output."""
        return self._state.output is not None and self._corrector.present.digest() != self.included

    def imposeMarks(self) -> None:
        """Write the corrections into the output. One that has been undone is taken out again."""
        state, grid, marking = self._state, self._grid(), self._corrector.present
        wasSafe, now, imposed = not self.atRisk(), self.labels(), self._imposed
        if imposed is None or imposed.after != (state.output, checksums(now)):
            imposed = _Imposed(now, self.included, None)
        labels = imposed.before
        if marking.digest() != imposed.included:
            labels = marking.imposedOn(labels, grid)
        if checksums(labels) != checksums(now):
            writeStructures(state.output, inWorld(labels, grid), state.structures, grid)
        self._imposed = imposed._replace(after=(state.output, checksums(labels)))
        self.included = marking.digest()
        if wasSafe:
            self._secure(labels)

    def forget(self) -> None:
        self._safe, self._imposed = {}, None
        self.figures = self.warnings = ()

    def _grid(self) -> Volume:
        return gridOf(self._state.image)

    def _record(self) -> dict[str, Any]:
        return attribute(self._state.output, APPLIED) or {}

    def _update(self, **changes: Any) -> None:
        setAttribute(self._state.output, APPLIED, {**self._record(), **changes})

    def _secure(self, labels: Volume) -> None:
        self._safe[self._state.output.GetID()] = labels
        self._update(safe=checksums(labels))
