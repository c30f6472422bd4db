"""A part of the window that draws the session, in steps short enough that the window never stalls."""

import time
from collections.abc import Iterator

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from stimrig.app import theme
from stimrig.app.session_model import SessionModel
from stimrig.record.session import Session
from stimrig.results.analysis import Analysis

#: After so long, the window paints and takes input before the next step.
_SLICE = 0.004
#: While a rig is open, a patient view rests so many times as long as it drew, and for this long at most.
#: On a busy computer it thus skips trials, and leaves the time to the sweeps and curves.
_REST, _LONGEST_REST = 6, 1.0


class View(QWidget):
    """A subclass defines `draw`. It is called after every change, but only while the view can be seen."""

    title = ""
    #: Milliseconds for which it lets the other views go first.
    patience = 0
    drawn = Signal()

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__()
        self.session_model = session_model
        self._steps: Iterator[None] | None = None
        self._stale = True
        self._spent = self._rested = 0.0
        session_model.changed.connect(self.refresh)
        session_model.replaced.connect(self.restart)
        theme.switch.changed.connect(self.restart)

    @staticmethod
    def suits(session: Session) -> bool:
        """Whether a tab with this view should be shown."""
        return True

    @property
    def session(self) -> Session:
        return self.session_model.session

    @property
    def analysis(self) -> Analysis:
        return self.session_model.analysis

    def draw(self) -> Iterator[None]:
        """Draw from the open session, yielding between pieces of work. It may be abandoned at any yield."""
        raise NotImplementedError

    @property
    def busy(self) -> bool:
        return self in self.session_model.scheduler

    def refresh(self) -> None:
        """Draw again once the drawing under way has ended, so that quick events cannot starve its end."""
        self._stale = True
        if self.isVisible():
            self._queue(max(self.patience / 1e3, self._rested - time.perf_counter()))

    def restart(self) -> None:
        self._steps, self._rested = None, 0.0
        self.refresh()

    def showEvent(self, event: QShowEvent) -> None:
        if self._stale:
            self._queue()

    def _queue(self, delay: float = 0.0) -> None:
        self.session_model.scheduler.ask(self, self._work, delay, patient=bool(self.patience))

    def _work(self) -> None:
        if self._steps is None:
            if not self._stale:
                return
            self._steps, self._stale, self._spent = self.draw(), False, 0.0
        steps, self._steps, began = self._steps, None, time.perf_counter()
        for _ in steps:
            if (taken := time.perf_counter() - began) > _SLICE:
                self._steps, self._spent = steps, self._spent + taken
                self._queue()
                return
        if self.patience and self.session_model.rig_open:
            self._rested = time.perf_counter() + min(_REST * self._spent, _LONGEST_REST)
        self.drawn.emit()
        if self._stale:
            self.refresh()
