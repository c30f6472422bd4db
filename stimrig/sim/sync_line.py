"""The simulated sync line: its pulses, and the noise that a poor lead picks up."""

from functools import cached_property

import numpy as np

from stimrig.sim.power import MEMORY
from stimrig.trace import Floats

_HIGH, _NOISE = 5.0, 0.5
_NOISE_SAMPLES = 2**16
#: A glitch comes somewhere in each run of this many samples, and never beside another.
_GLITCH_EVERY = 256


class SyncLine:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._pulses: list[tuple[float, float]] = []

    def pulse(self, time: float, width: float) -> None:
        self._pulses = [*(each for each in self._pulses if each[0] > time - MEMORY), (time, time + width)]

    def volts(self, times: Floats) -> Floats:
        volts = np.zeros(len(times))
        for span in self._pulses:
            volts[slice(*np.searchsorted(times, span))] = _HIGH
        return volts

    def noise(self, times: Floats, rate: float) -> Floats:
        first = round(times[0] * rate) % _NOISE_SAMPLES
        return np.take(self._noise, np.arange(first, first + len(times)), mode="wrap")

    @cached_property
    def _noise(self) -> Floats:
        rng = np.random.default_rng([self._seed, 0x5C])
        noise, runs = rng.normal(0, _NOISE, _NOISE_SAMPLES), np.arange(0, _NOISE_SAMPLES, _GLITCH_EVERY)
        noise[runs + rng.integers(1, _GLITCH_EVERY - 1, len(runs))] = _HIGH
        return noise
