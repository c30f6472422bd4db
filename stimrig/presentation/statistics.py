"""Means and p values as text. Apart from `formats`, which must load without numpy for a quick start."""

import math
from collections.abc import Iterable

from stimrig.analysis.statistics import ALPHA, mean_sd


def spread(mean: float | None, sd: float | None) -> str | None:
    """Mean ± SD, to the same decimal place."""
    if mean is None or not math.isfinite(mean):
        return None
    places = max(0, 2 - math.floor(math.log10(abs(mean) or 1)))
    known = sd is not None and math.isfinite(sd)
    return f"{mean:.{places}f}" + (f" ± {sd:.{places}f}" if known else "")


def spread_of(values: Iterable[float], factor: float = 1.0) -> str | None:
    return spread(*mean_sd([value * factor for value in values]))


def p_value(p: float | None) -> str | None:
    """With a star where it is significant."""
    if p is None:
        return None
    return ("< 0.0001" if p < 1e-4 else f"{p:.4f}" if p < 0.1 else f"{p:.2f}") + (" *" if p < ALPHA else "")
