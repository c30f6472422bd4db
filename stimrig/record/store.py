"""A session on disk: reading it, completing it after a crash, and adding to it."""

import gc
import glob
import itertools
import logging
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from filelock import Timeout

from stimrig.errors import Fault, FaultName, InputError
from stimrig.files.output import check_new, writing
from stimrig.record.events import Ended, Event, Note, Resumed, Samples, Started
from stimrig.record.hdf5_write import write_file
from stimrig.record.journal import JournalWriter, journal_path, set_aside
from stimrig.record.lock import locked
from stimrig.record.mark import JournalMark
from stimrig.record.sources import check_resumable, settled, sources

#: Kept free beyond what completing the file needs.
RESERVE_BYTES = 2 * 2**20
#: How long a new writer waits for one that is finishing.
LOCK_WAIT = 10.0
#: Seconds between looks at a running session's files, while no event comes.
_LOOK = 0.25


def _remove_scratch(path: Path) -> None:
    """What a program left that died while it wrote the file."""
    for stale in path.parent.glob(f".{glob.escape(path.stem)}.*.partial{glob.escape(path.suffix)}"):
        if stale.name.removeprefix(f".{path.stem}.").partition(".")[0].isdigit():
            stale.unlink()


def _complete(path: Path) -> None:
    """Move the journal's events into the file. The caller holds the lock."""
    _remove_scratch(path)
    with sources(path) as found:
        if found.lacking:
            raise InputError(f"{found.complaint} Until then it can be neither resumed nor changed.")
    if found.journal:
        # The sources close before the new file takes the old one's place, which Windows insists on.
        with writing(path, overwrite=True) as scratch:
            with sources(path) as found:
                write_file(scratch, found.events(), found.journal.identity if found.journal else "")
            if found.overrules:
                set_aside(path)
    if found.journal or found.taken:
        with suppress(OSError):
            journal_path(path).unlink()


def _recover(path: Path) -> bool:
    """Complete a session whose run died, if its folder allows. True if a run is still writing it."""
    if journal_path(path).exists():
        try:
            with locked(path, wait=0):
                _complete(path)
        except Timeout:
            return True
        except (OSError, InputError):
            pass  # The disk is full or read-only, or something is missing: all is read where it lies.
    return False


@contextmanager
def _uncollected() -> Iterator[None]:
    """Events hold no cycles, and looking for some as they pile up takes as long as reading them."""
    with ExitStack() as stack:
        if gc.isenabled():  # Only a thread that will switch it on again may switch it off.
            gc.disable()
            stack.callback(gc.enable)
        yield


def read_events(path: Path) -> list[Event]:
    """A session's events, but for its continuous recording, whether it is finished, running or crashed."""
    live = _recover(path)
    with sources(path) as found, _uncollected():
        if found.lacking and found.journal is None and found.file and found.file.empty:
            raise InputError(f"{found.complaint} Until then there is nothing to read or to resume.")
        events = list(found.events(live, samples=False))
    if found.lacking:
        logging.getLogger("stimrig").warning("stimrig: %s", found.complaint)
        time = max(event.time for event in events)
        events += [Note(time, found.complaint, "stimrig"), Ended(time, "interrupted", found.complaint)]
    return events


def read_continuous(path: Path) -> Iterator[Samples]:
    """A session's continuous recording, piece by piece."""
    with sources(path) as found:
        yield from found.continuous()


def check_unused(path: Path, overwrite: bool = False) -> None:
    """Refuse a path for a new session if a file, or an unfinished session's journal, has it."""
    if path.suffix.lower() in (".nwb", ".csv", ".xlsx", ".mat", ".html", ".toml"):
        raise InputError(
            f"{path}: a session is an HDF5 file, so name it like {path.stem}.h5; "
            "`stimrig export` and `stimrig report` then write the other formats"
        )
    check_new(path, overwrite)
    if journal_path(path).exists():
        raise InputError(f"{path} is an unfinished session; resume it, or choose another name")


def write_session(path: Path, events: Iterable[Event], overwrite: bool = False) -> None:
    """Write a whole session at once, as an import does. `events` begins with `Started`, and may be lazy."""
    check_unused(path, overwrite)
    with writing(path, overwrite) as scratch:
        write_file(scratch, events)


@contextmanager
def _writable(path: Path) -> Iterator[None]:
    check_new(path, overwrite=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(path, LOCK_WAIT))
        except Timeout:
            raise InputError(f"{path} is being written by another program") from None
        yield


def append_events(path: Path, events: Iterable[Event]) -> None:
    """Add notes, exclusions or results to a session that is not running. Its raw data do not change."""
    with _writable(path):
        _complete(path)
        with writing(path, overwrite=True) as scratch, sources(path) as found:
            write_file(
                scratch, itertools.chain(found.events(), events), found.file.journal if found.file else ""
            )


class SessionWriter:
    """The one program that may add to a session. `start` or `reopen` comes first, and `close` last.

    It relies on neither file staying as it was left. Both are put back with each event, and between events.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._open: tuple[JournalWriter, JournalMark] | None = None
        self._synced = 0
        self._busy, self._closed = threading.Lock(), threading.Event()
        self._stack = ExitStack()
        self._stack.enter_context(_writable(path))

    def start(self, header: Started, overwrite: bool = False) -> None:
        check_unused(self.path, overwrite)
        self._begin([header], resuming=False)

    def recover(self) -> list[Event]:
        """Complete what a crash left, and return the events so far. Refuses if any are missing."""
        _complete(self.path)
        check_resumable(self.path, events := read_events(self.path))
        return events

    def reopen(self) -> None:
        _complete(self.path)
        if journal_path(self.path).exists():
            set_aside(journal_path(self.path))
        self._begin(self._earlier(), resuming=True)

    def _earlier(self) -> Iterator[Event]:
        with sources(self.path) as found:
            yield from found.events()

    def _begin(self, events: Iterable[Event], resuming: bool) -> None:
        """Make a journal that holds the session so far, and only then mark the file as awaiting it."""
        with ExitStack() as undo:
            journal = JournalWriter(journal_path(self.path))
            undo.callback(journal_path(self.path).unlink, missing_ok=True)
            undo.callback(journal.close)
            resumptions = 1 if resuming else 0
            for event in events:
                journal.append(event, sync=False)
                if isinstance(event, Started):
                    header = event
                elif isinstance(event, Resumed):
                    resumptions += 1
            journal.sync()
            mark = JournalMark(self.path, header, journal.identity, resumptions)
            mark.place(journal.size, keep=resuming)
            undo.pop_all()
        self._open, self._synced = (journal, mark), journal.size
        threading.Thread(target=self._watch, name="session files", daemon=True).start()

    def _watch(self) -> None:
        while not self._closed.wait(_LOOK):
            with self._busy:
                self._restore()

    def _restore(self) -> None:
        """A failure here loses nothing yet. The next event fails if the journal cannot be put back."""
        if self._open:
            journal, mark = self._open
            with suppress(OSError, InputError):
                journal.restore()
                mark.update(self._synced)

    def append(self, event: Event) -> None:
        """Return once `event` is on disk. The continuous recording is synced with the next other event."""
        with self._busy:
            assert self._open is not None
            journal, sync = self._open[0], not isinstance(event, Samples)
            try:
                journal.append(event, sync=sync)
            except OSError as error:
                raise self._disk_fault(error.strerror or str(error)) from error
            if sync:
                self._synced = journal.size
                self._restore()

    def check_room(self) -> None:
        """Raise a `Fault` while there is still just room to complete the file."""
        assert self._open is not None
        try:
            free = shutil.disk_usage(self.path.parent).free
        except OSError as error:
            raise self._disk_fault(error.strerror or str(error)) from error
        if free < 2 * self._open[0].size + RESERVE_BYTES:
            raise self._disk_fault(f"the disk is nearly full ({free / 2**20:.1f} MiB free)")

    def _disk_fault(self, reason: str) -> Fault:
        advice = "Every announced trial is kept. Make room on the disk, then resume the session."
        return Fault(FaultName.DISK_FULL, f"{self.path} cannot be written: {reason}.", advice)

    def close(self) -> None:
        """Complete the HDF5 file. If that fails, the journal stays and the session still opens."""
        self._closed.set()
        with self._stack, self._busy:
            self._restore()
            if self._open is None:
                return
            journal, self._open = self._open[0], None
            try:
                with closing(journal), writing(self.path, overwrite=True) as scratch:
                    write_file(scratch, settled(journal.reader().events(), live=False), journal.identity)
            except InputError as error:
                advice = (
                    f"Nothing announced is lost: keep {journal_path(self.path).name} beside it, and "
                    "stimrig completes the file when it next opens it."
                )
                raise Fault(FaultName.DISK_FULL, f"{error}.", advice) from error
            with suppress(OSError):
                journal_path(self.path).unlink()
                _remove_scratch(self.path)
