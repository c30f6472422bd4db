"""A session's recruitment curves. Each is fitted when first asked for, and then keeps its fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import is_
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.criterion import FRACTION, Criterion, find_criterion
from stimrig.analysis.logistic import STEP, Logistic, fit_logistic
from stimrig.analysis.measures import Measures
from stimrig.errors import InputError
from stimrig.results.records import FitRecord, fit_record
from stimrig.results.series import CurveKey, Group, describe, duration_of
from stimrig.results.settings import Settings
from stimrig.results.sweeps import shown_unit
from stimrig.trace import Floats
from stimrig.trial import Trial

if TYPE_CHECKING:
    from stimrig.analysis.adaptive.pooled import PooledFit

Measured = Mapping[int, Mapping[str, Measures]]

_NOISE_RANGE = 3.0  # Amplitudes of noise alone stay within this ratio of one another.
_RISE = 10.0  # Beyond this value of B (x - C), the curve is flat to four digits.
_POOLED_NOTE = "pooled fit: the maximum and the slope are shared across durations"


def _column(values: Sequence[float | None]) -> Floats:
    return np.array(values, dtype=float)


class CurvePoints:
    """One channel of one series: its usable trials, in the order given. `y` is in the channel's unit."""

    def __init__(
        self,
        series: CurveKey,
        channel: str,
        trials: Sequence[Trial],
        measured: Measured,
        earlier: "CurvePoints | None",
    ) -> None:
        """`earlier` saves the work for the trials that it holds, if these only add to them."""
        self.series, self.channel, self._given = series, channel, trials
        if earlier and not (len(earlier._given) <= len(trials) and all(map(is_, earlier._given, trials))):
            earlier = None
        added = [
            trial
            for trial in trials[len(earlier._given) if earlier else 0 :]
            if channel in trial.sweeps and not math.isnan(measured[trial.number][channel].amplitude)
        ]
        measures = [measured[trial.number][channel] for trial in added]
        self.trials: list[Trial] = (earlier.trials if earlier else []) + added
        self.numbers: list[int] = (earlier.numbers if earlier else []) + [trial.number for trial in added]
        self.measures: list[Measures] = (earlier.measures if earlier else []) + measures
        self.y: Floats = np.append(earlier.y if earlier else [], [each.amplitude for each in measures])
        self.duration = duration_of(series, trials)
        self.magnetic = any(trial.energy is not None for trial in trials)
        self._fits: dict[str, Logistic] = {}
        self._columns: dict[str, Floats] = dict(earlier._columns) if earlier else {}

    def column(self, name: str) -> Floats:
        """`energy`, `voltage` (as measured), `set_voltage` or `intensity`; NaN where a trial has none."""
        known = self._columns.get(name, np.empty(0))
        if len(known) < len(self.trials):
            field = "initial_voltage" if name == "voltage" else name
            added = _column([getattr(trial, field) for trial in self.trials[len(known) :]])
            known = self._columns[name] = np.append(known, added)
        return known

    def fit(self, name: str) -> Logistic:
        """The logistic against a column."""
        if name not in self._fits:
            silent = not any(measures.response for measures in self.measures)
            if silent and len(self.y) and self.y.max() <= _NOISE_RANGE * self.y.min():
                fit = Logistic("no_response", len(self.y), notes=("no sweep rises above its noise",))
            elif len(self.y) and np.isnan(self.column(name)).all():
                fit = Logistic("no_finite_fit", 0, notes=(f"the trials have no {name}",))
            else:
                fit = fit_logistic(self.column(name), self.y)
                if self._rises_within_repeats(fit, self.column(name)):
                    fit = Logistic("no_finite_fit", fit.n, rss=fit.rss, r2=fit.r2, notes=(STEP,))
            self._fits[name] = fit
        return self._fits[name]

    def _rises_within_repeats(self, fit: Logistic, x: Floats) -> bool:
        """Repeats differ a little in their measured stimulus, and a step can pass between them."""
        if not fit.finite or self.conditions is None:
            return False
        return len(np.unique(self.conditions[np.abs(fit.B * (x - fit.C)) < _RISE])) < 2

    @cached_property
    def conditions(self) -> Floats | None:
        """What makes trials repeats of one another, where their measured stimuli differ a little."""
        levels = self.column("set_voltage")
        return levels if self.magnetic and not np.isnan(levels).any() else None

    @cached_property
    def clipped(self) -> int:
        """How many sweeps reached the amplifier's limit."""
        return sum(self.channel in trial.labels.get("clipped", ()) for trial in self.trials)


class PooledTrials:
    """The trials of an adaptive block, which are fitted together."""

    def __init__(self, trials: Sequence[Trial], channels: Sequence[str], measured: Measured) -> None:
        durations = [trial.commanded_duration for trial in trials]
        self._pulses = [
            _column(durations),
            _column([trial.initial_voltage for trial in trials]),
            _column([trial.energy for trial in trials]),
        ]
        self._amplitudes = {
            channel: _column([measured[trial.number].get(channel, Measures()).amplitude for trial in trials])
            for channel in channels
        }

    @cached_property
    def fit(self) -> "PooledFit | None":
        """None with too few pulses for it, or so many that separate curves serve."""
        from stimrig.analysis.adaptive.pooled import pooled_fit

        try:
            return pooled_fit(self._pulses[0], self._pulses[1], self._pulses[2], self._amplitudes)
        except InputError:
            return None


@dataclass(frozen=True, eq=False)
class Curve:
    """A recruitment curve with its fit and criterion. A curve that has not changed stays the same object.

    `x` is in joules, volts or the session's intensity unit. `y`, `maximum` and the fit are in the channel's
    own unit (volts); times `scale` they are in `unit` (mV).
    """

    points: CurvePoints
    group: Group
    settings: Settings
    maximum: float
    intensity_unit: str = ""
    pool: PooledTrials | None = None

    @property
    def series(self) -> CurveKey:
        return self.points.series

    @property
    def channel(self) -> str:
        return self.points.channel

    @property
    def duration(self) -> float | None:
        return self.points.duration

    @property
    def label(self) -> str:
        return describe(self.group)

    @property
    def x_name(self) -> str:
        return self.settings.x if self.points.magnetic else "intensity"

    @property
    def x_unit(self) -> str:
        return {"energy": "J", "voltage": "V"}.get(self.x_name, self.intensity_unit)

    @property
    def x(self) -> Floats:
        return self.points.column(self.x_name)

    @property
    def y(self) -> Floats:
        return self.points.y

    @property
    def scale(self) -> float:
        return shown_unit(self.points.trials[0].sweeps[self.channel].unit)[0]

    @property
    def unit(self) -> str:
        return shown_unit(self.points.trials[0].sweeps[self.channel].unit)[1]

    @cached_property
    def _pooled(self) -> "PooledFit | None":
        return self.pool.fit if self.pool and np.isfinite(self.points.column("energy")).any() else None

    @property
    def pooled(self) -> bool:
        return self._pooled is not None

    @cached_property
    def _joules_per_square_volt(self) -> float:
        return float(np.nanmedian(self.points.column("energy") / self.points.column("voltage") ** 2))

    @cached_property
    def fit(self) -> Logistic:
        if self._pooled is None:
            return self.points.fit(self.x_name)
        status = self._pooled.muscles[self.channel].status
        found = self._pooled.logistic(self.channel, self.series.duration)
        if found is None:
            return Logistic("no_response", len(self.y), notes=(_POOLED_NOTE,))
        a, b, c = found
        if self.x_name == "voltage":
            volts = math.sqrt(c / self._joules_per_square_volt)
            b, c = b * 2 * c / volts, volts
        rss = float(np.nansum((self.y - self.at(self.x)) ** 2))
        return Logistic(status, len(self.y), a, b, c, rss, notes=(_POOLED_NOTE,))

    def at(self, x: ArrayLike) -> Floats:
        """The fitted response, for drawing; NaN unless `fit.finite`."""
        if self._pooled is None:
            return self.fit(x)
        stimuli = np.asarray(x, dtype=float)
        joules = stimuli if self.x_name == "energy" else self._joules_per_square_volt * stimuli**2
        return self._pooled.curve(self.channel, self.series.duration, joules)

    @cached_property
    def criterion(self) -> Criterion:
        """In the unit of `x`."""
        return self._criterion(self.x_name)

    @cached_property
    def energy_criterion(self) -> Criterion:
        """In joules; for trials that have only an intensity, in that."""
        return self._criterion("energy" if self.points.magnetic else "intensity")

    @cached_property
    def voltage_criterion(self) -> Criterion:
        return self._criterion("voltage") if self.points.magnetic else Criterion()

    def _criterion(self, name: str) -> Criterion:
        if self._pooled is not None and self.settings.method == "fit":
            return self._pooled_criterion(self._pooled, name)
        return find_criterion(
            self.points.fit(name),
            self.points.column(name),
            self.y,
            maximum=self.maximum,
            fraction=self.settings.fraction,
            method=self.settings.method,
            conditions=self.points.conditions,
        )

    def _pooled_criterion(self, pooled: "PooledFit", name: str) -> Criterion:
        found = pooled.criterion(self.channel, self.series.duration)
        if found is None:
            return Criterion()
        level = self.settings.fraction * (pooled.muscles[self.channel].maximum or math.nan)
        value, ends = (
            (found.energy, found.energy_ci) if name == "energy" else (found.voltage, found.voltage_ci)
        )
        criterion = Criterion(value, ends, "pooled fit", level, "pooled maximum")
        if self.settings.fraction == FRACTION:
            return criterion
        # The pooled fit gives an interval for its own criterion alone; another is read off its curve.
        joules = found.energy * np.geomspace(0.1, 10, 400)
        rising = np.maximum.accumulate(pooled.curve(self.channel, self.series.duration, joules))
        ratio = float(np.interp(level, rising - rising[0], joules, right=math.nan)) / found.energy
        value *= ratio if name == "energy" else math.sqrt(ratio)
        return replace(criterion, value=value, interval=(math.nan, math.nan))

    def record(self) -> FitRecord:
        """The curve as `stimrig fit --json` prints it."""
        record = fit_record(
            self.group,
            self.channel,
            self.fit,
            self.criterion,
            self.x_name,
            self.x_unit,
            self.unit,
            self.scale,
        )
        if self.points.clipped:
            record["notes"].append(f"{self.points.clipped} of the sweeps are clipped, and read too low")
        return record | {"pooled": self.pooled}
