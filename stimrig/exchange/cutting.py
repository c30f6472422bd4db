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
from stimrig.analysis.measures import Window, amplitude
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Episode, Progress, Recording, Segment, Values, match_name
from stimrig.exchange.stimuli import find_stimuli
from stimrig.exchange.stimulus_log import read_log
from stimrig.record.events import Started
from stimrig.trace import SweepSpan, Trace
from stimrig.trial import Trial

MAX_SWEEP_SAMPLES = 10_000_000
_BEFORE, _LEAST_AFTER = 0.02, 0.05


@dataclass(frozen=True)
class _Cut:
    """Samples `first` to `stop` of a segment, the first of them `start` seconds after the stimulus."""

    segment: Segment
    first: int
    stop: int
    start: float

    def covers(self, window: Window) -> bool:
        return window.span(self.stop - self.first, self.segment.rate, self.start) is not None

    @property
    def end(self) -> float:
        return self.start + (self.stop - 1 - self.first) / self.segment.rate


def default_span(window: Window) -> SweepSpan:
    """How much of a continuous recording is kept, unless the options say."""
    return SweepSpan(_BEFORE + max(0.0, -window.start), max(_LEAST_AFTER, 1.5 * window.end))


def _known(values: Values | None, index: int) -> float | None:
    return None if values is None or not math.isfinite(values[index]) else float(values[index])


class Cutter:
    """Settles everything about an import, or refuses it, before any trial is read."""

    def __init__(self, recording: Recording, options: ImportOptions, progress: Progress) -> None:
        self.recording, self.options, self.notes = recording, options, recording.notes
        self.window = options.analysis_window()
        self.span = options.sweep_span()
        self.settings = read_log(options, self.notes) if options.log else recording.settings
        chosen = self._chosen()
        self.stimuli = find_stimuli(recording, options, progress)
        if self.span is None and not recording.in_sweeps:
            self.span = default_span(self.window)
        everything = {name: unit for name, unit in recording.units.items() if name != self.stimuli.channel}
        self.scales = self._scales(chosen or everything or recording.units)
        self.places = list(self._places())
        self._check_settings()
        self._check_window()
        self.notes.append(
            f"{units.counted(len(self.places), 'stimulus', 'stimuli')}, from {self.stimuli.method}"
        )
        paused = [
            name for name in self.scales if any(len(e.signals.get(name, ())) > 1 for e in recording.episodes)
        ]
        if paused:
            self.notes.append(f"{', '.join(paused)}: the recording has pauses, and no sweep spans one")

    def _chosen(self) -> dict[str, str]:
        """The channels that the options name."""
        recording, chosen = self.recording, {}
        if recording.channels_chosen:
            return {}
        for text in (*self.options.value, *filter(None, [self.options.channel])):
            name, unit = match_name(text, recording.units), ""
            if name is None:
                bare, _, unit = text.rpartition(":")
                name = match_name(bare, recording.units)
            if name is None:
                raise recording.problem(f'there is no signal "{text}"')
            chosen[name] = unit or recording.units[name]
        return chosen

    def _scales(self, channels: dict[str, str]) -> dict[str, tuple[float, str]]:
        """Each channel's factor, and the unit that it leads to: volts wherever it is a voltage."""
        scales = {}
        if self.options.unit and all(channels.values()):
            self.notes.append("--unit is not used, since the file gives each channel's unit")
        for name, stated in channels.items():
            unit = stated or self.options.unit
            if not unit:
                raise self.recording.problem(f'"{name}" has no unit; give it like --unit mV')
            factor = units.scale(unit, "V")
            scales[name] = (factor, "V") if factor else (1.0, unit)
            if not factor:
                self.notes.append(f'"{name}" is in {unit}, not volts, and keeps that unit')
        return scales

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

    def _check_window(self) -> None:
        cuts = [list(self._cuts(episode, time).values()) for episode, time, _ in self.places]
        every = [cut for trial in cuts for cut in trial]
        if not every:
            raise self.recording.problem(
                f"every stimulus from {self.stimuli.method} lies outside the signals"
            )
        if max(cut.stop - cut.first for cut in every) > MAX_SWEEP_SAMPLES:
            raise self.recording.problem(
                f"a sweep would pass the limit of {MAX_SWEEP_SAMPLES:,} samples; shorten it with --span"
            )
        if not any(cut.covers(self.window) for cut in every):
            start, end = min(cut.start for cut in every), max(cut.end for cut in every)
            extent = f"the sweeps run from {start * 1e3:.6g} ms to {end * 1e3:.6g} ms"
            if self.options.window or not (start <= self.window.start and 0 < end < self.window.end):
                raise self.recording.problem(
                    f"the window {self.window} does not fit: {extent}; choose another --window"
                )
            early = end <= self.window.start
            self.window = Window(max(0.0, start), end, 0.0) if early else replace(self.window, end=end)
            self.notes.append(f"{extent}, so the window is {self.window}; --window sets another")
        if short := sum(not any(cut.covers(self.window) for cut in trial) for trial in cuts):
            self.notes.append(
                f"{short} trial(s) have no stimulus, or a window that runs into a pause or past the end; "
                "they are marked incomplete"
            )

    def _cuts(self, episode: Episode, time: float) -> dict[str, _Cut]:
        cuts = {}
        for name in self.scales if math.isfinite(time) else ():
            segments = episode.signals.get(name, [])
            if not segments:
                continue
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
                cuts[name] = _Cut(segment, first, stop, (first - at) / segment.rate)
        return cuts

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
        header = Started(
            name=path.stem,
            channels=tuple(self.scales),
            window=(self.window.start, self.window.end, self.window.artefact_end),
            intensity_name=self.settings.intensity_name,
            intensity_unit=self.settings.intensity_unit,
            source=source,
        )
        if dated and recording.recorded:
            return replace(header, created=recording.recorded.astimezone().isoformat(timespec="milliseconds"))
        return header

    def trial(self, index: int) -> Trial:
        episode, time, session_time = self.places[index]
        cuts = self._cuts(episode, time)
        # Single precision holds any converter's steps, and halves a long recording's session.
        dtype: type[np.floating[Any]] = np.float64 if self.recording.in_sweeps else np.float32
        sweeps = {}
        for name, cut in cuts.items():
            factor, unit = self.scales[name]
            samples = (cut.segment.read(cut.first, cut.stop) * factor).astype(dtype)
            sweeps[name] = Trace(samples, cut.segment.rate, cut.start, unit)
        sizes = {name: amplitude(sweep, self.window) for name, sweep in sweeps.items()}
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
