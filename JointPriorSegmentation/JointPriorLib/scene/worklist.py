"""Working through a folder of scans, one case in the scene at a time."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

from jointprior import Caution, JointPriorError
from jointprior.files import (
    ACCEPTED,
    FLAGGED,
    PROPOSED,
    TO_DO,
    Review,
    ReviewCase,
    atomic_path,
    blaming,
    find_scans,
)

from ..background import jobs
from ..background.process import Chore, inBackground
from ..background.sources import AcceptedCase, Cases, remarksOn
from .learning import Learning
from .nodes import Node, drawnOnce, isAlive, removeNode
from .opencase import OpenCase, draftFile, proposalFile
from .priors import priorChecksum, priorData
from .proposing import Proposer
from .session import Session
from .state import structuresFrom

_PRIOR = "prior.jprior"


class Worklist:
    """All that it knows is in the results folder, so it resumes wherever it was left."""

    def __init__(self, session: Session, learning: Learning) -> None:
        self._session, self._state, self._learning = session, session.state, learning
        self.review: Review | None = None
        self.proposer: Proposer | None = None
        self.case: OpenCase | None = None
        self.doubtfulFirst = self.teaches = False
        self.remarks: list[Caution] = []
        """What the folder of scans holds that is not in the list."""
        self._scans = self._series = ""
        self._taught: list[str] = []
        self._teaching: Chore | None = None
        self._prior: Node = None
        self._ownPrior: Node = None
        self._revision = 0

    @property
    def cases(self) -> list[ReviewCase]:
        cases = list(self.review.cases.values()) if self.review else []
        return sorted(cases, key=_doubt) if self.doubtfulFirst else cases

    @property
    def untaught(self) -> list[ReviewCase]:
        return [c for c in self.cases if c.state == ACCEPTED and c.name not in self._taught]

    @property
    def isAtWork(self) -> bool:
        """Whether the open case is the scan that is being worked on."""
        return self.case is not None and self.case.isChosen

    @property
    def isWaiting(self) -> bool:
        """Whether the open case has no proposal yet."""
        return bool(self.review and self.case and self.review.cases[self.case.name].state == TO_DO)

    @property
    def busy(self) -> bool:
        if self.proposer is None:
            return False
        isDue = self._prior is not self._state.reference("Prior") or self._mayTeach()
        return isDue or self.proposer.chore is not None or self._nextToPropose() is not None

    def open(
        self, scans: str | os.PathLike[str], results: str | os.PathLike[str], series: str = ""
    ) -> None:
        """Begin or resume. `scans` may be empty if the results folder has been opened before.

        `series` chooses where a case has several scans, as `--series` does.
        """
        if not results:
            raise JointPriorError("A worklist needs a folder for its results. Choose one.")
        choices = Review.choices_in(Path(results).expanduser())
        scans, series = scans or choices.get("scans", ""), series or choices.get("series", "")
        if not scans:
            raise JointPriorError("A worklist needs a folder of scans. Choose one.")
        scans, results = (Path(each).expanduser().absolute() for each in (scans, results))
        cohort = find_scans(scans, series=series, without=[results])
        remarks = remarksOn(cohort.left_out, scans)
        if not cohort.scans:
            raise JointPriorError(f"{scans}: it holds no scans. {''.join(remarks[:1])}".strip())
        if any(scan.channels for scan in cohort.scans):
            remarks.append(Caution("Only the first of nnU-Net's channels is used."))
        self.close()
        self._requireNoOtherPreview()
        review = Review(cohort.scans, results)
        self._resume(review, choices)
        self.review, self.remarks = review, remarks
        self._scans, self._series = os.fspath(scans), series
        self.proposer = Proposer(self._state, review, self._onProposed)
        self._session.listeners.append(self._autosave)
        self._notePrior()
        last = review.cases.get(choices.get("open", ""))
        self._openFirstOf([*([last] if last and last.state != ACCEPTED else []), *self._upcoming()])

    def close(self) -> None:
        """Put the list away. Work that cannot be saved stays in the scene."""
        try:
            self._leaveCase()
        finally:
            self.drop()

    def drop(self) -> None:
        """Forget the list, and leave the scene and the disk as they are."""
        if self.proposer is not None:
            self.proposer.cancel()
        if self._teaching is not None and self._learning.chore is self._teaching:
            self._learning.cancel()
        with suppress(ValueError):
            self._session.listeners.remove(self._autosave)
        self.review = self.proposer = self.case = self._teaching = None
        self._prior = self._ownPrior = None

    @drawnOnce()
    def show(self, name: str) -> None:
        """Open a case. The present one's work is kept for when it is opened again."""
        assert self.review is not None
        assert self.proposer is not None
        if self.case is not None and self.case.name == name and isAlive(self.case.image):
            self._session.choose(self.case.image)
            return
        self._requireNoOtherPreview()
        with self._marking(name):
            case = OpenCase(self._session, self.review, name)
        self._leaveCase()
        case.show()
        self.case, known = case, self.review.cases[name]
        if known.trouble:  # It can be read now, so it gets another try.
            with suppress(JointPriorError):
                self.review.update(name, state=PROPOSED if known.figures else TO_DO, trouble="")
        # The open case comes first, and keeps the proposal that it was opened with.
        if (self.review.cases[name].state == TO_DO) != (self.proposer.name == name):
            self.proposer.cancel()
        self.saveChoices()

    def whyNotAccept(self) -> str:
        session = self._session
        if not self.isAtWork or session.away is not None:
            return "Double-click a case to open it."
        if session.running or session.progress is not None:
            return "Wait until the contours have settled."
        if session.handles is not None:
            return "This is only the start. Press Run first."
        return "" if session.preview or self._state.output else "There is no result yet."

    @drawnOnce()
    def accept(self) -> None:
        """Save the result and the table, clear the case from the scene, and open the next."""
        session = self._session
        session.sync()
        if missing := self.whyNotAccept():
            raise JointPriorError(missing)
        assert self.case is not None
        assert self.review is not None
        assert self.proposer is not None
        if session.preview is not None:
            if session.edits.atRisk():
                raise JointPriorError(
                    "The result has hand edits. Apply or cancel the preview first."
                )
            session.apply()
        case, review, upcoming = self.case, self.review, self._upcoming()
        case.requireResult()
        with self._marking(case.name):
            figures = case.saveResult()
            warnings = session.warnings
            review.update(case.name, state=ACCEPTED, figures=figures, warnings=warnings, trouble="")
        if self.proposer.name == case.name:
            self.proposer.cancel()
        for file in (draftFile(case.name), proposalFile(case.name)):
            with suppress(OSError):
                review.file(file).unlink()
        self.case = None
        self.remarks += [note for note in case.notes if note not in self.remarks]
        case.remove()
        self._openFirstOf(upcoming)
        self._writeTable()

    def flag(self) -> None:
        """Set the case aside with its work so far, and open the next."""
        assert self.case is not None
        assert self.review is not None
        assert self.proposer is not None
        name, upcoming = self.case.name, self._upcoming()
        self._requireNoOtherPreview()
        with self._marking(name):
            self.review.update(name, state=FLAGGED)
        if self.proposer.name == name:
            self.proposer.cancel()
        self._leaveCase()
        self._openFirstOf(upcoming)
        if self.review.has_accepted(name):
            self._writeTable()

    def poll(self) -> None:
        if self.proposer is None:
            return
        self._notePrior()
        if self._mayTeach():
            self._teach()
        if self.proposer.chore is None and (case := self._nextToPropose()):
            self.proposer.begin(case)
            self._session.notify()
        self.proposer.poll()

    def saveChoices(self) -> None:
        assert self.review is not None
        state = self._state
        isNamed = state.prior is not None or state.value("Structures") is not None
        choices = {
            "scans": self._scans,
            "series": self._series,
            "open": self.case.name if self.case else "",
            "method": state.method,
            "settings": state.settings,
            "structures": list(map(astuple, state.structures)) if isNamed else [],
            "doubtful first": self.doubtfulFirst,
            "teaches": self.teaches,
            "taught": self._taught,
        }
        with self._reporting():
            self.review.save_choices(choices)

    def _resume(self, review: Review, choices: dict[str, Any]) -> None:
        """Take up the prior and the settings that the list was last worked with."""
        state, path = self._state, review.file(_PRIOR)
        if path.is_file():
            chosen, data = state.reference("Prior"), path.read_bytes()
            if chosen is None or priorData(chosen) != data:
                with blaming(path):
                    self._ownPrior = state.addPrior(data, "Prior of {count}")
            self._prior = state.reference("Prior")
        with suppress(JointPriorError, KeyError, TypeError, ValueError):
            state.configure(choices["method"], choices["settings"])
            if choices["structures"] and (self._prior is not None or state.prior is None):
                state.setStructures(structuresFrom(choices["structures"]))
        self.doubtfulFirst = bool(choices.get("doubtful first"))
        isCohort = any(case.state == PROPOSED for case in review.cases.values())
        self.teaches = bool(choices.get("teaches", state.prior is None and not isCohort))
        self._taught = list(choices.get("taught", ())) if self._prior else []

    def _notePrior(self) -> None:
        """Keep a copy of the chosen prior with the list."""
        assert self.review is not None
        assert self.proposer is not None
        node = self._state.reference("Prior")
        if node is self._prior and (self.proposer.source or self._state.prior is None):
            return
        isNew, self._prior = node is not self._prior, node
        self.proposer.source = priorChecksum(node) if self._state.prior else ""
        if isNew and self.proposer.source:
            with self._reporting(), atomic_path(self.review.file(_PRIOR)) as draft:
                draft.write_bytes(priorData(node))
            self.saveChoices()

    def _mayTeach(self) -> bool:
        return self.teaches and self._learning.chore is None and bool(self.untaught)

    def _teach(self) -> None:
        state, new = self._state, self.untaught
        if self._teaching is not None:  # The last one failed, or was cancelled.
            self.teaches, self._teaching = False, None
            self._session.notify()
            return
        if state.prior is None:
            new = [case for case in self.cases if case.state == ACCEPTED]
        cases = Cases(tuple(map(AcceptedCase, new)), state.structures)
        if state.prior is None:
            task = inBackground(jobs.train, cases, state.structures, state.effort)
        else:
            task = inBackground(jobs.teach, state.packedPrior(), cases)

        def keep(learned: jobs.Learned) -> None:
            earlier, named = self._ownPrior, {each.label: each for each in state.structures}
            prior = self._learning.store(
                learned, "Prior", "The prior has now learned from {count}."
            )
            state.setStructures([named.get(each.label, each) for each in prior.structures])
            self._ownPrior, self._teaching = state.reference("Prior"), None
            self._taught += [case.name for case in new]
            removeNode(earlier)
            self._notePrior()

        self._teaching = Chore(task, keep)
        self._learning.chore = self._teaching
        self._session.notify()

    def _upcoming(self) -> list[ReviewCase]:
        """Return the cases that wait for a verdict, from the one after the open case on."""
        cases, name = self.cases, self.case.name if self.case else ""
        names = [case.name for case in cases]
        start = names.index(name) if name and not self.doubtfulFirst else 0
        waiting = (c for c in cases[start:] + cases[:start] if c.state in (TO_DO, PROPOSED))
        return [case for case in waiting if case.name != name]

    def _nextToPropose(self) -> ReviewCase | None:
        assert self.review is not None
        assert self.proposer is not None
        shown = [self.review.cases[self.case.name]] if self.case else []
        cases = (*shown, *self._upcoming())
        return next((c for c in cases if self.proposer.wants(c, isOpen=c in shown)), None)

    def _onProposed(self, name: str) -> None:
        if self.case is not None and self.case.name == name:
            with self._reporting():
                self.case.takeProposal()
        self._session.notify()

    def _openFirstOf(self, cases: list[ReviewCase]) -> None:
        """A case that cannot be read is flagged, and passed over."""
        for case in cases:
            with suppress(JointPriorError):
                self.show(case.name)
                return
        self.saveChoices()

    def _leaveCase(self) -> None:
        if self.case is not None:
            self._session.sync()
            with self._marking(self.case.name):
                self.case.saveDraft()
            case, self.case = self.case, None
            case.remove()

    def _requireNoOtherPreview(self) -> None:
        if self._session.preview is not None and not self.isAtWork:
            raise JointPriorError("A preview is pending. Apply or cancel it first.")

    def _autosave(self) -> None:
        if self.case is not None and self._revision != self._session.revision:
            self._revision = self._session.revision
            with self._reporting(), self._marking(self.case.name):
                self.case.saveDraft()

    def _writeTable(self) -> None:
        assert self.review is not None
        with self._reporting():
            self.review.write_table()

    @contextmanager
    def _marking(self, name: str) -> Iterator[None]:
        """Flag a case with the cause of a fault, and pass the fault on."""
        assert self.review is not None
        try:
            yield
        except JointPriorError as error:
            self.review.mark(name, str(error))
            raise

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Show a fault, and go on."""
        try:
            yield
        except JointPriorError as error:
            self._session.error = str(error)


def _doubt(case: ReviewCase) -> tuple[int, bool, float]:
    confidence = 1.0 if case.confidence is None else case.confidence
    return (FLAGGED, PROPOSED, TO_DO, ACCEPTED).index(case.state), not case.warnings, confidence
