"""The model that runs beside an experiment. It sees the arrangement and the recordings, and nothing else."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stimrig.model.arrangement import Arrangement
from stimrig.model.live.calibration import TYPICAL_MAXIMUM, AnimalCalibration, Setting
from stimrig.model.live.gaussian_estimate import Array
from stimrig.model.live.misfit_monitor import MisfitMonitor
from stimrig.model.nerve.fibres import Fibres, standard_fibres
from stimrig.model.nerve.population import commanded, threshold_map

#: A value and the ends of its 90 % interval.
Interval = tuple[float, float, float]
CRITERION = 0.2
_Z90 = 1.645
_GAP = 0.3e-3  # how much gap the rig file may not know of
_OFFSET = 0.7e-3  # and how far the nerve may lie from where it says
_LEARNING_RATE = 0.08


@dataclass(frozen=True)
class Prediction:
    """Each muscle's amplitude in volts: from the rig file alone, and after learning from the responses."""

    blind: dict[str, float]
    calibrated: dict[str, Interval]


@dataclass(frozen=True)
class Curves:
    """Amplitudes at each of the voltages asked for. `calibrated` has three rows: value, low and high."""

    blind: Array
    calibrated: dict[str, Array]


@dataclass(frozen=True)
class Estimates:
    """`gap` is added to the rig file's, and `excitability` divides the model's thresholds.

    The two can be told apart only once the coil or its distance has been changed.
    """

    pulses: int
    gap: Interval
    excitability: Interval
    maxima: dict[str, float]
    shares: dict[str, float]


@dataclass(frozen=True)
class FibreActivation:
    """The assumed fibres, and whether each one fires."""

    fibres: Fibres
    blind: Array
    calibrated: Array


def _view(arrangement: Arrangement, duration: float | None) -> tuple[Array, Array, Setting]:
    """The standard fibres' thresholds, the same in order, and how the unknowns would move them."""
    return _find_view(arrangement, commanded(arrangement, duration))


@lru_cache(256)
def _find_view(arrangement: Arrangement, duration: float | None) -> tuple[Array, Array, Setting]:
    table, fibres = threshold_map(arrangement, duration), standard_fibres(arrangement.section)
    thresholds = table.thresholds(fibres)
    low, middle, high = np.quantile(np.log(thresholds), [0.1587, 0.5, 0.8413])

    def moved(gap: float, offset: float) -> float:
        return float(np.mean(np.log(table.thresholds(fibres, gap, offset) / thresholds)))

    outward, inward = moved(0.0, _OFFSET), moved(0.0, -_OFFSET)
    effects: dict[Hashable, tuple[float, float]] = {
        "gap": (moved(_GAP, 0.0) / _GAP, _GAP),
        "offset": ((outward - inward) / (2 * _OFFSET), _OFFSET),
        # Room for the model to be wrong: about short pulses, a coil, a placement, and this very case.
        "short_pulse": (0.0 if duration is None else min(50e-6 / duration, 2.0) ** 2, 0.06),
        ("coil", arrangement.coil): (1.0, 0.08),
        ("placement", arrangement): (1.0, math.hypot(0.05, outward + inward)),
        ("case", arrangement, duration): (1.0, 0.01),
    }
    setting = Setting(arrangement, float(middle), max(float(high - low) / 2, 0.05), effects)
    return thresholds, np.sort(thresholds), setting


def recruitment(arrangement: Arrangement, duration: float | None, voltages: ArrayLike) -> Array:
    """The share of the nerve's motor fibres that fire at each voltage, by the fibre model alone."""
    ordered = _view(arrangement, duration)[1]
    return np.asarray(
        np.searchsorted(ordered, np.asarray(voltages, dtype=float), side="right") / len(ordered)
    )


class LiveModel:
    """Predicts each response before its pulse, and learns from it afterwards. Use it from one thread."""

    def __init__(self, muscles: Sequence[str]) -> None:
        self.muscles = tuple(muscles)
        self._calibration = AnimalCalibration(len(self.muscles))
        self._misfit_monitor = MisfitMonitor(self._calibration)
        self._pulses = 0
        # Widens the intervals after each miss and narrows them after each hit, until a tenth miss.
        self._ci_scale = 1.0

    def prepare(self, arrangement: Arrangement, durations: Iterable[float | None]) -> None:
        """Run the fibre model now, so that no pulse waits for it."""
        for duration in durations:
            _view(arrangement, duration)

    def curves(self, arrangement: Arrangement, duration: float | None, voltages: ArrayLike) -> Curves:
        volts = np.maximum(np.atleast_1d(np.asarray(voltages, dtype=float)), 1e-3)
        bands = self._calibration.predict(_view(arrangement, duration)[2], np.log(volts))
        bands = np.maximum(bands[0] + (bands - bands[0]) * self._ci_scale, 0)
        blind = TYPICAL_MAXIMUM * recruitment(arrangement, duration, volts)
        return Curves(blind, {name: bands[..., index] for index, name in enumerate(self.muscles)})

    def predict(self, arrangement: Arrangement, duration: float | None, voltage: float) -> Prediction:
        curves = self.curves(arrangement, duration, voltage)
        calibrated = {name: _interval(band[:, 0]) for name, band in curves.calibrated.items()}
        return Prediction(dict.fromkeys(self.muscles, float(curves.blind[0])), calibrated)

    def observe(
        self,
        arrangement: Arrangement,
        duration: float | None,
        measured_voltage: float,
        amplitudes: Mapping[str, float],
    ) -> list[str]:
        """Learn from one pulse. Returns warnings for the operator, each once."""
        seen = np.array([amplitudes.get(name, np.nan) for name in self.muscles], dtype=float)
        measured = np.isfinite(seen) & (seen >= 0)
        if not (measured.any() and 0 < measured_voltage < math.inf):
            return []
        seen[~measured] = np.nan
        expected = self.predict(arrangement, duration, measured_voltage).calibrated
        value, low, high = np.array([expected[name] for name in self.muscles]).T
        z_scores = _Z90 * (seen - value) / np.maximum(np.where(seen > value, high - value, value - low), 1e-9)
        misses = float(np.sum(np.where(np.abs(z_scores[measured]) > _Z90, 0.9, -0.1)))
        self._ci_scale = float(np.clip(self._ci_scale * math.exp(_LEARNING_RATE * misses), 0.6, 3.0))
        # A slip does not show below a muscle's curve, nor on its plateau.
        maxima, setting = self._calibration.maxima, _view(arrangement, duration)[2]
        informative = measured & (np.fmax(seen, value) > 0.05 * maxima)
        informative &= (value < 0.8 * maxima) | (seen < 0.6 * maxima)
        informative &= self._calibration.explored(setting, math.log(measured_voltage))
        self._calibration.observe(setting, math.log(measured_voltage), seen)
        self._pulses += 1
        return self._misfit_monitor.check(z_scores[informative])

    def estimates(self) -> Estimates:
        spread = _Z90 * np.array([0, -1, 1])
        gap = self._calibration.value("gap") or (0.0, _GAP)
        excitability = self._calibration.value("excitability") or (0.0, 0.0)
        maxima = self._calibration.maxima
        return Estimates(
            self._pulses,
            _interval(gap[0] + gap[1] * spread),
            _interval(np.exp(excitability[0] + excitability[1] * spread)),
            dict(zip(self.muscles, maxima.tolist(), strict=True)),
            dict(zip(self.muscles, (maxima / maxima.sum()).tolist(), strict=True)),
        )

    def criterion(self, arrangement: Arrangement, duration: float | None) -> Prediction:
        """The capacitor voltage, not an amplitude, that gives 20 % of each muscle's full response."""
        _, ordered, setting = _view(arrangement, duration)
        volts = np.exp(self._calibration.crossing(setting, CRITERION))
        return Prediction(
            dict.fromkeys(self.muscles, float(np.quantile(ordered, CRITERION))),
            {name: _interval(volts[:, index]) for index, name in enumerate(self.muscles)},
        )

    def firing(self, arrangement: Arrangement, duration: float | None, voltage: float) -> FibreActivation:
        thresholds, _, setting = _view(arrangement, duration)
        learnt = thresholds * math.exp(self._calibration.shift(setting))
        fibres = standard_fibres(arrangement.section)
        return FibreActivation(fibres, np.asarray(thresholds <= voltage), np.asarray(learnt <= voltage))


def _interval(values: Array) -> Interval:
    value, low, high = values.tolist()
    return value, low, high
