"""The engine's way into the record: an event is on disk before anyone hears of it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import datetime

from stimrig.engine.messages import Message
from stimrig.errors import Fault
from stimrig.record.events import Event, Intent, Samples, Started
from stimrig.record.notebook import Notebook
from stimrig.record.store import SessionWriter
from stimrig.rig.clock import Clock
from stimrig.trial import Trial


def time_on_resuming(earlier: Sequence[Event]) -> float:
    """The session's time now. On a real rig the wall clock gives it, so nothing safe rests on it."""
    if not earlier:
        return 0.0
    header = earlier[0]
    assert isinstance(header, Started)
    away = (datetime.now().astimezone() - datetime.fromisoformat(header.created)).total_seconds()
    return max(0.0 if header.simulated else away, *(event.time for event in earlier))


class EventPublisher:
    def __init__(
        self, writer: SessionWriter, send: Callable[[Message], None], clock: Clock, start: float
    ) -> None:
        self._writer, self.path = writer, writer.path
        self.trials = 0
        self.notebook = Notebook()
        self.observers: list[Callable[[Event], None]] = [self.notebook.observe]
        #: Surrounds every use of the disk.
        self.writing: Callable[[], AbstractContextManager[None]] = nullcontext
        self.send, self.clock = send, clock
        self._postponed: list[Event] = []
        self._origin = clock.now() - start

    def check_room(self) -> None:
        with self.writing():
            self._writer.check_room()

    def now(self) -> float:
        return self.at(self.clock.now())

    def at(self, time: float) -> float:
        """The session's time at this time of the clock."""
        return time - self._origin

    def emit(self, event: Event) -> None:
        """Raises a `Fault` if the disk will not take it; nobody then hears of it."""
        with self.writing():
            self._writer.append(event)
        self.announce(event)

    def emit_anyway(self, event: Event) -> None:
        """For what must be said even when the disk is full."""
        with suppress(Fault), self.writing():
            self._writer.append(event)
        self.announce(event)

    def postpone(self, event: Event) -> None:
        """Keep an event from the disk until `emit_postponed`, since a stalled disk would hold up a stop."""
        self._postponed.append(event)

    def emit_postponed(self) -> None:
        while self._postponed:
            self.emit_anyway(self._postponed.pop(0))

    def announce(self, event: Event) -> None:
        if isinstance(event, Intent | Trial):
            self.trials = max(self.trials, (event.trial if isinstance(event, Intent) else event).number)
        for observe in self.observers:
            observe(event)
        if not isinstance(event, Intent | Samples):
            self.send(event)
