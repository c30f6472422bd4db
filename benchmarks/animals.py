"""Experiments on a simulated animal's amplitudes, without the instruments. Shared by benchmarks and tests."""

import argparse
import math
import time
from dataclasses import dataclass, field

import numpy as np

from stimrig.model.arrangement import Arrangement
from stimrig.model.circuit import Circuit, discharge
from stimrig.model.coil import BUILTIN_COILS
from stimrig.protocol.blocks.base import Context
from stimrig.protocol.steps import Pulse
from stimrig.sim.animal import Animal
from stimrig.trial import Conditions, Trial

MUSCLES = ("LG", "MG", "TA", "Sol")
DURATIONS = (50e-6, 75e-6, 100e-6, 125e-6, 150e-6, 200e-6, 300e-6)
GRID = [(voltage, duration) for voltage in range(80, 401, 40) for duration in DURATIONS for _ in range(3)]
INTERVAL, HEATING, COOLING, ALLOWED_RISE = 10.0, 0.47, 50.0, 20.0
FIRST_SEED = 10_000  # the estimators' constants were chosen on seeds below 1,000
NOISE = 50e-6  # peak to peak, in the amplitude's window


def arranged(name, capacitance=680e-6, **circuit):
    coil = BUILTIN_COILS[name]
    return Arrangement(coil, Circuit(capacitance, coil.inductance, coil.resistance, **circuit))


ARRANGEMENT = arranged("new")


@dataclass
class Experiment:
    """Fires pulses at least 10 s apart, and later where the coil would be 20 °C above the room."""

    seed: int
    kind: str = "typical"
    dump_relay: bool = True
    muscles: tuple[str, ...] = MUSCLES
    arrangement: Arrangement = ARRANGEMENT
    trials: list[Trial] = field(default_factory=list)
    choosing: list[float] = field(default_factory=list)
    clock: float = 0.0
    heat: float = 0.0
    rise: float = 0.0

    def __post_init__(self):
        self.animal = Animal(self.seed, self.muscles, self.kind)
        self._rng = np.random.default_rng(self.seed)

    def highest_voltage(self, conditions, duration):
        return 400.0

    def too_hot(self, conditions, voltage, duration):
        return False

    def energy(self, voltages, duration):
        return discharge(self.arrangement.circuit, 1.0, duration).energy * voltages**2

    def fire(self, voltage, duration):
        delivered = voltage * (1 + self._rng.uniform(-0.01, 0.01))
        pulse = discharge(self.arrangement.circuit, delivered, duration)
        room = ALLOWED_RISE - HEATING * pulse.coil_heat
        wait = max(INTERVAL, COOLING * math.log(max(self.rise / room, 1))) if self.trials else 0.0
        self.clock += wait
        self.rise = self.rise * math.exp(-wait / COOLING) + HEATING * pulse.coil_heat
        self.heat += pulse.coil_heat
        evoked = self.animal.magnetic(self.arrangement, duration, delivered, self.clock, len(self.trials))
        before, after = np.array([delivered, pulse.final_voltage]) + self._rng.normal(0, 0.2, 2)
        noise = NOISE * np.exp(0.15 * self._rng.standard_normal(len(self.muscles)))
        trial = Trial(
            len(self.trials) + 1,
            self.clock,
            set_voltage=voltage,
            initial_voltage=before,
            final_voltage=after,
            duration=duration,
            energy=self.arrangement.circuit.capacitance * (before**2 - after**2) / 2,
            amplitudes={
                name: math.hypot(evoked.amplitude(name), floor)
                for name, floor in zip(self.muscles, noise, strict=True)
            },
        )
        self.trials.append(trial)
        return trial

    def run(self, block):
        """Carry out a block, and return its report."""
        steps, result = block.steps(Context(self, Conditions("new", 680e-6), self._rng)), None
        while True:
            start = time.process_time()
            step = steps.send(result)
            if not isinstance(step, Pulse):
                return step
            self.choosing.append(time.process_time() - start)
            result = self.fire(step.voltage, step.duration)


def shuffled(seed):
    return [GRID[index] for index in np.random.default_rng(seed).permutation(len(GRID))]


def follow(experiment, model, pulses):
    """Per pulse and muscle, the amplitude and whether the model's interval held it; and warnings by pulse."""
    seen, covered, warnings = [], [], {}
    for index, (voltage, duration) in enumerate(pulses):
        expected = model.predict(experiment.arrangement, duration, voltage).calibrated
        trial = experiment.fire(voltage, duration)
        seen.append(list(trial.amplitudes.values()))
        covered.append(
            [expected[name][1] <= each <= expected[name][2] for name, each in trial.amplitudes.items()]
        )
        if said := model.observe(experiment.arrangement, duration, trial.initial_voltage, trial.amplitudes):
            warnings[index] = said
    return np.array(seen), np.array(covered), warnings


def seeds(description, full, quick):
    """The animals that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a smoke run")
    parser.add_argument("--animals", type=int, default=full)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    return range(options.first_seed, options.first_seed + (quick if options.quick else options.animals))


def met(reached):
    return "yes" if reached else "no"


def table(*rows):
    """Print Markdown; the first row is the heading."""
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(str(cell) for cell in row) + " |")
    print()
