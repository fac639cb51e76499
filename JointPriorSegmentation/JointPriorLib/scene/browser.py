"""A prior's modes and neighbour statistics, shown in temporary nodes."""

from __future__ import annotations

import numpy as np
from scipy import spatial
from vtk.util import numpy_support

from jointprior import Prior

from .display import SliceLayer, Viewpoints, showLegend, showSurface
from .nodes import Node, NodePool, Scene, nodesOfClass
from .volumes import updateVolumeNode


class PriorBrowser:
    def __init__(self, scene: Scene) -> None:
        self._nodes = NodePool(scene)
        self._background = SliceLayer(scene, "Background")
        self._scene = scene
        self._covered: list[Node] = []
        self._viewpoints: Viewpoints | None = None

    @property
    def isShown(self) -> bool:
        return bool(self._nodes)

    def showMode(self, prior: Prior, label: int, mode: int, deviations: float) -> Node:
        """Show a structure along a mode, among the others' means. Returns its model."""
        if not self.isShown:
            self._viewpoints = Viewpoints(self._scene)
            self._hideOtherNodes()
        for each in prior.structures:
            own = each.label == label
            distance, image = prior.mode(each.label, mode * own, deviations * own)
            model = self._nodes.get(each.label, "vtkMRMLModelNode", f"{each.name} prior")
            showSurface(model, distance, each, outline=False)
            display = model.GetDisplayNode()
            display.SetVisibility2D(True)
            display.SetSliceIntersectionThickness(3 if own else 1)
            display.SetOpacity(1.0 if own else 0.25)
            display.SetScalarVisibility(False)
            for number in range(1, model.GetNumberOfDisplayNodes()):
                model.GetNthDisplayNode(number).SetVisibility(False)  # An earlier legend.
            if own and image is not None:
                volume = self._nodes.get("image", "vtkMRMLScalarVolumeNode", "Prior image")
                updateVolumeNode(volume, image)
                self._background.show(volume)
        return self._nodes.find(label)

    def showNeighbors(
        self, prior: Prior, pair: tuple[int, int], *, spread: bool
    ) -> tuple[Node, float, float]:
        """Colour a mean surface by the mean distance to a neighbour, or by its spread.

        Returns the model and the range of its colours, in millimetres. Where the neighbour is not
        in sight along the normal, the surface has no value.
        """
        points, means, deviations = prior.neighbor_statistics()[pair]
        values = deviations if spread else means
        model = self.showMode(prior, pair[0], 0, 0.0)
        vertices = numpy_support.vtk_to_numpy(model.GetPolyData().GetPoints().GetData())
        tree = spatial.cKDTree(points)
        gaps, nearest = tree.query(vertices)
        voxel = prior.mode(pair[0], 0, 0.0)[0].spacing.max()
        reach = 1.5 * max(voxel, np.median(tree.query(points, 2)[0][:, 1]))
        scalars = numpy_support.numpy_to_vtk(np.where(gaps < reach, values[nearest], np.nan), True)
        scalars.SetName("Distance (mm)")
        model.GetPolyData().GetPointData().SetScalars(scalars)
        low, high = float(values.min()), float(values.max())
        display = model.GetDisplayNode()
        display.SetActiveScalarName(scalars.GetName())
        display.SetAndObserveColorNodeID("vtkMRMLColorTableNodeFileViridis.txt")
        display.SetScalarRangeFlag(display.UseManualScalarRange)
        display.SetScalarRange(low, high)
        display.SetScalarVisibility(True)
        showLegend(model, "Spread (mm)" if spread else "Distance (mm)")
        return model, low, high

    def hide(self) -> None:
        self._background.restore()
        self._nodes.clear()
        while self._covered:
            self._covered.pop().SetVisibility(True)
        if self._viewpoints is not None:
            self._viewpoints.restore()
        self._viewpoints = None

    def _hideOtherNodes(self) -> None:
        """The prior has a frame of its own, in which a scan's results would mislead."""
        for kind in ("Segmentation", "Model", "Markups"):
            for display in nodesOfClass(self._scene, f"vtkMRML{kind}DisplayNode"):
                if display.GetVisibility() and not display.IsA("vtkMRMLSliceDisplayNode"):
                    display.SetVisibility(False)
                    self._covered.append(display)
