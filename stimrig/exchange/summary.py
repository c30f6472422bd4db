"""What an import understood, in words and for JSON."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stimrig import units
from stimrig.analysis.windows import WindowSet, in_ms, written
from stimrig.exchange.recording import Recording, Values
from stimrig.record.events import Started
from stimrig.trial import Trial

_LISTED = 40  # channels


@dataclass(frozen=True)
class ImportedChannel:
    rate: float
    #: The unit in which its samples were read.
    unit: str
    #: The least and greatest rate, where its sweeps differ.
    rates: tuple[float, ...] = ()

    @classmethod
    def of(cls, recording: Recording, name: str, unit: str) -> "ImportedChannel":
        rates = [segment.rate for segment in recording.segments(name)]
        return cls(rates[0], unit, (min(rates), max(rates)) if max(rates) > 1.001 * min(rates) else ())

    def rate_in_words(self) -> str:
        return " to ".join(units.show(rate, "Hz", 6) for rate in self.rates or [self.rate])


@dataclass
class ImportSummary:
    """What a file holds, and what importing it gives."""

    contents: str = ""
    #: The same for JSON.
    holds: dict[str, Any] = field(default_factory=dict)
    #: The names that `trigger` may take.
    triggers: list[str] = field(default_factory=list)
    header: Started | None = None
    count: int = 0
    channels: dict[str, ImportedChannel] = field(default_factory=dict)
    #: What gave the stimuli.
    stimuli: str = ""
    intensities: Values | None = None
    notes: list[str] = field(default_factory=list)
    #: In a preview: some trials from first to last, or why the file cannot be imported as it is.
    trials: list[Trial] = field(default_factory=list)
    problem: str = ""
    #: The problem is only that the file does not say when the stimuli came.
    lacks_stimuli: bool = False

    def found(self) -> str:
        """`8 trials of channels FDI, APB`."""
        names = self.header.channels if self.header else ()
        return f"{units.counted(self.count, 'trial')} of channel{'s' if names[1:] else ''} {', '.join(names)}"

    def _windows(self) -> WindowSet:
        assert self.header is not None
        return WindowSet.from_stored(self.header.window, self.header.windows)

    def _intensity_range(self) -> list[float]:
        known = np.empty(0) if self.intensities is None else self.intensities[np.isfinite(self.intensities)]
        return [float(known.min()), float(known.max())] if len(known) else []

    def understood(self) -> list[str]:
        """A line for each channel with its rate, unit and windows, then the stimuli and intensities."""
        assert self.header is not None
        windows, lines = self._windows(), []
        for name, channel in list(self.channels.items())[:_LISTED]:
            own = [
                written(each).removeprefix(f"{name}/").removeprefix("main=")
                for each in windows.of(name).values()
            ]
            lines.append(
                f'channel "{name}": {channel.rate_in_words()}, read in {channel.unit}, '
                f"window {', '.join(own)}"
            )
        if len(self.channels) > _LISTED:
            lines.append(f"and {len(self.channels) - _LISTED} more channels")
        lines.append(f"stimuli: {self.count:,}, from {self.stimuli}")
        span = " to ".join(dict.fromkeys(f"{value:g}" for value in self._intensity_range()))
        lines.append(
            f"intensities: {span} {self.header.intensity_unit}".rstrip() if span else "intensities: none"
        )
        return lines

    def for_json(self) -> dict[str, Any]:
        names = self.header.channels if self.header else ()
        windows = [
            {"channel": channel, "window": name, "window_ms": in_ms(window)}
            for channel in names
            for name, window in self._windows().of(channel).items()
        ]
        return {
            "trials": self.count,
            "channels": names,
            "windows": windows,
            "notes": self.notes,
            "rates_hz": {name: channel.rate for name, channel in self.channels.items()},
            "units": {name: channel.unit for name, channel in self.channels.items()},
            "stimuli": self.stimuli or None,
            "intensity_range": self._intensity_range() or None,
            "intensity_unit": self.header.intensity_unit if self.header else "",
            **self.holds,
        }


def holdings(recording: Recording, ranges: dict[str, tuple[float, float]]) -> dict[str, Any]:
    """What a file holds, for JSON. A `range` is in the signal's own unit."""
    signals = [
        {
            "name": name,
            "unit": unit,
            "rate_hz": recording.segments(name)[0].rate,
            "samples": recording.length(name)[0],
            "length_s": recording.length(name)[1],
            "range": ranges.get(name),
        }
        for name, unit in recording.units.items()
    ]
    sweeps = len(recording.episodes) if recording.in_sweeps else None
    return {
        "format": recording.format,
        "sweeps": sweeps,
        "signals": signals,
        "events": recording.event_counts(),
    }
