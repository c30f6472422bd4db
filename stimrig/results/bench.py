"""A session's bench validations and heat records, as the window and the report show them."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from stimrig.model.circuit import Circuit
from stimrig.record.events import Result
from stimrig.record.session import Session
from stimrig.rig.config import rig_of
from stimrig.trace import Floats
from stimrig.validation.grid import GridPulse
from stimrig.validation.heating import HeatedPulse, HeatFit, binned
from stimrig.validation.outline import averaged
from stimrig.validation.records import HeatData, ValidationData
from stimrig.validation.verdict import LABELS

_POINTS = 600


@dataclass(frozen=True)
class Validation:
    """One run of the grid, perhaps unfinished: `conclusion` comes with the checks across pulses."""

    voltages: tuple[float, ...]
    durations: tuple[float | None, ...]
    cells: tuple[GridPulse, ...]
    circuit: Circuit
    conclusion: Result | None

    def at(self, voltage: float, duration: float | None) -> GridPulse | None:
        return next(
            (cell for cell in self.cells if (cell.voltage, cell.duration) == (voltage, duration)), None
        )

    def word(self, voltage: float, duration: float | None) -> str:
        """What a place of the grid says."""
        if (cell := self.at(voltage, duration)) is None:
            return "not fired" if self.conclusion else ""
        return "pass" if cell.verdict.ok else f"FAIL: {LABELS[cell.verdict.reasons[0].name]}"

    def model(self, cell: GridPulse) -> tuple[Floats, Floats]:
        """Microseconds and amperes of the fitted circuit, switched as commanded."""
        if (measured := cell.verdict.measured) is None:
            return np.zeros(0), np.zeros(0)
        times, amperes = measured.model(self.circuit, cell.initial_voltage, cell.duration)
        shown = np.linspace(0, min(times[-1], max(measured.ends, 0)), _POINTS)
        return shown * 1e6, np.interp(shown, times, amperes)


def curve(cell: GridPulse) -> tuple[Floats, Floats]:
    """Microseconds from turn-on and amperes of a capture, smoothed."""
    if cell.capture is None:
        return np.zeros(0), np.zeros(0)
    measured = cell.verdict.measured
    trace = measured.aligned(cell.capture) if measured else cell.capture
    size = max(1, len(trace.samples) // _POINTS)
    return averaged(trace.times, size) * 1e6, averaged(trace.samples, size)


def validations(session: Session) -> list[Validation]:
    runs: dict[int, list[Result]] = {}
    for result in session.of(Result):
        if result.kind in ("bench-pulse", "bench-validation"):
            runs.setdefault(result.run, []).append(result)
    if not runs or (rig := rig_of(session.header)) is None:
        return []
    trials = {trial.number: trial for trial in session.trials}
    found = []
    for results in runs.values():
        conclusion = results[-1] if results[-1].kind == "bench-validation" else None
        rows = (
            cast(ValidationData, conclusion.data)["cells"]
            if conclusion
            else [result.data for result in results]
        )
        cells = tuple(GridPulse.from_data(row, trials[row["trial"]].traces.get("scope")) for row in rows)
        circuit = rig.circuit_under(trials[cells[0].trial].conditions or rig.conditions)
        plan = results[0].data
        found.append(
            Validation(tuple(plan["voltages"]), tuple(plan["durations"]), cells, circuit, conclusion)
        )
    return found


@dataclass(frozen=True)
class HeatRecord:
    """One heat block's °C against seconds from its first pulse. NaN parts one record from the next."""

    times: Floats
    measured: Floats
    fitted: Floats | None
    conclusion: Result | None


def warmings(session: Session) -> list[HeatRecord]:
    runs: dict[int, list[HeatedPulse]] = {}
    for trial in session.trials:
        if trial.kind == "heat" and "temperature" in trial.traces:
            runs.setdefault(trial.run, []).append(HeatedPulse(trial.time, 0.0, trial.traces["temperature"]))
    conclusions = {result.run: result for result in session.of(Result) if result.kind == "heat"}
    found = []
    for run, records in runs.items():
        pieces = [binned([record]) for record in records]
        times = np.concatenate([np.append(piece[0], piece[0][-1:]) for piece in pieces])
        measured = np.concatenate([np.append(piece[1], np.nan * piece[1][-1:]) for piece in pieces])
        fitted = None
        if (conclusion := conclusions.get(run)) and conclusion.ok:
            data = cast(HeatData, conclusion.data)
            fit = HeatFit(
                data["heating"], data["cooling"], data["room"], data["heating_error"], data["cooling_error"]
            )
            fitted = fit.temperature([HeatedPulse(time, heat) for time, heat in data["pulses"]], times)
        found.append(HeatRecord(times - records[0].time, measured, fitted, conclusion))
    return found
