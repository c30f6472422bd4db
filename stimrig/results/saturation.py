"""Whether curves reached their plateau, and what that leaves of a comparison of their A."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from stimrig.analysis.criterion import FRACTION
from stimrig.analysis.plateau import SUPRAMAXIMAL, find_plateau
from stimrig.analysis.statistics import ALPHA, repeated_measures_anova
from stimrig.results.comparison import Level, Statistics, Values
from stimrig.results.curves import Curve
from stimrig.results.series import describe

#: Of A: a fit this high below the strongest stimuli has flattened, whatever the last sweeps' scatter.
_FLAT = 0.95
#: Times the muscle's maximum.
_IMPOSSIBLE = 1.2
#: The share by which the curves' shape and range can move A: where they were seen to flatten, and elsewhere.
SHAPE_SEEN, SHAPE_UNSEEN = 0.05, 0.10
_PLATEAU_NAME = re.compile(
    r"(?i:plateau|asymptote|^a$|^(?:norm|rel|fit|frac)[a-z]*[ _]a$|^a[ _](?:norm|rel|fit|frac))|^A[ _(]"
)


def _flattens(curve: Curve) -> bool:
    """By the responses themselves."""
    strengths = curve.x
    if curve.points.magnetic:
        levels = curve.points.conditions
        strengths = curve.points.column("voltage") if levels is None else levels
    return find_plateau(strengths, curve.y).reached


def stops_short(curve: Curve) -> bool:
    """Whether neither the responses nor their fit flatten before the strongest stimuli.

    The fit's status cannot tell: a logistic bends over at the last stimulus, and then claims to be near A.
    """
    if not curve.fit.finite:
        return False
    if curve.fit.status == "not_saturated" or curve.pooled:
        return curve.fit.status == "not_saturated"
    strongest = curve.x[np.nanargmax(np.abs(curve.x))]
    weaker = strongest / SUPRAMAXIMAL ** (2 if curve.x_name == "energy" else 1)
    return float(curve.at(weaker)) < _FLAT * curve.fit.A and not _flattens(curve)


def only_the_foot(curve: Curve, maximum: float) -> bool:
    """Whether the responses were still rising, or too small to fit, and under the muscle's threshold."""
    if curve.pool and curve.pooled and curve.pool.out_of_reach(curve.channel):
        return curve.fit.status != "no_response"
    return bool(np.nanmax(np.abs(curve.y), initial=0.0) < FRACTION * maximum) and stops_short(curve)


def beyond_the_muscle(curve: Curve, maximum: float) -> bool:
    """Whether A was extrapolated far above anything that the muscle gave."""
    return curve.fit.status == "not_saturated" and _IMPOSSIBLE * maximum < curve.fit.A


def names_a_plateau(column: str) -> bool:
    """Whether a table's column is called like the logistic's A."""
    return bool(_PLATEAU_NAME.search(column.strip()))


def _difference(values: Values, subjects: Sequence[str], levels: Sequence[Level]) -> float:
    """By what share the levels differ in a typical subject, or NaN unless the ANOVA is significant.

    Medians are taken, since curves stop short in the least excitable subjects first.
    """
    if min(len(subjects), len(levels)) < 2:
        return math.nan
    table = np.array([[values[name][level] for level in levels] for name in subjects])
    if not repeated_measures_anova(table).p < ALPHA:
        return math.nan
    sizes = np.abs(table).mean(axis=1, keepdims=True)
    typical = np.median(table / np.where(sizes > 0, sizes, 1.0), axis=0)
    return float(np.ptp(typical) / (np.abs(typical).max() or 1.0))


def qualify_anova(
    result: Statistics,
    values: Values,
    short: Collection[tuple[str, Level]],
    scope: str,
    named: Callable[[Level], str] = str,
    shape: float = SHAPE_SEEN,
) -> None:
    """Add to the latest ANOVA, which is of A, what else could have caused a difference.

    `short` has the subject and level of each curve that stops short. A difference that remains without those
    curves is not called into doubt.
    """
    anova = result.anova[-1]
    subjects, levels = anova["subjects"], anova["levels"]
    short = [(name, level) for name, level in short if name in subjects and level in levels]
    difference = _difference(values, subjects, levels)
    if short:
        counts = {level: sum(at == level for _, at in short) for level in levels}
        where = ", ".join(f"{count} at {named(level)}" for level, count in counts.items() if count)
        said = f"{len(short)} of {len(subjects) * len(levels)} curves stop short of their plateau ({where})"
        complete = [name for name in subjects if all(name != other for other, _ in short)]
        remainders = (
            _difference(values, complete, levels),
            _difference(values, subjects, [level for level in levels if not counts[level]]),
        )
        # Where some curves stop short, others come too near it for the narrower margin.
        if difference > SHAPE_UNSEEN and any(each > SHAPE_UNSEEN for each in remainders):
            result.notes.append(f"In {scope}, {said}; the difference in A remains without them.")
        else:
            anova["notes"].append(
                f"{said}, so their A is not the plateau, and may differ where the plateaus do not; "
                "stronger stimuli would tell"
            )
    elif difference <= shape:
        anova["notes"].append(
            f"in a typical animal A differs by only {difference * 100:.1f} %; curves with one plateau can "
            f"differ by {shape * 100:g} % in A, through their shape or by stopping short of it"
        )


def qualify_curves(
    result: Statistics, values: Values, curves: Mapping[tuple[str, Level], Curve], scope: str
) -> None:
    """`qualify_anova` for sessions, whose `curves` are given by subject and level."""
    anova = result.anova[-1]
    short = [key for key, curve in curves.items() if stops_short(curve)]
    qualify_anova(result, values, short, scope, lambda level: describe({anova["within"]: level}))
    pooled = {name for (name, _), curve in curves.items() if curve.pooled and name in anova["subjects"]}
    if pooled and anova["within"] == "duration_us":
        anova["notes"].append(
            f"in {len(pooled)} of {anova['n']} animals an adaptive block fitted one A to all durations, "
            "so they can show no difference"
        )
    borrowed = {
        name
        for (name, _), curve in curves.items()
        if name in pooled and curve.pool and curve.pool.plateau_from_mmax(curve.channel)
    }
    if borrowed and anova["within"] != "duration_us":
        anova["notes"].append(
            f"in {len(borrowed)} of {anova['n']} animals an adaptive block took A largely from Mmax, "
            "so this is no test of how much of the muscle was recruited"
        )
