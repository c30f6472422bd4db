"""Columns of an export's numbers as a recording's signals, each on its own clock, and its events."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.text.blocks import TextFile
from stimrig.exchange.readers.time_axis import LONGEST_SWEEP, own_rows, to_segments
from stimrig.exchange.recording import (
    MAX_TRIALS,
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    printable,
    unique_name,
)
from stimrig.exchange.signal_units import volts_per
from stimrig.exchange.stimuli import is_sync


def new_recording(file: TextFile, name: str) -> Recording:
    return Recording(file.source, name, {}, [], from_table=True, notes=file.notes)


def evenly(samples: Values, start: float, interval: float, what: str) -> list[Segment]:
    """A column with a row for each `interval`. A slower channel has a value only in every so many rows."""
    filled = np.flatnonzero(~np.isnan(samples))
    if len(filled) < 2 or not math.isfinite(start):
        return []
    first, span, steps = int(filled[0]), int(filled[-1] - filled[0]), np.diff(filled)
    if steps.min() > 1 and np.ptp(steps) == 1:  # its rate does not divide the rows'
        samples, stride = samples[filled], span / len(steps)
    else:
        stride = int(np.gcd.reduce(steps))
        samples = samples[first : first + span + 1 : stride].copy()
    return [Segment.of(samples, start + first * interval, checked_rate(interval * stride, what))]


def _keeps_to(times: Values, interval: float) -> bool:
    """Whether times are `interval` apart, as nearly as their digits can show."""
    steps = np.diff(times)
    after_repeats = steps[1:][(steps[:-1] == 0) & (steps[1:] > 0)]
    last_digit = float(np.median(after_repeats[-9:])) if len(after_repeats) else 0.0
    errors = np.abs(times - times[0] - np.arange(len(times)) * interval)
    return bool(interval > 0 and errors.max() <= max(0.6 * interval, 1.01 * last_digit))


def timed(samples: Values, times: Values, interval: float, what: str) -> list[Segment]:
    """A column beside its times. The header's `interval` (NaN if none) counts where the times bear it out."""
    rows = own_rows(times)
    times, samples = times[rows], samples[rows]
    if len(times) < 2 or np.isnan(samples).all():
        return []
    if _keeps_to(times, interval):
        return evenly(samples, float(times[0]), interval, what)
    mean = float(times[-1] - times[0]) / (len(times) - 1)
    if np.diff(times).min() <= mean / 1.5 and _keeps_to(times, mean):  # written with too few digits
        return evenly(samples, float(times[0]), mean, what)
    parts = to_segments(times, samples, what)
    return [
        each for part in parts for each in evenly(part.read(0, part.count), part.start, 1 / part.rate, what)
    ]


def runs(times: Values, what: str) -> list[slice]:
    """The rows of each run of a clock, which starts again where a block has no header of its own."""
    edges = [0, *(np.flatnonzero(np.diff(times) < 0) + 1).tolist(), len(times)]
    if len(edges) > MAX_TRIALS:
        raise InputError(f"{what} has more than the limit of {MAX_TRIALS:,} blocks")
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _scaled(segment: Segment, factor: float) -> Segment:
    return replace(segment, read=lambda first, stop: segment.read(first, stop) * factor)


def add_signal(recording: Recording, episode: Episode, name: str, unit: str, segments: list[Segment]) -> str:
    """Add a channel, in the unit that it had in earlier episodes. Return the name that it gets."""
    name, unit = unique_name(name, episode.signals), printable(unit)
    known = recording.units.get(name, unit)
    if known != unit:
        new, old = volts_per(unit), volts_per(known)
        if new and old:
            segments, unit = [_scaled(segment, new / old) for segment in segments], known
        else:
            name = unique_name(f"{name} ({unit or 'no unit'})", episode.signals)
    episode.signals[name] = segments
    if segments:
        recording.units[name] = unit
    return name


def add_events(episode: Episode, marks: Iterable[tuple[str, float]]) -> None:
    """Each mark's text and time; marks with one text are one kind of event."""
    kinds = defaultdict(list)
    for text, time in marks:
        if math.isfinite(time):
            kinds[printable(text) or "marker"].append(time)
    for name, times in kinds.items():
        episode.events[name] = np.unique([*episode.events.get(name, ()), *times])


def finish(recording: Recording, options: ImportOptions) -> Recording:
    """Settle whether each episode is a sweep, and say which samples are missing."""
    episodes = recording.episodes = [each for each in recording.episodes if any(each.signals.values())]
    extents = [
        (min(part.start for part in parts), max(part.end for part in parts))
        for parts in ([part for parts in each.signals.values() for part in parts] for each in episodes)
    ]
    short = all(end - start <= LONGEST_SWEEP for start, end in extents)
    around_zero = all(start < 0 < end for start, end in extents)
    marked = recording.event_counts() or options.trigger or any(map(is_sync, recording.units))
    repeated = any(len(times) > 1 for each in episodes for times in each.events.values())
    if around_zero:
        recording.in_sweeps |= not marked or (short and not repeated)
    else:
        recording.in_sweeps |= short and len(episodes) > 1 and not marked
    recording.timed = True
    for name in recording.units:
        if missing := sum(int(np.isnan(part.read(0, part.count)).sum()) for part in recording.segments(name)):
            recording.notes.append(
                f'"{name}" has {units.counted(missing, "sample")} missing or out of range; '
                "a window that holds one gives no amplitude"
            )
    return recording
