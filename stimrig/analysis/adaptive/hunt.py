"""Finds the voltage at which a response reaches a given amplitude, at one duration.

Like maximum-likelihood PEST it weighs each response as above or below the level. It also uses how far:
a response twice the level lies further from the threshold than one just over it. How much further differs
among muscles, so the curve's steepness is a second unknown, on a grid.

That holds for a nerve, whose threshold is steady. A second model asks whether the responses are too erratic
for one, as the cortex's are, and widens the interval by the chance that they are.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.adaptive.posterior import Array

_THRESHOLDS = np.arange(math.log(2.0), math.log(3000.0), 0.003)
_STEEPNESS = np.exp(np.linspace(math.log(5), math.log(40), 7))[:, None]  # of ln amplitude in ln V
_JITTER = 0.008  # scale of the logistic, in ln V, by which a response may fall on the wrong side
_LAPSE = 0.015
_FOOT = 0.1  # responses under this fraction of the level all say the same
_NEAR = 0.5  # within this much ln amplitude of the level, a response's size says little
_MISFIT = 0.55  # how far, as a log ratio, a muscle's staircase strays from a smooth curve
_STEP = 0.022  # in ln V: jitter blurs the one step of the staircase that crosses the level
_PRIOR = 0.5  # in ln V, around the first pulse
_RUNG = 1.5  # no pulse is stronger than this times the strongest before

# Kinds of preparation, a nerve first: jitter in ln V, scatter in ln amplitude, and odds.
_JITTERS, _SCATTERS, _ODDS = np.array([[0.013, 0.1, 0.85], [0.035, 0.28, 0.05], [0.08, 0.28, 0.1]]).T
_ANY_STEEPNESS = np.geomspace(4, 100, 7)[:, None]  # one large motor unit is steeper than any whole curve
_STRIDE = 3  # the second model needs only every third threshold
_STRAY = 0.3  # of the expected ln amplitude, by which a curve's shape may differ
_BLUR = 0.03  # in ln V: on a curve that bends, wide jitter moves the level's crossing


def _expected(far: Array) -> Array:
    """The ln amplitude over the level, at a distance above the threshold times the steepness."""
    return np.where(far > 0, 2.5 * np.tanh(far / 2.5), far * (1 - far / 3))


def _blurred(values: Array, width: float) -> Array:
    """Each row convolved with a Gaussian whose standard deviation is `width` columns."""
    reach = math.ceil(4 * width)
    kernel = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    padded = np.pad(values, ((0, 0), (reach, reach)), "edge")
    return np.array([np.convolve(row, kernel / kernel.sum(), "valid") for row in padded])


class _Unsteadiness:
    """The posterior over the kind of preparation, the steepness and the threshold."""

    def __init__(self, first: float) -> None:
        self._thresholds = _THRESHOLDS[::_STRIDE]
        self._spacing = float(self._thresholds[1] - self._thresholds[0])
        prior = -2.5 * np.log1p(((first - self._thresholds) / _PRIOR) ** 2 / 4)
        self._log = np.log(_ODDS)[:, None, None] + prior - np.log(_ANY_STEEPNESS / 14) ** 2 / 1.2

    def add(self, log_voltage: float, ratio: float) -> None:
        expected = np.maximum(_expected((log_voltage - self._thresholds) * _ANY_STEEPNESS), -6.0)
        for log, jitter, scatter in zip(self._log, _JITTERS, _SCATTERS, strict=True):
            scale = np.hypot(scatter, _STRAY * expected) * math.sqrt(3) / math.pi  # of a logistic error
            score = np.tanh((math.log(max(ratio, _FOOT)) - expected) / (2 * scale))
            density = (1 + score) / 2 if ratio <= _FOOT else (1 - score**2) / (4 * scale)
            log += np.log(_LAPSE / 3 + _blurred(density, jitter / self._spacing))

    def mixed_with(self, steady: Array) -> Array:
        """The threshold's distribution, given what it would be in a nerve."""
        mass = np.exp(self._log - self._log.max()).sum(1)
        erratic = _blurred(mass[1:].sum(0, keepdims=True), _BLUR / self._spacing)[0]
        erratic = np.interp(_THRESHOLDS, self._thresholds, erratic) / _STRIDE
        return np.asarray(steady / steady.sum() * mass[0].sum() + erratic)


class Hunt:
    """Call `choose`, fire, and `add` what was delivered."""

    def __init__(self, level: float) -> None:
        self._level = level
        self._strongest = 0.0
        self._sides: set[bool] = set()
        self._log = np.zeros((len(_STEEPNESS), len(_THRESHOLDS)))
        self._unsteadiness: _Unsteadiness | None = None

    def add(self, voltage: float, amplitude: float) -> None:
        distance = math.log(voltage) - _THRESHOLDS
        if self._unsteadiness is None:
            self._unsteadiness = _Unsteadiness(math.log(voltage))
            self._log -= 2.5 * np.log1p((distance / _PRIOR) ** 2 / 4) + np.log(_STEEPNESS / 14) ** 2 / 0.5
        self._unsteadiness.add(math.log(voltage), amplitude / self._level)
        above = amplitude >= self._level
        self._sides.add(above)
        self._strongest = max(self._strongest, voltage)
        side = 0.5 + 0.5 * np.tanh(distance / (2 * _JITTER) * (1 if above else -1))
        self._log += np.log(_LAPSE + (1 - 2 * _LAPSE) * side * self._agreement(distance, amplitude))

    def _agreement(self, distance: Array, amplitude: float) -> Array:
        """How well the response's size suits each distance from the threshold, from 0 to 1."""
        far = np.abs(distance) * _STEEPNESS
        ratio = amplitude / self._level
        if ratio >= 1:  # recruitment slows as it nears the maximum
            seen, expected = math.log(ratio), _expected(far)
        else:
            seen, expected = -math.log(max(ratio, _FOOT)), np.minimum(-_expected(-far), -math.log(_FOOT))
        misfit = np.log((seen + _NEAR) / (expected + _NEAR)) / _MISFIT
        return np.asarray((1 + misfit**2 / 4) ** -2.5)

    @property
    def bracketed(self) -> bool:
        """Whether responses have fallen on both sides of the level."""
        return len(self._sides) == 2

    def estimate(self) -> tuple[float, float, float]:
        """The threshold voltage and its 95 % interval."""
        mass = np.exp(self._log - self._log.max()).sum(0)
        if self._unsteadiness is not None:
            mass = self._unsteadiness.mixed_with(mass)
        below = (np.cumsum(mass) - mass / 2) / mass.sum()
        middle, low, high = np.interp([0.5, 0.025, 0.975], below, _THRESHOLDS).tolist()
        value = math.exp(middle)
        down, up = math.hypot(middle - low, _STEP), math.hypot(high - middle, _STEP)
        return value, value * math.exp(-down), value * math.exp(up)

    def precision(self) -> float:
        """Half the interval, as a fraction of the threshold."""
        value, low, high = self.estimate()
        return (high - low) / (2 * value) if self.bracketed else math.inf

    def choose(self) -> float:
        """The next voltage, once there has been a first."""
        return min(self.estimate()[0], _RUNG * self._strongest)


def hunt_estimate(
    voltages: ArrayLike, amplitudes: ArrayLike, level: float
) -> tuple[float, float, float] | None:
    """The threshold and its 95 % interval from a hunt's pulses. None if they never crossed `level`."""
    hunt = Hunt(level)
    for voltage, amplitude in zip(np.ravel(voltages).tolist(), np.ravel(amplitudes).tolist(), strict=True):
        if 0 < voltage < math.inf and math.isfinite(amplitude):
            hunt.add(voltage, amplitude)
    return hunt.estimate() if hunt.bracketed else None
