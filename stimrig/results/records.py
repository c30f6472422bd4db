"""Fits as plain JSON values, the same for a session and for a table. None stands for no value."""

import math
from typing import NotRequired, TypedDict

from stimrig.analysis.criterion import Criterion
from stimrig.analysis.distributions import NEAR_ZERO
from stimrig.analysis.logistic import Logistic, Status
from stimrig.analysis.strength_duration import METHODS, StrengthDuration
from stimrig.results.series import Group

#: The low end and the high.
Interval = list[float | None]
#: A row of a table whose columns depend on the session, and on the measures that are registered.
Row = dict[str, str | float | None]
#: The thresholds at one duration. Their keys carry the unit of the session's stimulus.
Point = dict[str, float | Interval | None]


class FitRecord(TypedDict):
    group: Group
    y: str
    status: Status
    A: float | None
    B: float | None
    C: float | None
    rss: float | None
    criterion: float | None
    criterion_ci: Interval
    criterion_method: str | None
    criterion_of: str | None
    criterion_level: float | None
    A_ci: Interval
    B_ci: Interval
    C_ci: Interval
    n: int
    r2: float | None
    misfit: bool
    plateau: float | None
    #: Of responses that rise and fall: their largest mean, its stimulus, and its ratio to the M-wave's.
    peak: float | None
    peak_at: float | None
    hmax_mmax: float | None
    #: Of a session: the window's name. A table has none.
    window: str | None
    #: What is wrong with the sweeps, as stable words. Each has a note.
    quality: list[str]
    notes: list[str]
    x: str
    x_unit: str
    y_unit: str
    pooled: NotRequired[bool]
    window_ms: NotRequired[list[float]]
    measure: NotRequired[str]


class StrengthDurationRecord(TypedDict):
    group: Group
    method: str
    rheobase: float | None
    time_constant_us: float | None
    time_constant_ci_us: Interval
    rheobase_unit: str
    rss: float | None
    description: str
    #: The constant describes the curve, and is not a membrane's.
    descriptive: bool
    notes: list[str]
    #: Of a session.
    relative_to_us: NotRequired[float]
    quality: NotRequired[list[str]]
    points: NotRequired[list[Point]]
    #: Of a table.
    shared: NotRequired[bool]
    own_time_constant_us: NotRequired[float | None]


def number(value: float | None, factor: float = 1.0) -> float | None:
    """`value` times `factor`, or None where there is no value."""
    return None if value is None or not math.isfinite(value) else float(value) * factor


def pair(ends: tuple[float, float], factor: float = 1.0) -> Interval:
    return [number(end, factor) for end in ends]


def fit_record(
    group: Group,
    y: str,
    fit: Logistic,
    criterion: Criterion,
    x: str,
    x_unit: str,
    y_unit: str,
    scale: float = 1.0,
) -> FitRecord:
    """`scale` takes the responses to `y_unit`."""
    return {
        "group": dict(group),
        "y": y,
        "status": fit.status,
        "A": number(fit.A, scale),
        "B": number(fit.B),
        "C": number(fit.C),
        "rss": number(fit.rss, scale**2),
        "criterion": number(criterion.value),
        "criterion_ci": pair(criterion.interval),
        "criterion_method": criterion.method,
        "criterion_of": criterion.reference,
        "criterion_level": number(criterion.level, scale),
        "A_ci": pair(fit.interval("A"), scale),
        "B_ci": pair(fit.interval("B")),
        "C_ci": pair(fit.interval("C")),
        "n": fit.n,
        "r2": number(fit.r2),
        "misfit": fit.misfit,
        "plateau": number(fit.plateau, scale),
        "peak": number(fit.peak, scale),
        "peak_at": number(fit.peak_at),
        "hmax_mmax": None,
        "window": None,
        "quality": [],
        "notes": [*fit.notes, *criterion.notes],
        "x": x,
        "x_unit": x_unit,
        "y_unit": y_unit,
    }


def strength_record(group: Group, fit: StrengthDuration, unit: str) -> StrengthDurationRecord:
    """`unit` is the rheobase's."""
    near_zero = fit.interval[0] < NEAR_ZERO * fit.time_constant
    vague = "the interval reaches nearly to zero, so the time constant is poorly known" if near_zero else ""
    return {
        "group": dict(group),
        "method": fit.method,
        "rheobase": number(fit.rheobase),
        "time_constant_us": number(fit.time_constant, 1e6),
        "time_constant_ci_us": pair(fit.interval, 1e6),
        "rheobase_unit": unit,
        "rss": number(fit.rss),
        "description": METHODS[fit.method],
        "descriptive": not fit.of_membrane,
        "notes": [note for note in (fit.note, vague) if note],
    }
