"""A square wave's edges in a recording, and the removal of the artefact that they cause."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stimrig.trace import Floats, Trace

#: For this long after an edge the artefact is followed in full detail. Later only its slow course is, so a
#: spike that follows every edge is not taken for part of it.
DETAILED = 2e-3
#: What is hidden after an edge that is not repeated often enough to learn its artefact.
BLANK = 1.5e-3
#: Too short to swallow a spike.
_LONGEST_BRIDGE = 3e-4
_FEWEST_CYCLES = 8


@dataclass(frozen=True)
class StimulusTrain:
    """`cycles` of a square wave from time zero, on the recorder's clock. A single pulse has no cycles."""

    length: float
    cycles: int = 0

    @property
    def edges(self) -> Floats:
        return np.linspace(0.0, self.length, max(2, 2 * self.cycles + 1))


def find_train(current: Trace, nominal: StimulusTrain, height: float) -> tuple[float, StimulusTrain] | None:
    """When a train of ± `height` began in a recording of the current, and the train as it was recorded.

    Two clocks drift apart by as much as a cycle over a train, so its length is fitted to its edges.
    None if there is no such train. The current may be recorded with either sign.
    """
    samples = np.nan_to_num(current.samples)
    flowing = np.flatnonzero(np.abs(samples) > height / 2)
    half = nominal.length / (len(nominal.edges) - 1) * current.rate
    # A lone sample is interference.
    runs = flowing[:-1][np.diff(flowing) == 1]
    if len(runs) < 0.5 * min(nominal.length * current.rate - 2, 4 * half) or not len(runs):
        return None
    flowing = flowing[(flowing >= runs[0]) & (flowing <= runs[-1] + 1)]
    turns = np.flatnonzero(np.diff(np.sign(samples[flowing])))
    edges = np.concatenate(
        [[flowing[0] - 0.5], (flowing[turns] + flowing[turns + 1]) / 2, [flowing[-1] + 0.5]]
    )
    first, length = edges[0], edges[-1] - edges[0]
    if len(edges) > 2 * _FEWEST_CYCLES:
        numbers = np.append(0, np.cumsum(np.rint(np.diff(edges) / half)))
        slope, first = np.polyfit(numbers, edges, 1)
        return float(current.start + first / current.rate), StimulusTrain(
            float(slope * numbers[-1] / current.rate), round(numbers[-1] / 2)
        )
    cycles = round(length / half / 2) if nominal.cycles else 0
    return float(current.start + first / current.rate), StimulusTrain(float(length / current.rate), cycles)


def level_of(current: Floats) -> float:
    """The size at which a square current flows, however brief it is. Overshoots and glitches do not count."""
    sizes = np.abs(current[np.isfinite(current)])
    if len(sizes) < 4:
        return 0.0
    return float(np.median(sizes[sizes >= np.partition(sizes, -4)[-4] / 2]))


def remove_artefact(trace: Trace, train: StimulusTrain) -> tuple[Floats, NDArray[np.bool_]]:
    """The samples without the train's artefact, and which of them were hidden by it and are bridged."""
    samples, times = np.array(trace.samples, dtype=float), trace.times
    hidden = ~np.isfinite(samples)
    if hidden.all():
        return np.zeros(len(samples)), hidden
    step, edges = 1 / trace.rate, train.edges
    if train.cycles >= _FEWEST_CYCLES:
        during = (times >= 0) & (times < train.length)
        # An input that clips repeats its extreme value, and shows no spike meanwhile.
        hidden |= during & ((samples == np.nanmax(samples)) | (samples == np.nanmin(samples)))
        inside = np.flatnonzero(during & ~hidden)
        number, since = np.divmod(times[inside], edges[1])
        hidden[inside] = (since < step) | (since > edges[1] - step)
        course = _course(times[inside], samples[inside], number, edges[1])
        for sign in (0, 1):
            own = number % 2 == sign
            if own.any():
                rows = inside[own]
                template, unsteady = _template(since[own], samples[rows] - course[own], step)
                samples[rows] -= template
                hidden[rows] |= unsteady
        edges = edges[[0, -1]]  # These two are half the size of the others.
    for edge in edges:
        hidden[slice(*np.searchsorted(times, (edge - 1.5 * step, edge + BLANK)))] = True
    if not hidden.all():
        samples[hidden] = np.interp(times[hidden], times[~hidden], samples[~hidden])
    return np.nan_to_num(samples), hidden


def _course(times: Floats, values: Floats, phases: Floats, half: float) -> Floats:
    """The slow drift beneath the artefact: a line through the means over each 0.2 s of whole cycles."""
    if not len(times):
        return values
    _, part, sizes = np.unique(phases // (2 * np.ceil(0.1 / half)), return_inverse=True, return_counts=True)
    return np.asarray(np.interp(times, np.bincount(part, times) / sizes, np.bincount(part, values) / sizes))


def _template(since: Floats, values: Floats, step: float) -> tuple[Floats, NDArray[np.bool_]]:
    """The median value at each time since an edge, and where the values stray too far from it to trust."""
    bounds = np.append(np.arange(0, DETAILED, step / 2), DETAILED * 2.0 ** np.arange(18))
    order = np.argsort(since, kind="stable")
    bins = [order[a:b] for a, b in pairwise(np.searchsorted(since[order], bounds)) if a < b]
    template = np.interp(since, [np.median(since[b]) for b in bins], [np.median(values[b]) for b in bins])
    residual = values - template
    spreads = np.array([np.subtract(*np.percentile(residual[b], (90, 10))) for b in bins])
    unsteady = np.zeros(len(since), dtype=bool)
    usual = np.percentile(spreads, 25)
    for members, spread in zip(bins, spreads, strict=True):
        unsteady[members] = since[members[0]] < _LONGEST_BRIDGE and spread > 2 * usual
    return template, unsteady
