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
#: Down to this fraction of the largest, what is too small to count is still reported.
_FAINTEST = 0.002
_ARTEFACT_RISE = 0.002  # seconds
_MOST_WEAK = 2000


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

    def onsets(self, segment: Segment, levels: list[float], dead_time: float) -> list[tuple[Values, int]]:
        """For each level, the samples that pass it after a quiet `dead_time`, and how many came too soon."""
        found = [[np.empty(0)] for _ in levels]
        last, edges = [-np.inf for _ in levels], [0 for _ in levels]
        for first, values in self.chunks(segment):
            heights = np.abs(values - self.rest)
            for index, level in enumerate(levels):
                above = first + np.flatnonzero(heights > level)
                quiet = np.diff(above, prepend=last[index])
                found[index].append(above[quiet > max(1, dead_time * segment.rate)].astype(float))
                edges[index] += int((quiet > 1).sum())
                last[index] = above[-1] if len(above) else last[index]
        joined = [np.concatenate(each) for each in found]
        least = 0 if self.recording.in_sweeps else 1  # else already high when the recording began
        return [(each[each >= least], count - len(each)) for each, count in zip(joined, edges, strict=True)]

    def shape(self, segment: Segment, at: float) -> tuple[float, int]:
        """A pulse's height, with its sign, and its width in samples at half of that."""
        stop = min(segment.count, int(at + _SYNC_DEAD_TIME * segment.rate) + 1)
        values = np.nan_to_num(segment.read(int(at), stop) - self.rest)
        height = float(values[np.abs(values).argmax()])
        return height, int(np.sum(values * np.sign(height) > abs(height) / 2))


@dataclass(frozen=True)
class _Onset:
    episode: int
    segment: Segment
    sample: float

    @property
    def time(self) -> float:
        return self.segment.start + self.sample / self.segment.rate


def _same_kind(scan: _Scan, strong: list[_Onset], weak: list[_Onset]) -> bool:
    """Whether the pulses are graded, as a TTL's are not, and the weak ones are shaped like the rest."""
    if scan.steps or not strong or len(weak) > min(_MOST_WEAK, 4 * len(strong)):
        return False
    (heights, widths), (weak_heights, weak_widths) = (
        np.array([scan.shape(each.segment, each.sample) for each in onsets]).T
        for onsets in (strong[:: 1 + len(strong) // _MOST_WEAK], weak)
    )
    width = np.median(widths)
    graded = np.abs(heights).min() < 0.6 * np.abs(heights).max() and width > 1
    alike = np.abs(weak_widths - width) <= 0.25 * width + (1 if width > 2 else 0)
    return bool(graded and alike.all() and np.isin(np.sign(weak_heights), np.sign(heights)).all())


def _as_threshold(scan: _Scan, options: ImportOptions, level: float) -> str:
    factor = volts_per(unit_in_force(scan.recording, scan.channel, options))
    return f"{level * factor * 1e3:.3g}mV" if factor else f"{level:.3g}"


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
    faint = max(_NOISE_SD * scan.noise, _FAINTEST * scan.peak)
    levels = [level] if options.threshold or faint >= level else [level, faint]
    strong, weak, merged = list[_Onset](), list[_Onset](), 0
    for index, episode in enumerate(recording.episodes):
        for segment in episode.signals.get(scan.channel, ()):
            (samples, count), *lower = scan.onsets(segment, levels, dead_time)
            strong += [_Onset(index, segment, at) for at in samples.tolist()]
            merged += count
            # A weak artefact counts even before a steep response, which would be taken in its place.
            near = (_ARTEFACT_RISE if scan.steps else dead_time) * segment.rate
            for early, _ in lower if not (recording.in_sweeps and len(samples)) else ():
                apart = np.append(samples, np.inf)[np.searchsorted(samples, early)] - early > max(1, near)
                weak += [_Onset(index, segment, at) for at in early[apart].tolist()]
    if weak and _same_kind(scan, strong, weak):
        notes.append(
            f'the pulses on "{scan.channel}" vary in height, so {len(weak):,} small one(s) of the same shape '
            f"are taken too; --threshold {_as_threshold(scan, options, level)} leaves them out"
        )
        strong, level = strong + weak, faint
    elif weak:
        notes.append(
            f'{len(weak):,} smaller {"step" if scan.steps else "pulse"}(s) on "{scan.channel}", well above '
            f"the noise, are left out; if they are stimuli, "
            f"say --threshold {_as_threshold(scan, options, faint)}"
        )
    found: list[list[float]] = [[] for _ in recording.episodes]
    for onset in strong:
        found[onset.episode].append(onset.time)
    times: list[Values] = [np.sort(np.array(each, dtype=float)) for each in found]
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
