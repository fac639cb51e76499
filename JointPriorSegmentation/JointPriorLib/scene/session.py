"""The interactive workflow: a run, its result, and the scan in view, kept in step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jointprior import Caution, JointPriorError, Result
from jointprior.files import Figures

from ..labelmaps import figuresOf, inIndices, leastCertain
from . import marks
from .belonging import belongs, claimedNodes, showOnly
from .edits import Edits, wasApplied
from .handles import Handles
from .marking import LOCKED, START, Marking
from .nodes import Node, Scene, drawnOnce, isAlive
from .preview import PREVIEW_ATTRIBUTE
from .priors import upgradePriors
from .request import missingInput, takesStart
from .results import ApplyUndo, keepSnapshot, renamed
from .runner import Runner
from .segments import segmentsOf
from .surfaces import hasSurfaces, surfaceSteps
from .viewing import isAway, putInViews, strayImage
from .volumes import gridOf


class Session(Runner):
    """The work follows the scan in view. With a preview pending it waits, and is `away`."""

    def __init__(self, scene: Scene) -> None:
        self._viewLeads = True
        self.chosen: Node = None
        """The image that was last put into the views here, and not by the user."""
        self.handles: Handles | None = None
        self._toMove: int | None = None
        self._followed = Marking()
        self._reopenedAt: str | None = None
        """The digest of the applied corrections, while a further one has reopened the run."""
        super().__init__(scene)
        self.undo, self.edits = ApplyUndo(), Edits(self.state, self.corrector)
        self._stale.add("import")

    @property
    def canRun(self) -> bool:
        """Whether a correction reaches a run: the present one, or one that it reopens."""
        if self.preview is not None:
            return True
        return self.edits.isFound and not missingInput(self.state)

    @property
    def stray(self) -> Node:
        """A scan in some view that is not the one being worked on, and will not become it."""
        isFollowed = self.preview is None and isAway(self.state)
        return None if isFollowed else strayImage(self.state)

    @property
    def away(self) -> Node:
        """The scan that has taken the image's place in the views, while a preview is pending."""
        return strayImage(self.state) if self.preview and isAway(self.state) else None

    @property
    def figures(self) -> tuple[Figures, ...]:
        """The measurements of the resting preview or, if there is no preview, of the output."""
        if self.preview is None:
            return self.edits.figures
        return figuresOf(self.result) if self.result else ()

    @property
    def warnings(self) -> tuple[Caution, ...]:
        if self.result is not None:
            return self.result.warnings
        return () if self.preview else self.edits.warnings

    def choose(self, image: Node) -> None:
        """Show an image, and work on it as soon as no preview is pending."""
        if self.preview is None or image is None:
            self.state.setReference("Image", image)
        self.chosen = image
        if image is not None:
            putInViews(self.scene, image)

    def sync(self) -> None:
        """Act now on what has changed in the scene, instead of at the next tick."""
        self._catchUp()

    def takeUp(self) -> None:
        """Take the image's output and marks as they are, as if the user had just come to it."""
        self._stale.add("subject")
        self._catchUp()

    @drawnOnce()
    def apply(self, output: Node = None, write: Callable[[Result], object] | None = None) -> Node:
        """Write the preview into a segmentation, as one undo step, and end the run.

        `write` does the writing itself, for a caller that has its own masking and its own undo.
        """
        self._catchUp()
        preview = self._shown()
        result = self.result or renamed(preview.run.result(), preview.structures)
        if write is None:
            output = self.undo.write(result, self.state.image, output or self.state.output)
        else:
            write(result)
        self.state.setOutput(output)
        self.cancel()
        if write is None:
            self.showSurfaces()
        found = None if write else inIndices(result.labels, preview.grid)
        doubt = leastCertain(result.uncertainty, preview.grid)
        self.edits.note(figuresOf(result), result.warnings, found=found, doubt=doubt)
        self._stale.discard("output")
        self.result, self.revision = result, self.revision + 1
        return output

    def mark(self, change: Callable[[Marking], Marking]) -> None:
        """Change the corrections, as one undo step."""
        self._changeMarks(lambda: self.corrector.set(change(self.corrector.present)))

    def undoMark(self) -> None:
        self._changeMarks(self.corrector.undo)

    def redoMark(self) -> None:
        self._changeMarks(self.corrector.redo)

    def moveStart(self, label: int) -> None:
        """Show the start, with handles on a structure or, for label 0, on all. Run takes it."""
        self.putHandlesAway()
        if self.preview is None or self.needsNewRun:
            self._resumed(running=False)
        self._toMove = label
        self._catchUp()

    def putHandlesAway(self) -> None:
        handles, self.handles, self._toMove = self.handles, None, None
        if handles is not None:
            handles.remove()

    def run(self) -> None:
        handles, self._reopenedAt = self.handles, None
        if handles is None or not handles.isShown or np.allclose(handles.move, np.eye(4)):
            super().run()
        else:
            move = handles.move
            self.mark(lambda marking: marking.withMove(handles.label, move))

    def setSettings(self, settings: dict[str, float] | None, method: str | None = None) -> None:
        self._reopenedAt = None
        self.putHandlesAway()
        super().setSettings(settings, method)

    def cancel(self) -> None:
        self._reopenedAt = None
        self.putHandlesAway()
        super().cancel()

    def undoApply(self) -> None:
        self.undo.undo()
        self._onChange("output")

    def keepSnapshot(self) -> Node:
        values = "".join(f", {key} {value:g}" for key, value in self.state.settings.items())
        return keepSnapshot(
            self._shown(), self.state.image, f"Snapshot ({self.state.method}{values})"
        )

    def redraw(self, result: Result | None = None) -> None:
        if self.away is None:
            super().redraw(result)

    def showSurfaces(self) -> None:
        """Give a 3D output its surfaces, whenever there is nothing else to do."""
        if min(gridOf(self.state.image).shape) > 1:
            self._idleWork = surfaceSteps(self.state.output)

    def close(self) -> None:
        super().close()
        self.undo.forget()

    def _resumed(self, *, running: bool) -> bool:
        self._requireInView()
        self.putHandlesAway()
        return super()._resumed(running=running)

    def _requireInView(self) -> None:
        self._catchUp()
        if self.away is not None:
            raise JointPriorError("The views show another scan. Choose which one to work on.")

    def _changeMarks(self, change: Callable[[], object]) -> None:
        self._requireInView()
        if self.state.image is None:
            raise JointPriorError("Choose an image first.")
        self.edits.keepAsStrokes()
        change()
        self._stale.add("corrections")
        self._catchUp()

    def _start(self, *, running: bool) -> None:
        if not missingInput(self.state):
            self.edits.keepAsStrokes()
        super()._start(running=running)

    def _onChange(self, what: str) -> None:
        if what in ("subject", "view"):
            self._viewLeads = what == "view"
        super()._onChange(what)

    def _onClosing(self) -> None:
        super()._onClosing()
        self.undo.forget()
        self.edits.forget()
        self.state.forgetPrior()
        self.chosen = None
        self.error = self.notice = ""

    def _catchUp(self) -> None:
        if self.scene.IsBatchProcessing():
            return
        if self.preview is not None and not isAlive(self.preview.node):
            self.cancel()
        if "import" in self._stale:
            self._stale.discard("import")
            self._takeInScene()
        if self._hasLostItsInputs():
            self.cancel()
        if self._stale & {"subject", "view", "preview"}:
            self._followViews()
        stale, self._stale = self._stale, set()
        if "subject" in stale:
            self.result = None
            self.undo.forget()
            marks.removeUnusedMarks(self.scene, emptyToo=False)
        if stale & {"subject", "view", "preview", "output"}:
            self._showWhatBelongs()
        if stale & {"subject", "output", "prior"}:
            self.result = self.result if self.preview else None
            self.edits.measure()
        if "subject" in stale or ("prior" in stale and self.preview is None):
            self.corrector.restart()
            self._followed = self.corrector.present
        if stale & {"subject", "corrections", "preview"}:
            self._followMarks()
        self._showHandles()
        self.revision += bool(stale & {"corrections", "seeds", "output", "preview"})

    def _hasLostItsInputs(self) -> bool:
        if self.preview is None and not self._imageObservers:
            return False
        if self._stale & {"image", "subject"}:
            return True
        if "prior" not in self._stale:
            return False
        # A prior that has learned more leaves the preview alone. The next run takes it up.
        labels = {each.label for each in self.state.structures}
        shown = {each.label for each in self.preview.structures} if self.preview else labels
        return self.state.prior is None or not shown <= labels

    def _followViews(self) -> None:
        if not isAway(self.state):
            return
        if not self._viewLeads and self.state.image is not None:
            putInViews(self.scene, self.state.image)
        elif self.preview is None:
            self.cancel()
            self.state.setReference("Image", strayImage(self.state))
        else:
            self.stopTask()
            self.running = False

    def _showWhatBelongs(self) -> None:
        away, output, preview = self.away, self.state.output, self.preview
        if preview is None:
            showOnly(self.scene, self.state.image)
            return
        # The preview stands in for the output, unless that holds other segments too.
        names = {each.name for each in preview.structures}
        replaced = output and all(s.GetName() in names for s in segmentsOf(output).values())
        wasHidden = not preview.node.GetDisplayVisibility()
        showOnly(self.scene, away or self.state.image, but=output if replaced else None)
        if away is not None:
            preview.withdraw()
            self.putHandlesAway()
        elif wasHidden:
            self.redraw()

    def _followMarks(self) -> None:
        """A correction always reaches the result: through the run, or else directly."""
        self.corrector.note()
        before, now = self._followed, self.corrector.present
        self._followed, drawn = now, now.digest() != before.digest()
        if drawn and now.digest() == self._reopenedAt:
            self.cancel()  # Back to what was applied, which no new run need give exactly.
            drawn = False
        if drawn:
            self.putHandlesAway()
        moved = drawn and now.digest(START) != before.digest(START) and takesStart(self.state)
        if self.preview is None:
            self._followInOutput(before, drawn=drawn, moved=moved)
        elif moved:
            self._start(running=True)
        elif drawn:
            run = self.preview.run
            goesOn = self._job is None and self.away is None and (self.running or run.done)
            self._correct(run)
            self._followed, self.running = self.corrector.present, goesOn and not run.done
            if self.running:
                self.result = None  # The next tick draws it.
            else:
                self.redraw()

    def _followInOutput(self, before: Marking, *, drawn: bool, moved: bool) -> None:
        edits, now = self.edits, self.corrector.present
        wasIncluded = edits.included == before.digest()
        if (drawn or wasApplied(self.state.output)) and edits.lacksMarks():
            if hasSurfaces(self.state.output):
                self.showSurfaces()
            edits.imposeMarks()
            self.result = None
        onlyLocks = now.without(LOCKED).digest() == before.without(LOCKED).digest()
        reopens = drawn and not onlyLocks and self._job is None and self.canRun
        if moved or (reopens and not edits.atRisk()):
            if self._job is None and wasIncluded and edits.isFound:
                self._reopenedAt = before.digest()
            self._start(running=True)

    def _takeBack(self, error: JointPriorError) -> str:
        message = super()._takeBack(error)
        if self.corrector.present.digest() != self._reopenedAt:
            self._followed = self.corrector.present
        self._stale.add("corrections")
        return message

    def _showHandles(self) -> None:
        if self.handles is not None and not self.handles.isShown:
            self.putHandlesAway()
        if self._toMove is not None and self._job is None:
            label, self._toMove = self._toMove, None
            if self.preview is not None:
                self.seek(0)
                self.handles = Handles(self.scene, self.preview, label)

    def _takeInScene(self) -> None:
        """Bring an opened scene up to date. A preview that was saved becomes a segmentation."""
        upgradePriors(self.scene)
        marks.upgradeMarks(self.scene)
        self.state.upgrade()
        self.corrector.restart()
        self._followed = self.corrector.present
        for node in claimedNodes(self.scene):
            isLive = self.preview is not None and node is self.preview.node
            if node.GetAttribute(PREVIEW_ATTRIBUTE) and not isLive:
                node.RemoveAttribute(PREVIEW_ATTRIBUTE)
                self.notice = f"A preview was never applied. It is kept as {node.GetName()}."
                if self.state.output is None and belongs(node, self.state.image):
                    self.state.setOutput(node)
                    self.edits.note((), ())
        self._stale.add("preview")
