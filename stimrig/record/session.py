"""A session in memory: its events, and the views of them that most readers want."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from stimrig.record.anaesthesia import AnaesthesiaEntry
from stimrig.record.commands import CLIENT_LOST
from stimrig.record.events import Ended, Event, Exclusion, Intent, Resumed, Samples, Started
from stimrig.record.journal import journal_path
from stimrig.record.notebook import Notebook
from stimrig.record.store import append_events, read_continuous, read_events, write_session
from stimrig.record.subject import is_known
from stimrig.trial import Trial

__all__ = ["Session", "append_events", "is_session", "open_session", "write_session"]

E = TypeVar("E")
CRASHED = "crashed"


class Session:
    """Grows event by event, so a live run, a replay and a finished file all look the same."""

    header: Started

    def __init__(self, events: Iterable[Event] = (), path: Path | None = None) -> None:
        self.path = path
        self.events: list[Event] = []
        #: In order; an excluded trial has the status `excluded`.
        self.trials: list[Trial] = []
        #: Trial number -> the reason given.
        self.exclusions: dict[int, str] = {}
        #: `running` until the session ends; see `Ended`.
        self.outcome = "running"
        self.notebook = Notebook()
        self._recorded: dict[int, tuple[int, Trial]] = {}
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        if isinstance(event, Intent | Samples):
            return
        self.events.append(event)
        self.notebook.observe(event)
        if isinstance(event, Started):
            self.header = event
        elif isinstance(event, Resumed | Ended):
            self.outcome = event.outcome if isinstance(event, Ended) else "running"
        elif isinstance(event, Trial):
            self._recorded[event.number] = (len(self.trials), event)
            self.trials.append(event)
        elif isinstance(event, Exclusion) and event.trial in self._recorded:
            row, trial = self._recorded[event.trial]
            self.trials[row] = replace(trial, status="excluded") if event.excluded else trial
            self.exclusions.pop(event.trial, None)
            if event.excluded:
                self.exclusions[event.trial] = event.reason

    def of(self, kind: type[E]) -> list[E]:
        """The events of one kind, such as `Note`, `Faulted` or `Result`."""
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def time(self) -> float:
        """The time of the latest event."""
        return max(event.time for event in self.events)

    @property
    def outcome_in_words(self) -> str:
        """`outcome`, with any crash of the engine or the window: `crashed`, `finished after a crash`."""
        crashes, ended, crashed = 0, False, False
        for event in self.events:
            if isinstance(event, Ended):
                ended, crashed = True, event.outcome == "interrupted" or CLIENT_LOST in event.message
                if crashed:
                    crashes += 1
            elif isinstance(event, Resumed):
                if not ended:
                    crashes += 1
                ended = crashed = False
        if crashed and self.outcome != "finished":
            return CRASHED
        after = "a crash" if crashes == 1 else f"{crashes} crashes"
        return f"{self.outcome} after {after}" if crashes else self.outcome

    @property
    def subject(self) -> dict[str, str]:
        """What the operator entered about the animal, as last edited. An id that is not known is left out."""
        return {key: text for key, text in self.notebook.subject.items() if key != "id" or is_known(text)}

    @property
    def anaesthesia(self) -> list[AnaesthesiaEntry]:
        """The anaesthesia log as last corrected, in the order of observation."""
        return self.notebook.anaesthesia

    def continuous(self) -> Iterator[Samples]:
        """The continuous recording, if one was made, read from the file piece by piece."""
        return read_continuous(self.path) if self.path else iter(())


def open_session(path: str | Path) -> Session:
    """Read a session that is finished, still running, or was cut short by a crash."""
    return Session(read_events(Path(path)), Path(path))


def is_session(path: Path) -> bool:
    """Whether `path` should be opened as a session rather than as a table."""
    if path.suffix.lower() in (".h5", ".hdf5") or journal_path(path).exists():
        return True
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False
