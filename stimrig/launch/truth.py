"""`--truth`: what the simulated bench saw, as lines of JSON."""

import json
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from stimrig.sim.cell import CoilStimulus
from stimrig.sim.hardware import Bench, Fired
from stimrig.sim.micro_coil import MicroCoilBench
from stimrig.trial import Conditions


class TruthLog:
    def __init__(self, bench: Bench, path: Path) -> None:
        self._bench, self._path = bench, path
        self._told: set[tuple[Conditions, float | None]] = set()
        path.touch()
        bench.on_discharge(self._pulse)
        if isinstance(bench, MicroCoilBench):
            bench.on_stimulus.append(lambda stimulus: self._stimulus(stimulus, bench.resistance))
        elif bench.clock.real_time:
            bench.on_switch.append(self._relays)

    def _tell(self, event: str, **values: Any) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"event": event, **values}) + "\n")

    def safe(self) -> None:
        self._tell("safe", voltage_v=self._bench.voltage, time_s=self._bench.elapsed)

    def _relays(self, contact: str, closed: bool) -> None:
        """On the real clock only. `unix_time_s` lets another process time the outputs."""
        bench = self._bench
        if contact in ("charge", "dump"):
            when = time.time() - (bench.clock.now() - bench.clicked)
            self._tell("relays", charge=bench.closed["charge"], dump=bench.closed["dump"], unix_time_s=when)

    def _pulse(self, fired: Fired) -> None:
        thyristor = self._bench.rig.stimulator == "thyristor"
        self._tell(
            "pulse",
            voltage_v=fired.voltage,
            duration_us=round((fired.pulse.time_to_peak if thyristor else fired.duration) * 1e6, 3),
            time_s=self._bench.elapsed,
            peak_current_a=fired.pulse.peak_current,
            coil=fired.conditions.coil,
            energy_j=fired.pulse.energy,
            commanded=fired.commanded,
            interlock_closed=fired.interlock_closed,
        )

    def _stimulus(self, stimulus: CoilStimulus, ohms: float) -> None:
        run = stimulus.played
        watts = float(np.mean((run.levels * stimulus.amperes_per_volt) ** 2)) * ohms
        self._tell(
            "pulse",
            voltage_v=run.amplitude,
            duration_us=round((run.end - run.start) * (1e6 if stimulus.is_train else 5e5), 3),
            time_s=self._bench.elapsed,
            peak_current_a=stimulus.current,
            frequency_hz=run.frequency if stimulus.is_train else 0.0,
            energy_j=watts * (run.end - run.start),
            commanded=True,
            interlock_closed=True,
        )

    def criteria(self, duration: float | None) -> None:
        """Each muscle's true criterion, once for each arrangement and duration."""
        bench, conditions = self._bench, self._bench.conditions
        if (conditions, duration) in self._told:
            return
        self._told.add((conditions, duration))
        for name, energy in bench.animal.true_criterion(bench.arrangement(conditions), duration).items():
            self._tell(
                "criterion",
                channel=name,
                energy_j=energy if energy < math.inf else None,
                duration_us=None if duration is None else round(duration * 1e6, 3),
                coil=conditions.coil,
                capacitance_uf=round(conditions.capacitance * 1e6, 6),
                gap_mm=round(conditions.gap * 1e3, 6),
                offset_mm=round(conditions.offset * 1e3, 6),
                reversed=conditions.reversed,
            )
