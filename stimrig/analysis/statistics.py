"""Statistics across subjects: repeated-measures ANOVA, paired t-tests and binned curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.distributions import CONFIDENCE, f_tail, interval
from stimrig.errors import InputError
from stimrig.trace import Floats

ALPHA = 0.05
_ROUNDING = 1e-12
_BINS = 10


@dataclass(frozen=True)
class Anova:
    """One within-subject factor. `epsilon` and `p_corrected` are Greenhouse and Geisser's."""

    n: int
    F: float
    df1: int
    df2: int
    p: float
    epsilon: float
    p_corrected: float
    partial_eta_squared: float


@dataclass(frozen=True)
class PairedTest:
    """A two-tailed test of first minus second. `effect_size` is Cohen's dz; intervals are 95 %."""

    n: int
    difference: float
    difference_ci: tuple[float, float]
    t: float
    df: int
    p: float
    effect_size: float
    effect_size_ci: tuple[float, float]


@dataclass(frozen=True)
class Bin:
    """The subjects' mean response in one range of stimuli, and its standard error."""

    x: float
    mean: float
    standard_error: float
    n: int


def repeated_measures_anova(values: ArrayLike) -> Anova:
    """`values` has a row per subject and a column per level. Without any scatter, F and p are NaN."""
    table = np.asarray(values, dtype=float)
    if table.ndim != 2 or min(table.shape) < 2 or not np.isfinite(table).all():
        raise InputError(
            "a repeated-measures ANOVA needs a value for two or more subjects at two or more levels"
        )
    n, k = table.shape
    table = table / (np.abs(table).max() or 1.0)
    within = table - table.mean(axis=1, keepdims=True)
    residual = within - within.mean(axis=0)
    effect, error = n * float(np.sum(within.mean(axis=0) ** 2)), float(np.sum(residual**2))
    df1, df2 = k - 1, (k - 1) * (n - 1)
    if error <= _ROUNDING**2:
        return Anova(n, math.nan, df1, df2, math.nan, math.nan, math.nan, math.nan)
    f = effect / df1 / (error / df2)
    epsilon = min(1.0, error**2 / (df1 * float(np.sum((residual.T @ residual) ** 2))))
    corrected = f_tail(f, df1 * epsilon, df2 * epsilon)
    return Anova(n, f, df1, df2, f_tail(f, df1, df2), epsilon, corrected, effect / (effect + error))


def paired_t_test(first: ArrayLike, second: ArrayLike) -> PairedTest:
    """Pairs that lack a number are left out. Without any scatter, t and p are NaN."""
    change = np.asarray(first, dtype=float) - np.asarray(second, dtype=float)
    change = change[np.isfinite(change)]
    n = len(change)
    if n < 2:
        raise InputError("a paired t-test needs both values from two or more subjects")
    mean, sd = mean_sd(change)
    if sd <= _ROUNDING * abs(mean):
        return PairedTest(n, mean, (mean, mean), math.nan, n - 1, math.nan, math.nan, (math.nan, math.nan))
    error = sd / math.sqrt(n)
    t = mean / error
    low, high = (_noncentrality(t, n - 1, (1 + side * CONFIDENCE) / 2) / math.sqrt(n) for side in (1, -1))
    return PairedTest(
        n, mean, interval(mean, error, n - 1), t, n - 1, f_tail(t * t, 1, n - 1), mean / sd, (low, high)
    )


def _noncentrality(t: float, df: int, probability: float) -> float:
    """The noncentrality at which a result of `t` or less has this probability.

    It is integrated over the quantiles of the sample's SD, which holds however large t is.
    """
    from scipy.special import chdtri, ndtr

    scaled = t * np.sqrt(chdtri(df, (np.arange(1000) + 0.5) / 1000) / df)
    low, high = float(scaled.min()) - 5, float(scaled.max()) + 5
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if ndtr(scaled - middle).mean() > probability else (low, middle)
    return low


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjustment for several comparisons. NaN is no comparison, and stays NaN."""
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p)[: np.count_nonzero(np.isfinite(p))]
    p[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)))
    return list(p.tolist())


def mean_sd(values: ArrayLike) -> tuple[float, float]:
    """The mean and sample SD of the values that are numbers."""
    kept = np.asarray(values, dtype=float)
    kept = kept[np.isfinite(kept)]
    top = float(np.abs(kept).max(initial=0)) or 1.0
    mean = float((kept / top).mean()) * top if len(kept) else math.nan
    return mean, float((kept / top).std(ddof=1)) * top if len(kept) > 1 else math.nan


def binned_curve(curves: Sequence[tuple[Floats, Floats]], edges: Floats) -> list[Bin]:
    """Average each subject's (x, y) within each bin, then across subjects, so that each counts once."""
    places = [np.where((x >= edges[0]) & (x <= edges[-1]), np.digitize(x, edges[:-1]), 0) for x, _ in curves]
    bins = []
    for index in range(1, len(edges)):
        masks = [place == index for place in places]
        means = [(x[m].mean(), y[m].mean()) for (x, y), m in zip(curves, masks, strict=True) if m.any()]
        if means:
            mean, sd = mean_sd([y for _, y in means])
            bins.append(Bin(mean_sd([x for x, _ in means])[0], mean, sd / math.sqrt(len(means)), len(means)))
    return bins


def bin_edges(x: Floats) -> Floats:
    """Between the clusters that repeated stimuli form, or else equal steps."""
    values = np.unique(x)
    gaps = np.flatnonzero(np.diff(values) > 0.04 * np.abs(values[1:]))
    if (
        3 <= len(gaps) < 2 * _BINS
        and np.diff(gaps, prepend=-1, append=len(values) - 1).max() <= len(values) / 3
    ):
        return np.concatenate([values[:1], (values[gaps] + values[gaps + 1]) / 2, values[-1:]])
    return np.linspace(values[0], values[-1], _BINS + 1)
