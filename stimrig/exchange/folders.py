"""Many recordings at once: finding each once, naming its session, and going on past one that fails."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from stimrig import log
from stimrig.errors import InputError, StimrigError
from stimrig.exchange import formats
from stimrig.exchange.importing import given_options, preview, quiet, run_import
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import nwb
from stimrig.exchange.recording import CancelledError, Progress
from stimrig.exchange.summary import ImportSummary
from stimrig.files.grid import split_sheet
from stimrig.files.kinds import NEEDS_EXPORT, NO_RECORDINGS
from stimrig.record.session import open_session
from stimrig.units import counted

Status = Literal["imported", "readable", "kept", "failed"]

_SESSIONS = (".h5", ".hdf5")
_HIDDEN = (".", "~$", "__MACOSX", "$RECYCLE.BIN")  # with the lock files of office programs
_PROSE = re.compile(r"read_?me|licen[cs]e|notes?$|changes$", re.IGNORECASE)
_STATUS_WORDS = {
    "imported": "imported",
    "readable": "can be imported",
    "kept": "done before",
    "failed": "failed",
}


@dataclass(frozen=True)
class ImportOutcome:
    """What became of a recording: `kept` if its session was there, `readable` if none was asked for."""

    file: Path
    session: Path | None
    status: Status
    summary: ImportSummary

    def in_words(self) -> str:
        if self.status == "failed":
            return f"failed: {self.summary.problem}"
        if self.status == "kept":
            return f"done before, as {self.session}"
        return self.summary.found() + (f", as {self.session}" if self.session else "")


@dataclass
class FolderImport:
    """The recordings found, and what has become of them so far."""

    #: Each recording, and its session's path within the folder of sessions.
    recordings: dict[Path, Path] = field(default_factory=dict)
    #: Files that are no recordings.
    passed_over: list[Path] = field(default_factory=list)
    outcomes: list[ImportOutcome] = field(default_factory=list)

    @property
    def failed(self) -> list[ImportOutcome]:
        return [outcome for outcome in self.outcomes if outcome.status == "failed"]

    def tally(self) -> str:
        """`5 recordings: 4 imported, 1 failed`."""
        counts = Counter(_STATUS_WORDS[outcome.status] for outcome in self.outcomes)
        counts["not begun"] = len(self.recordings) - len(self.outcomes)
        parts = [
            f"{counts[word]:,} {word}" for word in (*_STATUS_WORDS.values(), "not begun") if counts[word]
        ]
        return f"{counted(len(self.recordings), 'recording')}: {', '.join(parts)}"


def holds_many(path: Path) -> bool:
    """Whether this is a folder of recordings, rather than a file or a folder that is one recording."""
    return path.is_dir() and formats.folder_format(path) is None


def _in_order(path: Path) -> list[tuple[int, str]]:
    """`rat 2` before `rat 10`."""
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)] + [(-1, path.name)]


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Files, and folders that are recordings or cannot be listed."""
    seen.add(folder.resolve())
    try:
        entries = sorted(folder.iterdir(), key=_in_order)
    except OSError:
        yield folder
        return
    for entry in entries:
        if entry.name.startswith(_HIDDEN):
            continue
        if not holds_many(entry):
            yield entry
        elif entry.resolve() not in seen:
            yield from _walk(entry, seen)


def _is_recording(path: Path) -> bool:
    """Whether it claims to be one, by its suffix or its head. It may still be damaged."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return True
    if suffix in (*_SESSIONS, *NO_RECORDINGS) or (suffix == ".txt" and _PROSE.match(path.stem)):
        return False
    if suffix in NEEDS_EXPORT or any(
        suffix in (*each.suffixes, *each.companions) for each in formats.FORMATS
    ):
        return True
    try:
        return formats.format_of(path) not in (formats.TABLE, formats.NWB)
    except InputError:
        return False


def _whole(path: Path) -> Path:
    """The recording of which a file is part: its header, or the folder if that is one recording."""
    folder = formats.folder_format(path.parent) if path.is_file() else None
    others = (each for each in formats.FORMATS if each is not folder)
    if folder and (path.suffix == ".dat" or not any(path.suffix.lower() in each.suffixes for each in others)):
        return path.parent if path.parent.name else path.parent.resolve()
    return formats.main_file(path)


def _identity(path: Path) -> Path:
    """The same for every file of one recording."""
    for each in formats.FORMATS:
        if path.suffix.lower() in each.companions and path.suffix.lower() in each.suffixes:
            return path.resolve().with_suffix(each.suffixes[0])
    return path.resolve()


def _session_names(places: dict[Path, Path]) -> dict[Path, Path]:
    """`a.h5` for `a.edf`, or `a_edf.h5` beside an `a.csv`. Some file systems ignore letter case."""
    stems = {}
    for file, place in places.items():
        book, sheet = split_sheet(place)
        bare = place.name if file.is_dir() else book.stem
        stems[file] = place.with_name(f"{bare}_{sheet}" if sheet else bare)
    counts = Counter(str(stem).casefold() for stem in stems.values())
    names, taken = {}, Counter[str]()
    for file, stem in stems.items():
        shared = counts[str(stem).casefold()] > 1 and not file.is_dir()
        name = f"{stem}_{file.suffix[1:]}" if shared else str(stem)
        taken[name.casefold()] += 1
        names[file] = Path(
            f"{name}.h5" if taken[name.casefold()] == 1 else f"{name} ({taken[name.casefold()]}).h5"
        )
    return names


def find_recordings(paths: Sequence[Path], options: ImportOptions) -> FolderImport:
    """The recordings among these files and in these folders, at any depth, each once."""
    found, files = FolderImport(), dict[Path, Path]()
    log_file = Path(options.log).resolve() if options.log else None
    for path in paths:
        for entry in _walk(path, set()) if holds_many(path) else [path]:
            file = _whole(entry) if entry == path else formats.main_file(entry)
            named = entry == path and entry.suffix.lower() not in _SESSIONS
            if file.resolve() != log_file and (named or _is_recording(file)):
                files.setdefault(_identity(file), file)
            elif file.suffix.lower() not in _SESSIONS:
                found.passed_over.append(file)
    exported = {
        file.with_suffix("")
        for file in files.values()
        if file.suffix.lower() not in NEEDS_EXPORT and file.name
    }
    for identity, file in list(files.items()):
        if file.suffix.lower() in NEEDS_EXPORT and file.with_suffix("") in exported:
            found.passed_over.append(files.pop(identity))
    if not files:
        raise InputError(
            f"{', '.join(map(str, paths))}: no recording was found; one is {formats.formats_in_words()}"
        )
    # Links are not followed here, so that a session lies where its recording seems to.
    whole = {path: Path(os.path.normpath(path.absolute())) for path in (*paths, *files.values())}
    tops = [*(whole[path] for path in paths if holds_many(path)), *(whole[f].parent for f in files.values())]
    # On Windows, folders on two drives have no common one.
    top = Path(os.path.commonpath(tops)) if len({each.anchor for each in tops}) == 1 else None
    places = {file: whole[file].relative_to(top or whole[file].anchor) for file in files.values()}
    found.recordings = _session_names(places)
    return found


def _done_before(file: Path, session: Path, options: ImportOptions) -> ImportSummary:
    """Refuses a session that is not this recording's."""
    try:
        source = open_session(session).header.source
    except StimrigError:
        source = None
    # A session that came back whole from NWB says nothing of that file.
    if source is not None and formats.format_of(file) is formats.NWB and nwb.own_events(file):
        return ImportSummary()
    mark = formats.fingerprint(file)
    if not source or source.get("fingerprint", mark if source.get("file") == file.name else "") != mark:
        raise InputError(
            f"{session} already exists, and is not from {file.name} as that is now; "
            "choose another folder for the sessions; --overwrite replaces it"
        )
    given = options.given() | ({"value": list(options.value)} if options.value else {})
    if source.get("options") == given:
        return ImportSummary()
    return ImportSummary(
        notes=[f"{session.name} was imported with other options; --overwrite imports it again"]
    )


def _import_one(
    file: Path, session: Path | None, options: ImportOptions, overwrite: bool, progress: Progress
) -> ImportOutcome:
    try:
        if session is None:
            summary = replace(preview(file, options, progress), trials=[])
            return ImportOutcome(file, None, "failed" if summary.problem else "readable", summary)
        if session.exists() and not overwrite:
            return ImportOutcome(file, session, "kept", _done_before(file, session, options))
        session.parent.mkdir(parents=True, exist_ok=True)
        return ImportOutcome(
            file, session, "imported", run_import(file, session, options, overwrite, progress)
        )
    except CancelledError:
        raise
    except Exception as error:  # whatever one file does, the rest go on
        log.explained(error)
        known = isinstance(error, StimrigError | OSError)
        problem = str(error) if known else f"{type(error).__name__}: {error}. {log.where()}"
        return ImportOutcome(file, None, "failed", ImportSummary(problem=problem))


def import_each(
    found: FolderImport,
    out: Path | None,
    options: ImportOptions,
    overwrite: bool = False,
    progress: Progress = quiet,
    report: Callable[[ImportOutcome], None] | None = None,
) -> None:
    """Import into the folder `out`, or only try each if that is None. `found.outcomes` grows meanwhile."""
    options.check()
    if out and (out.is_file() or (out.suffix.lower() in _SESSIONS and not out.is_dir())):
        raise InputError(f"{out} is the name of a file; each recording becomes a session, so name a folder")
    if out:
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"the folder {out} cannot be made: {error.strerror}") from error
    for done, (file, name) in enumerate(found.recordings.items()):

        def part(fraction: float, done: int = done) -> None:
            progress((done + fraction) / len(found.recordings))

        part(0.0)
        found.outcomes.append(_import_one(file, out / name if out else None, options, overwrite, part))
        if report:
            report(found.outcomes[-1])


def import_folder(
    paths: str | Path | Sequence[str | Path], out: str | Path, *, overwrite: bool = False, **options: Any
) -> list[ImportOutcome]:
    """Import a folder of recordings, or several files and folders, as sessions in the folder `out`.

    The keywords are those of `import_recording`. A recording that fails does not stop the rest: each outcome
    has its `file`, `session` and `status`, and a `summary` with the `notes` or the `problem`.
    """
    chosen = given_options(options)
    found = find_recordings([Path(paths)] if isinstance(paths, str | Path) else [*map(Path, paths)], chosen)
    import_each(found, Path(out), chosen, overwrite)
    return found.outcomes
