"""Times that are written as a clock shows them, or with fewer digits than their rate needs."""

import re

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.readers.time_axis import roundest
from stimrig.exchange.recording import Values
from stimrig.files.numbers import is_empty
from stimrig.files.tables import Column

_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?)", re.ASCII)
_DAY = 86_400
_FEWEST_STEPS = 8


def clock_seconds(column: Column) -> Values | None:
    """Cells such as `12:30:00.0005`, in seconds from the first. None if the column is not of that kind."""
    if not _CLOCK.fullmatch(column.cells[0]):
        return None
    times = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.cells.tolist()):
        if match := _CLOCK.fullmatch(cell):
            times[row] = 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
        elif not is_empty(cell):
            raise InputError(f'{column.place(row)}: "{cell[:40]}" is not a time like 00:00:01.5')
    times -= times[0]
    times[times < -_DAY / 2] += _DAY  # past midnight
    return times.round(9)


def _straightened(times: Values, rate: float | None) -> Values | None:
    levels, counts = np.unique(times, return_counts=True)
    if len(levels) <= _FEWEST_STEPS or len(levels) > 0.95 * len(times):
        return None
    resolution, index = float(np.median(np.diff(levels))), np.arange(len(times))
    slope = float(np.polyfit(index, times - times[0], 1)[0])
    if np.ptp(times - slope * index) > 1.05 * resolution:
        return None
    step = roundest(slope, resolution / len(times) / 2)
    if rate:
        stated = (1 / (rate * unit) for unit in (1.0, 1e-3, 1e-6))
        return next((times[0] + each * index for each in stated if abs(each / slope - 1) < 0.01), None)
    # As many rows at the first time as at the others may as well be channels in turn.
    return None if counts[0] == np.median(counts) > 1 else times[0] + step * index


def unrounded(times: Values, rate: float | None) -> Values | None:
    """Even times for those that repeat because they were rounded. None if that is not plainly so."""
    if np.isnan(times).any() or not (np.diff(times) == 0).any():
        return None
    sweeps = []
    for sweep in np.split(times, np.flatnonzero(np.diff(times) < 0) + 1):
        if (even := _straightened(sweep, rate)) is None:
            return None
        sweeps.append(even)
    return np.concatenate(sweeps)
