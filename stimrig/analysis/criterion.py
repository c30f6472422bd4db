"""The criterion: the stimulus that gives a set fraction of a muscle's largest response."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.distributions import keeping_sign
from stimrig.analysis.logistic import STEP, Logistic, paired, polarity_of
from stimrig.analysis.staircase import Maximum, Staircase
from stimrig.trace import Floats

Method = Literal["fit", "interpolation"]
Ends = tuple[float, float]
FRACTION = 0.2

_UNKNOWN = (math.nan, math.nan)
_ROUGH = 0.05  # the relative standard error of a maximum that comes without one
#: A logistic passes through so many means whatever the true shape, so they cannot bear it out.
_PARAMETERS = 3
_MARGIN = 0.05  # of an interval's width, by which it reaches past a criterion that lay outside it


@dataclass(frozen=True)
class Criterion:
    """`value` is the stimulus at which the response is `level`, a fraction of what `reference` names.

    `ends` is its interval, or a function that finds it.
    """

    value: float = math.nan
    ends: Ends | Callable[[], Ends] = field(default=_UNKNOWN, repr=False, compare=False)
    method: str | None = None
    level: float = math.nan
    reference: str | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def interval(self) -> Ends:
        """The 95 % interval. It costs more than the fit, so it is found when first asked for."""
        return self.ends() if callable(self.ends) else self.ends


def find_criterion(
    fit: Logistic,
    x: ArrayLike,
    y: ArrayLike,
    *,
    maximum: Maximum | float | None = None,
    fraction: float = FRACTION,
    method: Method = "fit",
    conditions: ArrayLike | None = None,
    staircase: Staircase | None = None,
) -> Criterion:
    """The criterion of one curve, as a fraction of `maximum`, or of A where there is none.

    Where the fit cannot be trusted it is interpolated instead, and `method` says so. Points that share
    one of `conditions` (by default, one x) are repeats. A `staircase` of these points saves making another.
    """
    if fit.rising is not None:
        limb = np.where(fit.on_limb(x), y, np.nan)
        if len(condition_means(x, limb, conditions)[0]) <= _PARAMETERS:
            method = "interpolation"
        found = find_criterion(
            fit.rising, x, limb, maximum=fit.peak, fraction=fraction, method=method, conditions=conditions
        )
        notes: tuple[str, ...] = tuple(note.replace("largest response", "peak") for note in found.notes)
        return replace(found, reference="peak", notes=notes)
    xs, ys = paired(x, y)
    if fit.status == "no_response" or not len(xs):
        return Criterion()
    given, unreliable = maximum is not None, fit.misfit and fit.status == "not_saturated"
    if maximum is not None:
        top, reference = maximum if isinstance(maximum, Maximum) else _rough(maximum), "largest response"
    elif math.isfinite(fit.plateau):
        top, reference = _rough(fit.plateau), "observed plateau"
    elif unreliable:
        top, reference = _rough(float(ys.max()), reached=False), "largest response"
    elif fit.finite:
        top, reference = None, "A"
    else:
        return Criterion()
    level = fraction * (top.value if top else fit.A)
    if given and ys.max() < level:
        return Criterion(level=level, reference=reference, notes=("no response reached the threshold level",))

    interval = partial(_interval, partial((staircase or Staircase(xs, ys)).interval, fraction, top), xs)
    notes = ()
    if method == "fit":
        if fit.finite and not unreliable and math.isnan(fit.plateau):
            value = from_fit(fit, level)
            if not xs[0] <= value <= xs[-1]:
                notes = ("the threshold lies outside the stimuli that were given",)
            if given and polarity_of(xs) and polarity_of(xs) * value <= 0:
                value = math.nan
            return Criterion(value, partial(interval, value), "fit", level, reference, notes)
        why = "the fit is unreliable" if fit.finite else "the fit failed"
        notes = (f"{why}; interpolated at {fraction * 100:g} % of the {reference}",)
    value, neighbours = interpolate(x, y, level, conditions)
    if math.isnan(value):
        notes = ("no two neighbouring stimuli bracket the threshold",)
    # Nothing says where between its neighbours a step lies.
    ends = partial(interval, value, neighbours if STEP in fit.notes else ())
    return Criterion(value, ends, "interpolation", level, reference, notes)


def _rough(maximum: float, reached: bool = True) -> Maximum:
    return Maximum(maximum, _ROUGH * abs(maximum), reached)


def _interval(crossing: Callable[[], Ends], xs: Floats, value: float, also: tuple[float, ...] = ()) -> Ends:
    """Where the staircase may cross the level, stretched to hold `value` and `also`.

    Stimuli of one sign give an interval of that sign, so a criterion of the other has none.
    """
    polarity = polarity_of(xs)
    if math.isnan(value) or (polarity and polarity * value <= 0):
        return _UNKNOWN
    low, high = crossing()
    margin = _MARGIN * (high - low)
    if math.isnan(margin):
        return _UNKNOWN
    ends = min(low, value - margin, *also), max(high, value + margin, *also)
    # On a logarithmic axis the staircase has kept the sign itself.
    return keeping_sign(value, ends) if polarity and min(polarity * end for end in ends) <= 0 else ends


def from_fit(fit: Logistic, level: float) -> float:
    """Where the curve is at `level`."""
    if not level or not fit.A / level > 1:
        return math.nan
    return fit.C + math.log(fit.A / level - 1) / fit.B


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
    if len(xs) and xs[-1] <= 0 and ys[0] > ys[-1]:  # Cathodal currents are often written as negative.
        xs, ys = xs[::-1], ys[::-1]
    above = ys >= level
    crossings = np.flatnonzero(~above[:-1] & above[1:])
    if not len(crossings):
        return math.nan, (math.nan, math.nan)
    i = crossings[np.cumsum(np.where(above, 1, -1))[crossings].argmin()]
    value = xs[i] + (level - ys[i]) / (ys[i + 1] - ys[i]) * (xs[i + 1] - xs[i])
    return float(value), (float(xs[i : i + 2].min()), float(xs[i : i + 2].max()))
