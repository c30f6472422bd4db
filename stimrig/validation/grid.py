"""The checks across the pulses of a grid of voltages and durations, and the circuit that they agree on."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from stimrig.trace import Trace
from stimrig.units import show
from stimrig.validation.measure import Measured
from stimrig.validation.outline import SMOOTHING
from stimrig.validation.verdict import Reason, Tolerances, WaveformVerdict

#: With one of these, a pulse says nothing about the others, or about the circuit.
_UNUSABLE = {"no-pulse", "incomplete", "clipped", "shunt", "shape"}
_WRONG_CIRCUIT = {"shorted-turn", "inductance", "resistance", "scale", "peak"}


@dataclass(frozen=True)
class GridPulse:
    """One pulse of the grid. `voltage` was set, `initial_voltage` measured, and `duration` commanded."""

    trial: int
    voltage: float
    initial_voltage: float
    duration: float | None
    verdict: WaveformVerdict
    #: The capture in amperes, as it was taken.
    capture: Trace | None = None

    @property
    def usable(self) -> Measured | None:
        spoiled = _UNUSABLE & {reason.name for reason in self.verdict.reasons}
        return None if spoiled else self.verdict.measured

    @property
    def title(self) -> str:
        return show(self.voltage, "V") + ("" if self.duration is None else f", {show(self.duration, 's')}")

    def to_data(self) -> dict[str, Any]:
        """As JSON values in SI units, without the capture."""
        names = ("trial", "voltage", "initial_voltage", "duration")
        return {name: getattr(self, name) for name in names} | asdict(self.verdict)

    @classmethod
    def from_data(cls, data: dict[str, Any], capture: Trace | None) -> "GridPulse":
        verdict = WaveformVerdict(
            Measured(**data["measured"]) if data["measured"] else None,
            tuple(Reason(**reason) for reason in data["reasons"]),
            tuple(data["notes"]),
        )
        return cls(
            data["trial"], data["voltage"], data["initial_voltage"], data["duration"], verdict, capture
        )


def _overlaps(cells: Sequence[GridPulse]) -> dict[int, float]:
    """By trial: the median, over the other pulses, of the greatest distance from each while both conduct."""
    traces = {}
    for cell in cells:
        if (measured := cell.usable) and cell.capture:
            trace = measured.aligned(cell.capture)
            end = measured.duration if cell.duration and measured.duration else measured.ends
            keep = (trace.times >= 0) & (trace.times < end - SMOOTHING)
            if keep.any():
                traces[cell.trial] = (trace.times[keep], trace.samples[keep] / cell.initial_voltage)
    distances: dict[int, list[float]] = {}
    for one, other in combinations(traces, 2):
        (times, values), (other_times, other_values) = traces[one], traces[other]
        both = (times >= other_times[0]) & (times <= other_times[-1])
        if both.any():
            apart = np.abs(values[both] - np.interp(times[both], other_times, other_values)).max()
            for trial in (one, other):
                distances.setdefault(trial, []).append(apart / max(values.max(), other_values.max()))
    # The lower median: a sound pulse is near at least half of the others.
    return {trial: float(sorted(found)[(len(found) - 1) // 2]) for trial, found in distances.items()}


def _proportions(cells: Sequence[GridPulse]) -> dict[int, float]:
    """By trial: how far its peak per volt lies from the median."""
    ratios = {cell.trial: cell.usable.peak / cell.initial_voltage for cell in cells if cell.usable}
    if len({cell.voltage for cell in cells if cell.usable}) < 2:
        return {}
    middle = float(np.median(list(ratios.values())))
    return {trial: ratio / middle - 1 for trial, ratio in ratios.items()}


@dataclass(frozen=True)
class GridAgreement:
    """The cells with the reasons that only a comparison shows, and the worst of each comparison."""

    cells: tuple[GridPulse, ...]
    overlap: float | None
    proportion: float | None


def compare(cells: Sequence[GridPulse], allowed: Tolerances) -> GridAgreement:
    """Pulses of one voltage must overlap until turn-off, and peaks of one duration follow the voltage."""
    overlaps: dict[int, float] = {}
    proportions: dict[int, float] = {}
    # A sound pulse is not blamed for differing from those whose circuit has been found wrong.
    for wrong in (False, True):
        alike = [
            cell for cell in cells if any(r.name in _WRONG_CIRCUIT for r in cell.verdict.reasons) == wrong
        ]
        for voltage in {cell.voltage for cell in alike}:
            overlaps |= _overlaps([cell for cell in alike if cell.voltage == voltage])
        for duration in {cell.duration for cell in alike}:
            proportions |= _proportions([cell for cell in alike if cell.duration == duration])
    compared = []
    for cell in cells:
        reasons = list(cell.verdict.reasons)
        if (apart := overlaps.get(cell.trial, 0.0)) > allowed.overlap:
            text = f"no overlap: it lies {apart:.0%} of the peak from the other pulses of its voltage"
            reasons.append(Reason("overlap", f"{text}; look for a loose connection or a hot coil"))
        if abs(off := proportions.get(cell.trial, 0.0)) > allowed.proportion:
            text = f"out of proportion: its peak per volt is {off:+.0%} from the other pulses of its duration"
            reasons.append(Reason("proportion", f"{text}; check the divider's calibration"))
        compared.append(replace(cell, verdict=replace(cell.verdict, reasons=tuple(reasons))))
    worst = (max(map(abs, found.values()), default=None) for found in (overlaps, proportions))
    return GridAgreement(tuple(compared), *worst)


def fitted_circuit(cells: Sequence[GridPulse]) -> dict[str, float] | None:
    """The median inductance and loop resistance, and the largest relative distance of a pulse from each."""
    usable = [cell.usable for cell in cells if cell.usable]
    if not usable:
        return None
    fitted = {"pulses": float(len(usable))}
    for name in ("inductance", "loop_resistance"):
        values = np.array([getattr(measured, name) for measured in usable])
        fitted[name] = float(np.median(values))
        fitted[f"{name}_spread"] = float(np.abs(values / fitted[name] - 1).max())
    return fitted
