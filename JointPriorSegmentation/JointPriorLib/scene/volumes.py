"""Volume nodes to engine volumes and back. The engine always works in world coordinates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from jointprior import JointPriorError, Volume
from jointprior.imaging import Array, affine

from .nodes import Node

_IN_PIXELS = "JointPrior.InPixels"
_LUMINANCE = np.array([0.2125, 0.7154, 0.0721], np.float32)


def toArray(matrix: Any) -> Array:
    return np.array([[matrix.GetElement(row, column) for column in range(4)] for row in range(4)])


def toMatrix(array: Array) -> Any:
    matrix = vtk.vtkMatrix4x4()
    matrix.DeepCopy(array.ravel().tolist())
    return matrix


def nodeToWorld(node: Node) -> Array:
    """Return the matrix of the transforms above a node, which must all be linear."""
    parent, matrix = node.GetParentTransformNode(), vtk.vtkMatrix4x4()
    if parent is not None:
        if not parent.IsTransformToWorldLinear():
            raise JointPriorError(
                f"{node.GetName()} is under a non-linear transform. "
                "In the Data module, right-click its transform icon and choose Harden transform."
            )
        parent.GetMatrixTransformToWorld(matrix)
    return toArray(matrix)


def voxelsOf(image: Any) -> Array:
    """Return a view of an image's voxels as [i, j, k, component]."""
    flat = numpy_support.vtk_to_numpy(image.GetPointData().GetScalars())
    return flat.reshape(*image.GetDimensions()[::-1], -1).transpose(2, 1, 0, 3)


def voxelToWorld(node: Node) -> Array:
    matrix = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(matrix)
    return nodeToWorld(node) @ toArray(matrix)


def isUsable(node: Node) -> bool:
    """Whether `volumeFromNode` will take a node."""
    if node is None or node.GetImageData() is None:
        return False
    parent = node.GetParentTransformNode()
    isLinear = parent is None or bool(parent.IsTransformToWorldLinear())
    return isLinear and node.GetImageData().GetPointData().GetScalars() is not None


def gridOf(node: Node) -> Volume:
    """Return a volume node's shape and geometry, without working out the grey of any colours."""
    image = node.GetImageData()
    if image is None or image.GetPointData().GetScalars() is None:
        raise JointPriorError(f"{node.GetName()} has no voxels. Choose a loaded image.")
    matrix = voxelToWorld(node) @ affine(np.eye(3), image.GetExtent()[::2])
    return Volume(voxelsOf(image)[..., 0], matrix, calibrated=not node.GetAttribute(_IN_PIXELS))


def volumeFromNode(node: Node) -> Volume:
    """Return a volume node as the engine sees it. The voxels are shared, not copied."""
    grid, voxels = gridOf(node), voxelsOf(node.GetImageData())
    if voxels.shape[-1] in (3, 4) and voxels.dtype == np.uint8:
        voxels = voxels[..., :3] @ _LUMINANCE
    return replace(grid, voxels=voxels)


def fillImage(image: Any, voxels: Array, start: Any = (0, 0, 0)) -> Any:
    """Copy voxels into a VTK image whose first index is `start`."""
    ends = [(int(low), int(low) + size - 1) for low, size in zip(start, voxels.shape, strict=True)]
    image.SetExtent(*ends[0], *ends[1], *ends[2])
    flat = voxels.ravel("F").astype(voxels.dtype.newbyteorder("="), copy=False)
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(flat, deep=True))
    return image


def orientedImage(volume: Volume, lattice: Array, owner: Node) -> Any:
    """Return a crop of the voxel lattice `lattice` as a labelmap for the segmentation `owner`."""
    start = np.rint(np.linalg.solve(lattice, volume.voxel_to_ras)[:3, 3])
    image = fillImage(slicer.vtkOrientedImageData(), volume.voxels, start)
    image.SetImageToWorldMatrix(toMatrix(np.linalg.solve(nodeToWorld(owner), lattice)))
    return image


def updateVolumeNode(node: Node, volume: Volume) -> None:
    node.SetIJKToRASMatrix(toMatrix(np.linalg.solve(nodeToWorld(node), volume.voxel_to_ras)))
    node.SetAttribute(_IN_PIXELS, None if volume.calibrated else "1")
    node.SetAndObserveImageData(fillImage(vtk.vtkImageData(), volume.voxels))
