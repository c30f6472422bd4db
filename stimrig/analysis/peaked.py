"""Recruitment that rises and falls again, as an H-reflex's does."""

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.logistic import Logistic, fit_logistic
from stimrig.analysis.measures import Indices
from stimrig.trace import Floats

#: The responses must begin and end below this share of their peak.
_LOW = 0.75
#: Scatter grows with the response, and is about even in the logarithm of response + this share of the peak.
_OFFSET = 0.25
#: Few trials can lie on a hill by chance, so their scatter is pooled with a usual one, at this weight.
_USUAL_SCATTER, _USUAL_WEIGHT = 0.12, 2
#: How much better than any rising curve a hill must fit, in variances of one trial.
_EVIDENCE = 25.0
#: The levels above this share of the largest mean are the summit.
_SUMMIT, _FEWEST_FOR_PARABOLA = 0.7, 5
_TOP = 0.95  # of the parabola through the summit
_MOST_LEVELS, _REPEATS = 25, 3
_NOTE = "the responses rise and fall again, so no logistic is fitted; the threshold is on the rising limb"


def _levels(x: Floats, conditions: Floats) -> Indices:
    """Each point's level, counted by rising stimulus. Those of a dense scan are runs of neighbours."""
    _, which, counts = np.unique(conditions, return_inverse=True, return_counts=True)
    order = np.argsort(np.bincount(which, x) / counts)
    least = 1 if np.median(counts) >= _REPEATS else max(1, len(x) // _MOST_LEVELS)
    level_of = np.empty(len(counts), dtype=int)
    level_of[order] = np.minimum((np.cumsum(counts[order]) - 1) // least, len(x) // least - 1)
    return np.asarray(np.unique(level_of[which], return_inverse=True)[1])


def _rises_and_falls(levels: Indices, y: Floats) -> bool:
    levels = np.unique(levels, return_inverse=True)[1]
    counts = np.bincount(levels)
    means = np.bincount(levels, y) / counts
    top, low = int(means.argmax()), _LOW * means.max()
    if means.max() <= -means.min() or means[0] > low or means[-1] > low:
        return False
    # One failed trial at the end is no fall.
    if counts[top:][means[top:] <= low].sum() < 2:
        return False

    from scipy.optimize import isotonic_regression

    even = np.log(np.maximum(y, 0) / means.max() + _OFFSET)
    centres = np.bincount(levels, even) / counts
    up = isotonic_regression(centres[: top + 1], weights=counts[: top + 1]).x
    down = isotonic_regression(centres[top:], weights=counts[top:], increasing=False).x
    hill = np.append(up[:-1], down)
    # The trials below threshold scatter less, and would hide the scatter of a plateau.
    first = int((means > means.max() / 2).argmax())
    residuals = (even - hill[levels])[levels >= first]
    freedom = len(residuals) - len(np.unique(hill[first:]))
    variance = (residuals @ residuals + _USUAL_WEIGHT * _USUAL_SCATTER**2) / (freedom + _USUAL_WEIGHT)

    def gain(increasing: bool) -> float:
        one_way = isotonic_regression(centres, weights=counts, increasing=increasing).x
        return float(counts @ ((centres - one_way) ** 2 - (centres - hill) ** 2) / variance)

    return gain(True) > _EVIDENCE and gain(False) > _EVIDENCE / 4


def _summit(stimuli: Floats, means: Floats, counts: Indices) -> tuple[float, float]:
    """The peak's stimulus and height. The largest of many noisy means would lie too high."""
    top = int(means.argmax())
    high = np.flatnonzero(means >= _SUMMIT * means[top])
    near = slice(high[0], high[-1] + 1)
    if high[-1] - high[0] + 1 >= _FEWEST_FOR_PARABOLA:
        parabola = np.polynomial.Polynomial.fit(stimuli[near], means[near], 2, w=np.sqrt(counts[near]))
        along, heights = parabola.linspace(200)
        if 0 < (best := int(heights.argmax())) < len(along) - 1:
            # A parabola overshoots a flat top, so it only chooses which means are averaged.
            fitted = parabola(stimuli)
            chosen = fitted >= _TOP * fitted.max()
            return float(along[best]), float(np.average(means[chosen], weights=counts[chosen]))
    return float(stimuli[top]), float(means[top])


def fit_peaked(x: ArrayLike, y: ArrayLike, conditions: ArrayLike | None = None) -> Logistic | None:
    """A `non_monotonic` fit, or None unless the responses surely rise and fall.

    Points that share one of `conditions` (by default, one x) are repeats.
    """
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    keep = np.isfinite(xs) & np.isfinite(ys)
    labels = (xs if conditions is None else np.asarray(conditions, dtype=float))[keep]
    xs, ys = xs[keep], ys[keep]
    if len(xs) < 5 or not np.abs([xs, ys]).max() < 1e100:
        return None
    sign = -1 if xs.max() <= 0 else 1  # cathodal currents are often written as negative
    xs = sign * xs
    levels = _levels(xs, labels)
    # Nor is one outlier a peak.
    others = np.arange(len(ys)) != ys.argmax()
    if not (_rises_and_falls(levels, ys) and _rises_and_falls(levels[others], ys[others])):
        return None
    counts = np.bincount(levels)
    stimuli = np.bincount(levels, xs) / counts
    peak_at, peak = _summit(stimuli, np.bincount(levels, ys) / counts, counts)
    limb = xs <= xs[levels == np.abs(stimuli - peak_at).argmin()].max()
    return Logistic(
        "non_monotonic",
        len(xs),
        notes=(_NOTE,),
        peak=peak,
        peak_at=sign * peak_at,
        limb_end=sign * float(xs[limb].max()),
        rising=fit_logistic(sign * xs[limb], ys[limb]),
        polarity=min(sign, 0),
    )


def fit_recruitment(x: ArrayLike, y: ArrayLike, conditions: ArrayLike | None = None) -> Logistic:
    """The logistic, unless the responses rise and fall."""
    return fit_peaked(x, y, conditions) or fit_logistic(x, y)
