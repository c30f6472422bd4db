"""The simulated animal: a nerve under the coil, and the muscles that it feeds.

Only the simulated bench may look at it. The live model sees its recordings and nothing else.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from stimrig.errors import InputError
from stimrig.model.arrangement import Arrangement
from stimrig.model.nerve.fibres import Fibres
from stimrig.model.nerve.population import ThresholdMap, threshold_map
from stimrig.model.tissue.section import Section
from stimrig.sim.animal_muscle import TIMES, Array, draw_muscle, peak_to_peak

KINDS = ("typical", "two-stage", "outliers", "jitter", "drift")
CRITERION = 0.2
# Thresholds are the cable model's over the excitability. These two numbers make the criterion energies of
# the new coil at 300 µs spread like the 10.7 ± 5.1 J of Kagan 2017.
_EXCITABILITY, _EXCITABILITY_SPREAD = 1.7, 0.21
_HOOK_SITE = -0.01
_HOUR = 3600.0
#: How much further from the nerve a coil lies once it has slipped.
_SLIP = 0.4e-3
#: In a declining animal, thresholds rise by this share a second, and responses shrink half as fast.
_DECLINE = 0.01 / 60


@dataclass(frozen=True)
class Evoked:
    """What one stimulus evokes."""

    waves: Mapping[str, Array]

    def signal(self, muscle: str, t: Array) -> Array:
        """Volts at the electrodes, `t` seconds after the stimulus."""
        return np.asarray(np.interp(t, TIMES, self.waves[muscle], left=0.0, right=0.0))

    def amplitude(self, muscle: str) -> float:
        """Peak to peak from 2 ms on, as a perfect amplifier would record it."""
        return float(peak_to_peak(self.waves[muscle]))


class Animal:
    """One animal per seed. A response depends on the stimulus, its time and its index alone."""

    def __init__(self, seed: int, muscles: Sequence[str], kind: str = "typical") -> None:
        if kind not in KINDS:
            raise InputError(f'there is no kind of animal "{kind}"; use one of: {", ".join(KINDS)}')
        self.seed, self.kind = seed, kind
        rng = self._rng(0)
        self.excitability = _EXCITABILITY * np.exp(_EXCITABILITY_SPREAD * np.clip(rng.normal(), -2.2, 2.2))
        #: Fluid and fascia that the rig file does not know of.
        self.gap = rng.uniform(0, 0.4e-3)
        #: The rig's offset that puts the nerve under the middle of the winding.
        self.best_offset = float(np.clip(rng.normal(0, 0.6e-3), -1.3e-3, 1.3e-3))
        self._jitter = rng.uniform(0.01, 0.02) * (2 if kind == "jitter" else 1)
        self._shared_jitter = self._jitter * (0.8 if kind == "jitter" else 0.4)
        self._variation = rng.uniform(0.05, 0.10)
        rate = rng.uniform(-1, 1)
        self._drift = (np.copysign(0.04, rate) + 0.04 * rate if kind == "drift" else 0.004 * rate) / _HOUR
        self._muscles = {
            name: draw_muscle(self._rng(1, place), kind == "two-stage") for place, name in enumerate(muscles)
        }
        self._slips_at = self._declines_at = np.inf
        self._fibres = lru_cache(2)(self._place_fibres)
        self._thresholds = lru_cache(64)(self._find_thresholds)
        self._potentials = lru_cache(16)(self._find_potentials)

    def slip(self, time: float) -> None:
        """From `time` on, the coil lies further from the nerve."""
        self._slips_at = time

    def decline(self, time: float) -> None:
        """From `time` on, thresholds rise and responses shrink."""
        self._declines_at = time

    def fibres(self, arrangement: Arrangement) -> dict[str, Fibres]:
        """Each muscle's fibres, in the fascicles of the arrangement's cross-section."""
        return self._fibres(arrangement.nerve_section)

    def prepare(self, arrangement: Arrangement, durations: Iterable[float | None]) -> None:
        for duration in durations:
            self._thresholds(arrangement, duration, self._slipped(0.0))

    def magnetic(
        self, arrangement: Arrangement, duration: float | None, voltage: float, time: float, index: int
    ) -> Evoked:
        thresholds = self._thresholds(arrangement, duration, self._slipped(time))
        return self._respond(thresholds, self._potentials((arrangement, duration)), voltage, time, index)

    def electrical(self, volts: float, time: float, index: int) -> Evoked:
        thresholds = {name: muscle.hook for name, muscle in self._muscles.items()}
        return self._respond(thresholds, self._potentials(None), abs(volts), time, index)

    def true_curves(
        self, arrangement: Arrangement, duration: float | None, time: float = 0.0
    ) -> dict[str, tuple[Array, Array]]:
        """Each muscle's noise-free staircase: its thresholds in order, and the amplitude from each on."""
        potentials, found = self._potentials((arrangement, duration)), {}
        for name, thresholds in self._thresholds(arrangement, duration, self._slipped(time)).items():
            order = np.argsort(thresholds)
            response = peak_to_peak(np.cumsum(potentials[name][order], axis=0))
            found[name] = thresholds[order] * self._threshold_gain(time), response * self._gain(time)
        return found

    def true_voltage(
        self, arrangement: Arrangement, duration: float | None, time: float = 0.0, level: float | None = None
    ) -> dict[str, float]:
        """The least voltage at which each noise-free response reaches the criterion, or `level` volts."""
        found = {}
        for name, (voltages, response) in self.true_curves(arrangement, duration, time).items():
            reached = response >= (CRITERION * response[-1] if level is None else level)
            found[name] = float(voltages[reached.argmax()]) if reached.any() else np.inf
        return found

    def true_criterion(
        self, arrangement: Arrangement, duration: float | None, time: float = 0.0
    ) -> dict[str, float]:
        """The energy at which each noise-free response reaches 20 % of the muscle's full response."""
        energy = self._map(arrangement, duration)[0].energy
        return {name: energy(volts) for name, volts in self.true_voltage(arrangement, duration, time).items()}

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed % 2**64, 0xA1, *key])

    def _slipped(self, time: float) -> float:
        return _SLIP if time >= self._slips_at else 0.0

    def _deterioration(self, time: float) -> float:
        return min(max(time - self._declines_at, 0.0) * _DECLINE, 1.0)

    def _threshold_gain(self, time: float) -> float:
        return float(np.exp(np.clip(self._drift * time, -0.4, 0.4) + self._deterioration(time)))

    def _gain(self, time: float) -> float:
        return float(np.exp(-self._deterioration(time) / 2))

    def _place_fibres(self, section: Section) -> dict[str, Fibres]:
        return {name: muscle.fibres(section) for name, muscle in self._muscles.items()}

    def _map(self, arrangement: Arrangement, duration: float | None) -> tuple[ThresholdMap, float, float]:
        """The cable model's thresholds, and the gap and offset that the nerve lies from where they hold."""
        if arrangement.tissue != "nerve":
            return threshold_map(arrangement, duration), self.gap, -self.best_offset
        # What the nerve's layers do to the field changes with the offset, so it is solved at the true place.
        gap, offset = arrangement.gap + self.gap, arrangement.offset - self.best_offset
        return threshold_map(replace(arrangement, gap=gap, offset=offset), duration), 0.0, 0.0

    def _find_thresholds(
        self, arrangement: Arrangement, duration: float | None, slip: float
    ) -> dict[str, Array]:
        (table, gap, offset), fibres = self._map(arrangement, duration), self.fibres(arrangement)
        return {
            name: table.thresholds(fibres[name], gap + slip, offset)
            * (muscle.susceptibility / self.excitability)
            for name, muscle in self._muscles.items()
        }

    def _find_potentials(self, pulse: tuple[Arrangement, float | None] | None) -> dict[str, Array]:
        if pulse is None:
            return {name: muscle.potentials(_HOOK_SITE) for name, muscle in self._muscles.items()}
        table, fibres = self._map(*pulse)[0], self.fibres(pulse[0])
        return {name: muscle.potentials(table.sites(fibres[name])) for name, muscle in self._muscles.items()}

    def _respond(
        self,
        thresholds: Mapping[str, Array],
        potentials: Mapping[str, Array],
        strength: float,
        time: float,
        index: int,
    ) -> Evoked:
        rng, waves = self._rng(2, index), {}
        strength *= np.exp(self._shared_jitter * rng.normal()) / self._threshold_gain(time)
        own_jitter = np.sqrt(self._jitter**2 - self._shared_jitter**2)
        for name, needed in thresholds.items():
            fired = strength >= needed * np.exp(own_jitter * rng.standard_normal(len(needed)))
            gain = self._gain(time) * np.exp(self._variation * rng.normal() - self._variation**2 / 2)
            odd, size, twitch = rng.random(), rng.uniform(0.1, 0.5), rng.random(len(needed))
            if self.kind == "outliers" and odd < 0.03:  # an electrode loses contact
                gain *= size
            elif self.kind == "outliers" and odd < 0.06:  # the muscle twitches of itself
                fired |= twitch < size
            waves[name] = gain * (fired @ potentials[name])
        return Evoked(waves)
