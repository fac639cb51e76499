"""Segmenting a worklist's cases ahead of the user, one background process at a time."""

from __future__ import annotations

from collections.abc import Callable

from jointprior import JointPriorError
from jointprior.files import PROPOSED, TO_DO, Review, ReviewCase

from ..background import jobs
from ..background.process import Chore, inBackground
from .opencase import FOUND, draftFile, proposalFile
from .request import settingsFor
from .state import State


class Proposer:
    """`onDone` receives the name of each case that has been proposed, or has failed."""

    def __init__(self, state: State, review: Review, onDone: Callable[[str], object]) -> None:
        self._state, self._review, self._onDone = state, review, onDone
        self.chore: Chore | None = None
        self.name = ""
        self.source = ""
        """Names the present prior. It is empty if there is none."""

    def wants(self, case: ReviewCase, *, isOpen: bool) -> bool:
        """Whether a case lacks a proposal, or has an untouched one from an earlier prior."""
        if not self.source or case.state == TO_DO:
            return bool(self.source)
        if isOpen or case.state != PROPOSED or case.source in ("", self.source):
            return False
        return not self._review.file(draftFile(case.name)).exists()

    def begin(self, case: ReviewCase) -> None:
        state, source = self._state, self.source
        settings = settingsFor(state, [each.label for each in state.structures])
        task = inBackground(jobs.propose, case, state.packedPrior(), state.method, settings)
        self.name = case.name
        self.chore = Chore(task, lambda proposal: self._keep(case.name, proposal, source))

    def poll(self) -> None:
        chore, name = self.chore, self.name
        if chore is None:
            return
        try:
            chore.poll()
        except JointPriorError as error:
            self._review.mark(name, str(error))
        finally:
            if chore.done:
                self.cancel()
                self._onDone(name)

    def cancel(self) -> None:
        chore, self.chore, self.name = self.chore, None, ""
        if chore is not None:
            chore.cancel()

    def _keep(self, name: str, proposal: jobs.Proposal, source: str) -> None:
        facts = {"doubt": proposal.doubt}
        self._review.save_draft(proposalFile(name), {FOUND: proposal.labels}, facts)
        self._review.update(
            name,
            state=PROPOSED,
            figures=proposal.figures,
            warnings=proposal.warnings,
            source=source,
        )
