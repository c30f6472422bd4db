"""What is read from one evoked sweep. `MEASURES` lists it for the trial rows, exports and tables."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimrig import units
from stimrig.analysis.quality.decomposition import RESPONSE_SD as RESPONSE_SD
from stimrig.analysis.quality.findings import Filtering, Findings, inspect_sweeps
from stimrig.analysis.quality.layout import SweepLayout
from stimrig.errors import InputError
from stimrig.trace import Floats, Trace

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

#: The name of a window that was given none.
MAIN_WINDOW = "main"
_ONSET_SD, _RETURN_SD, _SURE_SD = 2.0, 3.0, 4.5
_ONSET_FRACTION = 0.02  # of the peak
_RETURN_FRACTION = 0.05  # of the peak, so that a large response's slow tail counts as baseline
_BODY_FRACTION = 0.25  # of the peak: surely part of the response
_SLACK = 1e-3  # of a sample, for times that were rounded in a file
_FEWEST_BASELINE = 5
_CHUNK = 100_000  # samples measured at once, so that the work stays in the processor's cache


@dataclass(frozen=True)
class Window:
    """Seconds from the stimulus: where the response is measured, and its earliest possible onset."""

    start: float = 2e-3
    end: float = 16e-3
    artefact_end: float = 1.4e-3
    name: str = field(default=MAIN_WINDOW, kw_only=True)
    #: The one channel that it is for; empty for all.
    channel: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.start + self.end + self.artefact_end) and self.start < self.end):
            raise InputError(f"the window {self} must end after it starts; write it like 2ms:16ms")
        if self.artefact_end < 0:
            raise InputError("the artefact cannot end before the stimulus")

    def __str__(self) -> str:
        return f"{self.start * 1e3:g}ms:{self.end * 1e3:g}ms"

    @classmethod
    def parse(cls, text: str, artefact_end: float = 1.4e-3) -> "Window":
        """Read `2ms:16ms`."""
        ends = text.split(":")
        if len(ends) != 2:
            raise InputError(f'"{text[:60]}" is no window; write it like 2ms:16ms')
        return cls(units.parse(ends[0], "s"), units.parse(ends[1], "s"), artefact_end)

    @property
    def search_start(self) -> float:
        """Where the onset is sought from. A window that opens earlier says that the artefact is shorter."""
        return min(self.start, self.artefact_end) if self.start > 0 else self.artefact_end

    def span(self, count: int, rate: float, start: float) -> slice | None:
        """The window's samples, both ends included; None unless the sweep holds them all."""
        first = math.ceil((self.start - start) * rate - _SLACK)
        last = math.floor((self.end - start) * rate + _SLACK)
        # A sweep cut "to 16 ms" often stops one sample short of 16 ms.
        if first < 0 or last > count or min(last, count - 1) <= first:
            return None
        return slice(first, min(last + 1, count))

    def layout(self, count: int, rate: float, start: float) -> SweepLayout | None:
        """Where the stimulus, the search and the window lie in such a sweep; None as for `span`."""
        if (span := self.span(count, rate, start)) is None:
            return None
        stimulus, search = (math.ceil((time - start) * rate - _SLACK) for time in (0.0, self.search_start))
        return SweepLayout(count, rate, stimulus, max(search, stimulus + 1, 0), span.start, span.stop)


@dataclass(frozen=True)
class Measure:
    """One number that is read from every sweep."""

    name: str
    #: What a person reads, in lower case.
    title: str
    #: Its column in the trial rows.
    column: str
    #: Its dimension: the sweep's own unit, time, or their product.
    in_sweep_unit: bool = False
    in_seconds: bool = False
    #: From the window's samples (a row for each sweep, less its baseline) and the rate, a value for each
    #: row. None for the fields of `Measures`, which are found together.
    compute: Callable[[Floats, float], Floats] | None = None


AMPLITUDE = Measure("amplitude", "peak-to-peak amplitude", "amplitude_mv", in_sweep_unit=True)
LATENCY = Measure("latency", "latency", "latency_ms", in_seconds=True)
RMS = Measure("rms", "RMS", "rms_mv", True, False, lambda samples, _: np.sqrt(np.mean(samples**2, axis=1)))
AREA = Measure(
    "area",
    "rectified area",
    "area_mv_ms",
    True,
    True,
    lambda samples, rate: np.abs(samples).sum(axis=1) / rate,
)
#: By name, the measures of a response's size, to which curves can be fitted.
SIZES = {measure.name: measure for measure in (AMPLITUDE, AREA, RMS)}
MEASURES = [
    AMPLITUDE,
    LATENCY,
    Measure("duration", "duration", "response_duration_ms", in_seconds=True),
    Measure("half_width", "half width", "half_width_ms", in_seconds=True),
    RMS,
    AREA,
]


@dataclass(frozen=True)
class Measures:
    """One sweep, in its own unit and in seconds. Without a response the three times are NaN."""

    amplitude: float = math.nan
    latency: float = math.nan
    duration: float = math.nan
    half_width: float = math.nan
    noise: float = math.nan
    response: bool = False
    #: By name, the measures that have a `compute` of their own.
    computed: Mapping[str, float] = field(default_factory=dict)
    #: What is wrong with the sweep.
    findings: Findings = field(default=Findings(), compare=False, repr=False)
    #: The name of the measure that stands for the response's size.
    chosen: str = field(default=AMPLITUDE.name, kw_only=True)

    @property
    def size(self) -> float:
        """What curves, maxima and controls go by: the amplitude, unless the analysis chose another."""
        if self.chosen == AMPLITUDE.name or math.isnan(self.amplitude):
            return self.amplitude
        return self.computed[self.chosen]

    @property
    def evoked(self) -> float:
        """`size`, less the share of any artefact's tail."""
        without = self.findings.without_tail
        return self.size * (without / self.amplitude) if without >= 0 and self.amplitude > 0 else self.size

    def value(self, measure: Measure) -> float:
        if measure.compute is None:
            return float(getattr(self, measure.name))
        return self.computed.get(measure.name, math.nan)


def amplitude(trace: Trace, window: Window) -> float:
    """Maximum minus minimum in the window; NaN if the sweep does not cover it."""
    span = window.span(len(trace.samples), trace.rate, trace.start)
    if span is None:
        return math.nan
    inside = trace.samples[span]
    size = float(inside.max()) - float(inside.min())
    return size if math.isfinite(size) else math.nan


def measure(trace: Trace, window: Window) -> Measures:
    """Every measure of one sweep."""
    return measure_many(np.asarray(trace.samples)[None, :], trace.rate, trace.start, window)[0]


def measure_many(
    sweeps: NDArray[Any], rate: float, start: float, window: Window, filtering: Filtering | None = None
) -> list[Measures]:
    """`measure` for each row of `sweeps`, with the same numbers and many times quicker.

    If they were filtered, `filtering` says how: clipping and a lone artefact show best before that.
    """
    layout = window.layout(sweeps.shape[1], rate, start)
    if layout is None:
        return [Measures()] * len(sweeps)
    step = max(1, _CHUNK // sweeps.shape[1])
    found = []
    for row in range(0, len(sweeps), step):
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            chunk = sweeps[row : row + step].astype(float)
            findings = inspect_sweeps(chunk, layout, filtering and filtering.rows(slice(row, row + step)))
            found += _measure(chunk, rate, start, window, slice(layout.opens, layout.closes), findings)
    return found


def _measure(
    sweeps: Floats, rate: float, start: float, window: Window, span: slice, findings: list[Findings]
) -> list[Measures]:
    size = np.ptp(sweeps[:, span], axis=1)
    size[~np.isfinite(size)] = np.nan
    first = max(0, math.ceil((window.search_start - start) * rate - _SLACK))
    level, noise = _baseline(sweeps, math.ceil(-start * rate - _SLACK) - 1, span)
    # With a window that opens before the stimulus, the artefact is in the amplitude but is no response.
    body = slice(max(span.start, first), span.stop)
    times = np.full((3, len(sweeps)), np.nan)
    response = np.zeros(len(sweeps), dtype=bool)
    if body.stop - body.start > 1:
        response = np.ptp(sweeps[:, body], axis=1) > RESPONSE_SD * noise
        response &= np.isfinite(size)
        # An artefact's tail is no response, however large.
        response &= ~np.array([each.artefact_alone for each in findings])
        response &= ~(np.array([each.without_tail for each in findings]) <= RESPONSE_SD * noise)
        signal = sweeps[response, first:] - level[response, None]
        onset, offset, width = _timing(signal, noise[response], slice(body.start - first, body.stop - first))
        times[:, response] = start + (first + onset) / rate, (offset - onset) / rate, width / rate
    computed: list[dict[str, float]] = [{} for _ in sweeps]
    for each in MEASURES:
        if each.compute is not None:
            values = each.compute(sweeps[:, span] - level[:, None], rate)
            for of_sweep, value in zip(computed, values.tolist(), strict=True):
                of_sweep[each.name] = value
    rows = zip(
        size.tolist(), *times.tolist(), noise.tolist(), response.tolist(), computed, findings, strict=True
    )
    return [Measures(*row) for row in rows]


def _baseline(sweeps: Floats, before: int, span: slice) -> tuple[Floats, Floats]:
    """Each sweep's resting level and noise: before the stimulus, or else in its quietest stretch."""
    if before >= _FEWEST_BASELINE and np.isfinite(sweeps[:, :before]).all():
        return sweeps[:, :before].mean(axis=1), sweeps[:, :before].std(axis=1)
    if before >= _FEWEST_BASELINE and len(sweeps) > 1:
        each = np.array([_baseline(sweep[None, :], before, span) for sweep in sweeps])
        return each[:, 0, 0], each[:, 1, 0]
    length = min(sweeps.shape[1], max(4 * _FEWEST_BASELINE, sweeps.shape[1] // 5))
    count = sweeps.shape[1] // length
    parts = sweeps[:, -count * length :].reshape(len(sweeps), count, length)
    spread = np.nan_to_num(parts.std(axis=2), nan=np.inf)
    quietest = (np.arange(len(sweeps)), spread.argmin(axis=1))
    return parts[quietest].mean(axis=1), spread[quietest]


def _first(flags: Flags) -> Indices:
    return np.asarray(flags.argmax(axis=1))


def _last(flags: Flags) -> Indices:
    return np.asarray(flags.shape[1] - 1 - _first(flags[:, ::-1]))


def _timing(signal: Floats, noise: Floats, body: slice) -> tuple[Floats, Floats, Floats]:
    """Onset, return to baseline and half width, in samples.

    The response is followed outwards from its body until the signal rests, so that neither an earlier
    wave nor a blip of noise is taken for its onset.
    """
    rows = np.arange(len(signal))
    size = np.abs(signal)
    top = body.start + size[:, body].argmax(axis=1)
    peak = size[rows, top]
    width = _half_width(signal * np.sign(signal[rows, top])[:, None], top)
    # Noise can reach a quarter of a small response, and must not pass for part of it.
    sure = np.clip(_SURE_SD * noise, _BODY_FRACTION * peak, peak)
    large = size[:, body] >= sure[:, None]
    rest = np.fmax(2, width / 2)
    limit = np.clip(_ONSET_SD * noise, _ONSET_FRACTION * peak, sure)

    onset = _onset(signal[:, : body.stop], body.start + _first(large), limit, sure, rest)

    end = signal.shape[1] - 1
    active = size >= np.clip(_RETURN_SD * noise, _RETURN_FRACTION * peak, sure)[:, None]
    to_end = _run_start(active[:, ::-1], end - body.start - _last(large), rest)
    offset = np.where(to_end > 0, end - to_end + 1, np.nan)
    # The crossings lie between samples.
    return onset - 0.5, offset - 0.5, width


def _onset(signal: Floats, anchor: Indices, limit: Floats, sure: Floats, rest: Floats) -> Floats:
    """The first sample of the wave that holds `anchor`; NaN if that began before the search."""
    size, index = np.abs(signal), np.arange(signal.shape[1])
    active = size >= limit[:, None]
    # Activity that is there from the start, and dies down before the response, is the artefact's tail.
    died = (~active & (index < anchor[:, None])).sum(axis=1) >= np.fmax(2, rest / 5)
    active &= index >= np.where(died, _first(~active), 0)[:, None]
    # A pause is crossed to reach an earlier phase, but not a flicker of noise.
    phase = _run_start(active & (size >= np.minimum(2 * limit, sure)[:, None]), anchor, rest)
    onset = _run_start(active, phase, rest / 5).astype(float)
    # On a tail that lasts, the onset is where the signal leaves it.
    tail = active[:, 0] & (~died | (onset == 0))
    upright = signal[tail] * np.sign(signal[tail, anchor[tail]])[:, None]
    risen = upright - np.minimum.accumulate(upright, axis=1) >= limit[tail, None]
    left = _run_start(risen, anchor[tail], np.zeros(len(upright)))
    onset[tail] = np.where(risen.any(axis=1) & (size[tail, 0] < sure[tail]), left, np.nan)
    return onset


def _run_start(active: Flags, anchor: Indices, rest: Floats) -> Indices:
    """Where the activity around `anchor` begins, pauses of up to `rest` samples being part of it."""
    index = np.arange(active.shape[1], dtype=np.int32)
    latest = np.maximum.accumulate(np.where(active, index, np.int32(-active.shape[1] - 2)), axis=1)
    begins = active & (index <= anchor[:, None])
    begins[:, 1:] &= index[1:] - latest[:, :-1] > rest[:, None] + 1
    return _last(begins)


def _half_width(upright: Floats, top: Indices) -> Floats:
    """The width of the largest phase at half its height; NaN if it is cut off."""
    rows = np.arange(len(upright))
    index = np.arange(upright.shape[1])
    half = upright[rows, top] / 2
    low = upright < half[:, None]
    before, after = low & (index < top[:, None]), low & (index > top[:, None])
    whole = before.any(axis=1) & after.any(axis=1)
    i, j = np.where(whole, _last(before), 0), np.where(whole, _first(after), 1)
    rise = i + (half - upright[rows, i]) / (upright[rows, i + 1] - upright[rows, i])
    fall = j - (half - upright[rows, j]) / (upright[rows, j - 1] - upright[rows, j])
    return np.where(whole, fall - rise, np.nan)
