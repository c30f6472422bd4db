"""Thresholds of rat fibres under a coil, with the arrangement's fibre model."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stimrig.errors import InputError
from stimrig.model.arrangement import Arrangement
from stimrig.model.circuit import Circuit, discharge
from stimrig.model.field.induced import line_integral
from stimrig.model.nerve.fibre_model import DETECTOR, FibreModel
from stimrig.model.solver import cable
from stimrig.model.solver.cable import Cables, FibreThresholds, FieldDrive
from stimrig.model.solver.threads import cores, in_threads
from stimrig.trace import Floats, Trace
from stimrig.units import show

CEILING = 1e6
"""No higher voltage is tried."""
LONGEST_PULSE = 20e-3

_LEAST_CHUNK, _CHUNK = 25, 100


@lru_cache(maxsize=64)
def unit_current(circuit: Circuit, duration: float | None) -> Trace:
    """The coil's current for each volt on the capacitor."""
    pulse = discharge(circuit, 1.0, duration)
    return Trace(pulse.current, 1 / pulse.time[1], unit="A")


def _rise_time(current: Trace) -> float:
    """How long the current would take to reach its peak at its steepest, over whole microseconds."""
    size = np.abs(current.samples)
    stride = min(max(round(1e-6 * current.rate), 1), len(size) - 1)
    steepest = np.abs(current.samples[stride:] - current.samples[:-stride]).max() * current.rate / stride
    return float(size.max() / max(steepest, 1e-300))


def drive_of(current: Trace, model: FibreModel, thinnest: float, *, coarse: bool = False) -> FieldDrive:
    """The mean dI/dt in each step, for long enough that a spike can reach the detectors.

    A very fast pulse gets a shorter step than the model's own.
    """
    step = model.time_step(coarse)
    step /= 2 ** min(max(math.ceil(math.log2(1.5 * step / max(_rise_time(current), 1e-9))), 0), 4)
    length = min(len(current.samples) / current.rate, LONGEST_PULSE)
    travel = DETECTOR / model.slowest_velocity(thinnest)
    edges = np.arange(math.ceil((length + 1e-3 + travel) / step) + 1) * step
    wave = np.diff(np.interp(edges, current.times - current.start, current.samples)) / step
    return FieldDrive(step, wave, start=current.start)


def fibres_under(
    arrangement: Arrangement,
    diameters: Floats,
    shifts: Floats,
    across: ArrayLike | None = None,
    depth: ArrayLike | None = None,
    *,
    coarse: bool = False,
) -> Cables:
    """Fibres in the arrangement's field for 1 A/s."""
    return arrangement.fibre_model.cables(
        diameters, shifts, lambda x: line_integral(arrangement, x, across, depth), coarse
    )


def thresholds(
    arrangement: Arrangement,
    duration: float | None,
    diameter: ArrayLike,
    shift: ArrayLike = 0.0,
    across: ArrayLike | None = None,
    depth: ArrayLike | None = None,
    *,
    coarse: bool = True,
    current: Trace | None = None,
    threads: int | None = None,
) -> FibreThresholds:
    """The capacitor voltage that fires each fibre, with the site and latency at 1.02 times that.

    `diameter`, `shift` (of the nodes, in spacings), `across` and `depth` are each one number or one per
    fibre. `coarse` trades a few tenths of a per cent for speed; without it the reference grid is used.
    Very brief pulses always get that grid. A `current` replaces the circuit's, and the thresholds are then
    multiples of it.
    """
    model = arrangement.fibre_model
    thinnest, thickest = model.diameter_range
    across = arrangement.across if across is None else across
    given = (diameter, shift, across, arrangement.depth if depth is None else depth)
    columns = np.array(np.broadcast_arrays(*(np.atleast_1d(values) for values in given)), float)
    if not columns.size:
        return FibreThresholds(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, bool))
    if not np.isfinite(columns).all() or columns[0].min() < thinnest or columns[0].max() > thickest:
        raise InputError(
            f"the model holds fibres of {show(thinnest, 'm')} to {show(thickest, 'm')} at finite places"
        )
    current = current or unit_current(arrangement.circuit, duration)
    size = np.abs(current.samples)
    coarse = coarse and int(np.sum(size > 0.1 * size.max())) > model.shortest_coarse_pulse * current.rate
    drive = drive_of(current, model, columns[0].min(), coarse=coarse)
    # Each fibre starts its search from the answers of those of like size.
    order = np.argsort(columns[0], kind="stable")

    def solve(chunk: cable.Indices) -> FibreThresholds:
        diameters, shifts, sides, depths = columns[:, chunk]
        alike = np.ptp(sides) == 0 and np.ptp(depths) == 0
        place = (sides[0], depths[0]) if alike else (sides, depths)
        fibres = fibres_under(arrangement, diameters, shifts, *place, coarse=coarse)
        tolerance = 1e-3 if coarse else 1e-4
        return model.search(fibres, drive, tolerance, CEILING)

    # Dealing the fibres out in turn gives every thread the same work.
    threads = min(threads or cores(), math.ceil(len(order) / _LEAST_CHUNK))
    count = threads * math.ceil(len(order) / (threads * _CHUNK))
    chunks = [order[first::count] for first in range(count)]
    parts, back = in_threads(solve, chunks, threads), np.argsort(np.concatenate(chunks))
    return FibreThresholds(*(np.concatenate(column)[back] for column in zip(*parts, strict=True)))
