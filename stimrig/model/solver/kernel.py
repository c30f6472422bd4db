"""The compiled cable solver: fibres through time.

Potentials are volts above the leak's reversal. Each step moves the gates exactly, linearises the channels,
and solves one tridiagonal system (Crank-Nicolson or backward Euler). Passive compartments between two sites
never enter that system: they are independent modes. All but the elimination takes eight sites at once.
"""

import functools
import math
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from stimrig.model.solver import simd
from stimrig.model.solver.simd import (
    WIDTH,
    greatest,
    larger,
    load,
    look_up,
    reaches,
    shifted,
    smaller,
    spread,
    store,
)
from stimrig.trace import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

# The rows of a fibre's `constants`; each mode's source follows. COUPLING and LINKED look to the next site.
DIAGONAL, COUPLING, INERTIA, SOURCE, SODIUM, POTASSIUM, LINKED, MODE_SOURCES = range(8)
# The rows of `work`; each mode's state follows. SOLVED is the potential at which the step is implicit.
POTENTIAL, M, H, N, PIVOT, RIGHT, SOLVED, MODES = range(8)
# How a run ends.
SILENT, FIRED, OUT_OF_RANGE = range(3)

_OPEN = 0.9
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


class Rules(NamedTuple):
    """How to step, and when a run's outcome is known."""

    step: float
    gain: float
    """2 for Crank-Nicolson, 1 for backward Euler."""
    cubic_m: bool
    quartic_n: bool
    span: float
    """The table reaches this far to either side."""
    start: float
    limit: float
    """A run ends once a site is this far from `start`."""
    level: float
    """A site has fired once it rises through this potential."""
    detect_from: int
    """Crossings before this step are ignored."""
    rest_band: float
    rest_time: int
    """A run is silent once no site has been, or can be, `rest_band` from `start` for this many steps."""
    spike: float
    """A spike at any site counts as firing once the drive cannot move a site this far."""
    injected_site: int
    every: int
    """Steps from one frame to the next."""


def _part(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def _cached(function: Function) -> Function:
    """Compile on first use, and keep the code beside this file or else in the user's cache folder."""
    # numba notices changes to this file alone, so the name of the cache's entry stands for the other one.
    function.__qualname__ += f"_{zlib.crc32(Path(simd.__file__).read_bytes()):08x}"
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder is writable: compile in every process.
        compiled.enable_caching()

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except (EOFError, pickle.UnpicklingError):  # A power cut left the cache half written.
            compiled.recompile()
        except OSError:  # The code is compiled, but the disk had no room for it.
            pass
        return compiled(*arguments)

    vars(call)["compiled"] = compiled
    return cast(Function, call)


@_part
def _assemble(
    table: Floats, rules: Rules, constants: Floats, modes: Floats, work: Floats, count: int, drive: float,
    previous: float,
) -> None:  # fmt: skip
    """Move the gates and the modes by a step, and write the system's diagonal and right-hand side."""
    half = 0.5 * table.shape[0]
    onward = spread(0.0)
    for i in range(0, count, WIDTH):
        u = load(work, POTENTIAL, i)
        row = look_up(table, smaller(larger(u * (half / rules.span) + half, 0.0), 2 * half - 1))
        m, h, n = load(work, M, i), load(work, H, i), load(work, N, i)
        m = row[0] + row[1] * u - (row[2] + row[3] * u) * m + m
        h = row[4] + row[5] * u - (row[6] + row[7] * u) * h + h
        n = row[8] + row[9] * u - (row[10] + row[11] * u) * n + n
        store(work, M, i, m)
        store(work, H, i, h)
        store(work, N, i, n)
        sodium = m * m * h * load(constants, SODIUM, i)
        potassium = n * n * load(constants, POTASSIUM, i)
        if rules.cubic_m:
            sodium = sodium * m
        if rules.quartic_n:
            potassium = potassium * (n * n)
        store(work, PIVOT, i, load(constants, DIAGONAL, i) + sodium * row[13] + potassium * row[15])
        right = load(constants, INERTIA, i) * u + drive * load(constants, SOURCE, i)
        right = right - sodium * row[12] - potassium * row[14]
        if modes.shape[0]:
            # Modes are even and odd in turn: they feel the sum, or the difference, of the link's two ends.
            here, there, linked = load(work, SOLVED, i), load(work, SOLVED, i + 1), load(constants, LINKED, i)
            ends, other_ends = (here + there) * linked, (here - there) * linked
            back = forth = spread(0.0)
            for k in range(modes.shape[0]):
                flow = modes[k, 0] * load(work, MODES + k, i) + previous * load(
                    constants, MODE_SOURCES + k, i
                )
                flow = flow + modes[k, 1] * ends
                store(work, MODES + k, i, flow)
                back, forth, ends, other_ends = back + flow, flow - forth, other_ends, ends
            if not modes.shape[0] & 1:
                forth = 0.0 - forth
            right = right + back + shifted(onward, forth)
            onward = forth
        store(work, RIGHT, i, right)


@_part
def _solve(constants: Floats, work: Floats, count: int) -> None:
    """Eliminate from both ends at once, so that each end's division hides the wait for the other's."""
    one, last, centre = numba.uint64(1), numba.uint64(count - 1), numba.uint64(count // 2)
    square_a = inverse_a = feed_a = square_b = inverse_b = feed_b = 0.0
    for a in range(centre):
        link, total = constants[COUPLING, a], work[RIGHT, a] + feed_a
        inverse_a = 1.0 / (work[PIVOT, a] - square_a * inverse_a)
        ratio, square_a = link * inverse_a, link * link
        work[RIGHT, a], work[PIVOT, a], feed_a = total * inverse_a, ratio, total * ratio
        b = last - a
        if b > centre:
            link, total = constants[COUPLING, b - one], work[RIGHT, b] + feed_b
            inverse_b = 1.0 / (work[PIVOT, b] - square_b * inverse_b)
            ratio, square_b = link * inverse_b, link * link
            work[RIGHT, b], work[PIVOT, b], feed_b = total * inverse_b, ratio, total * ratio
    pivot = work[PIVOT, centre] - square_a * inverse_a - square_b * inverse_b
    work[SOLVED, centre] = towards_a = towards_b = (work[RIGHT, centre] + feed_a + feed_b) / pivot
    for distance in range(one, centre + one):
        a, b = centre - distance, centre + distance
        work[SOLVED, a] = towards_a = work[RIGHT, a] + work[PIVOT, a] * towards_a
        if b <= last:
            work[SOLVED, b] = towards_b = work[RIGHT, b] + work[PIVOT, b] * towards_b


@_cached
def advance(
    table: Floats,
    rules: Rules,
    all_constants: Floats,
    all_modes: Floats,
    counts: NDArray[np.int64],
    detectors: NDArray[np.int64],
    chosen: NDArray[np.int64],
    amplitudes: Floats,
    polarisability: Floats,
    wave: Floats,
    remaining: Floats,
    injected: Floats,
    initial: Floats,
    work: Floats,
    probes: NDArray[np.int64],
    frames: Floats,
    ended: NDArray[np.int64],
    crossed: Floats,
    moved: Floats,
) -> None:
    """Step each `chosen` fibre from `initial` through `wave` times its amplitude, and say how it `ended`.

    `crossed` gets each site's first time through the firing level, and `frames` the state at `probes`. A run
    stops when one of its `detectors` has crossed, or early by `rules`: `remaining` is the largest drive still
    to come, and `polarisability` the most that a unit of it could move a site. `moved` gets how far from
    the start any site was at the end, and `work` is left with the last fibre's state.
    """
    for run in range(chosen.shape[0]):
        fibre = chosen[run]
        constants, modes, count = all_constants[fibre], all_modes[fibre], counts[fibre]
        for row in range(work.shape[0]):
            for i in range(0, work.shape[1], WIDTH):
                store(work, row, i, load(initial, row, i))
        outcome, previous, resting_steps, frame, until_frame = SILENT, 0.0, 0, 0, rules.every
        furthest = spread(0.0)
        for step in range(wave.shape[0]):
            drive = amplitudes[run] * wave[step]
            _assemble(table, rules, constants, modes, work, count, drive, previous)
            previous = drive
            if injected.shape[0]:
                work[RIGHT, rules.injected_site] += injected[step]
            _solve(constants, work, count)

            furthest = spiking = spread(-1.0)
            for i in range(0, count, WIDTH):
                old = load(work, POTENTIAL, i)
                new = old + rules.gain * (load(work, SOLVED, i) - old)
                above = new - rules.level
                if reaches(smaller(above, rules.level - old), 0.0) and step >= rules.detect_from:
                    store(work, RIGHT, i, new)
                    for site in range(i, i + WIDTH):
                        before, after = work[POTENTIAL, site], work[RIGHT, site]
                        if before < rules.level and after >= rules.level and crossed[run, site] == math.inf:
                            crossed[run, site] = (
                                step + (rules.level - before) / (after - before)
                            ) * rules.step
                            for k in range(detectors.shape[1]):
                                outcome = FIRED if site == detectors[fibre, k] else outcome
                store(work, POTENTIAL, i, new)
                furthest = larger(furthest, larger(new - rules.start, rules.start - new))
                spiking = larger(spiking, smaller(above, load(work, M, i) - _OPEN))

            until_frame -= 1
            if until_frame == 0 and frame < frames.shape[0]:
                for k in range(probes.shape[0]):
                    for row in range(4):
                        frames[frame, k, row] = work[row, probes[k]]
                frame, until_frame = frame + 1, rules.every
            push = remaining[step] * polarisability[run]
            if reaches(furthest, rules.limit):
                outcome = OUT_OF_RANGE
            elif push < rules.spike and reaches(spiking, 0.0):
                outcome = FIRED
            resting = push < rules.rest_band and not reaches(furthest, rules.rest_band)
            resting_steps = resting_steps + 1 if resting else 0
            if outcome != SILENT or resting_steps > rules.rest_time:
                break
        ended[run], moved[run] = outcome, greatest(furthest)
