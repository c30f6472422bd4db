"""Where one recruitment curve may truly cross a level, if it is a staircase of motor units and no logistic.

The model is the adaptive blocks' (`adaptive/posterior.py`), for one muscle. The stimulus may be in any unit.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.logistic import paired, polarity_of
from stimrig.analysis.logistic_search import sigmoid
from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.analysis.adaptive.single import SingleCurve

_UNKNOWN = (math.nan, math.nan)
_MOST_POINTS, _BINS = 40, 24  # A longer curve is averaged in bins, and each bin in a few parts.
_FAR = 15.0  # widths from the midpoint, beyond which a curve is flat


@dataclass(frozen=True)
class Maximum:
    """A muscle's largest response and its standard error. Unless `reached`, the plateau may be higher."""

    value: float
    error: float
    reached: bool = True


@dataclass(frozen=True)
class _Axis:
    """Counts widths of the rise from its midpoint, in the direction in which the responses grow.

    It is logarithmic in the size of stimuli that all have the sign `polarity`, and linear if that is 0.
    """

    polarity: int
    midpoint: float = 0.0
    width: float = 1.0

    def position(self, x: Floats) -> Floats:
        scaled = np.log(np.maximum(self.polarity * x, 1e-300)) if self.polarity else x
        return (scaled - self.midpoint) / self.width

    def stimulus(self, position: Floats) -> Floats:
        scaled = self.midpoint + self.width * position
        return self.polarity * np.exp(scaled.clip(-600, 600)) if self.polarity else scaled


class Staircase:
    """Nothing is fitted until the first interval is asked for. Further ones cost little."""

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        self._points = x, y

    @cached_property
    def _fitted(self) -> "tuple[_Axis, float, SingleCurve] | None":
        from stimrig.analysis.adaptive.single import SingleCurve

        x, y = paired(*self._points)
        if len(x) < 2 or x[0] == x[-1] or not y.any() or not np.abs([x, y]).max() < 1e100:
            return None
        sign = 1.0 if y.max() >= -y.min() else -1.0
        top = sign * float(np.median(np.sort(sign * y)[-max(1, min(len(y) // 6, 9)) :]))
        top = top or sign * float(np.abs(y).max())
        axis = _axis(x, y / top)
        positions = axis.position(x).clip(-_FAR, _FAR)
        order = np.argsort(positions, kind="stable")
        positions, shares = positions[order], y[order] / top
        return axis, top, SingleCurve(*_binned(positions, shares), _foot_scatter(positions, shares))

    def interval(self, fraction: float, maximum: Maximum | None = None) -> tuple[float, float]:
        """The 95 % interval of the stimulus that gives `fraction` of `maximum`, or of the curve's plateau."""
        if self._fitted is None:
            return _UNKNOWN
        axis, top, curve = self._fitted
        if maximum is None:
            low, high = curve.crossing_of_plateau(fraction)
        elif maximum.reached:
            low, high = curve.crossing(fraction * maximum.value / top, fraction * maximum.error / top)
        else:
            low, high = curve.crossing_of_short_maximum(fraction, maximum.value / top, maximum.error / top)
        first, second = sorted(axis.stimulus(np.array([low, high])).tolist())
        return first, second


def _axis(x: Floats, shares: Floats) -> _Axis:
    """From where the responses, put in order, pass a fifth and four fifths of their top."""
    polarity = polarity_of(x)
    stimulated = x != 0
    if len(np.unique(x[stimulated])) < 2 or shares[~stimulated].sum() > 0.1 * np.count_nonzero(~stimulated):
        polarity = 0
    if polarity:
        x, shares = x[stimulated], shares[stimulated]
    along = _Axis(polarity).position(x)
    direction = 1.0 if (along - along.mean()) @ shares >= 0 else -1.0
    along, rising = np.sort(direction * along), np.sort(shares)
    foot = float(np.clip(rising[0], 0.2, 0.6))
    low, high = np.interp([foot, 0.8], rising, along)
    # The rise may be as wide as the gap that it falls in.
    levels = np.unique(along)
    gap = np.diff(levels)[min(int(np.searchsorted(levels[1:], (low + high) / 2)), len(levels) - 2)]
    width = max((high - low) / math.log(4 * (1 - foot) / foot), gap / 4, float(np.ptp(levels)) / 1000)
    return _Axis(polarity, direction * (high - width * math.log(4)), direction * width)


def _binned(positions: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Mean positions, mean responses and counts. The parts of a bin show how much its trials scatter."""
    if len(shares) <= _MOST_POINTS:
        return positions, shares, np.ones(len(shares))
    bins = np.floor(sigmoid(positions / 2) * _BINS)
    parts = min(max(_MOST_POINTS // len(np.unique(bins)), 2), 4)
    # Repeats come in order of size, so they are dealt out by chance, though the same way each time.
    chance = np.random.default_rng(0).random(len(shares))
    dealt = np.argsort(np.lexsort((chance, bins))) % parts
    _, which, counts = np.unique(bins * parts + dealt, return_inverse=True, return_counts=True)
    return np.bincount(which, positions) / counts, np.bincount(which, shares) / counts, counts.astype(float)


def _foot_scatter(positions: Floats, shares: Floats) -> float:
    """The noise that is there without any response, from the spread below the rise."""
    foot = shares[positions < -3]
    if len(foot) < 2:
        return 0.0
    first, third = np.quantile(foot, [0.25, 0.75], method="normal_unbiased")
    return float(third - first) / 1.35
