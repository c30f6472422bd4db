"""One channel of a saved capture, and how a column of times and a column of values become one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.trace import Floats, Trace

RATES = (0.01, 1e12)
LARGEST_VALUE = 1e12
#: Uneven times are resampled, unless one step takes more than this share of the record.
LONGEST_GAP = 0.02
_ENDS = 12
#: Below this rate, times are more likely in another unit than the one that was assumed.
_SLOWEST_LIKELY = 100.0


@dataclass(frozen=True)
class CaptureChannel:
    """`trace` is in volts or amperes if the file's unit is a multiple of one. Time zero is the trigger."""

    name: str
    trace: Trace
    clipped: bool
    #: The samples are pairs of a minimum and a maximum, as peak detection records them.
    envelope: bool = False
    #: What was assumed or left out in reading it.
    notes: tuple[str, ...] = ()

    @property
    def doubt(self) -> str:
        """Why the capture may have been misread, if it is implausible."""
        if self.trace.rate >= _SLOWEST_LIKELY:
            return ""
        return (
            f"samples {units.show(1 / self.trace.rate, 's')} apart are implausible for a capture of a pulse; "
            'if the times are not in seconds, name their column like "Time (us)"'
        )


def flat_topped(values: Floats) -> bool:
    """Whether samples pile up at an extreme, as they do where a converter's range ends.

    A smooth peak holds its top level at most three times as long as the next three, however it is
    rounded; noise adds a counting error. A level found at either end of the record is taken for its baseline.
    """
    levels, counts = np.unique(values, return_counts=True)
    ends = np.append(values[:_ENDS], values[-_ENDS:])
    return len(levels) >= 8 and any(
        level not in ends and held[0] - 2 * np.sqrt(held[0]) >= 4 * held[1:4].mean()
        for level, held in ((levels[0], counts), (levels[-1], counts[::-1]))
    )


def checked_trace(values: Floats, interval: float, start: float, unit: str, source: str) -> Trace:
    """The samples in their SI unit, once they and their rate are known to be believable."""
    if len(values) < 2:
        raise InputError(f"{source} has fewer than two samples")
    if not 1 / RATES[1] <= interval <= 1 / RATES[0]:
        raise InputError(
            f"{source} has a sample interval of {interval:g} s; "
            f"it must lie between {1 / RATES[1]:g} s and {1 / RATES[0]:g} s"
        )
    if not np.abs(values).max() <= LARGEST_VALUE:
        raise InputError(f"{source} has a value beyond {LARGEST_VALUE:g}, which no oscilloscope records")
    for base in ("V", "A"):
        if factor := units.scale(unit or "V", base):
            values, unit = values * factor, base
            break
    return Trace(values, float(f"{1 / interval:.10g}"), start, unit[:20])


def from_columns(
    name: str,
    times: Floats,
    values: Floats,
    unit: str,
    place: Callable[[int], str],
    stated_interval: float | None = None,
) -> CaptureChannel:
    """Empty cells are NaN, and a value past the converter's range may be infinite. `place` names a row."""
    rows = np.flatnonzero(~np.isnan(times) & ~np.isnan(values))
    if len(rows) < 2 or np.isinf(values[rows]).all():
        raise InputError(f"{place(0)}: {name} has fewer than two samples")
    empty = int(np.sum(np.isnan(times) != np.isnan(values)))
    notes: tuple[str, ...] = (f"{name}: rows skipped for an empty cell: {empty}",) if empty else ()
    times, values = times[rows], values[rows]
    if (huge := np.abs(times) > LARGEST_VALUE).any():
        raise InputError(f"{place(rows[huge.argmax()])}: the time is beyond {LARGEST_VALUE:g} s")
    steps = np.diff(times)
    if (steps < 0).any():
        raise InputError(
            f"{place(rows[(steps < 0).argmax() + 1])}: the time goes backwards; "
            "a capture is one record, in order, with the time in its first column"
        )
    finite = values[np.isfinite(values)]
    clipped = len(finite) < len(values) or flat_topped(values)
    values = np.clip(values, finite.min(), finite.max())

    index = np.arange(len(times)) - (len(times) - 1) / 2
    interval = float(index @ (times - times.mean()) / (index @ index))
    if stated_interval is not None and abs(stated_interval - interval) * (len(times) - 1) > max(
        2 * steps.max(), 0.01 * (times[-1] - times[0])
    ):
        raise InputError(
            f"{place(0)}: the times step by {interval:g} s, "
            f"but the stated sample interval is {stated_interval:g} s"
        )
    # Times that were rounded coarsely repeat, yet stay within one of their steps of a straight line.
    rounding = steps.max() if (steps == 0).mean() > 0.05 else 0.51 * interval
    if np.abs(times - times.mean() - interval * index).max() <= rounding:
        interval = interval if stated_interval is None or not interval else stated_interval
        start = float(times.mean() + interval * index[0])
    elif steps.max() > LONGEST_GAP * (times[-1] - times[0]):
        raise InputError(
            f"{place(rows[steps.argmax() + 1])}: the time jumps by {steps.max():g} s; samples are missing"
        )
    else:
        even, interval = np.linspace(times[0], times[-1], len(times), retstep=True)
        values, start = np.interp(even, times, values), float(times[0])
        notes += (f"{name} is not evenly sampled, so it was interpolated",)
    trace = checked_trace(values, float(interval), start, unit, f"{place(rows[0])}: {name}")
    return CaptureChannel(name, trace, clipped, notes=notes)
