"""When the stimuli came: from an event channel, a sync channel, the artefact, or a sweep's own time axis."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stimrig import units
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import MAX_TRIALS, Progress, Recording, Segment, Values, match_name
from stimrig.exchange.signal_units import volts_per

_SYNC = re.compile(r"(?<![a-z])(sync|trig(ger)?|ttl|stim)(?![a-z])", re.IGNORECASE)
_ARTEFACT = re.compile(r"art[ei]fact(?::(.+))?", re.IGNORECASE)
_TYPED = ("keyboard", "textmark")  # Spike2's channels for the operator's remarks
_ONE_SWEEP = 0.5  # seconds; a recording no longer than this, with nothing to mark stimuli, is one sweep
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


def is_sync(name: str) -> bool:
    return bool(_SYNC.search(name))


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
    unit = scan.recording.units[scan.channel] or options.unit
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


def _detect(scan: _Scan, options: ImportOptions) -> Stimuli:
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
        recording.notes.append(
            f"{merged} edge(s) within {units.show(dead_time, 's')} of another count as part of the same "
            "stimulus; --dead-time changes this"
        )
    return Stimuli(times, f'the sync channel "{scan.channel}" (over {shown} from rest)', scan.channel)


def _from_artefact(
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
    return _detect(clearest, options)


def _from_trigger(recording: Recording, trigger: str, options: ImportOptions, progress: Progress) -> Stimuli:
    name = match_name(trigger, [*recording.event_counts(), *recording.units])
    if name in recording.event_counts():
        dead_time = options.quantity("dead_time", "s") or 0.0
        times = [np.sort(episode.events.get(name, np.empty(0))) for episode in recording.episodes]
        times = [each[np.diff(each, prepend=-np.inf) > dead_time] for each in times]
        return Stimuli(times, f'the event channel "{name}"')
    if name:
        return _detect(_Scan(recording, name, False, progress), options)
    if artefact := _ARTEFACT.fullmatch(trigger):
        return _from_artefact(recording, artefact[1], options, progress)
    raise recording.problem(f'--trigger names "{trigger}", but there is no such signal, nor events')


def _is_one_sweep(recording: Recording) -> bool:
    parts = [part for name in recording.units for part in recording.segments(name)]
    length = max(part.end for part in parts) - min(part.start for part in parts)
    return len(recording.episodes) == 1 and length <= _ONE_SWEEP


def _choose(recording: Recording, options: ImportOptions, progress: Progress) -> Stimuli:
    starts = [
        min((parts[0].start for parts in episode.signals.values() if parts), default=0.0)
        for episode in recording.episodes
    ]
    delay = options.quantity("stimulus_at", "s")
    if options.trigger and delay is not None:
        raise recording.problem("give either --trigger or --stimulus-at, not both")
    if options.trigger:
        return _from_trigger(recording, options.trigger, options, progress)
    if delay is not None:
        recording.in_sweeps |= _is_one_sweep(recording)
        method = f"{units.show(delay, 's')} after the first sample"
        return Stimuli([np.array([start + delay]) for start in starts], method, snapped=False)
    at_zero = Stimuli([np.zeros(1) for _ in starts], "zero on the time axis", snapped=False)
    if recording.in_sweeps and recording.timed and min(starts) < 0:
        return at_zero
    marked = [name for name in recording.event_counts() if name.lower() not in _TYPED]
    candidates = recording.stimulus_marks or [*marked, *filter(is_sync, recording.units)]
    if len(candidates) == 1 and candidates != list(recording.units):
        return _from_trigger(recording, candidates[0], options, progress)
    tabled = recording.in_sweeps and recording.timed and recording.from_table
    if not candidates and (tabled or _is_one_sweep(recording)) and not any(starts):
        recording.in_sweeps = True
        recording.notes.append(
            "nothing marks the stimulus, so a sweep's first sample is taken for it; "
            "--stimulus-at or --trigger says otherwise"
        )
        return at_zero
    raise recording.problem(
        "say when the stimuli came, with --trigger NAME for an event or sync channel, --trigger artefact, "
        "or --stimulus-at for a time after the first sample, such as 50ms"
    )


def find_stimuli(recording: Recording, options: ImportOptions, progress: Progress) -> Stimuli:
    stimuli = _choose(recording, options, progress)
    counts = [len(times) for times in stimuli.times]
    if not any(counts):
        raise recording.problem(
            f"no stimulus was found from {stimuli.method}; try --threshold or another --trigger"
        )
    if recording.in_sweeps:
        if several := sum(count > 1 for count in counts):
            recording.notes.append(f"{several} sweep(s) have several stimuli; times count from the first")
        stimuli.times[:] = [times[:1] if len(times) else np.full(1, np.nan) for times in stimuli.times]
    if sum(map(len, stimuli.times)) > MAX_TRIALS:
        raise recording.problem(f"{stimuli.method} gives more than the limit of {MAX_TRIALS:,} stimuli")
    return stimuli
