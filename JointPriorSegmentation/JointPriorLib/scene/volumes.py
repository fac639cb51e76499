"""Volume nodes to engine volumes and back. The engine always works in world coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from jointprior import JointPriorError, Volume
from jointprior.imaging import Array, affine

from .nodes import Node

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


def volumeFromNode(node: Node) -> Volume:
    """Return a volume node as the engine sees it. The voxels are shared, not copied."""
    image = node.GetImageData()
    if image is None or image.GetPointData().GetScalars() is None:
        raise JointPriorError(f"{node.GetName()} has no voxels. Choose a loaded image.")
    voxels = voxelsOf(image)
    if voxels.shape[-1] in (3, 4) and voxels.dtype == np.uint8:
        voxels = voxels[..., :3] @ _LUMINANCE
    return Volume(voxels, voxelToWorld(node) @ affine(np.eye(3), image.GetExtent()[::2]))


def fillImage(image: Any, voxels: Array, start: Any = (0, 0, 0)) -> Any:
    """Copy voxels into a VTK image whose first index is `start`."""
    ends = [(int(low), int(low) + size - 1) for low, size in zip(start, voxels.shape, strict=True)]
    image.SetExtent(*ends[0], *ends[1], *ends[2])
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(voxels.ravel("F"), deep=True))
    return image


def orientedImage(volume: Volume, lattice: Array, owner: Node) -> Any:
    """Return a crop of the voxel lattice `lattice` as a labelmap for the segmentation `owner`."""
    start = np.rint(np.linalg.solve(lattice, volume.voxel_to_ras)[:3, 3])
    image = fillImage(slicer.vtkOrientedImageData(), volume.voxels, start)
    image.SetImageToWorldMatrix(toMatrix(np.linalg.solve(nodeToWorld(owner), lattice)))
    return image


def updateVolumeNode(node: Node, volume: Volume) -> None:
    node.SetIJKToRASMatrix(toMatrix(np.linalg.solve(nodeToWorld(node), volume.voxel_to_ras)))
    node.SetAndObserveImageData(fillImage(vtk.vtkImageData(), volume.voxels))
