"""The measures of a sweep and their statistics, in tables. A new entry of `MEASURES` gets its columns."""

import math
from collections.abc import Iterable, Sequence

from stimrig.analysis.measures import AMPLITUDE, LATENCY, MEASURES, Measure, Measures
from stimrig.analysis.statistics import ALPHA, mean_sd
from stimrig.presentation.formats import capitalised, with_unit
from stimrig.results.sweeps import shown_unit

#: Left out of the window's table, which has a column for each channel and measure.
_REPORT_ONLY = ("duration", "half_width", "rms", "area")
_SHORT = {"amplitude": "p-p", "area": "area"}


def per_trial() -> list[Measure]:
    return [measure for measure in MEASURES if measure.name not in _REPORT_ONLY]


def short_title(measure: Measure) -> str:
    return _SHORT.get(measure.name, measure.title)


def trial_heading(channel: str, measure: Measure, sweep_unit: str) -> str:
    title = "lat." if measure is LATENCY else short_title(measure)
    return with_unit(f"{channel} {title}", shown_unit(sweep_unit, measure)[1])


def mean_cells(sweeps: Sequence[Measures], sweep_unit: str) -> dict[str, object]:
    """Mean ± SD by heading. The amplitude has recruitment curves instead."""
    cells: dict[str, object] = {}
    for measure in MEASURES:
        if measure is not AMPLITUDE:
            factor, unit = shown_unit(sweep_unit, measure)
            values = (sweep.value(measure) for sweep in sweeps)
            cells[with_unit(capitalised(measure.title), unit)] = spread_of(values, factor)
    return cells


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
