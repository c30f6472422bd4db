"""The trial table: a row per trial and channel."""

from collections.abc import Iterator

from stimrig.analysis.measures import MEASURES, Measures
from stimrig.results import trains
from stimrig.results.analysis import Analysis
from stimrig.results.quality import sweep_quality
from stimrig.results.records import Row, number
from stimrig.results.series import DEPARTURE, tidy
from stimrig.results.sweeps import shown_unit
from stimrig.trial import Trial

#: The released columns, in their order. Those of any further measure follow them.
COLUMNS = (
    *("trial", "block", "time_s", "channel", "status"),
    *("set_voltage_v", "initial_voltage_v", "final_voltage_v", "duration_us", "energy_j", "peak_current_a"),
    *("intensity", "amplitude_mv", "latency_ms", "predicted_mv"),
    *("response", "response_duration_ms", "half_width_ms", "clipped", "calibrated_mv"),
    *("coil", "capacitance_uf", "gap_mm", "offset_mm", "reversed", "other_amplitude", "other_unit"),
)


def columns(analysis: Analysis) -> tuple[str, ...]:
    """`COLUMNS`, then a micro-coil session's, `quality`, those of further measures, and any departure."""
    names = list(COLUMNS)
    if trains.is_micro_coil(analysis.session):
        names += trains.COLUMNS
    names.append("quality")
    if analysis.settings.named:
        names.append("window")
    if analysis.settings.percent_mmax:
        names.append("percent_mmax")
    for measure in MEASURES:
        names.append(measure.column)
        if measure.in_sweep_unit:
            names.append(f"other_{measure.name}")
    if analysis.departed:
        names.append(DEPARTURE)
    return tuple(dict.fromkeys(names))


def _scaled(value: float | None, factor: float) -> float | None:
    found = number(value, factor)
    return None if found is None else tidy(found)


def _measure_cells(measures: Measures, sweep_unit: str) -> Row:
    """A measure in the unit of a channel that is no voltage goes to `other_NAME`, beside `other_unit`."""
    unit = shown_unit(sweep_unit)[1]
    is_voltage = unit == "mV"
    cells: Row = {"other_unit": None if is_voltage else unit}
    for measure in MEASURES:
        value, factor = measures.value(measure), shown_unit(sweep_unit, measure)[0]
        if measure.in_sweep_unit:
            cells[measure.column if is_voltage else f"other_{measure.name}"] = number(value, factor)
        else:
            cells[measure.column] = _scaled(value, factor)
    return cells | {"response": int(measures.response)}


def set_up_cells(analysis: Analysis, trial: Trial) -> Row:
    """What the trial really ran with, whatever its block is called; empty if that is not recorded."""
    if (conditions := trial.conditions) is None:
        return {}
    cells: Row = {
        "coil": conditions.coil,
        "capacitance_uf": _scaled(conditions.capacitance, 1e6),
        "gap_mm": _scaled(conditions.gap, 1e3),
        "offset_mm": _scaled(conditions.offset, 1e3),
        "reversed": int(conditions.reversed),
    }
    if departure := analysis.departure(trial.block, conditions):
        cells[DEPARTURE] = departure
    return cells


def rows_of(analysis: Analysis, trial: Trial) -> list[Row]:
    """One trial's rows, keyed by `columns`."""
    shared: Row = dict.fromkeys(columns(analysis)) | {
        "trial": trial.number,
        "block": trial.block,
        "time_s": trial.time,
        "status": analysis.status(trial.number),
        "set_voltage_v": trial.set_voltage,
        "initial_voltage_v": trial.initial_voltage,
        "final_voltage_v": trial.final_voltage,
        "duration_us": _scaled(trial.duration, 1e6),
        "energy_j": trial.energy,
        "peak_current_a": trial.peak_current,
        "intensity": trial.intensity,
    }
    shared |= set_up_cells(analysis, trial)
    rows, settings = [], analysis.settings
    for channel in analysis.channels or ("",):
        if (window := settings.window_of(channel)) is None:
            continue
        row = shared | {"channel": channel}
        if "window" in row:
            row["window"] = window.name
        # The model predicts the M-wave, and no later one.
        if window is settings.window_set.first(channel):
            row["predicted_mv"] = number(trial.predicted.get(channel), 1e3)
            if channel in trial.calibrated:
                row["calibrated_mv"] = number(trial.calibrated[channel][0], 1e3)
        measures = analysis.measures(trial.number, channel)
        if number(measures.amplitude) is not None:
            row |= _measure_cells(measures, trial.sweeps[channel].unit)
            if settings.percent_mmax and (m_wave := analysis.m_wave(channel)):
                row["percent_mmax"] = number(measures.size, 100 / m_wave.mmax)
            quality = sweep_quality(trial, channel, measures)
            row |= {"clipped": int("clipped" in quality), "quality": " ".join(quality) or None}
        if trains.is_micro_coil(analysis.session):
            response = trains.response_of(trial, channel, analysis.settings.spike_threshold)
            row |= trains.columns_of(trial, response)
            row["clipped"] = int(channel in trial.labels.get("clipped", ()))
        rows.append(row)
    return rows


def trial_rows(analysis: Analysis) -> Iterator[Row]:
    """Every trial, whatever its status. A value that does not apply is None."""
    windows = analysis.by_window.values()
    for trial in analysis.session.trials:
        for in_window in windows:
            yield from rows_of(in_window, trial)
