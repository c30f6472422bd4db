"""Learns, from the responses, how one animal departs from the fibre model.

The model gives the mean and the spread of ln threshold over the nerve's fibres. Unknown effects (the
excitability, a gap, drift) shift that mean. Each muscle then has its own maximum, baseline, shift and
spread, and a few ripples for its motor units. The latest pulses are refitted after each one; older ones
are folded into the prior, so neither the time nor the memory grows.
"""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from stimrig.model.live.gaussian_estimate import Array, GaussianEstimate

#: The full response that is assumed of a muscle before any has been seen, in volts.
TYPICAL_MAXIMUM = 10e-3
MAXIMUM, BASELINE, SHIFT, SPREAD = range(4)
_RIPPLES = np.pi * np.arange(1, 11)
_UNITS = 35  # motor units of equal size that would give a curve as rough as a muscle's
_OWN = 4 + len(_RIPPLES)
_SCATTER, _BASELINE_SCATTER, _JITTER = 0.08, 0.2, 0.008
_EPOCH, _EPOCHS = 8, 10  # pulses that share one level of drift, and levels that are refitted
_WALK_SD = {"drift": 0.008, "fade": 0.012}  # per epoch, in ln threshold and ln amplitude
_JUMP = {"drift": 0.2, "fade": 0.1}
_FEW_RESPONSES = 10  # responses that it takes to know a placement of the coil
_MAX_EFFECTS = 48
_DRAWS = 200


@dataclass(frozen=True)
class Setting:
    """The model's view of one arrangement and duration.

    `effects` maps each unknown to its coefficient in ln threshold and its prior standard deviation.
    """

    placement: Hashable
    mean: float
    spread: float
    effects: Mapping[Hashable, tuple[float, float]]


@dataclass
class _Pulse:
    setting: Setting
    log_voltage: float
    amplitudes: Array
    epoch: int


def _ripples(share: Array) -> Array:
    return np.sin(share[..., None] * _RIPPLES)


def _variance(top: Array, baseline: Array, share: Array, ripples: Array, slope: Array) -> Array:
    """Of one response: scatter, the steps of the staircase that the ripples miss, and jitter."""
    steps = np.maximum(share * (1 - share) - (2 * (ripples / _RIPPLES) ** 2).sum(-1), 0) / _UNITS
    relative = (_SCATTER * share) ** 2 + steps + (_JITTER * slope) ** 2
    return np.asarray(top**2 * relative + (_BASELINE_SCATTER * baseline) ** 2 + 1e-12)


class AnimalCalibration:
    def __init__(self, muscles: int) -> None:
        self.muscles = muscles
        self.parameters = parameters = GaussianEstimate()
        for muscle in range(muscles):
            own = [(np.log(TYPICAL_MAXIMUM), 0.8), (np.log(40e-6), 1.2), (0.0, 0.06), (0.0, 0.15)]
            own += [(0.0, np.sqrt(2 / _UNITS) / each) for each in _RIPPLES]
            for index, (mean, spread) in enumerate(own):
                parameters.add(("muscle", muscle, index), spread, mean)
        parameters.add("excitability", 0.35)
        for name in _WALK_SD:
            parameters.add((name, 0), 1e-3)
        self._pulses: list[_Pulse] = []
        self._epoch = self._in_epoch = 0
        self._responses: Counter[Hashable] = Counter()
        self._largest, self._least = np.zeros(muscles), np.full(muscles, np.inf)
        self._precision = parameters.precision
        self._root: Array | None = None
        self._normal: Array = np.zeros((_DRAWS, 0))
        self._noise = self._balanced(muscles, 1)

    @staticmethod
    def _balanced(columns: int, seed: int) -> Array:
        half = np.random.default_rng(seed).standard_normal((columns, _DRAWS // 2)).T
        return np.asarray(np.concatenate([half, -half]) / np.sqrt((half**2).mean(0)))

    @property
    def has_few_pulses(self) -> bool:
        """Whether a misfit could still come from the model, with the coil where it last was."""
        return not self._pulses or self._responses[self._pulses[-1].setting.placement] < _FEW_RESPONSES

    @property
    def _needs_initialising(self) -> bool:
        return max(self._responses.values(), default=0) < _FEW_RESPONSES

    def explored(self, setting: Setting, log_voltage: float) -> bool:
        """Whether a few recent pulses were about as strong, so that a prediction is no extrapolation."""
        drive = log_voltage - setting.mean - 0.02
        return sum(pulse.log_voltage - pulse.setting.mean >= drive for pulse in self._pulses) >= 3

    def _own(self, values: Array) -> Array:
        return values[..., : self.muscles * _OWN].reshape(*values.shape[:-1], self.muscles, _OWN)

    def value(self, key: Hashable) -> tuple[float, float] | None:
        """A quantity's estimate and standard deviation; `"drift"` and `"fade"` give their present levels."""
        row = self.parameters.place.get((key, self._epoch) if key in _WALK_SD else key)
        if row is None:
            return None
        return float(self.parameters.estimate[row]), float(np.linalg.norm(self._factor()[row]))

    @property
    def maxima(self) -> Array:
        fade = self.parameters.estimate[self.parameters.place["fade", self._epoch]]
        return np.asarray(np.exp(self._own(self.parameters.estimate)[:, MAXIMUM] + fade))

    def _factor(self) -> Array:
        """A square root of the posterior covariance."""
        if self._root is None:
            self._root = np.asarray(np.linalg.inv(np.linalg.cholesky(self._precision)).T)
        return self._root

    def _coefficients(self, setting: Setting, epoch: int) -> tuple[Array, float]:
        """Of the quantities in the shift of ln threshold, and the variance of effects not yet met."""
        place = self.parameters.place
        row, unknown = np.zeros(len(place)), 0.0
        row[place["excitability"]], row[place["drift", epoch]] = -1.0, 1.0
        for key, (coefficient, spread) in setting.effects.items():
            if key in place:
                row[place[key]] = coefficient
            else:
                unknown += (coefficient * spread) ** 2
        return row, unknown

    def shift(self, setting: Setting) -> float:
        """By how much the animal's ln thresholds lie above the model's."""
        return float(self._coefficients(setting, self._epoch)[0] @ self.parameters.estimate)

    def _draws(self, setting: Setting, log_voltages: Array) -> tuple[Array, Array, Array, Array]:
        """Maximum, baseline, share and noise variance, by draw, voltage and muscle."""
        root = self._factor()
        if self._normal.shape[1] <= len(root):
            self._normal = self._balanced(2 * len(root), 0)
        values = self.parameters.estimate + self._normal[:, 1 : len(root) + 1] @ root.T
        row, unknown = self._coefficients(setting, self._epoch)
        shift = values @ row + np.sqrt(unknown) * self._normal[:, 0]
        own = self._own(values)[:, None]
        spread = setting.spread * np.exp(own[..., SPREAD])
        z = ((log_voltages - setting.mean - shift[:, None])[..., None] - own[..., SHIFT]) / spread
        share = ndtr(z)
        ripples = _ripples(share)
        top = np.exp(own[..., MAXIMUM] + values[:, self.parameters.place["fade", self._epoch], None, None])
        baseline = np.exp(own[..., BASELINE])
        variance = _variance(top, baseline, share, ripples, np.exp(-(z**2) / 2) / 2.5066 / spread)
        return top, baseline, np.maximum(share + (ripples * own[..., 4:]).sum(-1), 0), variance

    def predict(self, setting: Setting, log_voltages: Array) -> Array:
        """The median, and the 5th and 95th percentiles, of the next response, by voltage and muscle."""
        top, baseline, share, variance = self._draws(setting, log_voltages)
        noise = np.sqrt(variance) * self._noise[:, None]
        responses = np.sort(baseline + np.maximum(top * share + noise, -baseline / 2), axis=0)
        return responses[[_DRAWS // 2, _DRAWS // 20 - 1, -_DRAWS // 20]]

    def crossing(self, setting: Setting, fraction: float) -> Array:
        """The same three percentiles of the ln voltage that gives `fraction` of each muscle's maximum."""
        row, unknown = self._coefficients(setting, self._epoch)
        reach = 3 * (np.hypot(np.linalg.norm(row @ self._factor()), np.sqrt(unknown)) + setting.spread / 1.5)
        grid = setting.mean + self.shift(setting) - setting.spread + reach * np.linspace(-1, 1, 25)
        share = np.sort(self._draws(setting, grid)[2], axis=1)
        between = np.clip((fraction - share[:, :-1]) / np.maximum(np.diff(share, axis=1), 1e-12), 0, 1)
        return np.asarray(
            np.quantile(grid[0] + between.sum(1) * (grid[1] - grid[0]), [0.5, 0.05, 0.95], axis=0)
        )

    def observe(self, setting: Setting, log_voltage: float, amplitudes: Array) -> None:
        """Learn from one pulse. A muscle that was not measured has NaN."""
        if self._in_epoch >= _EPOCH:
            self._next_epoch(_WALK_SD)
        for key, (_, spread) in setting.effects.items():
            if key not in self.parameters.place:
                self.parameters.add(key, spread)
        self._pulses.append(_Pulse(setting, log_voltage, amplitudes, self._epoch))
        self._in_epoch += 1
        self._largest, self._least = np.fmax(self._largest, amplitudes), np.fmin(self._least, amplitudes)
        if self._needs_initialising:
            self._initialise_fit()
        self._refit(6 if self.has_few_pulses else 2)
        if (amplitudes > np.clip(6 * self._least, 50e-6, 1e-3)).any():
            self._responses[setting.placement] += 1

    def jump(self, pulses: int) -> None:
        """Accept that the preparation changed abruptly, `pulses` pulses ago."""
        self._next_epoch(_JUMP)
        for pulse in self._pulses[-pulses:]:
            pulse.epoch = self._epoch
        self._refit(12)

    def _next_epoch(self, spreads: Mapping[str, float]) -> None:
        for name, spread in spreads.items():
            self.parameters.add((name, self._epoch + 1), spread, after=(name, self._epoch))
        self._epoch, self._in_epoch = self._epoch + 1, 0
        oldest = self._epoch - _EPOCHS
        if oldest < 0:
            return
        old = [pulse for pulse in self._pulses if pulse.epoch == oldest]
        self._pulses = self._pulses[len(old) :]
        if old and not self._needs_initialising:
            self.parameters.absorb(*self._rows(self._table(old)))
        used = {key for pulse in self._pulses for key in pulse.setting.effects}
        effects = list(self.parameters.place)[self.muscles * _OWN + 1 :]
        idle = [
            key for key in effects if key not in used and isinstance(key, tuple) and key[0] not in _WALK_SD
        ]
        self.parameters.forget([*((name, oldest) for name in _WALK_SD), *idle[:-_MAX_EFFECTS]])

    def _table(self, pulses: list[_Pulse]) -> tuple[Array, Array, Array, Array, Array]:
        """Per pulse: coefficients of the shift and of the gain, drive, spread and amplitudes."""
        shifts = np.array([self._coefficients(pulse.setting, pulse.epoch)[0] for pulse in pulses])
        gains = np.zeros_like(shifts)
        gains[np.arange(len(pulses)), [self.parameters.place["fade", pulse.epoch] for pulse in pulses]] = 1.0
        drive = np.array([pulse.log_voltage - pulse.setting.mean for pulse in pulses])
        spread = np.array([pulse.setting.spread for pulse in pulses])
        return shifts, gains, drive, spread, np.array([pulse.amplitudes for pulse in pulses])

    def _knee(self) -> Array:
        """Amplitudes are compared as logarithms above this size, and as differences below it."""
        return np.asarray(0.08 * self._largest + np.minimum(self._least, 0.2e-3) + 10e-6)

    def _initialise_fit(self) -> None:
        """Search the excitability on a grid: far from the truth, the fit has no gradient to follow."""
        parameters = self.parameters
        _, _, drive, spread, seen = self._table(self._pulses)
        grid = np.linspace(-1.5, 1.5, 61)
        share = ndtr((drive + grid[:, None]) / spread)[..., None] * np.isfinite(seen)
        baseline, knee = np.minimum(self._least, 0.2e-3) + 1e-6, self._knee()
        seen = np.where(np.isfinite(seen), seen, baseline)
        weights = share / (seen + knee) ** 2
        tops = ((weights * (seen - baseline)).sum(1) + 0.02 / TYPICAL_MAXIMUM) / (
            (weights * share).sum(1) + 0.02 / TYPICAL_MAXIMUM**2
        )
        misfit = np.log((tops[:, None] * share + baseline + knee) / (seen + knee)) / 0.25
        logs = np.log(np.maximum(tops, 1e-6))
        cost = 5 * np.log1p(misfit**2 / 4).sum((1, 2)) + (grid / 0.35) ** 2
        best = int((cost + (((logs - np.log(TYPICAL_MAXIMUM)) / 0.8) ** 2).sum(1)).argmin())
        parameters.estimate = parameters.mean.copy()
        parameters.estimate[parameters.place["excitability"]] = grid[best]
        self._own(parameters.estimate)[:, MAXIMUM] = logs[best]
        self._own(parameters.estimate)[:, BASELINE] = np.log(baseline + 5e-6)

    def _rows(self, table: tuple[Array, Array, Array, Array, Array]) -> tuple[Array, Array]:
        """Derivatives and residuals, scaled to unit variance and weighted against outliers (Student's t)."""
        shifts, gains, drive, spreads, seen = table
        estimate = self.parameters.estimate
        own = self._own(estimate)
        spread = spreads[:, None] * np.exp(own[:, SPREAD])
        z = ((drive - shifts @ estimate)[:, None] - own[:, SHIFT]) / spread
        share, slope = ndtr(z), np.exp(-(z**2) / 2) / 2.5066 / spread
        ripples = _ripples(share)
        top, baseline = np.exp(own[:, MAXIMUM] + (gains @ estimate)[:, None]), np.exp(own[:, BASELINE])
        signal = top * np.maximum(share + (ripples * own[:, 4:]).sum(-1), 0.1 * share)
        knee = self._knee()
        residual = np.log((seen + knee) / (signal + baseline + knee)) * (signal + baseline + knee)
        # A response where none was expected is as uncertain as its own size makes it.
        surplus = np.fmax(seen - signal - 1.5 * baseline, 0)
        variance = _variance(top, baseline, share, ripples, slope) + (0.1 * surplus) ** 2
        weight = np.nan_to_num(np.sqrt(7 / (6 * variance + residual**2)))

        steep = np.maximum(1 + (np.cos(share[..., None] * _RIPPLES) * _RIPPLES * own[:, 4:]).sum(-1), 0.3)
        fall = -top * slope * (1 + steep) / 2
        design = fall[..., None] * shifts[:, None] + signal[..., None] * gains[:, None]
        columns = np.stack([signal, baseline + 0 * z, fall, fall * z * spread], axis=-1)
        columns = np.concatenate([columns, top[..., None] * ripples], axis=-1)
        for muscle in range(self.muscles):
            design[:, muscle, muscle * _OWN : (muscle + 1) * _OWN] = columns[:, muscle]
        return (design * weight[..., None]).reshape(-1, len(estimate)), np.nan_to_num(
            residual * weight
        ).ravel()

    def _refit(self, rounds: int) -> None:
        table = self._table(self._pulses)
        for _ in range(rounds):
            step, self._precision = self.parameters.combine(*self._rows(table))
            own = np.abs(self._own(step))
            largest = max(np.abs(table[0] @ step).max() / 0.08, own[:, MAXIMUM].max() / 0.4, own.max() / 0.8)
            self.parameters.estimate = self.parameters.estimate + 0.8 * step / max(largest, 1.0)
        self._root = None
