"""A measured coil current, made fit to drive a fibre."""

from pathlib import Path

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.tables import Column, DataTable, listing, read_table
from stimrig.trace import Trace

LONGEST = 20e-3
SLOWEST = 20e-6
_FINEST = 0.04e-6
_MOST_SAMPLES = 2_000_000
_SMOOTHED = 1e-6
_ROOM = 100e-6


def _column(table: DataTable, names: tuple[str, ...], *kinds: str) -> Column:
    """The column with one of `names`, or else the only one in a unit of the first kind that any has."""
    named = table.find(*names)
    for kind in kinds if named is None else ():
        fitting = [column for column in table.columns if column.unit and units.scale(column.unit, kind)]
        if fitting:
            named = fitting[0] if len(fitting) == 1 else None
            break
    if named is None:
        raise InputError(
            f'{table.source} needs one column named like "{names[0]} ({kinds[0]})"; '
            f"its columns are {listing(table.names)}"
        )
    return named


def _check_step(step: float, source: str) -> None:
    if step > SLOWEST * (1 + 1e-6):
        raise InputError(
            f"{source} has a sample every {units.show(step, 's')}; the field follows the current's slope, "
            f"which needs one at least every {units.show(SLOWEST, 's')}"
        )


def read_current(path: Path) -> Trace:
    """A table of time and either amperes or the volts across a shunt, on an even grid."""
    table = read_table(path)
    clock, signal = _column(table, ("time", "t"), "s"), _column(table, ("current", "i"), "A", "V")
    unit = "V" if signal.unit and units.scale(signal.unit, "V") else "A"
    times, values = clock.si("s"), signal.si(unit)
    rows = np.flatnonzero(table.complete(times, values))
    if len(rows) < 5:
        raise InputError(f"{table.source} holds no pulse: it needs five or more rows")
    times, values = times[rows], values[rows]
    steps = np.diff(times)
    if not (steps > 0).all():
        place = clock.place(int(rows[1 + np.argmin(steps > 0)]))
        raise InputError(f"{place}: the time must rise from row to row")
    length, step = float(times[-1] - times[0]), max(float(steps.min()), _FINEST)
    _check_step(float(np.median(steps)), table.source)
    if length > step * _MOST_SAMPLES:
        raise InputError(f"{table.source} spans {units.show(length, 's')}; give the rows of one pulse")
    even = np.linspace(times[0], times[-1], max(round(length / step), 4) + 1)
    return Trace(np.interp(even, times, values), (len(even) - 1) / length, float(times[0]), unit)


def pulse_in(record: Trace, shunt: float, source: str) -> Trace:
    """The record's one pulse in amperes, less the offset before it, and averaged over a microsecond.

    A record in volts is taken across `shunt`.
    """
    if record.unit not in ("A", "V"):
        raise InputError(f'{source} is in "{record.unit}"; a current needs amperes, or volts across a shunt')
    if record.unit == "V" and not shunt:
        raise InputError(f'{source} is in volts; set the shunt that they were read across, like "5 mOhm"')
    _check_step(1 / record.rate, source)
    current = np.asarray(record.samples, float) / (shunt if record.unit == "V" else 1.0)
    if len(current) < 5 or not np.abs(current).max() < 1e9:
        raise InputError(f"{source} holds no pulse: it needs five or more samples, all of them below 1e9 A")
    onset = np.argmax(np.abs(current - current[0]) > 0.2 * np.ptp(current))
    current = current - np.median(current[: onset // 2 + 1])
    size, jitter = np.abs(current), np.abs(np.diff(current, 2))
    if not np.ptp(current) > 10 * np.median(jitter) or np.ptp(current) == 0:
        raise InputError(f"{source} holds no pulse: its current does not stand out from the noise")

    first, last = np.flatnonzero(size >= 0.1 * size.max())[[0, -1]]
    if last - first > LONGEST * record.rate:
        raise InputError(
            f"{source} has current for {units.show((last - first) / record.rate, 's')}; "
            f"give one pulse of at most {units.show(LONGEST, 's')}"
        )
    # The fibre's run begins with the pulse, as it does under the circuit.
    quiet = np.flatnonzero(current[:first] * np.sign(current[first]) <= 0.002 * size.max())
    first = max(2 * quiet[-1] - first, 0) if len(quiet) else 0
    end = last + 2 * (last - first) + round(_ROOM * record.rate)
    # Each mean reaches into the samples around the part that is kept: one noisy end would act as a step.
    half = min(int(_SMOOTHED * record.rate / 2), len(current))
    sums = np.append(0.0, np.cumsum(np.pad(current, 2 * half, mode="edge")[first : end + 4 * half]))
    smooth = (sums[2 * half + 1 :] - sums[: -2 * half - 1]) / (2 * half + 1)
    return Trace(smooth, record.rate, float(record.start + (first - half) / record.rate), "A")
