"""Trials' sweeps, filtered as the settings ask and measured in batches."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stimrig import units
from stimrig.analysis.filters import band_pass, bridge, without_interference
from stimrig.analysis.measures import AMPLITUDE, Measure, Measures, measure_many
from stimrig.analysis.quality.findings import Filtering
from stimrig.results.settings import Settings
from stimrig.trace import Floats, Trace
from stimrig.trial import Trial

_BATCH_SAMPLES = 500_000


def _filtered(raw: Floats, rate: float, start: float, settings: Settings) -> tuple[Floats, Filtering | None]:
    """The sweeps as they are measured, and how they came to be so."""
    layout, unfiltered = settings.window.layout(raw.shape[1], rate, start), raw
    if layout is not None and (settings.notch or settings.remove_tail):
        unfiltered = without_interference(raw, layout, settings.notch, settings.remove_tail)
    if (settings.high_pass is None and settings.low_pass is None) or not raw.shape[1]:
        return unfiltered, None if unfiltered is raw else Filtering(raw, unfiltered, None)

    def band(sweeps: Floats, begins: float) -> Floats:
        with np.errstate(invalid="ignore"):
            quiet = bridge(sweeps, rate, begins, settings.window.search_start)
            return band_pass(quiet, rate, settings.high_pass, settings.low_pass)

    return band(unfiltered, start), Filtering(raw, unfiltered, band)


def filtered(trace: Trace, settings: Settings) -> Trace:
    """The sweep as it is measured."""
    return replace(trace, samples=_filtered(trace.samples[None, :], trace.rate, trace.start, settings)[0][0])


def measure_trials(trials: Sequence[Trial], settings: Settings) -> dict[int, dict[str, Measures]]:
    """By trial number and channel. Sweeps that share a time base are measured together."""
    alike = defaultdict(list)
    # A micro-coil's recording holds spikes, and no response to measure.
    for trial in (trial for trial in trials if not trial.kind.startswith("micro-coil")):
        for channel, trace in trial.sweeps.items():
            # Aligning on a sync pulse can shift each sweep by a fraction of a sample.
            shift = round(trace.start * trace.rate, 4)
            alike[len(trace.samples), trace.rate, shift].append((trial.number, channel, trace.samples))
    found: dict[int, dict[str, Measures]] = {trial.number: {} for trial in trials}
    for (count, rate, shift), sweeps in alike.items():
        step = max(1, _BATCH_SAMPLES // max(count, 1))
        for first in range(0, len(sweeps), step):
            batch = sweeps[first : first + step]
            samples, how = _filtered(np.array([each for _, _, each in batch]), rate, shift / rate, settings)
            measured = measure_many(samples, rate, shift / rate, settings.window, how)
            for (number, channel, _), measures in zip(batch, measured, strict=True):
                found[number][channel] = among_windows(measures, settings) if settings.beside else measures
    return found


def among_windows(measures: Measures, settings: Settings) -> Measures:
    """A larger wave that another window measures has not been missed."""
    findings, windows = measures.findings, (settings.window, *settings.beside)
    peaks = findings.whole_from, findings.whole_to
    if all(any(window.start <= peak <= window.end for window in windows) for peak in peaks):
        return replace(measures, findings=findings._replace(measured_elsewhere=True))
    return measures


@lru_cache(256)
def shown_unit(unit: str, measure: Measure = AMPLITUDE) -> tuple[float, str]:
    """The factor and unit in which a measure of a channel in `unit` is shown: mV for any voltage, and ms."""
    factor, shown = 1.0, ""
    if measure.in_sweep_unit:
        volts = units.scale(unit, "V") if unit else None
        factor, shown = (1.0, unit) if volts is None else (volts * 1e3, "mV")
    if measure.in_seconds:
        factor, shown = factor * 1e3, f"{shown}·ms" if shown else "ms"
    return factor, shown


def in_volts(unit: str) -> float | None:
    """The unit's worth in volts; None if it is no voltage."""
    factor, shown = shown_unit(unit)
    return factor / 1e3 if shown == "mV" else None
