"""Creating, watching and removing MRML nodes."""

from __future__ import annotations

import base64
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import slicer
import vtk

Node = Any
Scene = Any


def addNode(scene: Scene, className: str, name: str, *, temporary: bool = False) -> Node:
    """Add a node with its display node. A temporary node is not saved with the scene."""
    node = getattr(slicer, className)()
    # Slicer would also number a name whose earlier bearer has left, such as a reopened patient's.
    isFree = temporary or scene.GetFirstNodeByName(name) is None
    node.SetName(name if isFree else scene.GenerateUniqueName(name))
    node.SetSaveWithScene(not temporary)
    scene.AddNode(node)
    if node.IsA("vtkMRMLDisplayableNode"):
        node.CreateDefaultDisplayNodes()
        if node.GetDisplayNode() is not None:
            node.GetDisplayNode().SetSaveWithScene(not temporary)
    return node


def isAlive(node: Node) -> bool:
    return node is not None and node.GetScene() is not None and node.GetScene().IsNodePresent(node)


def removeNode(node: Node) -> None:
    """Remove a node with its display and storage nodes, unless it has gone already."""
    if not isAlive(node):
        return
    scene, helpers = node.GetScene(), []
    if node.IsA("vtkMRMLDisplayableNode"):
        helpers += [node.GetNthDisplayNode(n) for n in range(node.GetNumberOfDisplayNodes())]
    if node.IsA("vtkMRMLStorableNode"):
        helpers.append(node.GetStorageNode())
    for each in [node, *helpers]:
        if isAlive(each):
            scene.RemoveNode(each)


@contextmanager
def drawnOnce() -> Iterator[None]:
    """Hold the views' redrawing until many changes are made. A bare scene has no views."""
    with slicer.util.RenderBlocker() if hasattr(slicer, "app") else nullcontext():
        yield


def nodesOfClass(scene: Scene, className: str) -> list[Node]:
    count = scene.GetNumberOfNodesByClass(className)
    return [scene.GetNthNodeByClass(n, className) for n in range(count)]


def encoded(value: Any) -> str:
    # Base64, because the scene file does not escape every character of a parameter or attribute.
    return base64.b64encode(json.dumps(value).encode()).decode()


def decoded(text: str | None, default: Any = None) -> Any:
    return json.loads(base64.b64decode(text)) if text else default


def attribute(node: Node, name: str) -> Any:
    return decoded(node.GetAttribute(name)) if node else None


def setAttribute(node: Node, name: str, value: Any) -> None:
    node.SetAttribute(name, encoded(value))


class NodePool:
    """Nodes that are made on demand, by key, and removed together."""

    def __init__(self, scene: Scene, *, temporary: bool = True) -> None:
        self._scene, self._temporary = scene, temporary
        self._nodes: dict[object, Node] = {}

    def __bool__(self) -> bool:
        return any(map(isAlive, self._nodes.values()))

    def nodes(self) -> list[Node]:
        return list(filter(isAlive, self._nodes.values()))

    def find(self, key: object) -> Node:
        node = self._nodes.get(key)
        return node if isAlive(node) else None

    def get(self, key: object, className: str, name: str) -> Node:
        if self.find(key) is None:
            self._nodes[key] = addNode(self._scene, className, name, temporary=self._temporary)
        return self._nodes[key]

    def remove(self, key: object) -> None:
        removeNode(self._nodes.pop(key, None))

    def clear(self) -> None:
        for key in list(self._nodes):
            self.remove(key)


class Observers:
    """VTK observations that end together."""

    def __init__(self) -> None:
        self._tags: list[tuple[Any, int]] = []

    def __len__(self) -> int:
        return len(self._tags)

    def add(self, subject: Any, events: list[Any], callback: Callable[[], object]) -> None:
        for event in events:
            self._tags.append((subject, subject.AddObserver(event, lambda *_: callback())))

    def addForNode(self, scene: Scene, event: int, callback: Callable[[Node], object]) -> None:
        """Observe a scene event that names a node."""

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def forward(_scene: Scene, _event: str, node: Node) -> None:
            callback(node)

        self._tags.append((scene, scene.AddObserver(event, forward)))

    def clear(self) -> None:
        while self._tags:
            subject, tag = self._tags.pop()
            subject.RemoveObserver(tag)
