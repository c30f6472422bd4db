"""Stimuli found in a signal: a sync channel's pulses, or the artefact's steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stimrig import units
from stimrig.exchange.channels import unit_in_force
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Progress, Recording, Segment, Values, match_name
from stimrig.exchange.signal_units import volts_per

_CHUNK = 2**19
_NOISE_SD = 10.0
#: The least height that counts, as a fraction of the largest: an artefact shrinks with the intensity.
_SYNC_FRACTION, _ARTEFACT_FRACTION = 0.1, 0.02
#: A reflex is as steep as an artefact, and may come 40 ms after it.
_SYNC_DEAD_TIME, _ARTEFACT_DEAD_TIME = 0.02, 0.05


@dataclass(frozen=True)
class Stimuli:
    """Each episode's times on its own clock. A sweep has just one, which is NaN if none was found."""

    times: list[Values]
    method: str
    #: The sync channel, which is no response.
    channel: str | None = None
    #: Times are off the samples' grid, and each goes to its channel's nearest sample.
    snapped: bool = True
    #: The kinds of event that gave them.
    markers: tuple[str, ...] = ()


class _Scan:
    """One channel, read in chunks: as it is for a sync pulse, or as steps between samples for an artefact."""

    def __init__(self, recording: Recording, channel: str, steps: bool, progress: Progress) -> None:
        self.recording, self.channel, self.steps, self.progress = recording, channel, steps, progress
        segments = recording.segments(channel)
        self.total = sum(segment.count for segment in segments)
        self.done = 0
        low, high, sample, noises = np.inf, -np.inf, [np.empty(0)], []
        for segment in segments:
            for _, values in self.chunks(segment):
                values = values[np.isfinite(values)]
                if len(values) > 1:
                    low, high = min(low, values.min()), max(high, values.max())
                    sample.append(values[:: 1 + self.total // 100_000].copy())
                    head = values[:20_000] if steps else np.diff(values[:20_000]) / np.sqrt(2)
                    noises.append(1.4826 * np.median(np.abs(head)))
        self.rest = self.peak = self.noise = 0.0
        if noises:
            lower, middle, upper = np.percentile(np.concatenate(sample), [25, 50, 75])
            square = upper - lower > (high - low) / 2  # high about as long as low: it rests low
            self.rest = 0.0 if steps else float(lower if square else middle)
            self.peak = float(max(high - self.rest, self.rest - low))
            self.noise = float(np.median(noises))

    def chunks(self, segment: Segment) -> Iterator[tuple[int, Values]]:
        for first in range(0, segment.count, _CHUNK):
            stop = min(segment.count, first + _CHUNK)
            if self.steps:
                values = segment.read(max(0, first - 1), stop)
                yield first, np.diff(values, prepend=values[: 0 if first else 1])
            else:
                yield first, segment.read(first, stop)
            self.done += stop - first
            self.progress(self.done / self.total / 2)

    def onsets(self, segment: Segment, level: float, dead_time: float) -> tuple[Values, int]:
        """When the signal passes `level` after a quiet `dead_time`, and how many edges came too soon."""
        found, last, edges = [np.empty(0)], -np.inf, 0
        for first, values in self.chunks(segment):
            above = first + np.flatnonzero(np.abs(values - self.rest) > level)
            quiet = np.diff(above, prepend=last)
            found.append(above[quiet > max(1, dead_time * segment.rate)].astype(float))
            edges += int((quiet > 1).sum())
            last = above[-1] if len(above) else last
        indices = np.concatenate(found)
        merged = edges - len(indices)
        if not self.recording.in_sweeps:
            indices = indices[indices > 0]  # already high when the recording began
        return segment.start + indices / segment.rate, merged


def _threshold(scan: _Scan, options: ImportOptions) -> float:
    unit = unit_in_force(scan.recording, scan.channel, options)
    factor = volts_per(unit)
    if not options.threshold:
        return max(_NOISE_SD * scan.noise, (_ARTEFACT_FRACTION if scan.steps else _SYNC_FRACTION) * scan.peak)
    if factor:
        return abs(options.quantity("threshold", "V") or 0.0) / factor
    try:
        return abs(float(options.threshold.removesuffix(unit)))
    except ValueError:
        raise scan.recording.problem(
            f'"{scan.channel}" is not in volts; give --threshold as a number'
        ) from None


def _detect(scan: _Scan, options: ImportOptions, notes: list[str]) -> Stimuli:
    recording, level = scan.recording, _threshold(scan, options)
    dead_time = options.quantity("dead_time", "s")
    if dead_time is None:
        ends = [window.end for window in options.windows()[1]]
        dead_time = max([_ARTEFACT_DEAD_TIME if scan.steps else _SYNC_DEAD_TIME, *ends])
    times, merged = [], 0
    for episode in recording.episodes:
        found = [scan.onsets(segment, level, dead_time) for segment in episode.signals.get(scan.channel, ())]
        times.append(np.concatenate([np.empty(0), *(onsets for onsets, _ in found)]))
        merged += sum(count for _, count in found)
    shown = f"{level:.3g} {recording.units[scan.channel]}".strip()
    if scan.steps:
        return Stimuli(times, f'the artefact on "{scan.channel}" (a step of over {shown})')
    if merged:
        notes.append(
            f"{merged} edge(s) within {units.show(dead_time, 's')} of another count as part of the same "
            "stimulus; --dead-time changes this"
        )
    return Stimuli(times, f'the sync channel "{scan.channel}" (over {shown} from rest)', scan.channel)


def from_artefact(
    recording: Recording, name: str | None, options: ImportOptions, progress: Progress
) -> Stimuli:
    if name and not match_name(name, recording.units):
        raise recording.problem(f'there is no signal "{name}" to find the artefact in')
    names = [match_name(name, recording.units) or ""] if name else list(recording.units)
    scans = []
    for done, each in enumerate(names):

        def part(fraction: float, done: int = done) -> None:
            progress((done + 2 * min(fraction, 0.5)) / (len(names) + 1))

        scans.append(_Scan(recording, each, True, part))
    clearest = max(scans, key=lambda scan: scan.peak / scan.noise if scan.noise else float(scan.peak > 0))
    clearest.progress = lambda fraction: progress((len(names) + 2 * fraction - 1) / (len(names) + 1))
    return _detect(clearest, options, recording.notes)


def from_sync(
    recording: Recording, name: str, options: ImportOptions, progress: Progress, notes: list[str]
) -> Stimuli:
    return _detect(_Scan(recording, name, False, progress), options, notes)
