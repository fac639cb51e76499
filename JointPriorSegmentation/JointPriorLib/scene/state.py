"""The user's choices, kept in the scene so that saving and reopening restores them."""

from __future__ import annotations

import base64
import binascii
import json
from collections.abc import Mapping
from typing import Any

import slicer

from jointprior import METHODS, JointPriorError, Prior, Structure
from jointprior.methods import method_named
from jointprior.settings import Parameter, Settings

from .nodes import Node, Scene

PRIOR_ATTRIBUTE = "JointPrior.Prior"
_TAG = "JointPrior"
_FORMAT = 1


class State:
    """One singleton parameter node, which both modules and the effect share."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self._decoded: tuple[Node, Prior] | None = None

    @property
    def node(self) -> Node:
        """The parameter node, or None until something has been chosen."""
        return self.scene.GetSingletonNode(_TAG, "vtkMRMLScriptedModuleNode")

    def value(self, name: str, default: Any = None) -> Any:
        text = self.node.GetParameter(name) if self.node else ""
        return json.loads(base64.b64decode(text)) if text else default

    def setValue(self, name: str, value: Any) -> None:
        # Base64, because the scene file does not escape every character of a parameter.
        self._writable().SetParameter(name, base64.b64encode(json.dumps(value).encode()).decode())

    def reference(self, role: str) -> Node:
        return self.node.GetNodeReference(role) if self.node else None

    def setReference(self, role: str, node: Node) -> None:
        self._writable().SetNodeReferenceID(role, node.GetID() if node else None)

    @property
    def image(self) -> Node:
        return self.reference("Image")

    @property
    def output(self) -> Node:
        """The segmentation that Apply writes to. A choice holds for one image only."""
        return self.reference("Output") if self.reference("OutputImage") is self.image else None

    def setOutput(self, node: Node) -> None:
        self.setReference("Output", node)
        self.setReference("OutputImage", self.image)

    @property
    def method(self) -> str:
        return self.value("Method", "auto")

    @property
    def settings(self) -> dict[str, float]:
        """The values that the user has set for the present method."""
        return self.value(f"Settings.{self.method}", {})

    def configure(self, method: str, settings: Mapping[str, float] | None = None) -> None:
        """Choose a method, and replace its settings if any are given."""
        Settings(method_named(method).parameters, settings or {})
        if settings is not None:
            self.setValue(f"Settings.{method}", dict(settings))
        self.setValue("Method", method)

    def settingsWith(
        self, parameter: Parameter, labels: tuple[int, ...], value: float
    ) -> dict[str, float]:
        """Return the settings with one value changed, for the run, a structure or a pair."""
        ordered = labels if parameter.ordered else sorted(labels)
        return {**self.settings, ".".join([parameter.name, *map(str, ordered)]): value}

    def setting(self, name: str, *labels: int) -> float:
        """Return the value in force: the user's, else the prior's, else the method's."""
        defaults = self.prior.defaults.get(self.method, {}) if self.prior else {}
        values = {**defaults, **self.settings}
        return Settings(METHODS[self.method].parameters, values).get(name, *labels)

    @property
    def prior(self) -> Prior | None:
        """The chosen prior. A damaged one counts as none here, and `checkPrior` says why."""
        try:
            return self.checkPrior()
        except JointPriorError:
            return None

    def checkPrior(self) -> Prior | None:
        node = self.reference("Prior")
        if node is None:
            return None
        if self._decoded is None or self._decoded[0] is not node:
            try:
                data = base64.b64decode(node.GetText())
            except (binascii.Error, ValueError):
                data = b""
            self._decoded = node, Prior.from_bytes(data)
        return self._decoded[1]

    def addPrior(self, prior: Prior, name: str, data: bytes | None = None) -> Node:
        """Put a prior into the scene, as a text node, and choose it. `data` is its bytes."""
        node = slicer.vtkMRMLTextNode()
        node.SetName(self.scene.GenerateUniqueName(name))
        node.SetAttribute(PRIOR_ATTRIBUTE, str(_FORMAT))
        node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)
        node.SetText(base64.b64encode(data or prior.to_bytes()).decode())
        self._decoded = node, prior
        self.scene.AddNode(node)
        self.setReference("Prior", node)
        return node

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The prior's structures or, without a prior, those that the user has named."""
        if self.prior is not None:
            return self.prior.structures
        return tuple(Structure.numbered(*each) for each in self.value("Structures", [[1, None]]))

    def nameStructure(self, label: int | None, name: str) -> None:
        """Rename a structure, or add one if `label` is None. Only for work without a prior."""
        names = {each.label: each.name for each in self.structures}
        label = label or max(names) + 1
        name = Structure.numbered(label, name.strip()).name
        if any(name.casefold() == text.casefold() for key, text in names.items() if key != label):
            raise JointPriorError(f"There is already a structure named {name}. Give another name.")
        self.setValue("Structures", sorted({**names, label: name}.items()))

    def announce(self) -> None:
        """Tell observers of a change that lies outside the parameter node, such as a new mark."""
        self._writable().Modified()

    def _writable(self) -> Node:
        if self.node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(_TAG)
            node.SetName(_TAG)
            self.scene.AddNode(node)
        self.node.SetParameter("Format", str(_FORMAT))
        return self.node
