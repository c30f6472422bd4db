"""The tables' columns for the measures of a sweep. A new entry of `MEASURES` gets its own."""

from collections.abc import Sequence

from stimrig.analysis.measures import AMPLITUDE, MEASURES, Measure, Measures
from stimrig.presentation.formats import capitalised, with_unit
from stimrig.presentation.statistics import spread_of
from stimrig.results.sweeps import shown_unit

#: Left out of the window's table, which has a column for each channel and measure.
_REPORT_ONLY = ("duration", "half_width")


def per_trial() -> list[Measure]:
    return [measure for measure in MEASURES if measure.name not in _REPORT_ONLY]


def trial_heading(channel: str, measure: Measure, sweep_unit: str) -> str:
    title = "p-p" if measure is AMPLITUDE else measure.title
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
