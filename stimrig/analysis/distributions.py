"""The tails of Student's t and Fisher's F. scipy.special loads in a fraction of scipy.stats's time."""

import math
from functools import cache

CONFIDENCE = 0.95
#: An interval that reaches below this share of its value does not rule out zero.
NEAR_ZERO = 0.1


@cache
def t_critical(df: float) -> float:
    """How many standard errors a two-sided 95 % interval reaches each way."""
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + CONFIDENCE) / 2)) if df > 0 else math.nan


def f_tail(f: float, df1: float, df2: float) -> float:
    """The probability of an F this large or larger. A two-tailed t test is `f_tail(t * t, 1, df)`."""
    from scipy.special import fdtrc

    return float(fdtrc(df1, df2, f))


def interval(value: float, error: float, df: float) -> tuple[float, float]:
    """The 95 % interval of an estimate with this standard error."""
    reach = t_critical(df) * error
    return value - reach, value + reach


def keeping_sign(value: float, ends: tuple[float, float]) -> tuple[float, float]:
    """The interval of a quantity that cannot change its sign.

    An end stays where it is down to a tenth of the value. From there it bends, and never reaches zero.
    """
    if value < 0:
        low, high = keeping_sign(-value, (-ends[1], -ends[0]))
        return -high, -low
    bend = NEAR_ZERO * value
    return (bend * (bend / (2 * bend - ends[0])), ends[1]) if ends[0] < bend else ends


def signed_interval(value: float, error: float, df: float) -> tuple[float, float]:
    """The 95 % interval of a quantity that cannot change its sign."""
    return keeping_sign(value, interval(value, error, df))
