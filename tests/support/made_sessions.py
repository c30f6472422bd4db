"""Sessions whose every result is known in closed form.

The current is a ramp, so the field is a rectangle and thresholds follow Lapicque's law. A response is one
cycle of a sine, whose size is a logistic in energy.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from stimrig.record.events import Answer, Ended, Started
from stimrig.record.session import Session, write_session
from stimrig.trace import Trace
from stimrig.trial import Conditions, Trial

RATE, START, SAMPLES = 30e3, -20e-3, 1350
LATENCY, PERIOD = 2.5e-3, 4e-3
TAU, STEEPNESS = 60e-6, 8.0
NEW = Conditions("new", 680e-6)
VOLTAGES = tuple(range(80, 401, 20))
TIMES = START + np.arange(SAMPLES) / RATE
WAVE = np.where(
    (TIMES >= LATENCY) & (TIMES <= LATENCY + PERIOD), np.sin(2 * np.pi * (TIMES - LATENCY) / PERIOD), 0
)
ARTEFACT = np.where((TIMES >= 0) & (TIMES < 1e-3), 0.02, 0)


def energy(voltage, duration):
    return 680e-6 / 2 * voltage**2 * -math.expm1(-duration / 100e-6)


@dataclass
class Made:
    name: str = "rat 1"
    rheobase: float = 140.0
    maxima: dict = field(default_factory=lambda: {"LG": 10e-3, "TA": 4e-3})
    noise: float = 1e-7
    scatter: float = 0.0
    seed: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.count = 0
        self.events = [
            Started("Made", tuple(self.maxima), simulated=True, seed=self.seed, rig={"coil": "new"}),
            Answer(0.0, "subject", "Which animal?", "ok", {"id": self.name, "species": "Rattus norvegicus"}),
        ]

    def midpoint(self, duration):
        return energy(self.rheobase / -math.expm1(-duration / TAU), duration)

    def criterion(self, duration, fraction=0.2):
        return self.midpoint(duration) * (1 - math.log(1 / fraction - 1) / STEEPNESS)

    def trial(self, share, **fields):
        """A trial in which each muscle gives `share` of its maximum."""
        self.count += 1
        sweeps = {}
        for name, maximum in self.maxima.items():
            size = maximum * share * (1 + self.scatter * self.rng.normal())
            samples = size / 2 * WAVE + ARTEFACT + self.noise * self.rng.standard_normal(SAMPLES)
            sweeps[name] = Trace(samples.astype(np.float32), RATE, START)
        self.events.append(Trial(self.count, 10.0 * self.count, sweeps=sweeps, **fields))
        return self

    def pulse(self, voltage, duration, block="Main", kind="recruitment", conditions=NEW, shift=1.0, **fields):
        joules = energy(voltage, duration)
        share = 1 / (1 + math.exp(-STEEPNESS * (joules / (shift * self.midpoint(duration)) - 1)))
        t = np.arange(-10, 400) * 1e-6
        ramp = np.interp(t, [0, duration, duration + 10e-6], [0, voltage * duration / 1e-4, 0])
        current = Trace(ramp, 1e6, -10e-6, "A")
        stored = {
            "set_voltage": voltage,
            "initial_voltage": voltage,
            "duration": duration,
            "energy": joules,
            "peak_current": float(ramp.max()),
            "predicted": {name: 0.9 * top * share for name, top in self.maxima.items()},
            "calibrated": {
                n: (top * share, top * (share - 0.1), top * (share + 0.1)) for n, top in self.maxima.items()
            },
            "traces": {"current": current, "predicted_current": Trace(1.02 * ramp, 1e6, -10e-6, "A")},
        }
        return self.trial(share, block=block, kind=kind, conditions=conditions, **stored | fields)

    def block(self, durations=(50e-6, 100e-6, 300e-6), voltages=VOLTAGES, repeats=1, **fields):
        for duration in durations:
            for voltage in voltages * repeats:
                self.pulse(float(voltage), duration, **fields)
        return self

    def electrical(self, block, share=1.0):
        for step in (0.2, 0.7, 1.0):
            self.trial(step * share, block=block, kind="electrical-maximum", intensity=step)
        return self

    def day(self, drift=1.0, fade=1.0):
        self.electrical("Maximum").block([50e-6], block="Control", kind="control").block()
        self.block([50e-6], block="Last control", kind="control", shift=drift)
        return self.electrical("Last maximum", fade)

    def add(self, *events):
        self.events += events
        return self

    def session(self):
        return Session([*self.events, Ended(10.0 * self.count, "finished")])

    def save(self, path):
        write_session(path, self.session().events)
        return path
