"""The bench validation: a grid of pulses, each captured by the oscilloscope and judged."""

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar, Literal

from pydantic import Field

from stimrig.errors import Refusal
from stimrig.protocol.blocks.base import Block, Context, Durations, Voltages
from stimrig.protocol.steps import Ask, Pulse, Report, Steps
from stimrig.trial import Trial
from stimrig.units import show
from stimrig.validation.grid import GridPulse, compare, fitted_circuit
from stimrig.validation.records import ValidationData
from stimrig.validation.verdict import LABELS, Reason, Tolerances, WaveformVerdict, check_pulse

AWAY = Ask(
    "Make sure that the coil is clamped, and away from any animal, person or loose metal.", "coil-away"
)


def _risks_damage(verdict: WaveformVerdict) -> bool:
    """Whether a higher voltage could destroy the switch or the coil."""
    names = {reason.name for reason in verdict.reasons}
    never_opened = verdict.measured is not None and verdict.measured.duration is None
    dangerous = {"no-freewheel", "shorted-turn", "shunt"}  # the last can hide the other two
    return bool(names & dangerous) or ("late-turn-off" in names and never_opened)


def _over_limit(faulty: list[Trial], voltage: float, limit: float) -> str:
    """Why not to fire at `voltage`, if so. The peak is in proportion to the voltage."""
    for trial in faulty:
        if trial.peak_current and trial.initial_voltage:
            peak = trial.peak_current * voltage / trial.initial_voltage
            if peak > limit:
                return (
                    f"Trial {trial.number} shows that {show(voltage, 'V')} would give {peak:.0f} A, over "
                    "limits.peak_current: check which coil is mounted, and its values in the rig file."
                )
    return ""


class BenchValidation(Block):
    """Prove that the stimulator delivers what is commanded, and fit its inductance and loop resistance."""

    default_rig: ClassVar[str | None] = "simulated-bench"

    kind: Literal["bench-validation"] = "bench-validation"
    voltages: Voltages = (200.0, 250.0, 300.0, 350.0, 400.0)
    """Fired from the lowest up."""
    durations: Durations = (50e-6, 75e-6, 100e-6, 125e-6, 150e-6, 200e-6, 300e-6)
    """A thyristor cannot be commanded, so it fires once at each voltage, and its duration is measured."""
    tolerances: Tolerances = Field(default_factory=Tolerances)
    """How far a pulse may be from what the rig file predicts."""

    def pulses(self) -> int:
        return len(self.voltages) * len(self.durations)

    def steps(self, context: Context) -> Steps:
        if not context.rig.has("scope"):
            raise Refusal(
                "bench-validation needs an oscilloscope; add one under [instruments], "
                "as in rigs/simulated-bench.toml of `stimrig init`"
            )
        voltages = sorted(set(self.voltages))
        durations: Sequence[float | None] = sorted(set(self.durations))
        if context.rig.stimulator == "thyristor":
            durations = [None]
        yield AWAY
        cells: list[GridPulse] = []
        faulty: list[Trial] = []
        for voltage, duration in ((voltage, duration) for voltage in voltages for duration in durations):
            if warning := _over_limit(faulty, voltage, context.rig.current_limit):
                break
            trial = yield Pulse(voltage, duration, away=True, validating=True)
            if context.dry:
                continue
            if "finding" in trial.labels:
                faulty.append(trial)
            cells.append(cell := self._cell(trial, voltage, duration, context))
            found = "; ".join(reason.text for reason in cell.verdict.reasons) or "pass"
            data = cell.to_data() | {"voltages": voltages, "durations": durations}
            yield Report("bench-pulse", f"{cell.title}: {found}", cell.verdict.ok, data)
            if _risks_damage(cell.verdict):
                break
        if not context.dry:
            yield self._conclusion(cells, len(voltages) * len(durations), warning, context)

    def _cell(self, trial: Trial, voltage: float, duration: float | None, context: Context) -> GridPulse:
        capture, initial = trial.traces.get("scope"), trial.initial_voltage or voltage
        if capture is None:
            text = f"nothing was captured of this pulse, whose status is {trial.status}"
            verdict = WaveformVerdict(None, (Reason("no-pulse", text),))
        else:
            circuit = context.rig.arrangement(context.conditions).circuit
            clipped = bool(trial.labels.get("scope_clipped"))
            verdict = check_pulse(capture, circuit, initial, duration, clipped, self.tolerances)
        return GridPulse(trial.number, voltage, initial, duration, verdict, capture)

    def _conclusion(self, cells: list[GridPulse], planned: int, warning: str, context: Context) -> Report:
        agreement = compare(cells, self.tolerances)
        passed = sum(cell.verdict.ok for cell in agreement.cells)
        sentences = [f"{passed} of {planned} pulses pass."]
        causes = Counter(reason.name for cell in agreement.cells for reason in cell.verdict.reasons)
        if causes:
            listed = ", ".join(f"{LABELS[name]} ({count})" for name, count in causes.most_common())
            sentences.append(f"Reasons for failing: {listed}.")
        if len(cells) < planned:
            unfired = f"The last {planned - len(cells)} were not fired, as they could have done damage."
            sentences.append(f"{unfired} {warning}".strip())
        if fitted := fitted_circuit(cells):
            sentences.append(
                f"The fitted inductance is {show(fitted['inductance'], 'H', 3)} "
                f"and the loop resistance {show(fitted['loop_resistance'], 'Ohm', 3)}."
            )
        data: ValidationData = {
            "coil": context.conditions.coil,
            "circuit": fitted,
            "overlap": agreement.overlap,
            "proportion": agreement.proportion,
            "cells": [cell.to_data() for cell in agreement.cells],
        }
        return Report("bench-validation", " ".join(sentences), passed == planned, data)
