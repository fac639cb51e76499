"""What the modules do, for scripts and for the panels."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent import futures
from pathlib import Path

from jointprior import (
    Case,
    JointPriorError,
    Prior,
    Seeds,
    Structure,
    add_case_steps,
    finish,
    segment,
    train_steps,
)
from jointprior.files import existing_file, read_preset, read_prior, write_preset
from jointprior.progress import Progress, Task
from jointprior.validation import validate_steps

from .browser import PriorBrowser
from .cases import NodeCase, TrainingSet
from .marks import placedIndices, pointsOf
from .nodes import Node, Observers, Scene
from .results import writeResult
from .samples import TRAINING_SEEDS, UNSEEN_SEED, addPhantom
from .segments import labelsFromNode, structuresOf
from .session import Session
from .validation import ValidationNodes, validationNodes
from .volumes import volumeFromNode

FilePath = str | os.PathLike[str]


class Workbench:
    """Everything that the two modules and the effect share: one per scene."""

    def __init__(self, scene: Scene) -> None:
        self.session = Session(scene)
        self.state = self.session.state
        self.training = TrainingSet()
        self.browser = PriorBrowser(scene)
        self._taught: tuple[Node, Node] | None = None
        self.session.listeners.append(self.training.dropDeletedNodes)
        self._observers = Observers()
        self._observers.add(scene, [scene.StartCloseEvent], self.training.clear)

    def close(self) -> None:
        self._observers.clear()
        self.session.close()

    def loadSample(self, ndim: int = 3) -> NodeCase:
        """List generated training cases, and choose an unseen phantom as the image."""
        scene = self.state.scene
        self.training.clear()
        for seed in TRAINING_SEEDS:
            self.training.addNodes(*addPhantom(scene, seed, ndim, f"Training {seed + 1}"))
        unseen = addPhantom(scene, UNSEEN_SEED, ndim, "Phantom")
        self.state.setReference("Image", unseen.image)
        return unseen

    def buildPrior(self) -> Task[Prior]:
        return self.trainOn(self.training.cases(), self.training.chosen)

    def trainOn(self, cases: Iterable[Case], structures: Sequence[Structure | int]) -> Task[Prior]:
        prior = yield from train_steps(cases, structures)
        yield from self._store(prior, "Prior")
        return prior

    @property
    def isTaught(self) -> bool:
        """Whether the chosen prior has just learned from the chosen output."""
        return self._taught == (self.state.reference("Prior"), self.state.output)

    def addToPrior(self) -> Task[Prior]:
        """Learn from the applied result too. The earlier prior stays in the scene."""
        prior, output = self.requirePrior(), self.state.output
        if output is None:
            raise JointPriorError("There is no result to learn from. Run, correct, then Apply.")
        case = NodeCase(output, self.state.image).read(prior.structures)
        taught = yield from add_case_steps(prior, case)
        self._taught = (yield from self._store(taught, "Prior")), output
        return taught

    def validate(self, methods: Sequence[str], *, tune: bool = False) -> Task[ValidationNodes]:
        """Cross-validate the training set. `tune` stores the best weights in a new prior."""
        cases, structures = self.training.cases(), self.training.chosen
        if not methods:
            raise JointPriorError("There is no method to validate. Tick at least one.")
        outcome = yield from validate_steps(cases, structures, methods, tune_weights=tune)
        if outcome.tuning:
            prior = yield from train_steps(cases, structures)
            for method, tuning in outcome.tuning.items():
                prior = prior.with_defaults(method, tuning.settings)
            yield from self._store(prior, "Tuned prior")
        return validationNodes(self.state.scene, outcome)

    def loadPrior(self, path: FilePath) -> Prior:
        data = existing_file(path).read_bytes()
        prior = Prior(read_prior(data, os.fspath(path)))
        self.state.addPrior(prior, Path(path).stem, data)
        return prior

    def loadPreset(self, path: FilePath) -> None:
        method, settings = read_preset(path)
        self.session.setSettings(settings, method)

    def savePreset(self, path: FilePath) -> None:
        write_preset(path, self.state.method, self.state.settings)

    def requirePrior(self) -> Prior:
        prior = self.state.checkPrior()
        if prior is None:
            raise JointPriorError("There is no prior. Load or build one.")
        return prior

    def _store(self, prior: Prior, kind: str) -> Task[Node]:
        """Add a prior to the scene. Compressing a large one takes seconds, so a thread does it."""
        pool = futures.ThreadPoolExecutor(1)
        packing = pool.submit(prior.to_bytes)
        pool.shutdown(wait=False)
        while futures.wait([packing], timeout=0.02).not_done:
            yield Progress(1, "Storing the prior")
        return self.state.addPrior(prior, f"{kind} of {prior.case_count} cases", packing.result())


_workbenches: dict[Scene, Workbench] = {}


def workbenchOf(scene: Scene) -> Workbench:
    if scene not in _workbenches:
        _workbenches[scene] = Workbench(scene)
    return _workbenches[scene]


class Logic:
    """The calls for scripts. They need no widget, and return when they are done."""

    def __init__(self, scene: Scene) -> None:
        self._workbench = workbenchOf(scene)

    @property
    def prior(self) -> Prior | None:
        """The prior that is chosen in the scene."""
        return self._workbench.state.prior

    def train(
        self, cases: FilePath | Sequence[tuple[Node, Node]], labels: Sequence[int] | None = None
    ) -> Prior:
        """Build and choose a prior, from a folder or from (labels, image or None) node pairs."""
        training = TrainingSet()
        if isinstance(cases, str | os.PathLike):
            training.addFolder(os.fspath(cases))
        else:
            for pair in cases:
                training.addNodes(*pair)
        known = {each.label: each for each in training.structures}
        chosen = [known.get(label, label) for label in (known if labels is None else labels)]
        training.leftOut = set(known) - set(labels or known)
        return finish(self._workbench.trainOn(training.cases(), chosen))

    def loadPrior(self, path: FilePath) -> Prior:
        """Read a prior into the scene, and choose it."""
        return self._workbench.loadPrior(path)

    def segment(
        self,
        image: Node,
        *,
        method: str = "auto",
        seeds: Node = None,
        settings: Mapping[str, float] | None = None,
        output: Node = None,
    ) -> Node:
        """Segment a volume node with the chosen prior, and return the segmentation node.

        `seeds` is a point list whose points are named by structure or label, a segmentation or
        a labelmap.
        """
        result = segment(
            volumeFromNode(image),
            self._workbench.state.checkPrior(),
            method=method,
            seeds=None if seeds is None else _seedsFromNode(seeds, image, self.prior),
            settings=settings,
        )
        return writeResult(result, image, output)


def _seedsFromNode(node: Node, image: Node, prior: Prior | None) -> Seeds:
    if node.IsA("vtkMRMLMarkupsNode"):
        points: dict[int | str, list[list[float]]] = {}
        for number, position in zip(placedIndices(node), pointsOf(node), strict=True):
            points.setdefault(node.GetNthControlPointLabel(number), []).append(position.tolist())
        return Seeds(points)
    structures = structuresOf(node, prior.structures if prior else ())
    regions = labelsFromNode(node, structures, volumeFromNode(image))
    return Seeds(regions=regions, names={each.label: each.name for each in structures})
