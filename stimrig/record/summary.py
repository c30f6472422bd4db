"""A folder's sessions at a glance. No sweep is read, and no file is changed or recovered."""

from dataclasses import dataclass
from pathlib import Path

from stimrig.errors import InputError
from stimrig.record.events import Answer, Ended, Event, Resumed, Started
from stimrig.record.journal import journal_path
from stimrig.record.lock import in_use
from stimrig.record.session import Session
from stimrig.record.sources import sources

IN_USE, UNFINISHED, IMPORTED, UNREADABLE = "in use", "unfinished", "imported", "unreadable"
_KINDS = (Answer, Resumed, Ended)


@dataclass(frozen=True)
class SessionSummary:
    """`outcome` is the session's, or one of this module's words; `remark` says more about it."""

    path: Path
    outcome: str
    remark: str = ""
    animal: str = ""
    created: str = ""
    protocol: str = ""
    simulated: bool = False


def session_files(folder: Path) -> list[Path]:
    """By name, the last first. A session of which only the journal is left is among them."""
    try:
        names = {path.name.removesuffix(".journal") for path in folder.iterdir() if path.is_file()}
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror or error}") from error
    wanted = (name for name in names if name.lower().endswith((".h5", ".hdf5")) and not name.startswith("."))
    return [folder / name for name in sorted(wanted, reverse=True)]


def summarise(path: Path) -> SessionSummary:
    """A file that is damaged, or another program's, is `unreadable`."""
    try:
        return _summary(path)
    except (InputError, OSError, TypeError, AttributeError) as error:
        return SessionSummary(path, UNREADABLE, str(error))


def _summary(path: Path) -> SessionSummary:
    with sources(path) as found:
        events: list[Event] = [found.file.header()] if found.file else []
        if found.file and (found.journal is None or found.continues):
            events += found.file.skim(*_KINDS)
        if found.journal:
            events += found.journal.skim(Started, *_KINDS)
    session = Session(events)
    header, outcome = session.header, session.outcome_in_words
    remark = next((ended.message for ended in reversed(session.of(Ended))), "")
    if journal_path(path).exists() and in_use(path):
        outcome, remark = IN_USE, "It is being recorded or changed."
    elif found.lacking:
        outcome, remark = UNFINISHED, found.complaint
    elif header.source and not header.protocol:
        outcome, remark = IMPORTED, f"From {header.source.get('file')}."
    elif session.outcome == "running":
        outcome, remark = UNFINISHED, "It was cut short, or someone else is still recording it."
    protocol = "" if outcome == IMPORTED else str(header.name)
    animal = str(session.subject.get("id", ""))
    return SessionSummary(path, outcome, remark, animal, str(header.created), protocol, header.simulated)
