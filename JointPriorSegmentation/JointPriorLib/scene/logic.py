"""What the modules do, for scripts and for the panels."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from jointprior import Case, JointPriorError, Prior, Seeds, Structure, finish, segment
from jointprior.files import blaming, existing_file, read_preset, write_preset
from jointprior.imaging import resampled
from jointprior.progress import Task

from ..background import jobs
from ..background.process import inBackground
from .belonging import claim, isClaimed, showFrameOf
from .browser import PriorBrowser
from .cases import NodeCase, TrainingSet
from .learning import Learning
from .marks import placedIndices, pointsOf
from .nodes import Node, Observers, Scene, removeNode
from .results import writeResult
from .samples import TRAINING_SEEDS, UNSEEN_SEED, addPhantom, addVolume
from .segments import labelsFromNode, newSegmentation, segmentsOf, structuresOf, writeStructures
from .session import Session
from .surfaces import hasSurfaces
from .tools import Tools
from .validation import ValidationNodes, validationNodes
from .volumes import volumeFromNode
from .worklist import Worklist

FilePath = str | os.PathLike[str]


class Workbench:
    """Everything that the two modules and the effect share: one per scene."""

    def __init__(self, scene: Scene) -> None:
        self.session = Session(scene)
        self.state = self.session.state
        self.tools = Tools(self.session)
        self.training = TrainingSet()
        self.browser = PriorBrowser(scene)
        self.learning = Learning(self.session)
        self.worklist = Worklist(self.session, self.learning)
        self._taught: object = None
        self._shownCase: list[Node] = []
        self.session.listeners.append(self.training.dropDeletedNodes)
        self._observers = Observers()
        self._observers.add(scene, [scene.StartCloseEvent], self._onClosing)

    @property
    def busy(self) -> bool:
        """Whether a background process runs, or is due to. A timer then calls `poll`."""
        return self.learning.chore is not None or self.worklist.busy

    def poll(self) -> None:
        self.learning.poll()
        self.worklist.poll()

    def wait(self) -> None:
        """Work until idle, for scripts that have no timer."""
        while self.busy or self.session.busy:
            self.poll()
            self.session.tick()

    def close(self) -> None:
        self._observers.clear()
        self.worklist.drop()
        self.learning.cancel()
        self.session.close()

    def loadSample(self, ndim: int = 3) -> NodeCase:
        """List generated training cases, and choose an unseen phantom as the image."""
        scene = self.state.scene
        self.training.clear()
        for seed in TRAINING_SEEDS:
            self.training.addNodes(*addPhantom(scene, seed, ndim, f"Training {seed + 1}"))
        unseen = addPhantom(scene, UNSEEN_SEED, ndim, "Phantom")
        self.state.setValue("Effort", "quick")
        self.session.choose(unseen.image)
        return unseen

    def showCase(self, row: int) -> None:
        """Show a training case. One from a file stays in the scene until the next is shown."""
        source, scene, earlier = self.training.sources[row], self.state.scene, self._shownCase
        if self.session.preview is not None:
            raise JointPriorError("A preview is pending. Apply or cancel it first.")
        if isinstance(source, NodeCase):
            labels, image = source
            self._shownCase = []
        else:
            case = source.read(self.training.chosen)
            grid = case.image or case.labels
            image = addVolume(scene, grid, case.name)
            labels = newSegmentation(image, f"{case.name} labels")
            writeStructures(labels, resampled(case.labels, grid), self.training.chosen, grid)
            self._shownCase = [labels, image]
        for node in earlier:
            removeNode(node)
        labels.CreateDefaultDisplayNodes()
        labels.SetDisplayVisibility(True)
        if image is not None:
            if not isClaimed(labels):
                claim(labels, image)
            showFrameOf(labels, image)
            self.session.choose(image)

    def buildPrior(self) -> Task[Prior]:
        return self.trainOn(self.training.cases(), self.training.chosen)

    def trainOn(
        self,
        cases: Sequence[Case],
        structures: Sequence[Structure | int],
        effort: str | None = None,
    ) -> Task[Prior]:
        learned = yield from inBackground(
            jobs.train, cases, structures, effort or self.state.effort
        )
        return self.learning.store(learned, "Prior", "The prior is built, from {count}.")

    @property
    def isTaught(self) -> bool:
        """Whether the chosen prior has just learned from the chosen output."""
        return self._taught == (self.state.reference("Prior"), self.state.output)

    def addToPrior(self) -> Task[Prior]:
        """Learn from the output too, as it is now. The earlier prior stays in the scene."""
        prior, output = self.requirePrior(), self.state.output
        if output is None:
            raise JointPriorError("There is no result to learn from. Run, correct, then Apply.")
        case = NodeCase(output, self.state.image).read(prior.structures)
        learned = yield from inBackground(jobs.teach, self.state.packedPrior(), [case])
        taught = self.learning.store(learned, "Prior", "The prior has learned it, and has {count}.")
        self._taught = self.state.reference("Prior"), output
        return taught

    def teachListed(self, rows: Sequence[int] = ()) -> Task[Prior]:
        """Teach the prior some of the listed training cases, or all of them."""
        cases = self.training.casesFor(self.requirePrior().structures, rows)
        learned = yield from inBackground(jobs.teach, self.state.packedPrior(), cases)
        return self.learning.store(learned, "Prior", "The prior has learned, and has {count}.")

    def validate(self, methods: Sequence[str], *, tune: bool = False) -> Task[ValidationNodes]:
        """Cross-validate the training set. `tune` stores the best weights in a new prior."""
        cases, structures = self.training.cases(), self.training.chosen
        if not methods:
            raise JointPriorError("There is no method to validate. Tick at least one.")
        outcome, learned = yield from inBackground(
            jobs.validate, cases, structures, methods, tune, self.state.effort
        )
        self.session.notice = "The validation is done. See Validate, below."
        if learned is not None:
            scores = "; ".join(
                f"{method} has Dice {each.nested_dice:.3f} tuned, {each.default_dice:.3f} before"
                for method, each in outcome.tuning.items()
            )
            self.learning.store(learned, "Tuned prior", f"The weights are searched: {scores}.")
        return validationNodes(self.state.scene, outcome)

    def loadPrior(self, path: FilePath) -> Prior:
        with blaming(path):
            self.state.addPrior(existing_file(path).read_bytes(), Path(path).stem)
        return self.requirePrior()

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

    def _onClosing(self) -> None:
        self.worklist.drop()
        self.training.clear()
        self.learning.forgetWarnings()
        self._taught, self._shownCase = None, []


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
        self,
        cases: FilePath | Sequence[tuple[Node, Node]],
        labels: Sequence[int] | None = None,
        *,
        effort: str | None = None,
    ) -> Prior:
        """Build and choose a prior, from a folder or from (labels, image or None) node pairs.

        `effort` is one of `jointprior.EFFORTS`. By default it is the one that the panel shows.
        """
        training = TrainingSet()
        if isinstance(cases, str | os.PathLike):
            training.addFolder(os.fspath(cases))
        else:
            for pair in cases:
                training.addNodes(*pair)
        known = {each.label: each for each in training.structures}
        chosen = [known.get(label, label) for label in (known if labels is None else labels)]
        training.leftOut = set(known) - set(labels or known)
        return finish(self._workbench.trainOn(training.cases(), chosen, effort))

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
        wantsSurfaces = output is None or not segmentsOf(output) or hasSurfaces(output)
        output = writeResult(result, image, output)
        if wantsSurfaces and min(result.labels.shape) > 1:
            output.CreateClosedSurfaceRepresentation()
        return output


def _seedsFromNode(node: Node, image: Node, prior: Prior | None) -> Seeds:
    if node.IsA("vtkMRMLMarkupsNode"):
        points: dict[int | str, list[list[float]]] = {}
        for number, position in zip(placedIndices(node), pointsOf(node), strict=True):
            points.setdefault(node.GetNthControlPointLabel(number), []).append(position.tolist())
        return Seeds(points)
    structures = structuresOf(node, prior.structures if prior else ())
    regions = labelsFromNode(node, structures, volumeFromNode(image))
    return Seeds(regions=regions, names={each.label: each.name for each in structures})
