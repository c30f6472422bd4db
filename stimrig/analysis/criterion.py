"""The criterion: the stimulus that gives a set fraction of a muscle's largest response."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.distributions import interval
from stimrig.analysis.logistic import Logistic, paired
from stimrig.trace import Floats

Method = Literal["fit", "interpolation"]
FRACTION = 0.2


@dataclass(frozen=True)
class Criterion:
    """`value` is the stimulus at which the response is `level`, a fraction of what `reference` names."""

    value: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    method: str | None = None
    level: float = math.nan
    reference: str | None = None
    notes: tuple[str, ...] = ()


def find_criterion(
    fit: Logistic,
    x: ArrayLike,
    y: ArrayLike,
    *,
    maximum: float | None = None,
    fraction: float = FRACTION,
    method: Method = "fit",
    conditions: ArrayLike | None = None,
) -> Criterion:
    """The criterion of one curve, as a fraction of `maximum`, or of A where there is none.

    Where the fit cannot be trusted it is interpolated instead, and `method` says so. Points that share
    one of `conditions` (by default, one x) are repeats.
    """
    if fit.rising is not None:
        limb = np.where(np.asarray(x, dtype=float) <= fit.limb_end, y, np.nan)
        found = find_criterion(
            fit.rising, x, limb, maximum=fit.peak, fraction=fraction, method=method, conditions=conditions
        )
        notes: tuple[str, ...] = tuple(note.replace("largest response", "peak") for note in found.notes)
        return replace(found, reference="peak", notes=notes)
    xs, ys = paired(x, y)
    if fit.status == "no_response" or not len(xs):
        return Criterion()
    if maximum is not None:
        level, reference = fraction * maximum, "largest response"
    elif math.isfinite(fit.plateau):
        level, reference = fraction * fit.plateau, "observed plateau"
    elif fit.misfit and fit.status == "not_saturated":
        level, reference = fraction * float(ys.max()), "largest response"
    elif fit.finite:
        level, reference = fraction * fit.A, "A"
    else:
        return Criterion()
    if maximum is not None and ys.max() < level:
        return Criterion(level=level, reference=reference, notes=("no response reached the threshold level",))

    notes = ()
    if method == "fit":
        if fit.finite and not (fit.misfit and fit.status == "not_saturated") and math.isnan(fit.plateau):
            value, ends = from_fit(fit, level, of_a=reference == "A")
            if not xs[0] <= value <= xs[-1]:
                notes = ("the threshold lies outside the stimuli that were given",)
            if value <= 0 <= xs[0] and maximum is not None:
                value, ends = math.nan, (math.nan, math.nan)
            return Criterion(value, ends, "fit", level, reference, notes)
        why = "the fit is unreliable" if fit.finite else "the fit failed"
        notes = (f"{why}; interpolated at {fraction * 100:g} % of the {reference}",)
    value, ends = interpolate(x, y, level, conditions)
    if math.isnan(value):
        notes = ("no two neighbouring stimuli bracket the threshold",)
    return Criterion(value, ends, "interpolation", level, reference, notes)


def from_fit(fit: Logistic, level: float, of_a: bool = False) -> tuple[float, tuple[float, float]]:
    """Where the curve is at `level`, and the 95 % interval by the delta method.

    With `of_a` the level is a fraction of A, and moves with it.
    """
    if not level or not fit.A / level > 1:
        return math.nan, (math.nan, math.nan)
    odds = math.log(fit.A / level - 1)
    gradient = np.array([0.0 if of_a else 1 / (fit.B * (fit.A - level)), -odds / fit.B**2, 1.0])
    value = fit.C + odds / fit.B
    return value, interval(value, math.sqrt(abs(gradient @ fit.covariance @ gradient)), fit.n - 3)


def condition_means(x: ArrayLike, y: ArrayLike, conditions: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """The mean stimulus and response of each condition, by rising stimulus."""
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    keep = np.isfinite(xs) & np.isfinite(ys)
    labels = xs if conditions is None else np.asarray(conditions, dtype=float)
    _, which, counts = np.unique(labels[keep], return_inverse=True, return_counts=True)
    return paired(np.bincount(which, xs[keep]) / counts, np.bincount(which, ys[keep]) / counts)


def interpolate(
    x: ArrayLike, y: ArrayLike, level: float, conditions: ArrayLike | None = None
) -> tuple[float, tuple[float, float]]:
    """Where the line between two neighbouring means crosses `level`, and those two stimuli.

    Of several crossings, it takes the one that leaves the fewest means on the wrong side.
    """
    xs, ys = condition_means(x, y, conditions)
    above = ys >= level
    crossings = np.flatnonzero(~above[:-1] & above[1:])
    if not len(crossings):
        return math.nan, (math.nan, math.nan)
    i = crossings[np.cumsum(np.where(above, 1, -1))[crossings].argmin()]
    value = xs[i] + (level - ys[i]) / (ys[i + 1] - ys[i]) * (xs[i + 1] - xs[i])
    return float(value), (float(xs[i]), float(xs[i + 1]))
