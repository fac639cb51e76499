"""A prior's file, held by a node. This imports no SciPy, since it also runs as a scene loads.

The node is a model of one point, with the bytes as a field array. Of the kinds that Slicer saves,
that is the one whose content no tooltip, module or view tries to show.
"""

from __future__ import annotations

import base64
import zlib

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from .nodes import Node, Scene, nodesOfClass, removeNode

PRIOR_CLASS, PRIOR_ATTRIBUTE = "vtkMRMLModelNode", "JointPrior.Prior"
_FORMAT = 2
_ARRAY = "JointPrior"


def addPriorNode(scene: Scene, name: str, data: bytes) -> Node:
    array = numpy_support.numpy_to_vtk(np.frombuffer(data, np.uint8), deep=True)
    array.SetName(_ARRAY)
    mesh, points = vtk.vtkPolyData(), vtk.vtkPoints()
    points.InsertNextPoint(0, 0, 0)  # A model with no point is not saved.
    mesh.SetPoints(points)
    mesh.GetFieldData().AddArray(array)
    node = slicer.vtkMRMLModelNode()
    node.SetName(name)
    node.SetAttribute(PRIOR_ATTRIBUTE, str(_FORMAT))
    node.SetDescription("A JointPrior prior. Save it as .vtk or .vtp: other formats lose it.")
    node.SetAndObservePolyData(mesh)
    scene.AddNode(node)
    node.AddDefaultStorageNode("prior.vtk")
    node.GetStorageNode().SetDefaultWriteFileExtension("vtk")
    return node


def priorData(node: Node) -> bytes:
    """Return the bytes of the prior's file, or none if the node has lost them."""
    if node.IsA("vtkMRMLTextNode"):
        try:
            return base64.b64decode(node.GetText())
        except ValueError:
            return b""
    array = node.GetMesh() and node.GetMesh().GetFieldData().GetArray(_ARRAY)
    return numpy_support.vtk_to_numpy(array).tobytes() if array else b""


def priorChecksum(node: Node) -> str:
    return f"{zlib.crc32(priorData(node)):08x}"


def upgradePriors(scene: Scene) -> None:
    """Replace the text nodes of format 1, whose whole text would be their tooltip."""
    for old in nodesOfClass(scene, "vtkMRMLTextNode"):
        if old.GetAttribute(PRIOR_ATTRIBUTE) and (data := priorData(old)):
            new = addPriorNode(scene, old.GetName(), data)
            for choices in nodesOfClass(scene, "vtkMRMLScriptedModuleNode"):
                if choices.GetNodeReference("Prior") is old:
                    choices.SetNodeReferenceID("Prior", new.GetID())
            removeNode(old)
