"""A column of sample times, often rounded and sometimes with no unit, as a start and a rate."""

import numpy as np
from numpy.typing import NDArray

from stimrig import units
from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Segment, Values, checked_rate

TIME_NAMES = ("time", "t", "time_point", "times", "time_axis", "timestamp", "seconds", "ms")
_SAMPLE_NUMBERS = ("sample", "samples")
NAMES = (*TIME_NAMES, *_SAMPLE_NUMBERS)
# Just under a factor of 1000 wide, so that at most one of s, ms and µs fits.
_USUAL_RATES = (250.0, 249_000.0)
_BRIDGED = 3  # missing samples in a row
NO_SWEEPS = "A table of amplitudes needs no import: give it to `stimrig fit`"
LONGEST_SWEEP = 5.0  # seconds; anything longer is a continuous recording
_PAUSE = 50  # missing samples; fewer are empty cells within one segment


def seconds_per_unit(times: Values, unit: str, name: str, options: ImportOptions, notes: list[str]) -> float:
    """The scale of a time axis. Without a unit it is the one, if any, that gives a rate usual for EMG."""
    advice = f'give its unit like --time "{name}:ms", or its rate like --rate 30kHz'
    if not unit and units.scale(name, "s"):
        unit = name
    if factor := units.scale(unit, "s") if unit else None:
        return factor
    steps = np.abs(np.diff(times[:10_000]))
    steps = steps[steps > 0]
    if not len(steps):
        raise InputError(f'"{name}" never changes: the sample interval is zero')
    step, rate = float(np.median(steps)), options.quantity("rate", "Hz")
    guessable = not (rate or unit) and step != 1 and name.lower() not in _SAMPLE_NUMBERS
    for spelling, factor in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if rate and abs(step * factor * rate - 1) < 0.05:
            return factor
        if guessable and _USUAL_RATES[0] <= 1 / (step * factor) <= _USUAL_RATES[1]:
            shown = units.show(1 / (step * factor), "Hz", 2)
            notes.append(f'"{name}" has no unit; it is read as {spelling}, which gives about {shown}')
            return factor
    if rate and step == 1:  # sample numbers
        return 1 / rate
    if rate:
        notes.append(f'"{name}" is in no unit of time, so --rate gives its steps their length')
        return 1 / (rate * float(steps[np.abs(steps - step) < step / 2].mean()))
    raise InputError(f'"{name}" has no unit of time, and steps by {step:g}; {advice}')


def own_rows(times: Values) -> NDArray[np.intp]:
    """The rows of a time column that hold a time. A short column may be padded with blanks or zeros."""
    rows = np.flatnonzero(~np.isnan(times))
    kept = np.trim_zeros(times[rows], "b")
    padded = 0 < len(kept) < len(rows) and kept[-1] > 0 and kept[-1] == kept.max() > kept[0]
    return rows[: len(kept)] if padded else rows


def roundest(interval: float, tolerance: float) -> float:
    """The simplest interval, or rate, that rounded times allow."""
    for digits in range(1, 10):
        for candidate in (1 / float(f"{1 / interval:.{digits}g}"), float(f"{interval:.{digits}g}")):
            if abs(candidate - interval) <= tolerance:
                return candidate
    return interval


def to_segments(times: Values, values: Values, what: str) -> list[Segment]:
    """Samples at ascending times in seconds.

    A few that are missing are bridged, more become NaN, many a pause.
    """
    if len(times) < 2:
        return []
    steps = np.diff(times)
    if steps.min() <= 0:
        raise InputError(
            f"{what} has two samples at {units.show(float(times[steps.argmin()]), 's', 7)}, a sample "
            "interval of zero; if they belong to different sweeps or channels, name those columns with "
            "--sweep and --channel; if the times are rounded, give the rate like --rate 2kHz"
        )
    usual = float(np.median(steps))
    checked_rate(usual, what)
    pauses = np.flatnonzero(steps > _PAUSE * usual) + 1
    parts = zip(np.split(times, pauses), np.split(values, pauses), strict=True)
    return [_segment(part, samples, usual, what) for part, samples in parts if len(part) > 1]


def _segment(times: Values, values: Values, usual: float, what: str) -> Segment:
    index = np.concatenate([[0], np.cumsum(np.rint(np.diff(times) / usual))]).astype(np.intp)
    start, span = float(times[0]), float(times[-1] - times[0])
    interval = span / max(1, int(index[-1]))
    errors = np.abs(times - start - index * interval)
    if errors.max() > 0.4 * interval or np.diff(index).min() < 1:
        near = units.show(float(times[errors.argmax()]), "s", 7)
        raise InputError(
            f"{what} is not evenly sampled near {near}; save the times with more digits. {NO_SWEEPS}"
        )
    slack = max(float(errors.max()), 1e-9 * span)
    rate = checked_rate(roundest(interval, 2 * slack / int(index[-1])), what)
    if abs(round(start * rate) / rate - start) <= slack:
        start = round(start * rate) / rate
    samples = np.full(index[-1] + 1, np.nan)
    samples[index] = values
    # A straight line adds no peak, so the amplitude is that of the samples that are there.
    missing = np.flatnonzero(np.isnan(samples))
    after = np.searchsorted(index, missing)
    short = missing[index[after] - index[after - 1] <= _BRIDGED + 1]
    samples[short] = np.interp(short, index, values)
    return Segment.of(samples, start, rate)
