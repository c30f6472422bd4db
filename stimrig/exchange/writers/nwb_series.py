"""A session's samples as NWB time series: each signal's sweeps one after another, at their true times."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stimrig.exchange.recording import Values
from stimrig.trace import Trace

_UNITS = {"V": "volts", "A": "amperes"}


def safe_name(signal: str) -> str:
    return re.sub(r"[/\\:\x00]|^\.+$", "_", signal) or "signal"


@dataclass
class NwbSeries:
    """Sweeps of one signal that share a rate and do not overlap."""

    name: str
    signal: str
    pieces: list[tuple[float, Trace]] = field(default_factory=list)
    count: int = 0

    def takes(self, start: float, trace: Trace) -> bool:
        begun, last = self.pieces[-1]
        return last.rate == trace.rate and start > begun + (len(last.samples) - 0.5) / last.rate

    def _timing(self, pynwb: Any) -> dict[str, Any]:
        first, rate = self.pieces[0][0], self.pieces[0][1].rate
        times: Values = np.concatenate([start + np.arange(len(t.samples)) / rate for start, t in self.pieces])
        if np.abs(np.diff(times) - 1 / rate).max(initial=0) < 1e-8:
            return {"starting_time": first, "rate": float(rate)}
        return {"timestamps": pynwb.H5DataIO(times, compression="gzip", compression_opts=1, shuffle=True)}

    def build(self, pynwb: Any) -> Any:
        unit = self.pieces[0][1].unit
        data = np.concatenate([trace.samples for _, trace in self.pieces])
        return pynwb.TimeSeries(
            name=self.name,
            description=f"Sweeps of {self.signal}; the trials table gives each one's samples.",
            data=pynwb.H5DataIO(data, compression="gzip", compression_opts=1, shuffle=True),
            unit=_UNITS.get(unit, unit or "unknown"),
            **self._timing(pynwb),
        )


class NwbSeriesSet:
    """Gives each sweep its place. A signal gets a further series only where its sweeps overlap."""

    def __init__(self) -> None:
        self.series: dict[str, NwbSeries] = {}
        self._by_signal: dict[tuple[str, str], list[NwbSeries]] = {}

    def new_name(self, signal: str) -> str:
        base = safe_name(signal)
        names = (f"{base} ({number})" if number > 1 else base for number in range(1, len(self.series) + 2))
        return next(name for name in names if name not in self.series)

    def place(self, group: str, signal: str, stimulus: float, trace: Trace) -> tuple[str, int, int]:
        """The series that now holds `trace`, and its first and stop sample there."""
        if not len(trace.samples):
            return "", 0, 0
        start, known = stimulus + trace.start, self._by_signal.setdefault((group, signal), [])
        series = next((each for each in known if each.takes(start, trace)), None)
        if series is None:
            series = NwbSeries(self.new_name(signal), signal)
            self.series[series.name] = series
            known.append(series)
        series.pieces.append((start, trace))
        series.count += len(trace.samples)
        return series.name, series.count - len(trace.samples), series.count
