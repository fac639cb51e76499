"""Training, teaching and validation, one at a time, while the user goes on working."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from jointprior import Caution, JointPriorError, Prior
from jointprior.progress import Task

from ..background.jobs import Learned
from ..background.process import Chore
from .nodes import Node
from .session import Session


class Learning:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.chore: Chore | None = None
        self._troubles: tuple[Node, tuple[Caution, ...]] = None, ()

    @property
    def warnings(self) -> tuple[Caution, ...]:
        """The troubles in the cases that the chosen prior has just learned."""
        node, warnings = self._troubles
        return warnings if node is self._session.state.reference("Prior") else ()

    def forgetWarnings(self) -> None:
        self._troubles = None, ()

    def begin(self, task: Task[Any], then: Callable[[Any], object] = lambda _: None) -> Chore:
        """Take up a task that waits for a background process. `then` receives its value."""
        if self.chore is not None:
            raise JointPriorError("A prior is being learned. Wait for that, or cancel it.")
        chore = Chore(task, then)
        chore.poll()  # It takes its inputs now, before the user can change them.
        self.chore = chore
        self._session.notify()
        return chore

    def poll(self) -> None:
        chore = self.chore
        if chore is None:
            return
        try:
            chore.poll()
        except JointPriorError as error:
            self._session.error = str(error)
        finally:
            if chore.done:
                self.chore = None
                self._session.notify()

    def cancel(self) -> None:
        chore, self.chore = self.chore, None
        if chore is not None:
            chore.cancel()

    def store(self, learned: Learned, kind: str, news: str) -> Prior:
        """Choose a new prior, and say so. `news` may hold {count}, for the number of its cases."""
        state = self._session.state
        self._troubles = state.addPrior(learned.data, f"{kind} of {{count}}"), learned.warnings
        assert state.prior is not None
        count = state.prior.case_count
        self._session.notice = news.replace("{count}", f"{count} case{'s' * (count > 1)}")
        return state.prior
