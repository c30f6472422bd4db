"""A simulated animal whose responses are those of a recorded table.

The table gives the amplitudes. The cable model only says how the voltage must change where a pulse, a coil or
its place differs from the table's.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stimrig.analysis.plateau import find_plateau, highest_plateau
from stimrig.model.arrangement import Arrangement
from stimrig.model.nerve.fibres import standard_fibres
from stimrig.model.nerve.population import threshold_map
from stimrig.rig.config import RigFile
from stimrig.sim.animal import CRITERION, Animal, Evoked
from stimrig.sim.animal_muscle import TIMES, Array
from stimrig.sim.electrodes import filtered_amplitude
from stimrig.sim.recorded_curve import RecordedCurve

#: The set-up and the pulse's duration at which a curve was recorded.
RecordedPulse = tuple[Arrangement, float | None]

_LATENCY, _LENGTH = 2.5e-3, 4e-3
_COSINE = np.cos(np.pi * np.clip((TIMES - _LATENCY) / _LENGTH, 0, 1))
_WAVE = _COSINE * (1 - _COSINE**2)
#: With no electrical stimuli in the table, the hook electrode reaches the criterion at this many volts.
_HOOK = 0.35
#: A curve that peaks this far above its last responses has fallen again, as an H-reflex does.
_FALLEN = 1.5
#: Trials of other pulses carry a curve on from this ratio beyond its own.
_BEYOND = 1.05


@dataclass(frozen=True)
class RecordedMuscle:
    """Its curves against the capacitor's voltage, and their criteria: infinite if it never responded."""

    curves: Mapping[RecordedPulse, RecordedCurve]
    criteria: Mapping[RecordedPulse, float]
    maximum: float
    hook: RecordedCurve

    @classmethod
    def of(
        cls, curves: Mapping[RecordedPulse, RecordedCurve], hook: RecordedCurve | None
    ) -> "RecordedMuscle":
        """Curves that do not cross the criterion are left out, unless none does."""
        every = [*curves.values(), *([hook] if hook else [])]
        maximum = highest_plateau(find_plateau(each.stimuli, each.amplitudes) for each in every)
        if (peak := max(float(each.means.max()) for each in every)) > _FALLEN * maximum:
            maximum = peak
        criteria = {pulse: curve.reaches(CRITERION * maximum) for pulse, curve in curves.items()}
        if crossing := {pulse: value for pulse, value in criteria.items() if value < math.inf}:
            curves = {pulse: _carried_on(pulse, curves, crossing) for pulse in crossing}
        if hook is None:
            widest = min(curves, key=criteria.__getitem__)
            scale = _HOOK / (crossing.get(widest) or curves[widest].levels[-1])
            hook = RecordedCurve(curves[widest].stimuli * scale, curves[widest].amplitudes)
        return cls(curves, crossing or criteria, maximum, hook)


def _carried_on(
    pulse: RecordedPulse,
    curves: Mapping[RecordedPulse, RecordedCurve],
    criteria: Mapping[RecordedPulse, float],
) -> RecordedCurve:
    """Beyond its own stimuli, a curve has the others' trials, scaled to its criterion."""
    own = curves[pulse]
    stimuli, amplitudes = [own.stimuli], [own.amplitudes]
    for other, criterion in criteria.items():
        scaled = curves[other].stimuli * criteria[pulse] / criterion
        beyond = (scaled < own.stimuli[0] / _BEYOND) | (scaled > own.stimuli[-1] * _BEYOND)
        stimuli.append(scaled[beyond])
        amplitudes.append(curves[other].amplitudes[beyond])
    return RecordedCurve(np.concatenate(stimuli), np.concatenate(amplitudes))


@lru_cache(256)
def _model_threshold(arrangement: Arrangement, duration: float | None, slip: float) -> float:
    """Of the fibre that makes up the criterion's share of a standard nerve."""
    fibres = standard_fibres(arrangement.nerve_section)
    return float(np.quantile(threshold_map(arrangement, duration).thresholds(fibres, slip), CRITERION))


def _distance(recorded: RecordedPulse, arrangement: Arrangement, duration: float | None) -> tuple[float, ...]:
    """For choosing the nearest curve: by its coil, then its bank, then its duration."""
    there, width = recorded
    return (
        there.coil != arrangement.coil,
        abs(math.log(there.circuit.capacitance / arrangement.circuit.capacitance)),
        abs(math.log(width / duration)) if width and duration else 0.0,
    )


class RecordedAnimal(Animal):
    """The seed only chooses among the recorded trials. The coil can slip and the animal decline, as ever."""

    def __init__(self, seed: int, muscles: Mapping[str, RecordedMuscle], rig: RigFile) -> None:
        super().__init__(seed, ())
        self.gap = self.best_offset = self._drift = 0.0
        self._recorded = muscles
        # The table's amplitudes have been through an amplifier already.
        self._wave = _WAVE / filtered_amplitude(rig, Evoked({"": _WAVE}), "")

    def _nearest(
        self, muscle: RecordedMuscle, arrangement: Arrangement, duration: float | None, time: float
    ) -> tuple[RecordedPulse, float]:
        """The curve to use, and how many volts are needed now for each volt of it."""
        pulse = min(muscle.curves, key=lambda each: _distance(each, arrangement, duration))
        ratio, slip = self._threshold_gain(time), self._slipped(time)
        if slip or pulse != (arrangement, duration):
            ratio *= _model_threshold(arrangement, duration, slip) / _model_threshold(*pulse, 0.0)
        return pulse, ratio

    def _evoked(self, sizes: Sequence[float], time: float) -> Evoked:
        waves = (size * self._gain(time) * self._wave for size in sizes)
        return Evoked(dict(zip(self._recorded, waves, strict=True)))

    def prepare(self, arrangement: Arrangement, durations: Iterable[float | None]) -> None:
        for duration in durations:
            self.true_voltage(arrangement, duration)

    def magnetic(
        self, arrangement: Arrangement, duration: float | None, voltage: float, time: float, index: int
    ) -> Evoked:
        rng, sizes = self._rng(2, index), []
        for muscle in self._recorded.values():
            pulse, ratio = self._nearest(muscle, arrangement, duration, time)
            sizes.append(muscle.curves[pulse].draw(voltage / ratio, rng.random()))
        return self._evoked(sizes, time)

    def electrical(self, volts: float, time: float, index: int) -> Evoked:
        rng, strength = self._rng(2, index), abs(volts) / self._threshold_gain(time)
        return self._evoked(
            [each.hook.draw(strength, rng.random()) for each in self._recorded.values()], time
        )

    def true_curves(
        self, arrangement: Arrangement, duration: float | None, time: float = 0.0
    ) -> dict[str, tuple[Array, Array]]:
        found = {}
        for name, muscle in self._recorded.items():
            pulse, ratio = self._nearest(muscle, arrangement, duration, time)
            stimuli = np.linspace(0, muscle.curves[pulse].levels[-1], 2000)
            found[name] = stimuli * ratio, np.asarray(muscle.curves[pulse].mean(stimuli) * self._gain(time))
        return found

    def true_voltage(
        self, arrangement: Arrangement, duration: float | None, time: float = 0.0, level: float | None = None
    ) -> dict[str, float]:
        found = {}
        for name, muscle in self._recorded.items():
            pulse, ratio = self._nearest(muscle, arrangement, duration, time)
            curve = muscle.curves[pulse]
            found[name] = ratio * (
                muscle.criteria[pulse] if level is None else curve.reaches(level / self._gain(time))
            )
        return found
