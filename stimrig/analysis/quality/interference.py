"""What a sweep holds beside its response: a sloping baseline, mains hum and the artefact's tail.

These are fitted by least squares to the sweep outside a gap, which is left for the response. Every gap of a
grid is tried with every set of parts. The likeliest wins, the gap being allowed a variance of its own.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimrig.analysis.quality.layout import SweepLayout
from stimrig.trace import Floats

MAINS = (50.0, 60.0)
#: A tail is a sum of exponentials with these time constants, which follows any smooth decay between them.
_DECAYS = np.array([0.6e-3, 1.6e-3, 4.3e-3, 12e-3, 32e-3])
#: The fit is to means over bins. They are narrowest just after the stimulus, and widen by this share.
_NARROWEST, _WIDEST, _WIDENING, _MOST_BINS = 0.1e-3, 0.6e-3, 0.08, 300
#: Each edge that a gap may have is this much later than the one before.
_EDGE_RATIO = 1.25
#: At least this share of the bins lies outside the gap.
_LEAST_FITTED = 0.2
#: What a gap and a tail must gain, in twice the log likelihood.
_GAP_PRICE, _TAIL_PRICE = 12.0, 25.0
#: The factor by which each set of harmonics must lower the variance. Background activity is no white noise,
#: and any few sines take a good part of it.
_HUM_PRICES = {(1,): 2.0, (1, 3): 3.0, (1, 2, 3, 4, 5, 6, 7): 6.0}
_CURVE_PRICE = 1.7
#: A misfit under this share of the sweep's range counts as none.
_EXACT = 1e-3
_RIDGE = 1e-4
#: A tail is largest at its start, and swings past the baseline by at most this share of that.
_REGROWTH, _UNDERSHOOT = 1.15, 0.5


class _Parts(NamedTuple):
    tail: bool = False
    mains: float = 0.0
    harmonics: tuple[int, ...] = ()
    #: The baseline is a cubic, and not a line.
    curved: bool = False


@dataclass(frozen=True)
class Interference:
    """A row for each sweep. `line`, `hum` and `tail` are samples, and zero where none was found."""

    line: Floats
    hum: Floats
    tail: Floats
    #: The hum's frequency, or zero.
    mains: Floats
    #: The first sample of the gap, and the one after its last.
    gap: NDArray[np.intp]


class _Grid:
    """The bins and the gaps of one layout."""

    def __init__(self, layout: SweepLayout) -> None:
        self.layout = layout
        widest = max(_WIDEST * layout.rate, layout.length / _MOST_BINS, 1.0)
        starts = list(range(0, layout.baseline, int(widest)))
        before, place = len(starts), layout.search
        while place < layout.length:
            starts.append(place)
            width = max(_WIDENING * (place - layout.stimulus), _NARROWEST * layout.rate)
            place += max(1, round(min(width, widest)))
        self.starts = np.array(starts)
        self.stops = np.append(self.starts[1:], layout.length)
        if before:
            self.stops[before - 1] = layout.baseline
        # The samples between the baseline and the search are summed as a bin too, which is dropped.
        self._cuts = np.union1d(self.starts, self.stops[:-1])
        self._kept = np.searchsorted(self._cuts, self.starts)

        since = self.starts - layout.stimulus
        held = 1 if self.stops[before] - self.starts[before] >= layout.samples(0.3e-3) else 2
        edges = [before]
        for index in range(before + held, len(starts)):
            if len(edges) == 1 or since[index] >= _EDGE_RATIO * since[edges[-1]]:
                edges.append(index)
        gaps = [(before + held, before + held), *combinations([*edges, len(starts)], 2)]
        longest = (1 - _LEAST_FITTED) * len(starts)
        self.gaps = np.array([gap for gap in gaps if gap[1] - gap[0] <= longest]).clip(max=len(starts))
        bins = np.arange(len(starts))
        self.inside = ((bins >= self.gaps[:, :1]) & (bins < self.gaps[:, 1:])).astype(float)
        #: Whether the gap leaves out the very first bins, without which no tail can be told.
        self.early = self.gaps[:, 0] == before
        self.before = before
        self._fits: dict[_Parts, _Fit] = {}

    def binned(self, rows: Floats) -> Floats:
        return np.asarray(
            np.add.reduceat(rows, self._cuts, axis=1)[:, self._kept] / (self.stops - self.starts)
        )

    def fit(self, parts: _Parts) -> "_Fit":
        if parts not in self._fits:
            self._fits[parts] = _Fit(self, parts)
        return self._fits[parts]


class _Fit:
    """One set of parts, ready to be fitted around each gap."""

    def __init__(self, grid: _Grid, parts: _Parts) -> None:
        layout, self._grid, self.parts = grid.layout, grid, parts
        times = (np.arange(layout.length) - layout.search) / layout.rate
        decays = np.exp(-np.maximum(times, 0) / _DECAYS[:, None]) * (times >= 0)
        orders = [order for order in parts.harmonics if order * parts.mains < 0.45 * layout.rate]
        phases = 2 * np.pi * parts.mains * np.outer(orders, times)
        # Higher harmonics are expected to be smaller, which the ridge then holds them to.
        hum = np.vstack([np.sin(phases), np.cos(phases)]) / np.tile(orders, 2)[:, None]
        line = np.linspace(-1, 1, layout.length) ** np.arange(4 if parts.curved else 2)[:, None]
        self.basis = np.vstack([line, hum, decays if parts.tail else decays[:0]])
        self.line, self.hum = slice(len(line)), slice(len(line), len(line) + len(hum))
        self.tail = slice(self.hum.stop, None)
        self._binned = grid.binned(self.basis)
        ridge = np.diag([1e-12, 1e-12, *[_RIDGE] * (len(self.basis) - 2)])
        outside = self._binned * (1 - grid.inside[:, None, :])
        self._whole = self._binned @ self._binned.T
        self._outside = outside.reshape(-1, outside.shape[2])
        self._gram = outside @ self._binned.T
        self._inverse = np.linalg.inv(self._gram + ridge)

    def best(self, bins: Floats) -> tuple[Floats, NDArray[np.intp], Floats, Floats]:
        """For each row: the least cost, its gap, the parts' weights and the variance outside the gap."""
        grid, size = self._grid, len(self.basis)
        sums = (self._outside @ bins.T).reshape(-1, size, len(bins))
        weights = self._inverse @ sums
        squares = bins**2
        outer = (1 - grid.inside) @ squares.T + np.einsum(
            "gpr,gpr->gr", weights, self._gram @ weights - 2 * sums
        )
        whole = np.einsum("gpr,gpr->gr", weights, self._whole @ weights - 2 * (self._binned @ bins.T))
        inner = whole + squares.sum(axis=1) - outer
        within = grid.inside.sum(axis=1)[:, None]
        without = bins.shape[1] - within
        variance = np.maximum(outer, 0) / np.maximum(without - size, 1e-9) + _EXACT**2
        priced = variance * _HUM_PRICES.get(self.parts.harmonics, _CURVE_PRICE if self.parts.curved else 1.0)
        cost = without * np.log(priced) + within * np.log(np.maximum(inner / np.maximum(within, 1), priced))
        cost += np.where(within > 0, _GAP_PRICE, 0.0)
        if self.parts.tail:
            cost += np.where(grid.early, np.inf, _TAIL_PRICE)[:, None]
        gap, rows = cost.argmin(axis=0), np.arange(len(bins))
        return cost[gap, rows], gap, weights[gap, :, rows], variance[gap, rows]


_grid = lru_cache(16)(_Grid)


def find_interference(sweeps: Floats, layout: SweepLayout, mains: float | None = None) -> Interference:
    """Of finite sweeps. With `mains`, hum of that frequency is fitted however small it is."""
    grid = _grid(layout)
    bins = grid.binned(sweeps)
    middle, scale = bins.mean(axis=1, keepdims=True), np.ptp(bins, axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    bins = (bins - middle) / scale
    period = layout.rate / min(MAINS)
    harmonics = [each for each in _HUM_PRICES if len(each) <= 2 or layout.length >= period]
    kinds = [_Parts(False, *hum) for hum in product(MAINS if mains is None else [mains], harmonics)]
    if mains is None:
        kinds = [_Parts(), _Parts(curved=True), *kinds]
    fits = [grid.fit(parts._replace(tail=tail)) for tail in (False, True) for parts in kinds]

    cost, gap, weights, variance = fits[0].best(bins)
    chosen, weighted = np.zeros(len(bins), dtype=int), {0: weights}
    doubtful = np.flatnonzero(~_is_plain(grid, bins, gap, variance) if mains is None else np.ones(len(bins)))
    for index, fit in enumerate(fits[1:] if len(doubtful) else (), 1):
        own_cost, own_gap, weights, _ = fit.best(bins[doubtful])
        better = own_cost < cost[doubtful]
        rows = doubtful[better]
        cost[rows], gap[rows], chosen[rows] = own_cost[better], own_gap[better], index
        weighted[index] = np.zeros((len(bins), weights.shape[1]))
        weighted[index][doubtful] = weights

    ends = np.append(grid.starts, layout.length)[grid.gaps[gap]]
    line, hum, tail = np.empty(sweeps.shape), np.zeros(sweeps.shape), np.zeros(sweeps.shape)
    frequency = np.zeros(len(bins))
    for index in np.unique(chosen).tolist():
        rows, fit = np.flatnonzero(chosen == index), fits[index]
        weights = weighted[index][rows] * scale[rows]
        weights[:, :1] += middle[rows]
        if fit.parts.mains and layout.length < period:  # Part of a cycle cannot be told from a slope.
            hum[rows] = weights[:, 1:2] @ fit.basis[1:2]
            weights[:, 1] = 0.0
        line[rows] = weights[:, fit.line] @ fit.basis[fit.line]
        if fit.parts.mains:
            hum[rows] += weights[:, fit.hum] @ fit.basis[fit.hum]
            frequency[rows] = fit.parts.mains
        if fit.parts.tail:
            curves = weights[:, fit.tail] @ fit.basis[fit.tail]
            tail[rows] = np.where(_decays(curves[:, layout.search :])[:, None], curves, 0.0)
    return Interference(line, hum, tail, frequency, ends)


def _is_plain(grid: _Grid, bins: Floats, gap: NDArray[np.intp], variance: Floats) -> NDArray[np.bool_]:
    """Whether a line leaves so little, on both sides of its gap, that no other part needs trying."""
    curvature = np.abs(np.diff(bins, 2, axis=1))
    if not curvature.shape[1]:
        return np.ones(len(bins), dtype=bool)
    # Of white noise, the median size of a second difference is 1.65 standard deviations.
    noise = np.partition(curvature, curvature.shape[1] // 2, axis=1)[:, curvature.shape[1] // 2] / 1.65
    slight = variance < np.maximum(2 * noise, 3 * _EXACT) ** 2
    at_rest = np.abs(bins[:, grid.before] - bins[:, max(grid.before - 1, 0)]) < 4 * np.sqrt(variance)
    closed = (grid.gaps[gap, 1] < bins.shape[1]) & ~grid.early[gap]
    return np.asarray(slight & closed & at_rest)


def _decays(curves: Floats) -> NDArray[np.bool_]:
    """A curve that first has to rise is the slow end of a response, and no artefact."""
    upright = curves * np.sign(curves[:, :1])
    start = upright[:, 0]
    return np.asarray(
        (upright.max(axis=1) <= _REGROWTH * start) & (upright.min(axis=1) >= -_UNDERSHOOT * start)
    )
