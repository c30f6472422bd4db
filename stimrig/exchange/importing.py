"""Other programs' recordings into ordinary sessions, and a look at one beforehand."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from stimrig.analysis.windows import one_line
from stimrig.errors import InputError
from stimrig.exchange.cutting import Cutter
from stimrig.exchange.formats import (
    NWB,
    ImportFormat,
    fingerprint,
    format_of,
    main_file,
    open_recording,
    reading,
)
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import nwb
from stimrig.exchange.recording import Progress
from stimrig.exchange.stimuli import UnsettledStimuliError, trigger_names
from stimrig.exchange.summary import ImportedChannel, ImportSummary, holdings
from stimrig.record.events import Ended, Event, Note, Started
from stimrig.record.session import Session
from stimrig.record.store import check_unused, write_session
from stimrig.results.settings import Settings
from stimrig.results.windows import check_windows, with_windows
from stimrig.trial import Trial

_SEARCH_SHARE = 0.5  # of the progress bar, for finding stimuli in a signal
_PREVIEW_TRIALS = 30


def quiet(done: float) -> None:
    """No progress is shown."""


def _prepare(
    path: Path,
    file_format: ImportFormat,
    options: ImportOptions,
    stack: ExitStack,
    summary: ImportSummary,
    progress: Progress,
    describe: bool = False,
) -> tuple[Callable[[int], Trial], Iterator[Event]]:
    """Fill in `summary`. Return a way to read any one trial, and the whole session's events."""
    own = nwb.own_events(path) if file_format is NWB else None
    if own is not None:
        return _restore(path, own, options, summary)
    recording = open_recording(path, file_format, options, stack)
    ranges = recording.ranges() if describe else {}
    summary.contents, summary.holds = recording.contents(ranges), holdings(recording, ranges)
    summary.triggers, summary.notes = trigger_names(recording), recording.notes
    cutter = Cutter(recording, options, progress)
    header = cutter.header()
    header = summary.header = replace(header, source={**header.source, "fingerprint": fingerprint(path)})
    summary.count, summary.stimuli = len(cutter.places), cutter.stimuli.method
    summary.intensities = cutter.settings.intensities
    summary.channels = {
        name: ImportedChannel.of(recording, name, unit) for name, unit in cutter.units.items()
    }

    def events() -> Iterator[Event]:
        yield header
        yield from (Note(0.0, note, "stimrig") for note in cutter.notes)
        yield from map(cutter.trial, range(summary.count))
        yield Ended(max(time for _, _, time in cutter.places), "finished")

    return cutter.trial, events()


def _restore(
    path: Path, events: list[Event], options: ImportOptions, summary: ImportSummary
) -> tuple[Callable[[int], Trial], Iterator[Event]]:
    header = events[0]
    assert isinstance(header, Started)
    if set(options.given()) - {"window"}:
        raise InputError("this NWB file holds a whole stimrig session, so only --window applies")
    if options.window:
        session = Session(events)
        settings, summary.notes = with_windows(session, Settings.of(session), options.window)
        check_windows(session, settings)
        window, windows = settings.window_set.stored()
        header = replace(header, window=window, windows=windows)
    trials = [event for event in events if isinstance(event, Trial)]
    summary.contents = f"a stimrig session in NWB, with channels {', '.join(header.channels)}"
    summary.header, summary.count, summary.stimuli = header, len(trials), "the session's own trials"
    summary.intensities = np.array([trial.intensity for trial in trials], dtype=float)
    sweeps = {name: sweep for trial in trials for name, sweep in trial.sweeps.items()}
    summary.channels = {name: ImportedChannel(sweep.rate, sweep.unit) for name, sweep in sweeps.items()}
    return trials.__getitem__, itertools.chain([header], events[1:], nwb.own_continuous(path))


def preview(path: Path, options: ImportOptions, progress: Progress = quiet) -> ImportSummary:
    """What importing would give, without writing anything. A refusal is returned, as `problem`."""
    summary = ImportSummary()
    try:
        path = main_file(path)
        file_format = format_of(path)
        with ExitStack() as stack, reading(path, file_format):
            trial, _ = _prepare(path, file_format, options, stack, summary, progress, describe=True)
            spread = np.linspace(0, summary.count - 1, min(summary.count, _PREVIEW_TRIALS))
            summary.trials = [trial(round(index)) for index in spread]
    except InputError as error:
        summary.problem, summary.lacks_stimuli = str(error), isinstance(error, UnsettledStimuliError)
    return summary


def run_import(
    path: Path, out: Path, options: ImportOptions, overwrite: bool = False, progress: Progress = quiet
) -> ImportSummary:
    """Write the session. A recording is streamed, so memory does not grow with its length."""
    check_unused(out, overwrite)
    path = main_file(path)
    file_format = format_of(path)
    if any(out.resolve() == Path(source).resolve() for source in (path, options.log)):
        raise InputError(f"{out} is being imported; choose another name for the session")
    summary = ImportSummary()
    searched = 0.0

    def searching(done: float) -> None:
        nonlocal searched
        searched = _SEARCH_SHARE * done
        progress(searched)

    def watched(events: Iterator[Event]) -> Iterator[Event]:
        done = 0
        while True:
            # Around reading alone, so that a full disk is not blamed on the file.
            with reading(path, file_format):
                event = next(events, None)
            if event is None:
                return
            yield event
            if isinstance(event, Trial):
                done += 1
                progress(searched + (1 - searched) * done / summary.count)

    with ExitStack() as stack:
        with reading(path, file_format):
            _, events = _prepare(path, file_format, options, stack, summary, searching)
        write_session(out, watched(events), overwrite)
    return summary


def given_options(given: dict[str, Any]) -> ImportOptions:
    """The options for the keywords of a Python call, where a repeated option is a list."""
    known = [option.name for option in fields(ImportOptions)]
    if strange := set(given) - set(known):
        raise InputError(f'an import has no option "{min(strange)}"; it has {", ".join(known)}')
    given = {name: value for name, value in given.items() if value is not None}
    value = given.pop("value", ())
    if "window" in given:
        given["window"] = one_line(given["window"])
    texts = {
        name: ";".join(map(str, v)) if isinstance(v, list | tuple) else str(v) for name, v in given.items()
    }
    return ImportOptions(value=(value,) if isinstance(value, str) else tuple(value), **texts)


def import_recording(
    path: str | Path,
    out: str | Path,
    *,
    value: str | Sequence[str] = (),
    overwrite: bool = False,
    **options: Any,
) -> list[str]:
    """Import a recording as the session `out`, and return what was noticed on the way.

    The keywords are the options of `stimrig import`: `window="28ms:55ms"`, `trigger="Hreflex"`, and so on.
    Several windows are a list.
    """
    return run_import(Path(path), Path(out), given_options(options | {"value": value}), overwrite).notes
