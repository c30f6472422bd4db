"""Shares the window's thread among the views, so that it paints and takes input between any two steps."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtCore import QObject, QTimer
from shiboken6 import isValid

#: Work that can wait stands back for the rest for this long at most.
_DEFERENCE = 0.3


@dataclass(frozen=True)
class _RedrawRequest:
    work: Callable[[], None]
    due: float
    #: From then on it goes in its order, like urgent work.
    urgent: float


class RedrawScheduler(QObject):
    """Calls one owner's work in each pass of the event loop, urgent work first and in the order asked."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._waiting: dict[QObject, _RedrawRequest] = {}
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._give)

    def __contains__(self, owner: QObject) -> bool:
        return owner in self._waiting

    @property
    def idle(self) -> bool:
        return not self._waiting

    def ask(
        self, owner: QObject, work: Callable[[], None], delay: float = 0.0, patient: bool = False
    ) -> None:
        """An owner that is waiting already keeps its place."""
        due = time.perf_counter() + delay
        self._waiting.setdefault(owner, _RedrawRequest(work, due, due + _DEFERENCE * patient))
        self._plan()

    def _plan(self) -> None:
        if self._waiting:
            wait = min(turn.due for turn in self._waiting.values()) - time.perf_counter()
            self._timer.start(max(math.ceil(wait * 1e3), 0))

    def _give(self) -> None:
        now = time.perf_counter()
        ready = [owner for owner, turn in self._waiting.items() if turn.due <= now]
        try:
            if ready:
                owner = min(ready, key=lambda each: self._waiting[each].urgent)
                turn = self._waiting.pop(owner)
                if isValid(owner):
                    turn.work()
        finally:
            self._plan()
