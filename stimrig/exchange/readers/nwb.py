"""NWB files: stimrig's own come back whole; from others, the evenly sampled series and the trials."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.markers import FROM_MARKERS
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.nwb_events import (
    NwbEvents,
    intensity_columns,
    is_stimulus,
    likeliest,
    series_events,
    settings_of,
    table_events,
)
from stimrig.exchange.readers.nwb_signals import NwbSignals, members, text_of
from stimrig.exchange.recording import Episode, RecorderSettings, Recording, match_name, unique_name
from stimrig.exchange.stimuli import is_sync
from stimrig.files.tables import listing, name_key
from stimrig.record import layout
from stimrig.record.codec import from_fields
from stimrig.record.events import Event, Samples

#: The scratch dataset that holds the session's events, with each sweep as a place in a series.
RECORD = "stimrig_record"
RECORD_VERSION = 1


def own_events(path: Path) -> list[Event] | None:
    """The session that stimrig exported to this file; None if another program wrote it."""
    with h5py.File(path, "r", locking=False) as file:
        if file.attrs.get("format") == layout.FORMAT:
            raise InputError(f"{path} is a stimrig session already, and needs no import")
        if "nwb_version" not in file.attrs:
            raise InputError(f"{path} is an HDF5 file, but neither NWB nor MATLAB")
        if f"scratch/{RECORD}" not in file:
            return None
        record = json.loads(file["scratch"][RECORD][()])
        if record["version"] > RECORD_VERSION:
            raise InputError(f"{path} was written by a later stimrig; upgrade to import it")
        series = {
            name: file["acquisition"][name]["data"][()] for name in {p[0] for p in record["arrays"]} - {""}
        }
    arrays = [series[name][first:stop] if name else np.empty(0) for name, first, stop in record["arrays"]]
    return [from_fields(fields, arrays) for fields in record["events"]]


def own_continuous(path: Path) -> Iterator[Samples]:
    """The continuous recording of a session that stimrig exported, piece by piece."""
    with h5py.File(path, "r", locking=False) as file:
        pieces = json.loads(file["scratch"][RECORD][()])["continuous"]
        data = {name: file["acquisition"][name]["data"] for name in {n for p in pieces for n in p["series"]}}
        for piece in pieces:
            rows, fields = slice(piece["row"], piece["row"] + piece["count"]), piece["fields"]
            samples = np.stack([data[name][rows] for name in piece["series"]])
            yield Samples(**fields | {"signals": tuple(fields["signals"]), "samples": samples})


def _is_named(name: str, options: ImportOptions) -> bool:
    """Whether an option speaks of this channel."""
    said = (*options.value, options.trigger, options.channel, options.window)
    pattern = rf"(?<![^\s:,;]){re.escape(name)}(?![^:/])"
    return any(re.search(pattern, text, re.IGNORECASE) or name_key(text) == name_key(name) for text in said)


def _add_signals(recording: Recording, signals: NwbSignals, options: ImportOptions) -> None:
    """Channels are numbered, as scripts expect, unless the options call them by their electrodes' labels."""
    names, labels = signals.numbered(), signals.labels()
    if any(_is_named(label, options) for label in labels):
        names = labels
    elif labels:
        pairs = [f"{name} is {label}" for name, label in zip(names, labels, strict=True)]
        recording.notes.append(
            f"by the electrodes' labels, {', '.join(pairs[:8])}; --value with a label names them so"
        )
        if not any(_is_named(name, options) for name in names):  # A sync line is known by its name.
            names = [label if is_sync(label) else name for name, label in zip(names, labels, strict=True)]
    for column, label in enumerate(names):
        name = unique_name(label, recording.units)
        recording.units[name] = signals.unit
        recording.episodes[0].signals[name] = signals.segments(column)


def _contents(file: Any, recording: Recording, options: ImportOptions) -> list[NwbEvents]:
    """Add the signals, and return the events. Processed and stimulus waveforms are read where needed."""
    events: list[NwbEvents] = []
    spare: list[str] = []
    for place in ("intervals", "events", "acquisition", "processing", "stimulus/presentation"):
        presented = place.startswith("stimulus")
        answered = not all(map(is_sync, recording.units))
        rank = max((each.rank for each in events), default=0)
        marked = rank > 1 or any(map(is_sync, recording.units))
        for title, node in members(file.get(place)):
            if "id" in node:
                events += table_events(title, node)
                continue
            if found := series_events(title, node, presented):
                events += found
                continue
            try:
                signals = NwbSignals(title, node)
            except InputError as error:
                recording.notes.append(f"{error}; it is left out")
                continue
            named = any(_is_named(name, options) for name in (*signals.numbered(), *signals.labels()))
            timing = presented and not (marked or options.trigger or options.stimulus_at)
            timing = timing and (not rank or is_stimulus(title))
            if place == "acquisition" or (named and title not in recording.units):
                _add_signals(recording, signals, options)
            elif timing or not (presented or answered):
                _add_signals(recording, signals, options)
                if timing and signals.width == 1:
                    recording.stimulus_marks.append(list(recording.units)[-1])
            else:
                spare += signals.labels() or signals.numbered()
    if spare:
        recording.notes.append(
            "processed or stimulus series are read only if --value or --trigger names them: "
            + listing(spare, 10)
        )
    return events


def _add_events(recording: Recording, events: list[NwbEvents], options: ImportOptions) -> None:
    """A column goes by `table.column`, and by its bare name too if that is what `--trigger` says."""
    by_name = {each.name: each for each in events if each.column != "stop_time"}
    if options.trigger and not match_name(options.trigger, [*by_name, *recording.units]):
        meant = [each for each in events if match_name(options.trigger, [each.column, each.name])]
        if len(meant) == 1:
            by_name.pop(meant[0].name, None)
            by_name[options.trigger] = meant[0]
    recording.episodes[0].events = {name: each.times for name, each in by_name.items()}
    best = likeliest(events)
    # A trial's start says less than a sync line or a stimulus's waveform does.
    if best and (best[0].rank > 1 or not (recording.stimulus_marks or any(map(is_sync, recording.units)))):
        recording.stimulus_marks = [each.name for each in best]
    marks = [] if options.stimulus_at else recording.stimulus_marks
    names = [match_name(options.trigger, by_name)] if options.trigger else marks
    chosen = by_name.get(names[0] or "") if len(names) == 1 else None
    if chosen and chosen.rank == 1 and not options.trigger:
        recording.notes.append(
            "no column is named like a stimulus's time, so each trial's start is taken for it; "
            "--trigger says otherwise"
        )
    if not options.log and options.intensity != FROM_MARKERS:
        recording.settings = _settings(recording, chosen, by_name.get("trials.start_time"), options)


def _settings(
    recording: Recording, chosen: NwbEvents | None, trials: NwbEvents | None, options: ImportOptions
) -> RecorderSettings:
    """From the stimuli's own rows, or else from the trials that they fall in."""
    if chosen and not options.dead_time:
        # A series of stimuli may hold only ones.
        telling = chosen.column or any(np.ptp(values) for values in chosen.values.values() if len(values))
        if not trials or (telling and intensity_columns(chosen, options)) or chosen.owner == "trials":
            return settings_of(chosen, recording, options)
    table = trials or chosen
    if table is None:
        if options.intensity:
            raise recording.problem("it has no table of trials to take --intensity from; give a --log")
        return RecorderSettings()
    periods = table.times, table.values.get("stop_time", table.times)
    return replace(settings_of(table, recording, options), periods=periods)


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = stack.enter_context(h5py.File(path, "r", locking=False))
    recording = Recording(str(path), "NWB", {}, [Episode()])
    with suppress(ValueError):
        recording.recorded = datetime.fromisoformat(text_of(file["session_start_time"][()]))
    events = _contents(file, recording, options)
    recording.units = {name: unit for name, unit in recording.units.items() if recording.segments(name)}
    _add_events(recording, events, options)
    return recording
