"""What a sweep holds beside its response: a sloping baseline, mains hum and the artefact's tail.

These are fitted by least squares to the sweep outside a gap, which is left for the response. Every gap of a
grid is tried with every set of parts. The likeliest wins, the gap being allowed a variance of its own.
A tail is then fitted to any rest between two waves as well.
"""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimrig.analysis.quality.layout import SweepLayout
from stimrig.trace import Floats

MAINS = (50.0, 60.0)
#: A tail is a sum of exponentials with these time constants, which follows any smooth decay between them.
_DECAYS = np.geomspace(0.45e-3, 32e-3, 7)
#: The fit is to means over bins. They are narrowest just after the stimulus, and widen by this share.
_NARROWEST, _WIDEST, _WIDENING, _MOST_BINS = 0.1e-3, 0.6e-3, 0.08, 300
#: Each edge that a gap may have is this much later than the one before.
_EDGE_RATIO = 1.25
#: A rest between two waves spans at least so many edges, and raises the variance by at most this factor.
_REST_EDGES, _REST_MISFIT = 2, 1.5
#: At least this share of the bins lies outside the gap.
_LEAST_FITTED = 0.2
#: A gap of more than this share may hide interference.
_USUAL_GAP = 0.35
#: What a gap and a tail must gain, in twice the log likelihood.
_GAP_PRICE, _TAIL_PRICE = 12.0, 25.0
#: The factor by which each set of harmonics must lower the variance. Background activity is no white noise,
#: and any few sines take a good part of it.
_HUM_PRICES = {(1,): 2.0, (1, 3): 3.0, (1, 2, 3, 5): 5.0, (1, 2, 3, 4, 5, 6, 7): 6.0}
#: Over about one cycle, enough harmonics could make any wave. So a sweep shorter than these gets fewer, and
#: under the last they must together be weaker than the fundamental.
_LENGTHS_FOR_HARMONICS = (0.0, 0.0, 16e-3, 28e-3)
#: Hum is fitted to a whole cycle, or at least to this share of the sweep.
_HUM_SEEN = 0.55
#: Its power is at most so many times the variance of that part.
_HUM_UNSEEN = 5.0
#: A single sweep this long tells 50 Hz from 60 Hz beyond doubt.
_TELLS_MAINS = 35e-3
_CURVE_PRICE = 1.7
#: A misfit under this share of the sweep's range counts as none.
_EXACT = 1e-3
_RIDGE = 1e-4
#: A tail is sought where the first bin lies so many standard deviations from the baseline.
_HEAD_SD = 8.0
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
        seen = (1 - self.inside) @ (self.stops - self.starts)
        #: Whether the gap leaves too little of the hum in sight to carry it across.
        self.hides_hum = seen < min(_HUM_SEEN * layout.length, layout.rate / min(MAINS))
        self.hides_hum[0] = False
        self._fits: dict[_Parts, _Fit] = {}
        self._edges = edges

    def with_rests(self, gap: int) -> "_Grid":
        """A grid of that one gap: first whole, and then with each rest that it could hold."""
        first, stop = self.gaps[gap]
        edges = [edge for edge in self._edges if first < edge < stop]
        rests = [(0, 0), *((edge, end) for i, edge in enumerate(edges) for end in edges[i + _REST_EDGES :])]
        grid, same = copy(self), [gap] * len(rests)
        grid.gaps, grid.inside = self.gaps[same], self.inside[same]
        grid.early, grid.hides_hum, grid._fits = self.early[same], self.hides_hum[same], {}
        for inside, rest in zip(grid.inside, rests, strict=True):
            inside[slice(*rest)] = 0.0
        return grid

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
        #: With these, the sum of the squared weights is the harmonics' power less the fundamental's.
        self._excess = np.tile([-1.0 if order == 1 else order**-2.0 for order in orders], 2)
        self._short = layout.length / layout.rate < _LENGTHS_FOR_HARMONICS[-1]
        probes = np.geomspace(1, layout.length - layout.search, 12).astype(int) - 1
        self._course = self.basis[self.tail, layout.search + probes].T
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
        if self.parts.mains:
            cost[grid.hides_hum] = np.inf
            # Large sines that cancel outside the gap are a wave's slow end, and no hum.
            spread = (1 - grid.inside) @ squares.T / without - (sums[:, 0] / without) ** 2
            cost[np.abs(self._excess) @ weights[:, self.hum] ** 2 / 2 > _HUM_UNSEEN * spread + _EXACT**2] = (
                np.inf
            )
        if self._short and len(self.parts.harmonics) > 1:
            cost[self._excess @ weights[:, self.hum] ** 2 > 0] = np.inf
        if self.parts.tail:
            cost += np.where(grid.early, np.inf, _TAIL_PRICE)[:, None]
            cost[~_decays(self._course @ weights[:, self.tail])] = np.inf
        gap, rows = cost.argmin(axis=0), np.arange(len(bins))
        return cost[gap, rows], gap, weights[gap, :, rows], variance[gap, rows]


_grid = lru_cache(16)(_Grid)


@lru_cache(64)
def _fit_with_rests(layout: SweepLayout, gap: int, parts: _Parts) -> _Fit:
    return _grid(layout).with_rests(gap).fit(parts)


def find_interference(sweeps: Floats, layout: SweepLayout, mains: float | None = None) -> Interference:
    """Of finite sweeps. With `mains`, hum of that frequency is fitted however small it is."""
    grid = _grid(layout)
    bins = grid.binned(sweeps)
    middle, scale = bins.mean(axis=1, keepdims=True), np.ptp(bins, axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    bins = (bins - middle) / scale
    period = layout.rate / min(MAINS)
    rounds = _rounds(mains, layout.length / layout.rate)
    # Of white noise, two in five second differences are under 1.28 standard deviations.
    curvature = np.abs(np.diff(bins, 2, axis=1, prepend=bins[:, :1]))
    slight = np.maximum(2 * np.quantile(curvature, 0.4, axis=1, method="lower") / 1.28, 3 * _EXACT) ** 2
    head = (bins[:, grid.before] - bins[:, grid.before - 1]) ** 2

    fits: list[_Fit] = []
    weighted = []
    cost, variance = np.full((2, len(bins)), np.inf)
    gap, chosen = np.zeros((2, len(bins)), dtype=np.intp)
    doubtful = np.arange(len(bins))
    for parts_of_round in rounds:
        for parts in parts_of_round if len(doubtful) else ():
            fit = grid.fit(parts)
            own_cost, own_gap, weights, own_variance = fit.best(bins[doubtful])
            better = own_cost < cost[doubtful]
            rows = doubtful[better]
            cost[rows], gap[rows], variance[rows] = own_cost[better], own_gap[better], own_variance[better]
            chosen[rows] = len(fits)
            fits.append(fit)
            weighted.append(np.zeros((len(bins), weights.shape[1])))
            weighted[-1][doubtful] = weights
        # A fit that leaves little, on both sides of its gap, needs no more parts.
        open_ended = (grid.early[gap] & (head > _HEAD_SD**2 * variance)) | (
            grid.gaps[gap, 1] >= bins.shape[1]
        )
        wide = grid.inside.mean(axis=1)[gap] > _USUAL_GAP
        hums = np.array([fit.parts.mains > 0 for fit in fits])[chosen]  # Harmonics pass for noise.
        doubtful = np.flatnonzero((variance >= slight) | open_ended | wide | hums)

    ends = np.append(grid.starts, layout.length)[grid.gaps[gap]]
    line, hum, tail = np.empty(sweeps.shape), np.zeros(sweeps.shape), np.zeros(sweeps.shape)
    frequency = np.zeros(len(bins))
    for index in np.unique(chosen).tolist():
        rows, fit = np.flatnonzero(chosen == index), fits[index]
        # One gap around an M-wave and a reflex leaves too little of a tail in sight.
        for own in np.unique(gap[rows]).tolist() if fit.parts.tail else ():
            alike = rows[gap[rows] == own]
            own_cost, _, weights, own_variance = _fit_with_rests(layout, own, fit.parts).best(bins[alike])
            better = (own_cost + _GAP_PRICE < cost[alike]) & (own_variance < _REST_MISFIT * variance[alike])
            weighted[index][alike[better]] = weights[better]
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
            tail[rows] = weights[:, fit.tail] @ fit.basis[fit.tail]
    return Interference(line, hum, tail, frequency, ends)


def _rounds(mains: float | None, length: float) -> list[list[_Parts]]:
    """The sets of parts to try, the simplest first."""
    harmonics = [
        each for each, least in zip(_HUM_PRICES, _LENGTHS_FOR_HARMONICS, strict=True) if length >= least
    ]
    harmonics = [*harmonics[:2], *harmonics[2:][-1:]]
    hums = [_Parts(False, each, orders) for orders in harmonics for each in ([mains] if mains else MAINS)]
    with_tail = [parts._replace(tail=True) for parts in hums]
    if mains:
        # A notch at the wrong frequency is to take nothing.
        others = [each for each in MAINS if abs(each - mains) > 5 and length >= _TELLS_MAINS]
        rivals = [parts._replace(mains=each) for each in others for parts in hums + with_tail]
        return [hums + with_tail + rivals]
    simple = [_Parts(tail=True), _Parts(curved=True), *hums[: len(MAINS)]]
    return [[_Parts()], simple, [_Parts(tail=True, curved=True), *hums[len(MAINS) :], *with_tail]]


def _decays(curves: Floats) -> NDArray[np.bool_]:
    """A curve that first has to rise is the slow end of a response, and no artefact. Time is axis 1."""
    upright = curves * np.sign(curves[:, :1])
    start = upright[:, 0]
    return np.asarray(
        (upright.max(axis=1) <= _REGROWTH * start) & (upright.min(axis=1) >= -_UNDERSHOOT * start)
    )
