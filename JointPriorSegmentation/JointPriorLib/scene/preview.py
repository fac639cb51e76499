"""A run, shown in nodes that go with it. Only its labels are saved with the scene."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import numpy as np
import slicer

from jointprior import Run, Structure, Volume
from jointprior.imaging import trimmed

from .belonging import claim, titleOf
from .charts import drawChart
from .display import SliceLayer, colorOverlay, showLegend, showSurface
from .nodes import Node, NodePool, removeNode
from .segments import LABELMAP, newSegmentation, segmentsOf, writeStructures
from .timeline import Timeline
from .volumes import gridOf, orientedImage, updateVolumeNode

UNCERTAINTY, ENERGY, HISTOGRAM = "uncertainty", "Energy", "Histogram"
PREVIEW_ATTRIBUTE = "JointPrior.Preview"
_SURFACE_SHARE = 0.15  # of the time, while the contours move: a surface costs more than a step


@dataclass
class ViewOptions:
    overlay: str = ""
    """A term's name, `UNCERTAINTY`, or nothing."""
    estimates: bool = False
    chart: str = ""
    """`ENERGY`, `HISTOGRAM`, or nothing."""


class Preview:
    """Labels in the slice views, surfaces in 3D, and whatever the view options add."""

    def __init__(self, image: Node, timeline: Timeline, structures: Sequence[Structure]) -> None:
        self.timeline, self.structures = timeline, tuple(structures)
        self.grid = gridOf(image)
        self.labels = self.run.labels(crop=True)
        self.chart: Node = None
        name = f"{titleOf(image)} unapplied preview"
        self.node = claim(newSegmentation(image, name), image)
        self.node.SetName(name)  # Or each run would add to a number at its end.
        self.node.SetAttribute(PREVIEW_ATTRIBUTE, "1")
        self._display = self.node.GetDisplayNode()
        self._display.SetOpacity2DFill(0.15)
        self._display.SetSliceIntersectionThickness(2)
        writeStructures(self.node, self.labels, structures, self.grid)
        self._nodes = NodePool(image.GetScene())
        self._turns, self._nextTurn = cycle(self.structures), 0.0
        self._foreground = SliceLayer(image.GetScene(), "Foreground")

    @property
    def run(self) -> Run:
        return self.timeline.run

    @cached_property
    def hasEstimates(self) -> bool:
        return self.run.estimate(self.structures[0].label) is not None

    def update(self, options: ViewOptions, *, moving: bool, settled: Volume | None = None) -> None:
        """While the contours are `moving`, their surfaces take turns to be redrawn.

        `settled` is the result, which also has any strokes that lie beyond the working box.
        """
        self.labels = trimmed(settled) if settled else self.run.labels(crop=True)
        # One cropped labelmap for all segments: a write to each would cost ten times as much.
        layer = orientedImage(self.labels, self.grid.voxel_to_ras, self.node)
        segments = segmentsOf(self.node).values()
        for shown in {segment.GetRepresentation(LABELMAP) for segment in segments} - {None}:
            shown.ShallowCopy(layer)
            shown.Modified()
        # The slice views do not watch the labelmap itself.
        self.node.InvokeEvent(slicer.vtkSegmentation.RepresentationModified)
        self.node.StorableModified()
        start = time.perf_counter()
        for _ in range(int(start > self._nextTurn) if moving else len(self.structures)):
            each = next(self._turns)
            if min(self.grid.shape) > 1:
                self._showLevelSet(each, "surface", self.run.distance(each.label))
            estimate = self.run.estimate(each.label) if options.estimates else None
            self._showLevelSet(each, "shape estimate", estimate)
            self._nextTurn = start + (time.perf_counter() - start) / _SURFACE_SHARE * moving
        self._showOverlay(options.overlay)
        self._showChart(options.chart)

    def restyle(self, structure: Structure) -> None:
        """Take a structure's new name and colour. The next update draws it."""
        self.structures = tuple(
            structure if s.label == structure.label else s for s in self.structures
        )
        self._turns = cycle(self.structures)
        for kind in ("surface", "shape estimate"):
            self._nodes.remove((kind, structure.label))

    def withdraw(self) -> None:
        """Remove the surfaces and the overlay, until the next update."""
        self._foreground.restore()
        self._nodes.clear()

    def remove(self) -> None:
        self.withdraw()
        removeNode(self.node)
        removeNode(self._display)  # It outlives a preview that the user has deleted.

    def _showLevelSet(self, structure: Structure, kind: str, distance: Volume | None) -> None:
        key = kind, structure.label
        if distance is None:
            self._nodes.remove(key)
            return
        model = self._nodes.get(key, "vtkMRMLModelNode", f"{structure.name} {kind}")
        showSurface(model, distance, structure, outline=kind != "surface")

    def _showOverlay(self, name: str) -> None:
        if name != UNCERTAINTY and name not in self.run.term_names:
            self._foreground.restore()
            self._nodes.remove("overlay")
            return
        if name == UNCERTAINTY:
            values, limit = self.run.uncertainty(), 1.0
        else:
            force = self.run.force(name)
            limit = float(np.abs(force.voxels).max()) or 1.0
            # A threshold cannot hide the middle of a range, so no force becomes a value below it.
            hidden = np.where(force.voxels == 0, np.float32(-3 * limit), force.voxels)
            values = Volume(hidden, force.voxel_to_ras)
        node = self._nodes.get("overlay", "vtkMRMLScalarVolumeNode", "JointPrior overlay")
        updateVolumeNode(node, values)
        colorOverlay(node, limit, signed=name != UNCERTAINTY)
        self._foreground.show(node)
        showLegend(node, "Uncertainty" if name == UNCERTAINTY else "Force: + shrinks")

    def _showChart(self, name: str) -> None:
        self.chart = None
        if name == ENERGY and self.timeline.position > 0:  # One point makes no line.
            self.chart = drawChart(self._nodes, name, self.timeline.energyColumns(), "Change")
        elif name == HISTOGRAM and (densities := self.run.densities()) is not None:
            columns = dict(zip(["Intensity", "Image", "Inside", "Outside"], densities, strict=True))
            self.chart = drawChart(self._nodes, name, columns, "Density")
