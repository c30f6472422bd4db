"""CED Signal's .cfs files: frames as sweeps, with their markers and variables."""

import math
import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.cfs_file import EQUAL_SPACED, MATRIX, TEXT, CfsChannel, CfsFile, CfsFrame
from stimrig.exchange.recording import (
    Episode,
    RecorderSettings,
    Recording,
    Segment,
    checked_rate,
    match_name,
    unique_name,
)
from stimrig.files.tables import listing
from stimrig.units import scale

_INTENSITY = re.compile(r"intensity|power|^stim(ulus)?$", re.IGNORECASE)
_LONGEST_SWEEP = 20.0  # seconds; a longer frame that begins at its trigger is a continuous recording


def _marker_name(cfs: CfsFile, channel: CfsChannel) -> str:
    """Signal keeps a marker channel as two columns: `Marker time`, and the codes under its title."""
    codes = cfs.channels[channel.other] if 0 <= channel.other < len(cfs.channels) else channel
    return codes.name if codes.kind == MATRIX and channel.name.lower().startswith("marker") else channel.name


def _add_signal(recording: Recording, cfs: CfsFile, frames: list[CfsFrame], number: int) -> None:
    channel = cfs.channels[number]
    seconds = scale(channel.x_unit or "s", "s")
    if seconds is None:
        recording.notes.append(f'"{channel.name}" runs along {channel.x_unit}, not time, and is left out')
        return
    name = unique_name(channel.name, recording.units)
    recording.units[name] = channel.unit
    for episode, frame in zip(recording.episodes, frames, strict=True):
        if (values := frame.channels[number]).count:
            rate = checked_rate(values.interval * seconds, f'{recording.source}: channel "{name}"')
            if not math.isfinite(values.start):
                raise ValueError("a frame's first sample has no time")
            read = partial(cfs.read, channel, values)
            episode.signals[name] = [Segment(values.start * seconds, rate, values.count, read)]


def _add_markers(recording: Recording, cfs: CfsFile, frames: list[CfsFrame], number: int) -> None:
    channel, taken = cfs.channels[number], [*recording.units, *recording.event_counts()]
    name, seconds = unique_name(_marker_name(cfs, channel), taken), scale(channel.unit, "s") or 1.0
    for episode, frame in zip(recording.episodes, frames, strict=True):
        if (values := frame.channels[number]).count:
            episode.events[name] = cfs.read(channel, values, 0, values.count) * seconds


def _settings(
    recording: Recording, cfs: CfsFile, frames: list[CfsFrame], options: ImportOptions
) -> RecorderSettings:
    """The frame variable that `--intensity` names, or else the only one in use that is named like one."""
    numeric = [name for name, value in frames[0].variables.items() if isinstance(value, float)]
    columns = {name: np.array([frame.variables[name] for frame in frames], dtype=float) for name in numeric}
    bare, _, unit = options.intensity.partition(":")
    if bare:
        name = match_name(bare, columns)
        if name is None:
            raise recording.problem(
                f'its frames have {listing(columns) or "no variables"}, but no "{bare}"; or give a --log'
            )
    else:
        varied = [name for name, values in columns.items() if name != "Start" and np.ptp(values) > 0]
        named = [name for name, values in columns.items() if _INTENSITY.search(name) and values.any()]
        named = [name for name in named if name in varied] or named
        if len(named) != 1 or not recording.in_sweeps:
            if varied:
                recording.notes.append(f"--intensity may name a variable of the frames: {listing(varied)}")
            return RecorderSettings()
        name = named[0]
        recording.notes.append(f'the frame variable "{name}" is taken as the intensity')
    return RecorderSettings("its frames", columns[name], name, unit or cfs.variable_units[name])


def _episode(frame: CfsFrame) -> Episode:
    start, state = frame.variables.get("Start"), frame.variables.get("State")
    time = start if isinstance(start, float) and math.isfinite(start) else None
    return Episode(time=time, label=f"state {state:g}" if isinstance(state, float) and state else "")


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    cfs = CfsFile(stack.enter_context(path.open("rb")))
    frames, whole = cfs.frames()
    if not frames:
        raise InputError(f"{path} holds no whole frame")
    recording = Recording(str(path), "CED Signal", {}, list(map(_episode, frames)), timed=True)
    recording.recorded = cfs.recorded
    if not whole:
        recording.notes.append(f"{path.name} was cut off or not closed; it is read as far as it goes")
    if not any(episode.time for episode in recording.episodes):
        for episode in recording.episodes:
            episode.time = None
    numeric = [(number, each) for number, each in enumerate(cfs.channels) if each.data_type != TEXT]
    for number, channel in numeric:
        if channel.kind == EQUAL_SPACED:
            _add_signal(recording, cfs, frames, number)
    for number, channel in numeric:
        if channel.kind == MATRIX and scale(channel.unit, "s"):
            _add_markers(recording, cfs, frames, number)
    parts = [part for name in recording.units for part in recording.segments(name)]
    recording.in_sweeps = all(part.start < 0 or part.end - part.start <= _LONGEST_SWEEP for part in parts)
    if not options.log:
        recording.settings = _settings(recording, cfs, frames, options)
    return recording
