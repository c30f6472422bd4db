"""NWB files: stimrig's own come back whole; from others, the evenly sampled series and the trials."""

import itertools
import json
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import (
    Episode,
    RecorderSettings,
    Recording,
    Segment,
    Values,
    checked_rate,
    match_name,
    printable,
    unique_name,
)
from stimrig.files.tables import listing
from stimrig.record import layout
from stimrig.record.codec import from_fields
from stimrig.record.events import Event, Samples

#: The scratch dataset that holds the session's events, with each sweep as a place in a series.
RECORD = "stimrig_record"
RECORD_VERSION = 1
_MAX_TIMESTAMPS = 20_000_000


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


def _stretches(series: Any, what: str) -> list[tuple[int, float, float, int]]:
    """The first row, start, rate and length of each stretch without a pause."""
    if "starting_time" in series:
        start = series["starting_time"]
        time, rate = float(start[()]), checked_rate(1 / np.float64(start.attrs["rate"]), what)
        return [(0, time, rate, len(series["data"]))]
    if len(series["timestamps"]) > _MAX_TIMESTAMPS:
        raise InputError(f"{what} has more than the limit of {_MAX_TIMESTAMPS:,} timestamps")
    times = np.asarray(series["timestamps"], dtype=np.float64)
    steps = np.diff(times)
    usual = float(np.median(steps))
    checked_rate(usual, what)
    edges = [0, *(np.flatnonzero(np.abs(steps - usual) > 0.4 * usual) + 1).tolist(), len(times)]
    if 10 * len(edges) > len(times):
        raise InputError(f"{what} is not evenly sampled")
    stretches = []
    for first, stop in itertools.pairwise(edges):
        if stop - first > 1:
            rate = checked_rate((times[stop - 1] - times[first]) / (stop - first - 1), what)
            stretches.append((first, times[first], rate, stop - first))
    return stretches


def _trial_settings(recording: Recording, table: Any, text: str) -> RecorderSettings:
    bare, _, unit = text.partition(":")
    name = match_name(bare, table)
    if name is None:
        raise recording.problem(
            f'its trials have {listing(table) or "no columns"}, but no "{bare}"; or give a --log'
        )
    return RecorderSettings("its table of trials", np.asarray(table[name], dtype=np.float64), name, unit)


def _samples(data: Any, column: int, gain: float, row: int, first: int, stop: int) -> Values:
    rows = slice(row + first, row + stop)
    raw = data[rows] if data.ndim == 1 else data[rows, column]
    return np.asarray(raw, dtype=np.float64) * gain + float(data.attrs.get("offset", 0.0))


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = stack.enter_context(h5py.File(path, "r", locking=False))
    episode = Episode()
    recording = Recording(str(path), "NWB", {}, [episode])
    recording.recorded = datetime.fromisoformat(file["session_start_time"].asstr()[()])
    for title, series in file["acquisition"].items():
        data = series.get("data") if isinstance(series, h5py.Group) else None
        if data is None or data.ndim > 2 or data.dtype.kind not in "biuf":
            recording.notes.append(f'"{title}" is no signal, and is left out')
            continue
        try:
            stretches = _stretches(series, f'"{title}"')
        except InputError as error:
            recording.notes.append(f"{error}; it is left out")
            continue
        width = data.shape[1] if data.ndim == 2 else 1
        for column in range(width):
            gain = float(data.attrs.get("conversion", 1.0))
            gain *= float(series["channel_conversion"][column]) if "channel_conversion" in series else 1.0
            name = unique_name(f"{title} {column + 1}" if width > 1 else title, recording.units)
            recording.units[name] = printable(str(data.attrs.get("unit", "")))
            episode.signals[name] = [
                Segment(float(start), rate, count, partial(_samples, data, column, gain, row))
                for row, start, rate, count in stretches
            ]
    for title, table in file.get("intervals", {}).items():
        for name in ("start_time", "stimulus_time"):
            if name in table:
                episode.events[f"{title}.{name}"] = np.asarray(table[name], dtype=np.float64)
    if options.intensity and not options.log:
        recording.settings = _trial_settings(recording, file.get("intervals/trials", {}), options.intensity)
    return recording
