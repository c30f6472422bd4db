"""The search for thresholds. All the fibres take each turn together, in one call of the kernel."""

import math

import numpy as np

from stimrig.model.solver import cable, kernel
from stimrig.model.solver.cable_solver import Solver
from stimrig.trace import Floats

_WIDE, _NARROW = math.log(1.5), 0.001
"""The first stride of a search that knows nothing of its fibre, and of one that has a good guess."""
_SUBTHRESHOLD = 0.005
"""A search that knows nothing starts where the drive cannot move the membrane by more volts than this."""
_PILOT_SPACING = 6
"""One fibre in this many is solved first, and tells its neighbours where to start."""
_UNKNOWN = 1e15


def _reach(cables: cable.Cables) -> Floats:
    """The most that a steady unit drive could polarise each resting fibre: one endless step gives it."""
    fibres, strong = len(cables.counts), 1e12
    solver = Solver(cables, cable.FieldDrive(1e3, np.ones(1), backward_euler=True), cable.NO_SHORTCUTS)
    moved = solver(np.arange(fibres, dtype=np.int64), np.full(fibres, strong)).furthest
    return np.asarray(np.maximum(moved / strong, 1e-30))


def _bisect(
    solver: Solver,
    chosen: cable.Indices,
    reach: Floats,
    starts: Floats,
    stride: float,
    tolerance: float,
    top: int,
) -> tuple[Floats, cable.Indices]:
    """For each chosen fibre, the least amplitude exp(k × tolerance) that is not silent, and how it ended.

    The amplitudes lie on one lattice, so the start changes the time taken and never the answer.
    """
    k = np.minimum(np.floor(np.log(starts) / tolerance), top)
    silent, firing = np.full(len(k), -_UNKNOWN), np.full(len(k), _UNKNOWN)
    outcome, open_ = np.full(len(k), kernel.SILENT, np.int64), np.arange(len(k))
    while len(open_):
        amplitudes, fibres = np.exp(k * tolerance), chosen[open_]
        ended = solver(fibres, amplitudes, reach[fibres] * amplitudes).ended
        quiet = ended == kernel.SILENT
        active = ~quiet
        silent[open_[quiet]] = k[quiet]
        firing[open_[active]], outcome[open_[active]] = k[active], ended[active]
        open_ = open_[((firing - silent > 1) & (silent < top) & (firing > -60 / tolerance))[open_]]
        low, high, steps = silent[open_], firing[open_], math.ceil(stride / tolerance)
        bracketed = np.where(low == -_UNKNOWN, high - steps, (low + high) // 2)
        k = np.where(high == _UNKNOWN, np.minimum(low + steps, top), bracketed)
        stride = min(2 * stride, _WIDE)
    return np.exp(np.where(outcome == kernel.FIRED, firing * tolerance, np.inf)), outcome


def search(
    cables: cable.Cables,
    drive: cable.FieldDrive,
    shortcuts: cable.Shortcuts = cable.NO_SHORTCUTS,
    *,
    tolerance: float = 1e-4,
    ceiling: float = 1e7,
    guess: float | None = None,
) -> cable.FibreThresholds:
    """Each fibre's threshold, at most `tolerance` (relative) too high. Like fibres in a row go fastest."""
    solver, reach = Solver(cables, drive, shortcuts), _reach(cables)
    index, top = np.arange(len(reach), dtype=np.int64), math.ceil(math.log(ceiling) / tolerance)
    threshold, outcome = np.full(len(index), np.inf), np.zeros_like(index)
    subthreshold = _SUBTHRESHOLD / (reach * max(solver.remaining[0], 1e-30))
    known = np.zeros(len(index), bool)
    for wanted in (index == len(index) // 2, index % _PILOT_SPACING == 0, index >= 0):
        chosen, found = index[wanted & ~known], index[np.isfinite(threshold)]
        starts, stride = (np.full(len(chosen), guess), _NARROW) if guess else (subthreshold[chosen], _WIDE)
        if len(found):
            starts = subthreshold[chosen] * np.interp(chosen, found, (threshold / subthreshold)[found])
            stride = _NARROW if len(found) > 1 else 20 * _NARROW
        threshold[chosen], outcome[chosen] = _bisect(solver, chosen, reach, starts, stride, tolerance, top)
        known |= wanted

    fired = index[outcome == kernel.FIRED]
    ended, crossed, _ = solver(fired, cable.SITE_FACTOR * threshold[fired])
    site, latency = np.full((2, len(index)), np.nan)
    result = cable.FibreThresholds(threshold, site, latency, outcome == kernel.OUT_OF_RANGE)
    site[fired] = cables.x[fired, crossed.argmin(axis=1)]
    latency[fired] = drive.start + crossed.min(axis=1)
    # The run for the site goes on to the detectors. Where its spike died on the way, search the long way.
    unconducted = fired[ended == kernel.SILENT]
    if shortcuts.spike and len(unconducted):
        no_early_spike = shortcuts._replace(spike=0.0)
        again = search(cables[unconducted], drive, no_early_spike, tolerance=tolerance, ceiling=ceiling)
        for column, values in zip(result, again, strict=True):
            np.put(column, unconducted, values)
    return result
