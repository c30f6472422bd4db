"""A session's events, from whatever lies on disk: its HDF5 file, a journal beside it, or both."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from stimrig.errors import FaultName, InputError, Refusal
from stimrig.record.events import Ended, Event, Faulted, Intent, Note, Resumed, Samples, Started
from stimrig.record.hdf5_read import SessionFile
from stimrig.record.journal import DAMAGED, JournalReader, journal_path
from stimrig.trial import Trial

_LACKS = "is unfinished and lacks its journal"


def settled(events: Iterable[Event], live: bool) -> Iterator[Event]:
    """Drop each intent that its trial followed. The others stand as `unknown`, unless still under way."""
    pending: dict[int, Trial] = {}
    running, time = False, 0.0
    for event in events:
        time = max(time, event.time)
        if isinstance(event, Intent):
            pending[event.trial.number] = event.trial
            continue
        if isinstance(event, Trial):
            pending.pop(event.number, None)
            yield from (pending.pop(number) for number in list(pending) if number < event.number)
        elif isinstance(event, Ended):
            yield from (pending.pop(number) for number in list(pending))
        if isinstance(event, Started | Resumed | Ended):
            running = not isinstance(event, Ended)
        yield event
    if not live:
        yield from pending.values()
        if running:
            yield Ended(
                time, "interrupted", "The run ended without warning; this is all that reached the disk."
            )


def _numbers(events: Iterable[Event]) -> list[int]:
    trials = (event.trial if isinstance(event, Intent) else event for event in events)
    return [trial.number for trial in trials if isinstance(trial, Trial)]


def _progress(events: Iterable[Event]) -> tuple[int, int, int]:
    """Orders two copies of one session: by the last trial, the resumptions, and the trials completed."""
    last = resumptions = completed = 0
    for event in events:
        last = max([last, *_numbers([event])])
        if isinstance(event, Resumed):
            resumptions += 1
        elif isinstance(event, Trial) and event.status != "unknown":
            completed += 1
    return last, resumptions, completed


def _resumed(journal: JournalReader) -> int:
    """Which of a session's journals this is, even if its identity is damaged."""
    return _progress(journal.events())[1]


def _header_of(journal: JournalReader) -> Started | None:
    return next(
        (event for event in itertools.islice(journal.events(), 2) if isinstance(event, Started)), None
    )


class Sources:
    """Decides whether the journal is this file's, and whether anything is missing."""

    def __init__(self, path: Path, file: SessionFile | None, found: JournalReader | None) -> None:
        self.file, self._path = file, path
        #: None unless it is this session's and holds something that the file does not.
        self.journal = found
        #: Whether the file's events come first. Otherwise the journal holds the whole session.
        self.continues = False
        #: Whether the journal is one that the file does not know of, and that takes its place.
        self.overrules = False
        #: Whether events are known to be missing. Nothing may then be changed, since they may yet be found.
        self.lacking = False
        #: Whether the file already holds the journal that was found.
        self.taken = False
        if file:
            self._pair(file, found)

    def _pair(self, file: SessionFile, found: JournalReader | None) -> None:
        self.journal, self.lacking = None, file.unfinished
        if found is None:
            return
        header = _header_of(found)
        same = header is not None and header.created == file.header().created
        if file.awaits == found.identity or (same and file.awaits and _resumed(found) == file.resumptions):
            self.lacking = found.size < file.synced
            if not self.lacking or _progress(found.events()) >= _progress(file.events()):
                self.journal = found
        elif same:
            if self._is_later(file, found):
                self.journal, self.lacking, self.overrules = found, False, not file.unfinished
        elif header is None and not file.awaits and file.journal != found.identity:
            self._continue(file, found)
        self.taken = self.journal is None and not self.lacking and file.journal == found.identity

    def _is_later(self, file: SessionFile, found: JournalReader) -> bool:
        """Whether a journal of this session, but not the one awaited, is later than the file."""
        if file.awaits:
            return _resumed(found) > file.resumptions
        return file.unfinished or _progress(found.events()) > _progress(file.events())

    def _continue(self, file: SessionFile, found: JournalReader) -> None:
        """A journal of version 1 that holds only what was added to the file."""
        first, held = next(found.events(), None), list(file.events())
        if first is None or first in held or (file.unfinished and isinstance(first, Resumed)):
            return
        following = max(_numbers(held), default=0) + 1
        begins = min(_numbers(found.events()), default=following)
        if begins == following:
            self.journal, self.lacking, self.continues = found, False, True
        elif begins > following:
            self.lacking = True

    @property
    def complaint(self) -> str:
        name = journal_path(self._path).name
        return (
            f"{self._path} {_LACKS}, so its last trials may be missing. Put the journal that its run "
            f"left beside it, as {name}; an older copy, or another session's, will not do."
        )

    def events(self, live: bool = False, samples: bool = True) -> Iterator[Event]:
        file, journal = self.file, self.journal
        if file and (journal is None or self.continues):
            yield from file.events()
            yield from file.continuous() if samples else ()
        if journal:
            header = _header_of(journal) or (file.header() if file and not self.continues else None)
            synced = file.synced if file and not self.lacking else 0
            rest = (event for event in journal.events(synced) if not isinstance(event, Started))
            events = settled(itertools.chain([header] if header else [], rest), live)
            yield from (event for event in events if samples or not isinstance(event, Samples))

    def continuous(self) -> Iterator[Samples]:
        if self.file and (self.journal is None or self.continues):
            yield from self.file.continuous()
        if self.journal:
            yield from (event for event in self.journal.events() if isinstance(event, Samples))


@contextmanager
def sources(path: Path) -> Iterator[Sources]:
    with ExitStack() as stack:
        raw = None
        # The journal is opened first, since a run that ends meanwhile has moved its events into the file.
        with suppress(FileNotFoundError):
            raw = stack.enter_context(journal_path(path).open("rb"))
        try:
            file = stack.enter_context(closing(SessionFile(path)))
        except InputError as error:
            if raw is None:
                raise
            if _header_of(JournalReader(raw)) is None:
                raise InputError(
                    f"{error}. {journal_path(path).name} holds only part of the session, and needs that file"
                ) from error
            file = None
        # It is measured last, since a run that goes on keeps it at least as long as the file's mark says.
        yield Sources(path, file, JournalReader(raw) if raw else None)


def check_resumable(path: Path, events: Sequence[Event]) -> None:
    """Refuse a session with events missing, since they may have been pulses, or a change of coil."""
    for event, following in itertools.zip_longest(events, events[1:]):
        if isinstance(event, Note) and event.author == "stimrig":
            if _LACKS in event.text:
                raise Refusal(f"{event.text} Resuming without it could repeat pulses.")
            # In version 1, a write that the disk refused stayed in the journal. It was never acted on.
            refused = isinstance(following, Faulted) and following.name == FaultName.DISK_FULL
            if event.text.endswith(DAMAGED) and not refused:
                raise Refusal(
                    f"{path} cannot be resumed: {event.text} They may have held pulses or answers, so "
                    "going on could repeat a pulse. The file can still be read; record the rest in a new one."
                )
