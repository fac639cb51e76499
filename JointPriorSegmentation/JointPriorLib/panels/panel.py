"""A column of parts, kept up to date, and the timer that drives the session."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import qt
import slicer
import vtk

from ..scene.logic import Workbench
from ..scene.nodes import Observers
from ..scene.session import Session
from .part import Part, Widget

_TICK_MILLISECONDS = 5
_POLL_MILLISECONDS = 200
_LAYOUT_MILLISECONDS = 30


def _singleShot(milliseconds: int, action: Callable[[], object]) -> Widget:
    timer = qt.QTimer()
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.connect("timeout()", action)
    return timer


@cache
def timerOf(session: Session) -> Widget:
    """Return the session's one timer. It runs only while there is work to do."""
    # Single shots cannot overlap, even if a tick lets other events in.
    timer = _singleShot(_TICK_MILLISECONDS, session.tick)
    session.listeners.append(lambda: session.busy and not timer.active and timer.start())
    slicer.app.connect("aboutToQuit()", timer.stop)
    if session.busy:
        timer.start()
    return timer


@cache
def pollerOf(bench: Workbench) -> Widget:
    """Return the timer that looks in on background processes, for as long as there are any."""

    def poll() -> None:
        try:
            bench.poll()
        finally:
            resume()

    def resume() -> None:
        if bench.busy and not timer.active:
            timer.start()

    timer = _singleShot(_POLL_MILLISECONDS, poll)
    bench.session.listeners.append(resume)
    slicer.app.connect("aboutToQuit()", bench.close)
    slicer.app.connect("aboutToQuit()", timer.stop)
    resume()
    return timer


def _alignLabels(forms: Sequence[Widget]) -> None:
    """Make separate forms read as one."""
    rows = [
        form.itemAt(n, qt.QFormLayout.LabelRole) for form in forms for n in range(form.rowCount())
    ]
    labels = [item.widget() for item in rows if item is not None]
    for label in labels:
        label.minimumWidth = max(each.sizeHint.width() for each in labels)


class Panel:
    def __init__(self, bench: Workbench, parts: Sequence[Part]) -> None:
        self._session, self._worklist, self.parts = bench.session, bench.worklist, parts
        self._order, self._showsTask = list(parts), False
        self._observers = Observers()
        self.widget = qt.QWidget()
        layout = qt.QVBoxLayout(self.widget)
        layout.setContentsMargins(0, 4, 0, 0)
        for part in parts:
            layout.addWidget(part.widget)
            part.siblings = parts
        layout.addStretch(1)
        _alignLabels([part.form for part in parts if not part.foldable])
        # Many changes in a row cause one refresh, after the last.
        self._pending = _singleShot(0, self._refresh)
        self._laidOut = _singleShot(_LAYOUT_MILLISECONDS, self._fitNotes)
        pollerOf(bench).connect("timeout()", self._showProgress)
        timerOf(bench.session)

    def enter(self) -> None:
        if self._schedule not in self._session.listeners:
            self._session.listeners.append(self._schedule)
            mouse = slicer.app.applicationLogic().GetInteractionNode()
            self._observers.add(mouse, [vtk.vtkCommand.ModifiedEvent], self._schedule)
            scene = self._session.scene
            self._observers.add(scene, [scene.StartCloseEvent], self._letGo)
        self._refresh()

    def leave(self) -> None:
        """Pause the run. It is still there on return, and in the other module."""
        if self._schedule not in self._session.listeners:
            return
        self._session.listeners.remove(self._schedule)
        self._observers.clear()
        self._pending.stop()
        with self._session.action():
            self._session.pause()
            self._letGo()

    def _letGo(self) -> None:
        for part in self.parts:
            part.leave()

    def _showProgress(self) -> None:
        # Not a whole refresh, which would snatch a slider from the user's hand.
        for part in self.parts:
            part.showProgress()

    def _schedule(self) -> None:
        # A task's many short waits only move its bar, and a refresh after each would slow it.
        if self._session.progress is None or not self._showsTask:
            self._pending.start(0)
        elif not self._pending.active:
            self._pending.start(_POLL_MILLISECONDS)

    def _refresh(self) -> None:
        if not self._session.scene.IsBatchProcessing():
            for part in self.parts:
                part.refresh()
            self._arrange()
            self._showsTask = self._session.progress is not None
            self._laidOut.start()

    def _arrange(self) -> None:
        inList = self._worklist.review is not None and self.parts[0].leadsInList
        order = sorted(self.parts, key=lambda part: inList and not part.leadsInList)
        if order != self._order:
            self._order = order
            for number, part in enumerate(order):
                self.widget.layout().removeWidget(part.widget)
                self.widget.layout().insertWidget(number, part.widget)

    def _fitNotes(self) -> None:
        """Layouts within layouts sometimes keep the height of a wrapped label's earlier text."""
        for label in self.widget.findChildren(qt.QLabel):
            if label.wordWrap and label.visible:
                label.minimumHeight = label.property("leastHeight") or 0
                label.minimumHeight = max(label.heightForWidth(label.width), 0)
