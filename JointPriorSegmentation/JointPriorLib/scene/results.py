"""What stays in the scene: the result, its measurements, and snapshots to compare with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import slicer

from jointprior import Result, Structure, Volume
from jointprior.files import Figures
from jointprior.validation import Scores, compare

from ..labelmaps import figuresOf
from .belonging import MEASUREMENTS, claim, titleOf
from .charts import fillTable, measurementColumns
from .display import paler
from .nodes import Node, Observers, addNode, isAlive, removeNode
from .preview import Preview
from .segments import labelsFromNode, newSegmentation, placeBeside, writeStructures
from .volumes import gridOf, nodeToWorld

APPLIED = "JointPrior.Applied"


def renamed(result: Result, structures: Sequence[Structure]) -> Result:
    pairs = zip(result.measurements, structures, strict=True)
    measurements = tuple(replace(measured, structure=each) for measured, each in pairs)
    return replace(result, structures=tuple(structures), measurements=measurements)


def newOutput(image: Node) -> Node:
    output = claim(newSegmentation(image, f"{titleOf(image)} segmentation"), image)
    output.GetDisplayNode().SetOpacity2DFill(0.2)  # It is there to be checked against the scan.
    output.GetDisplayNode().SetSliceIntersectionThickness(2)
    placeBeside(output, image)
    return output


def writeLabels(output: Node, labels: Volume, structures: Sequence[Structure], image: Node) -> None:
    nodeToWorld(output)  # Refuse a warped output before anything is written.
    output.CreateDefaultDisplayNodes()
    if output.GetSegmentation().GetNumberOfSegments():
        output.SetSourceRepresentationToBinaryLabelmap()
    writeStructures(output, labels, structures, gridOf(image))


def writeResult(result: Result, image: Node, output: Node = None) -> Node:
    """Write a result's segments and its table. Returns the segmentation, new if none is given."""
    output = output or newOutput(image)
    writeLabels(output, result.labels, result.structures, image)
    writeTable(claim(output, image), figuresOf(result))
    return output


def writeTable(output: Node, figures: Sequence[Figures]) -> None:
    table = measurementTable(output)
    if table is None:
        table = addNode(output.GetScene(), "vtkMRMLTableNode", f"{output.GetName()} measurements")
        output.SetNodeReferenceID(MEASUREMENTS, table.GetID())
    fillTable(table, measurementColumns(figures))


def measurementTable(output: Node) -> Node:
    return output.GetNodeReference(MEASUREMENTS) if output else None


def keepSnapshot(preview: Preview, image: Node, name: str) -> Node:
    """Copy the preview into a segmentation that shows as thin, pale outlines."""
    node = claim(newSegmentation(image, name), image)
    writeStructures(node, preview.labels, list(map(paler, preview.structures)), preview.grid)
    node.GetDisplayNode().SetVisibility2DFill(False)
    return node


def scoresAgainst(reference: Node, preview: Preview) -> dict[int, Scores]:
    """Score the preview by label, for those of its structures that the reference has."""
    truth = labelsFromNode(reference, preview.structures, preview.grid)
    found: Volume = preview.run.labels()
    scores = {each.label: compare(found, truth, each.label) for each in preview.structures}
    return {label: each for label, each in scores.items() if (truth.voxels == label).any()}


class ApplyUndo:
    """Takes back one Apply, for as long as nothing else has edited its segmentation."""

    def __init__(self) -> None:
        self._observers = Observers()
        self._history: Node = None
        self._output: Node = None
        self._record: str | None = None

    @property
    def possible(self) -> bool:
        return isAlive(self._output)

    def write(self, result: Result, image: Node, output: Node) -> Node:
        self.forget()
        if output is not None:
            self._history = slicer.vtkSegmentationHistory()
            self._history.SetSegmentation(output.GetSegmentation())
            self._history.SaveState()
            self._record = output.GetAttribute(APPLIED)
        self._output = writeResult(result, image, output)
        content = self._output.GetSegmentation()
        events = [
            content.SourceRepresentationModified,
            content.SegmentAdded,
            content.SegmentRemoved,
        ]
        self._observers.add(content, events, self.forget)
        return self._output

    def undo(self) -> None:
        output, history = self._output, self._history
        self.forget()
        removeNode(measurementTable(output))
        if history is None:
            removeNode(output)
        else:
            history.RestorePreviousState()
            output.SetAttribute(APPLIED, self._record)

    def forget(self) -> None:
        self._observers.clear()
        self._history = self._output = None
