"""Surfaces and colour overlays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import slicer
import vtk

from jointprior import Structure, Volume
from jointprior.imaging import affine

from .nodes import Node, Scene, nodesOfClass
from .volumes import fillImage, toArray, toMatrix


def surfaceOf(distance: Volume) -> Any:
    """Return the zero level of a signed distance, closed at the border. A slice becomes a slab."""
    depth, matrix = -distance.voxels.astype(np.float32), distance.voxel_to_ras
    for axis in np.flatnonzero(np.array(depth.shape) == 1):
        depth, along = depth.repeat(2, axis), np.eye(3)[axis]
        matrix = matrix @ affine(np.diag(1 - along / 2), -along / 4)
    # Mirrored values close the surface half a voxel beyond the border.
    padded = -np.abs(np.pad(depth, 1, mode="edge"))
    padded[1:-1, 1:-1, 1:-1] = depth
    image = fillImage(vtk.vtkImageData(), padded, (-1, -1, -1))
    contour = vtk.vtkFlyingEdges3D(compute_scalars=False, compute_normals=True)
    contour.SetInputData(image)
    contour.SetValue(0, 0.0)
    toWorld = vtk.vtkTransform()
    toWorld.SetMatrix(toMatrix(matrix))
    last = vtk.vtkTransformPolyDataFilter()
    last.SetTransform(toWorld)
    last.SetInputConnection(contour.GetOutputPort())
    if np.linalg.det(matrix) < 0:
        mirrored, last = last, vtk.vtkReverseSense()
        last.SetInputConnection(mirrored.GetOutputPort())
    contour.Update()
    if contour.GetOutput().GetNumberOfPoints() == 0:
        return vtk.vtkPolyData()
    last.Update()
    surface = vtk.vtkPolyData()
    surface.ShallowCopy(last.GetOutput())
    return surface


def paler(structure: Structure) -> Structure:
    red, green, blue = ((1 + each) / 2 for each in structure.color)
    return replace(structure, color=(red, green, blue))


def showSurface(model: Node, distance: Volume, structure: Structure, *, outline: bool) -> None:
    """Show a level set as a surface in 3D or, with `outline`, as a line in the slice views."""
    if model.GetPolyData() is not None:
        # A new mesh object would make every view rebuild its pipeline.
        wasModifying = model.StartModify()
        model.GetPolyData().ShallowCopy(surfaceOf(distance))
        model.GetPolyData().Modified()
        model.EndModify(wasModifying)
        return
    display = model.GetDisplayNode()
    display.SetColor(paler(structure).color if outline else structure.color)
    display.SetVisibility2D(outline)
    display.SetVisibility3D(not outline)
    model.SetSelectable(False)
    model.SetAndObservePolyData(surfaceOf(distance))


def colorOverlay(volume: Node, limit: float, *, signed: bool) -> None:
    """Colour a volume from blue to red if it is signed, and else in heat colours above zero."""
    display = volume.GetDisplayNode()
    display.SetAutoWindowLevel(False)
    display.SetInterpolate(False)
    display.SetWindowLevelMinMax(-limit if signed else 0, limit)
    table = "DivergingBlueRed" if signed else "Plasma"
    display.SetAndObserveColorNodeID(f"vtkMRMLColorTableNodeFile{table}.txt")
    display.SetThreshold(-2 * limit if signed else 0.05 * limit, 2 * limit)
    display.SetApplyThreshold(True)


def showLegend(node: Node, title: str) -> None:
    """Show the scale of a temporary node's colours, in the views that show the node."""
    legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(node)
    legend.SetSaveWithScene(False)
    legend.SetTitleText(title)
    legend.SetLabelFormat("%.2g")
    legend.SetSize(0.1, 0.4)  # The default covers a third of a small view.
    legend.SetNumberOfLabels(3)
    legend.SetVisibility(True)


class SliceLayer:
    """Shows a volume in one layer of every slice view, and puts back what was there."""

    def __init__(self, scene: Scene, layer: str) -> None:
        self._scene, self._layer = scene, layer
        self._shownId: str | None = None
        self._before: list[tuple[Node, str | None, float]] = []

    def show(self, volume: Node) -> None:
        views = nodesOfClass(self._scene, "vtkMRMLSliceCompositeNode")
        self._before = self._before or [
            (view, getattr(view, f"Get{self._layer}VolumeID")(), view.GetForegroundOpacity())
            for view in views
        ]
        self._shownId = volume.GetID()
        for view in views:
            if getattr(view, f"Get{self._layer}VolumeID")() != volume.GetID():
                self._set(view, volume.GetID(), 0.7 if self._layer == "Foreground" else 0.0)

    def restore(self) -> None:
        for view, volumeId, opacity in self._before:
            if getattr(view, f"Get{self._layer}VolumeID")() not in (self._shownId, None, ""):
                continue  # The user has put another scan there since.
            known = volumeId and self._scene.GetNodeByID(volumeId)
            self._set(view, volumeId if known else None, opacity)
        self._before = []

    def _set(self, view: Node, volumeId: str | None, opacity: float) -> None:
        getattr(view, f"Set{self._layer}VolumeID")(volumeId)
        view.SetForegroundOpacity(opacity)


class Viewpoints:
    """Where the slice views and the cameras are now, so that they can be put back."""

    def __init__(self, scene: Scene) -> None:
        self._slices = [
            (view, toArray(view.GetSliceToRAS()), view.GetFieldOfView(), view.GetXYZOrigin())
            for view in nodesOfClass(scene, "vtkMRMLSliceNode")
        ]
        self._cameras = [
            (
                node,
                node.GetPosition(),
                node.GetFocalPoint(),
                node.GetViewUp(),
                node.GetParallelScale(),
            )
            for node in nodesOfClass(scene, "vtkMRMLCameraNode")
        ]

    def restore(self) -> None:
        for view, matrix, field, origin in self._slices:
            view.GetSliceToRAS().DeepCopy(toMatrix(matrix))
            view.SetFieldOfView(*field)
            view.SetXYZOrigin(*origin)
            view.UpdateMatrices()
        for node, position, focus, up, scale in self._cameras:
            node.SetPosition(position)
            node.SetFocalPoint(focus)
            node.SetViewUp(up)
            node.SetParallelScale(scale)
            node.ResetClippingRange()


def jumpSlices(scene: Scene, position: Any, *, centered: bool = False) -> None:
    for view in nodesOfClass(scene, "vtkMRMLSliceNode"):
        jump = view.JumpSliceByCentering if centered else view.JumpSliceByOffsetting
        jump(*map(float, position))
