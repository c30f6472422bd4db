"""A recording cut into trials around its stimuli, one trial at a time."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from stimrig import units
from stimrig.analysis.auto_window import FoundWindow, find_window, horizon_of
from stimrig.analysis.measures import Window, amplitude
from stimrig.analysis.waves import HORIZON, MOST_SWEEPS
from stimrig.analysis.windows import WindowSet, channel_of, written
from stimrig.errors import InputError
from stimrig.exchange.channels import channel_units, scale_of, stated_units
from stimrig.exchange.doubts import doubt_clipping, doubt_sizes, doubt_spacing, doubt_window
from stimrig.exchange.markers import FROM_MARKERS, marked_intensities
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Episode, Progress, Recording, Segment, Values
from stimrig.exchange.stimuli import find_stimuli, sync_channels
from stimrig.exchange.stimulus_log import read_log
from stimrig.record.events import Started
from stimrig.trace import SweepSpan, Trace
from stimrig.trial import Trial

MAX_SWEEP_SAMPLES = 10_000_000
_BEFORE, _LEAST_AFTER = 0.02, 0.05
#: A window that was found may not be the one wanted, so the sweeps keep room for a later one.
_SPARE_AFTER = 0.1
_QUESTIONED = 32  # sweeps of each channel, and channels
_FASTEST_EMG = 250e3


@dataclass(frozen=True)
class _Cut:
    """Samples `first` to `stop` of a segment, the first of them `start` seconds after the stimulus."""

    segment: Segment
    first: int
    stop: int
    start: float

    def covers(self, window: Window) -> bool:
        return window.span(self.stop - self.first, self.segment.rate, self.start) is not None

    def near_stimulus(self) -> "_Cut":
        """The part in which a response is sought, with as much before it."""
        rate = self.segment.rate
        skipped = min(max(0, math.floor((-HORIZON - self.start) * rate)), self.stop - self.first - 1)
        stop = min(self.stop, self.first + max(skipped, math.ceil((HORIZON - self.start) * rate)) + 1)
        return _Cut(self.segment, self.first + skipped, stop, self.start + skipped / rate)

    @property
    def end(self) -> float:
        return self.start + (self.stop - 1 - self.first) / self.segment.rate


def default_span(start: float, end: float, least_after: float) -> SweepSpan:
    """How much of a continuous recording is kept, by default, for windows from `start` to `end`."""
    return SweepSpan(_BEFORE + max(0.0, -start), max(least_after, 1.5 * end))


def _extent(cuts: list[_Cut]) -> str:
    start, end = min(cut.start for cut in cuts), max(cut.end for cut in cuts)
    return f"the sweeps run from {start * 1e3:.6g} ms to {end * 1e3:.6g} ms"


def _known(values: Values | None, index: int) -> float | None:
    return None if values is None or not math.isfinite(values[index]) else float(values[index])


class Cutter:
    """Settles everything about an import, or refuses it, before any trial is read."""

    def __init__(self, recording: Recording, options: ImportOptions, progress: Progress) -> None:
        self.recording, self.options, self.notes = recording, options, recording.notes
        auto, given = options.windows()
        self.span = options.sweep_span()
        self.settings = read_log(options, self.notes) if options.log else recording.settings
        stated_units(recording, options)  # a wrong name is refused before any search
        self.stimuli = find_stimuli(recording, options, progress)
        if self.span is None and not recording.in_sweeps:
            start, end = min((w.start for w in given), default=0), max((w.end for w in given), default=0)
            searching = auto or all(window.channel for window in given)
            self.span = default_span(start, end, HORIZON if searching else _LEAST_AFTER)
        syncs = sync_channels(recording, self.stimuli)
        self.units = channel_units(recording, options, syncs, self.stimuli.channel)
        self.scales = {name: scale_of(name, unit, self.notes) for name, unit in self.units.items()}
        self.places = list(self._places())
        self._check_settings()
        self._settle_windows()
        self._question()
        self.notes.append(
            f"{units.counted(len(self.places), 'stimulus', 'stimuli')}, from {self.stimuli.method}"
        )
        paused = [
            name for name in self.scales if any(len(e.signals.get(name, ())) > 1 for e in recording.episodes)
        ]
        if paused:
            self.notes.append(f"{', '.join(paused)}: the recording has pauses, and no sweep spans one")

    def _places(self) -> Iterator[tuple[Episode, float, float]]:
        """Each stimulus's episode, its time there, and its time in the session."""
        end = 0.0
        for episode, times in zip(self.recording.episodes, self.stimuli.times, strict=True):
            segments = [segment for parts in episode.signals.values() for segment in parts]
            start = min((segment.start for segment in segments), default=0.0)
            # Episodes that the file does not date are laid end to end. A clock from 1970 restarts.
            zero = end - start if episode.time is None else episode.time
            if episode.time is None and end == 0 and 0 <= start < 1e6:
                zero = 0.0
            end = zero + max((segment.end for segment in segments), default=0.0)
            for time in times.tolist():
                yield episode, time, max(0.0, zero + (time if math.isfinite(time) else start))

    def _check_settings(self) -> None:
        self.settings = self.settings.for_stimuli(np.concatenate(self.stimuli.times))
        # A column that is itself named so comes first.
        asked = self.options.intensity == FROM_MARKERS != self.settings.intensity_name.lower()
        if asked or (self.settings.intensities is None and not self.options.intensity):
            taken = list(self.stimuli.markers)
            if marked := marked_intensities(self.recording, self.stimuli.times, taken, asked):
                self.settings = replace(marked, durations=self.settings.durations)
        settings, count = self.settings, len(self.places)
        if self.options.intensity and settings.intensities is None:
            raise self.recording.problem("--intensity names a column of a log; give the log with --log FILE")
        for values in (settings.intensities, settings.durations):
            if values is not None and len(values) != count:
                raise self.recording.problem(
                    f"{count} stimuli were found from {self.stimuli.method}, but "
                    f"{settings.source or 'the file'} has {len(values)} intensities; they must pair up"
                )
        if settings.intensities is None:
            self.notes.append("no intensities were found; for recruitment curves give --intensity or --log")

    def _settle_windows(self) -> None:
        """Those given, and for every other channel the one in which its response is found."""
        auto, given = self.options.windows()
        channels, cuts = tuple(self.scales), self._all_cuts()
        try:
            given = tuple(replace(each, channel=channel_of(each, channels)) for each in given)
        except InputError as error:
            raise self.recording.problem(str(error)) from None
        for window in given:
            own = [cut for trial in cuts for name, cut in trial.items() if window.channel in ("", name)]
            if own and not any(cut.covers(window) for cut in own):
                raise self._misfit(window, own)
        self.sought = sought = [
            name for name in channels if auto or all(w.channel not in ("", name) for w in given)
        ]
        usual, found = Window(), dict[str, FoundWindow]()
        if sought:
            usual = self._usual_window([cut for trial in cuts for cut in trial.values()])
            horizon = self._horizon()
            found = {name: find_window(self._sample(name, MOST_SWEEPS), usual, horizon) for name in sought}
            self.notes += (each.note(name) for name, each in found.items())
        taken = [replace(each.window, channel=name) for name, each in found.items()]
        self.windows = WindowSet(usual).changed([*taken, *given], channels)
        if sought and self.span and not self.options.span:
            end = max([self.windows.end, *(other.end for each in found.values() for other in each.others)])
            self.span = default_span(self.windows.start, end, _SPARE_AFTER)
            cuts = self._all_cuts()
        whole = (any(cut.covers(self.windows.first(name)) for name, cut in each.items()) for each in cuts)
        if short := sum(not covered for covered in whole):
            self.notes.append(
                f"{short} trial(s) have no stimulus, or a window that runs into a pause or past the end; "
                "they are marked incomplete"
            )

    def _sample(self, name: str, most: int) -> list[Trace]:
        """Up to `most` of a channel's sweeps, spread over the recording."""
        picks = np.linspace(0, len(self.places) - 1, min(len(self.places), most)).round().astype(int)
        cuts = (self._cut(name, *self.places[index][:2]) for index in picks)
        return [self._read(name, cut.near_stimulus()) for cut in cuts if cut]

    def _horizon(self) -> float:
        return horizon_of([] if self.recording.in_sweeps else [time for _, _, time in self.places])

    def _question(self) -> None:
        """Note what is implausible. An oscilloscope's capture is no muscle's response."""
        self.notes += doubt_spacing(self.stimuli.times, self.windows.end)
        sweeps = {name: self._sample(name, _QUESTIONED) for name in list(self.scales)[:_QUESTIONED]}
        sweeps = {name: each for name, each in sweeps.items() if each and each[0].rate <= _FASTEST_EMG}
        self.notes += doubt_sizes(sweeps, {name: self.windows.first(name) for name in sweeps}, self.units)
        for name, each in sweeps.items():
            self.notes += doubt_clipping(name, each, self.windows.first(name))
        for name in [name for name in sweeps if name not in self.sought]:
            self.notes += doubt_window(
                name, sweeps[name], list(self.windows.of(name).values()), self._horizon()
            )

    def _all_cuts(self) -> list[dict[str, _Cut]]:
        cuts = [self._cuts(episode, time) for episode, time, _ in self.places]
        if not any(cuts):
            raise self.recording.problem(
                f"every stimulus from {self.stimuli.method} lies outside the signals"
            )
        if max(cut.stop - cut.first for trial in cuts for cut in trial.values()) > MAX_SWEEP_SAMPLES:
            raise self.recording.problem(
                f"a sweep would pass the limit of {MAX_SWEEP_SAMPLES:,} samples; shorten it with --span"
            )
        return cuts

    def _misfit(self, window: Window, cuts: list[_Cut]) -> InputError:
        return self.recording.problem(
            f"the window {written(window)} does not fit: {_extent(cuts)}; choose another --window"
        )

    def _usual_window(self, cuts: list[_Cut]) -> Window:
        """2 to 16 ms, or as much of that as the sweeps hold."""
        usual = Window()
        if any(cut.covers(usual) for cut in cuts):
            return usual
        start, end = min(cut.start for cut in cuts), max(cut.end for cut in cuts)
        if end <= max(0.0, start):
            raise self._misfit(usual, cuts)
        self.notes.append(f"{_extent(cuts)}, and do not hold the usual window of {usual}")
        if end <= usual.start or start >= usual.end:
            return Window(max(0.0, start), end, 0.0)
        return replace(usual, start=max(start, usual.start), end=min(end, usual.end))

    def _cut(self, name: str, episode: Episode, time: float) -> _Cut | None:
        segments = episode.signals.get(name, [])
        if not segments or not math.isfinite(time):
            return None
        later = bisect.bisect_right(segments, time, key=lambda part: part.start - 0.5 / part.rate)
        segment = segments[max(0, later - 1)]
        at = (time - segment.start) * segment.rate
        if self.stimuli.snapped or abs(at - round(at)) < 1e-6:
            at = round(at)
        first, stop = 0, segment.count
        if self.span:
            first = max(first, math.floor(at - self.span.before * segment.rate + 1e-6))
            stop = min(stop, math.ceil(at + self.span.after * segment.rate - 1e-6) + 1)
        if first < stop and (self.recording.in_sweeps or 0 <= at < segment.count):
            return _Cut(segment, first, stop, (first - at) / segment.rate)
        return None

    def _cuts(self, episode: Episode, time: float) -> dict[str, _Cut]:
        return {name: cut for name in self.scales if (cut := self._cut(name, episode, time))}

    def header(self) -> Started:
        recording, path = self.recording, Path(self.recording.source)
        dated = recording.recorded is not None and 1980 < recording.recorded.year <= datetime.now().year
        source = {
            "file": path.name,
            "format": recording.format,
            "options": self.options.given(),
            "stimuli": self.stimuli.method,
            "dated": dated,
            "end_to_end": len(recording.episodes) > 1 and any(e.time is None for e in recording.episodes),
            "notes": self.notes,
        }
        window, windows = self.windows.stored()
        header = Started(
            name=(path.stem if path.name else path.resolve().name),
            channels=tuple(self.scales),
            window=window,
            windows=windows,
            intensity_name=self.settings.intensity_name,
            intensity_unit=self.settings.intensity_unit,
            source=source,
        )
        if dated and recording.recorded:
            return replace(header, created=recording.recorded.astimezone().isoformat(timespec="milliseconds"))
        return header

    def _read(self, name: str, cut: _Cut) -> Trace:
        # Single precision holds any converter's steps, and halves a long recording's session.
        dtype: type[np.floating[Any]] = np.float64 if self.recording.in_sweeps else np.float32
        factor, unit = self.scales[name]
        samples = (cut.segment.read(cut.first, cut.stop) * factor).astype(dtype)
        return Trace(samples, cut.segment.rate, cut.start, unit)

    def trial(self, index: int) -> Trial:
        episode, time, session_time = self.places[index]
        cuts = self._cuts(episode, time)
        sweeps = {name: self._read(name, cut) for name, cut in cuts.items()}
        sizes = {name: amplitude(sweep, self.windows.first(name)) for name, sweep in sweeps.items()}
        sizes = {name: size for name, size in sizes.items() if math.isfinite(size)}
        return Trial(
            number=index + 1,
            time=session_time,
            status="ok" if sizes else "incomplete",
            block="imported",
            kind="imported",
            run=1,
            step=index + 1,
            duration=_known(self.settings.durations, index),
            intensity=_known(self.settings.intensities, index),
            sweeps=sweeps,
            amplitudes=sizes,
            labels={"sweep": episode.label} if episode.label else {},
        )
