"""The worklist's open case: its nodes, and the draft on disk that outlives a crash."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from jointprior import Caution, JointPriorError, Structure, Volume
from jointprior.files import Figures, Review, read_image, read_labels, write_labels
from jointprior.imaging import resampled

from ..labelmaps import NOTHING, checksums, inIndices, inWorld, measured
from . import marks
from .belonging import belongs, claimedNodes
from .colors import distinct
from .marking import MASKS, Marking
from .nodes import isAlive, removeNode
from .results import measurementTable, newOutput, writeLabels
from .samples import addVolume
from .segments import cropFromNode, structuresOf
from .session import Session
from .state import structuresFrom
from .volumes import gridOf

# A draft's layers: what a run gives, what a hand has made of that, and the corrections' masks.
FOUND, _EDITED = "found", "edited"


def proposalFile(name: str) -> str:
    return f"{name}.proposal.npz"


def draftFile(name: str) -> str:
    return f"{name}.draft.npz"


class OpenCase:
    """Reading comes first, so a case that cannot be read leaves the scene as it was."""

    def __init__(self, session: Session, review: Review, name: str) -> None:
        self._session, self._state, self._review, self.name = session, session.state, review, name
        self._scan = read_image(review.cases[name].scan, series=review.cases[name].series)
        self.notes = [Caution.of(note) for note in self._scan.notes]
        """Doubts about the scan's file."""
        self._layers, self._facts = self._read(self._scan)
        self._saved: object = None
        self.image: Any = None

    @property
    def isChosen(self) -> bool:
        return isAlive(self.image) and self._state.image is self.image

    def show(self) -> None:
        self.image = addVolume(self._state.scene, self._scan, self.name)
        self._scan = replace(self._scan, voxels=np.broadcast_to(np.uint8(0), self._scan.shape))
        self._session.choose(self.image)
        self._session.sync()
        self._fill()

    def takeProposal(self) -> None:
        """Show a proposal that has just come, unless the user has begun without it."""
        session = self._session
        if not self.isChosen or session.preview or session.progress:
            return
        if self._state.output is None or not session.edits.labels().voxels.any():
            self._layers, self._facts = self._proposal(self._scan)
            self._fill()

    def saveDraft(self) -> None:
        """Write down the work, if it has changed."""
        if self.isChosen:
            layers, facts = self._work()
            mark = _summary(layers, facts)
            if mark != self._saved:
                self._review.save_draft(draftFile(self.name), layers, facts)
                self._saved = mark

    def requireResult(self) -> None:
        if not self._labels().voxels.any():
            raise JointPriorError(f"{self.name} has an empty result. Draw it, or flag the case.")

    def saveResult(self) -> tuple[Figures, ...]:
        """Write every segment of the output to the result's file, and return their figures."""
        state, case = self._state, self._review.cases[self.name]
        structures, labels = self._structures(), self._labels()
        if state.prior is None:
            structures = [each for each in structures if self._isWanted(each, labels)]
            state.setStructures(structures)
        # The scan's own geometry, even if the user has moved the image since.
        whole = resampled(inWorld(labels, self._scan), self._scan)
        whole = replace(whole, calibrated=self._scan.calibrated)
        self.notes = list(
            map(Caution.of, write_labels(case.result, whole, structures, like=self._scan))
        )
        confidences = {each.label: each.confidence for each in self._session.edits.figures}
        rows = measured(labels, self._scan, structures, state.prior)
        return tuple(row._replace(confidence=confidences.get(row.label)) for row in rows)

    def remove(self) -> None:
        """Clear the scan from the scene, with all that belongs to it."""
        if self.isChosen:
            self._session.cancel()
        for node in claimedNodes(self._state.scene):
            if belongs(node, self.image):
                removeNode(measurementTable(node))
                removeNode(node)
        removeNode(self.image)

    def _isWanted(self, structure: Structure, labels: Volume) -> bool:
        """Leave out the stand-in, Structure 1, if the user has drawn others instead."""
        isStandIn = structure.name == Structure.numbered(structure.label).name
        return not isStandIn or bool((labels.voxels == structure.label).any())

    def _labels(self) -> Volume:
        return cropFromNode(self._state.output, self._structures(), gridOf(self.image))

    def _structures(self) -> list[Structure]:
        """Return the known structures, and any further segments that the output has."""
        known, output = self._state.structures, self._state.output
        found = structuresOf(output, known) if output else []
        return list({each.label: each for each in (*known, *found)}.values())

    def _read(self, scan: Volume) -> tuple[dict[str, Volume], dict[str, Any]]:
        layers, facts = self._review.draft(draftFile(self.name))
        if facts and facts["shape"] != list(scan.shape):
            raise JointPriorError(
                f"{self._review.file(draftFile(self.name))}: this work was done on a scan of "
                "another size. Delete the file to start afresh."
            )
        if FOUND in layers or _EDITED in layers:
            return layers, facts
        proposed, about = self._proposal(scan)
        return {**layers, **proposed}, {**facts, **about}

    def _proposal(self, scan: Volume) -> tuple[dict[str, Volume], dict[str, Any]]:
        case = self._review.cases[self.name]
        facts: dict[str, Any] = {"figures": case.figures, "warnings": Review.packed(case.warnings)}
        named = [Structure.numbered(each.label, each.structure) for each in case.figures]
        known = {each.label: each for each in (*named, *self._state.structures)}
        if self._state.prior is None and self._state.value("Structures") is None:
            known = {each.label: each for each in named}
        if not case.result.is_file():
            layers, more = self._review.draft(proposalFile(self.name))
            facts |= more
        else:
            labels, found = read_labels(case.result, list(known.values()), scan)
            known |= {each.label: each for each in found}
            kind = _EDITED if self._review.has_accepted(self.name) else FOUND
            layers = {kind: inIndices(resampled(labels, scan), scan)}
        return layers, {**facts, "structures": list(map(astuple, distinct([*known.values()])))}

    def _fill(self) -> None:
        state, session, layers, facts = self._state, self._session, self._layers, self._facts
        stored = structuresFrom(facts["structures"])
        if state.prior is None and stored:
            state.setStructures(stored)
        structures = list({each.label: each for each in (*stored, *state.structures)}.values())
        labels = layers.get(_EDITED) or layers.get(FOUND)
        if labels is not None or state.prior is None:
            output = state.output or newOutput(self.image)
            crop = inWorld(labels or NOTHING, gridOf(self.image))
            writeLabels(output, crop, structures, self.image)
            state.setOutput(output)
            session.showSurfaces()
        self._restoreMarks()
        if FOUND in layers:
            figures = [Figures(*row) for row in facts["figures"]]
            warnings = Review.unpacked(facts["warnings"])
            session.edits.note(figures, warnings, found=layers[FOUND], doubt=facts.get("doubt"))
        if state.output is not None:
            session.edits.included = facts.get("included", "")
        session.takeUp()
        self._layers, self._facts = {}, {}
        self._saved = _summary(*self._work())

    def _restoreMarks(self) -> None:
        own, facts = marks.Marks(self.image), self._facts
        if "points" not in facts:
            return
        masks = {}
        for name, layer in self._layers.items():
            role, _, label = name.partition(".")
            if role in MASKS:
                masks[role, int(label)] = layer
        points = {(role, label): indices for role, label, indices in facts["points"]}
        self._session.corrector.set(Marking(masks, points, facts["place"], dict(facts["moves"])))
        byLabel = {each.label: each for each in self._state.structures}
        for role, label, places in (each for each in facts["seeds"] if each[1] in byLabel):
            node = own.markup(role, byLabel[label])
            if role == marks.SEED_BOX:
                node.SetCenter(places[0])
                node.SetSize(places[1])
            else:
                for place in places:
                    node.AddControlPoint(place)

    def _work(self) -> tuple[dict[str, Volume], dict[str, Any]]:
        state, session, edits = self._state, self._session, self._session.edits
        marking, structures = session.corrector.present, self._structures()
        found, edited = edits.safe if edits.isFound else None, state.output and self._labels()
        figures, warnings, included = edits.figures, edits.warnings, edits.included
        preview, hasMore = session.preview, len(structures) > len(state.structures)
        if preview and preview.run.done and session.result and not hasMore and not edits.atRisk():
            found, edited = inIndices(preview.labels, preview.grid), None
            figures, warnings, included = session.figures, session.warnings, marking.digest()
        if edited is not None and checksums(edited) == (checksums(found) if found else {}):
            edited = None
        layers = {FOUND: found, _EDITED: edited}
        layers |= {f"{role}.{label}": mask for (role, label), mask in marking.masks.items()}
        seeds = marks.Marks(self.image).nodes(marks.SEED_POINTS, marks.SEED_BOX)
        facts = {
            "shape": self._scan.shape,
            "structures": list(map(astuple, structures)),
            "figures": figures,
            "warnings": Review.packed(warnings),
            "included": included,
            "doubt": edits.doubt,
            "points": [(*key, indices) for key, indices in marking.points.items()],
            "place": marking.place,
            "moves": list(marking.moves.items()),
            "seeds": [
                (marks.roleOf(node), marks.labelOf(node), _placesOf(node))
                for node in seeds
                if not marks.isEmpty(node)
            ],
        }
        return {key: layer for key, layer in layers.items() if layer is not None}, facts


def _placesOf(node: Any) -> Sequence[Sequence[float]]:
    if marks.roleOf(node) == marks.SEED_BOX:
        return [tuple(node.GetCenter()), tuple(node.GetSize())]
    return [tuple(node.GetNthControlPointPosition(n)) for n in marks.placedIndices(node)]


def _summary(layers: dict[str, Volume], facts: dict[str, Any]) -> object:
    marked = [facts[key] for key in ("points", "place", "moves", "seeds")]
    return {key: checksums(layer) for key, layer in layers.items()}, marked
