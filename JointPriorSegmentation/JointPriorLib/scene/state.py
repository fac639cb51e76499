"""The user's choices, kept in the scene so that saving and reopening restores them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import slicer

from jointprior import METHODS, JointPriorError, Prior, Structure
from jointprior.methods import method_named
from jointprior.settings import Parameter, Settings
from jointprior.training import USUAL_EFFORT

from ..background.jobs import PackedPrior
from .belonging import belongs, claim
from .colors import distinct
from .nodes import Node, Scene, attribute, decoded, encoded, nodesOfClass, setAttribute
from .priors import addPriorNode, priorData

_OUTPUT, _STRUCTURES = "JointPrior.Output", "JointPrior.Structures"
_TAG = "JointPrior"
_FORMAT = 2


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
        return decoded(self.node.GetParameter(name) if self.node else "", default)

    def setValue(self, name: str, value: Any) -> None:
        self._writable().SetParameter(name, encoded(value))

    def reference(self, role: str) -> Node:
        return self.node.GetNodeReference(role) if self.node else None

    def setReference(self, role: str, node: Node) -> None:
        self._writable().SetNodeReferenceID(role, node.GetID() if node else None)

    @property
    def image(self) -> Node:
        return self.reference("Image")

    @property
    def output(self) -> Node:
        """The segmentation that Apply writes to. Each image, and each frame, has its own."""
        for node in nodesOfClass(self.scene, "vtkMRMLSegmentationNode"):
            if node.GetAttribute(_OUTPUT) and belongs(node, self.image):
                return node
        return None

    def setOutput(self, node: Node) -> None:
        if self.image is None:
            raise JointPriorError("An output belongs to an image. Choose the image first.")
        if self.output is not None:
            self.output.RemoveAttribute(_OUTPUT)
        if node is not None:
            claim(node, self.image).SetAttribute(_OUTPUT, "1")
        self.announce()

    def upgrade(self) -> None:
        """Take over the one output that a scene of format 1 names."""
        output, image = self.reference("Output"), self.reference("OutputImage")
        if output is not None and image is not None:
            claim(output, image).SetAttribute(_OUTPUT, "1")
            self.setReference("Output", None)

    @property
    def method(self) -> str:
        return self.value("Method", "auto")

    @property
    def effort(self) -> str:
        """How long training may take."""
        return self.value("Effort", USUAL_EFFORT)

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
            self._decoded = None
            return None
        if self._decoded is None or self._decoded[0] is not node:
            self._decoded = None  # One large prior at a time.
            prior = Prior.from_bytes(priorData(node))
            named = structuresFrom(attribute(node, _STRUCTURES) or [])
            self._decoded = node, prior.with_structures(named or distinct(prior.structures))
        return self._decoded[1]

    def addPrior(self, prior: Prior | bytes, name: str) -> Node:
        """Put a prior, or its file's bytes, into the scene and choose it.

        `name` may hold {count}, for the number of its cases.
        """
        data = prior if isinstance(prior, bytes) else prior.to_bytes()
        prior = Prior.from_bytes(prior) if isinstance(prior, bytes) else prior
        name = name.replace("{count}", f"{prior.case_count} case{'s' * (prior.case_count > 1)}")
        node = addPriorNode(self.scene, self.scene.GenerateUniqueName(name), data)
        self._decoded = node, prior.with_structures(distinct(prior.structures))
        self.setReference("Prior", node)
        return node

    def packedPrior(self) -> PackedPrior:
        return PackedPrior(priorData(self.reference("Prior")), self.structures)

    def forgetPrior(self) -> None:
        self._decoded = None

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The prior's structures or, without a prior, those that the user has named."""
        if self.prior is not None:
            return self.prior.structures
        return structuresFrom(self.value("Structures", [[1, None]]))

    def setStructures(self, structures: Sequence[Structure]) -> None:
        """Replace the names and colours. A prior's file stays as it is, until it is saved."""
        rows = [astuple(each) for each in structures]
        if (prior := self.prior) is None:
            self.setValue("Structures", rows)
            return
        self._decoded = self.reference("Prior"), prior.with_structures(structures)
        setAttribute(self.reference("Prior"), _STRUCTURES, rows)
        self.announce()

    def nameStructure(self, label: int | None, name: str) -> None:
        """Rename a structure, or add one if `label` is None. Only for work without a prior."""
        known = {each.label: each for each in self.structures}
        new = Structure.numbered(label or max(known) + 1, name.strip())
        if any(new.name.casefold() == s.name.casefold() for k, s in known.items() if k != label):
            raise JointPriorError(
                f"There is already a structure named {new.name}. Give another name."
            )
        self.setStructures(distinct([*{**known, new.label: new}.values()]))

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


def structuresFrom(rows: Sequence[Sequence[Any]]) -> tuple[Structure, ...]:
    """Read structures from JSON. In format 1 they have a label and a name only."""
    return tuple(
        Structure(label, name, tuple(rest[0]), *rest[1:])
        if rest
        else Structure.numbered(label, name)
        for label, name, *rest in rows
    )
