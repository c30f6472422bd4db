"""Exclusions and inclusions on their way into the record, which may refuse them."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal

from stimrig.engine.messages import Exclude
from stimrig.record.events import Event, Exclusion


@dataclass(eq=False)
class ExclusionRequest:
    """Trials that are excluded or put back together."""

    #: By trial: those that the record does not hold yet.
    unrecorded: dict[int, Exclude]
    #: Whether the record holds any of them.
    recorded: bool = False


class ExclusionQueue(QObject):
    """A running engine is given one at a time, so that a Stop never waits behind them."""

    #: Carries an `Exclude` for the running engine.
    sending = Signal(object)
    #: Carries an `ExclusionRequest` for a session that no engine is writing.
    writing = Signal(object)
    #: A request has been recorded or refused.
    answered = Signal()

    def __init__(self, parent: QObject, live: Callable[[], bool]) -> None:
        super().__init__(parent)
        self._live = live
        self._waiting: deque[ExclusionRequest] = deque()
        self._stalled = False

    @property
    def waiting(self) -> tuple[ExclusionRequest, ...]:
        """Those that may still be recorded, oldest first."""
        return () if self._stalled else tuple(self._waiting)

    def latest(self, number: int) -> Exclude | None:
        """What is last on its way for this trial."""
        return next((r.unrecorded[number] for r in reversed(self.waiting) if number in r.unrecorded), None)

    def ask(self, commands: Iterable[Exclude]) -> ExclusionRequest:
        """`dispatch` sends it."""
        if self._stalled:
            self.clear()
        self._waiting.append(ExclusionRequest({command.trial: command for command in commands}))
        return self._waiting[-1]

    def dispatch(self) -> None:
        """Also once the engine has gone: what it was not given then goes to the file."""
        live = self._live()
        if live and len(self._waiting) == 1:
            self.sending.emit(self._next())
        elif not live:
            requests = self.waiting
            self.clear()
            for request in requests:
                request.recorded = True
                self.writing.emit(request)

    def clear(self) -> None:
        self._waiting.clear()
        self._stalled = False

    def _next(self) -> Exclude:
        return next(iter(self._waiting[0].unrecorded.values()))

    def hear(self, event: Event) -> None:
        if not (self._waiting and isinstance(event, Exclusion)):
            return
        if Exclude(event.trial, event.reason, event.excluded) != self._next():
            return
        request, stalled = self._waiting[0], self._stalled
        del request.unrecorded[event.trial]
        request.recorded, self._stalled = True, False
        if not request.unrecorded:
            self._waiting.popleft()
        if self._waiting:
            self.sending.emit(self._next())
        if stalled or not request.unrecorded:
            self.answered.emit()

    def refused(self) -> None:
        """The engine does not say which command it refused. If it was another, the exclusion still comes."""
        if self._waiting:
            self._stalled = True
            self.answered.emit()

    def not_written(self, request: ExclusionRequest) -> None:
        request.recorded = False
        self.answered.emit()
