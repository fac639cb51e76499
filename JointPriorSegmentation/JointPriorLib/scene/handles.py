"""Slicer's transform handles, on a copy of the start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jointprior import JointPriorError
from jointprior.imaging import Array, transform

from .display import jumpSlices
from .nodes import NodePool, Scene
from .preview import Preview
from .segments import writeStructures
from .volumes import nodeToWorld


class Handles:
    """`label` is the structure that they move, or 0 for all."""

    def __init__(self, scene: Scene, preview: Preview, label: int) -> None:
        self.label, self._grid, self._nodes = label, preview.grid, NodePool(scene)
        moved = [each for each in preview.structures if label in (0, each.label)]
        mask = np.isin(preview.labels.voxels, [each.label for each in moved])
        if not mask.any():
            raise JointPriorError("There is no start to move. Click inside the structure instead.")
        middle = np.argwhere(mask).mean(axis=0)[:, None]
        self.center = transform(preview.labels.voxel_to_ras, middle)[:, 0]

        self._copy = self._nodes.get("copy", "vtkMRMLSegmentationNode", "Moved start")
        labels = replace(preview.labels, voxels=preview.labels.voxels * mask)
        writeStructures(self._copy, labels, moved, preview.grid)
        self._copy.GetDisplayNode().SetOpacity2DFill(0.4)
        if min(preview.grid.shape) > 1:
            self._copy.CreateClosedSurfaceRepresentation()

        self.node = self._nodes.get("move", "vtkMRMLLinearTransformNode", "Move of the start")
        self.node.SetCenterOfTransformation(*self.center)
        self._copy.SetAndObserveTransformNodeID(self.node.GetID())
        display = self.node.GetDisplayNode()
        display.SetEditorScalingEnabled(True)
        display.SetEditorScalingSliceEnabled(True)
        display.SetEditorVisibility3D(min(preview.grid.shape) > 1)
        display.SetEditorVisibility(True)
        jumpSlices(scene, self.center)

    @property
    def isShown(self) -> bool:
        return len(self._nodes.nodes()) == 2

    @property
    def move(self) -> Array:
        """What the user has done with them, as a matrix on voxel indices."""
        matrix = self._grid.voxel_to_ras
        return np.linalg.solve(matrix, nodeToWorld(self._copy) @ matrix)

    def remove(self) -> None:
        self._nodes.clear()
