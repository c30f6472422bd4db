"""The simulated micro-coil rig's cell. It is empirical: it behaves as reported, and no field acts on it.

The coil's real field is far too brief to block any cell of the model, so a stated `coupling` stands for
whatever blocks the living one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stimrig.rig.micro_coil import SimulatedCell
from stimrig.sim.outputs import Played
from stimrig.trace import Floats

#: The stimulus that Ye and Barrett report to block.
REPORTED_CURRENT, REPORTED_FREQUENCY = 1.08, 400.0
#: Spikes per second: the range from which a cell's own rate is drawn, and its intervals' variation.
FIRING = {"steady": (5.0, 7.0, 0.04), "evoked": (1.0, 1.0, 0.0), "potassium": (2.7, 3.3, 0.12)}
_CORNER = 100.0  # Hz
_ONSET, _RECOVERY = 0.02, 1.0
_STEP = 2e-3
_RESTING = -0.055
_SPIKE_SPAN = (-0.03, 0.12)
_LATENCY = 6e-3


@dataclass(frozen=True)
class CoilStimulus:
    """A run of the generator, and the coil's amperes for each of its volts."""

    played: Played
    amperes_per_volt: float

    @property
    def current(self) -> float:
        return self.played.amplitude * self.amperes_per_volt

    @property
    def is_train(self) -> bool:
        return bool(self.played.levels.min() < 0)


def _tuning(frequency: float) -> float:
    return frequency**2 / (frequency**2 + _CORNER**2)


def _spike(since: Floats) -> Floats:
    """Volts above rest, around the peak."""
    peak = 0.075 * np.exp(-((since / np.where(since < 0, 1.2e-3, 2.2e-3)) ** 2))
    ramp = 0.008 * np.exp(-np.abs(since) / np.where(since < 0, 6e-3, 2e-3))
    after = np.maximum(since, 0) / 0.015
    return np.asarray(peak + ramp - 0.01 * after * np.exp(1 - after))


class Cell:
    """Its spikes are decided as time passes, so `stimuli` may grow."""

    def __init__(
        self, table: SimulatedCell, stimuli: Sequence[CoilStimulus], rng: np.random.Generator, start: float
    ) -> None:
        low, high, self._variation = FIRING[table.firing]
        self.rate = float(rng.uniform(low, high))
        self.spikes: list[float] = []
        self._evoked = table.firing == "evoked"
        self._coupling, self._pulse_threshold = table.coupling, table.pulse_threshold
        self._stimuli, self._answered = stimuli, 0
        self._rng = rng
        self._until = start
        self._left = float(rng.uniform())  # of the present interval

    def _suppression(self, times: Floats) -> Floats:
        """From 0 for free firing to 1 for silence."""
        hold = np.zeros(len(times))
        for stimulus in self._stimuli:
            run = stimulus.played
            if stimulus.is_train and run.start < times[-1] and times[0] < run.end + 20 * _RECOVERY:
                size = stimulus.current / REPORTED_CURRENT * _tuning(run.frequency)
                risen = -np.expm1(-np.clip(times - run.start, 0, run.end - run.start) / _ONSET)
                hold += size * risen * np.exp(-np.maximum(times - run.end, 0) / _RECOVERY)
        return np.asarray(np.minimum(self._coupling * hold / _tuning(REPORTED_FREQUENCY), 1) ** 4)

    def _advance(self, end: float) -> None:
        while self._until < end:
            times = self._until + _STEP * np.arange(min(30_000, int((end - self._until) / _STEP) + 2))
            suppression = self._suppression(times)
            # An external stimulator keeps its own time, and its spikes fail; a pacemaker slows.
            pace = np.ones(len(times) - 1) if self._evoked else 1 - suppression[1:]
            progress = np.append(0, np.cumsum(pace * self.rate * _STEP))
            while self._left < progress[-1]:
                time = float(np.interp(self._left, progress, times))
                if not self._evoked or self._rng.uniform() >= np.interp(time, times, suppression):
                    self.spikes.append(time - _SPIKE_SPAN[0])  # its ramp begins now
                self._left += float(np.exp(self._rng.normal(0, self._variation)))
            self._left -= float(progress[-1])
            self._until = float(times[-1])
        for stimulus in self._stimuli[self._answered :]:
            if not stimulus.is_train and stimulus.current >= (self._pulse_threshold or np.inf):
                time = stimulus.played.start + _LATENCY
                self.spikes = sorted([time, *(t for t in self.spikes if not -0.01 < t - time < 0.02)])
        self._answered = len(self._stimuli)

    def potential(self, times: Floats) -> Floats:
        """The membrane's volts at `times`, which rise."""
        self._advance(float(times[-1]))
        volts = np.full(len(times), _RESTING)
        first, last = np.searchsorted(self.spikes, (times[0] - _SPIKE_SPAN[1], times[-1] - _SPIKE_SPAN[0]))
        for spike in self.spikes[first:last]:
            near = slice(*np.searchsorted(times, np.add(spike, _SPIKE_SPAN)))
            volts[near] += _spike(times[near] - spike)
        return volts
