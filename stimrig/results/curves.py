"""A session's recruitment curves. Each is fitted when first asked for, and then keeps its fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.criterion import Criterion, find_criterion
from stimrig.analysis.logistic import Logistic
from stimrig.analysis.quality.findings import OUTSIDE_WINDOW
from stimrig.analysis.staircase import Maximum
from stimrig.analysis.windows import in_ms
from stimrig.results.m_wave import NO_M_WAVE, PERCENT_MMAX, MWave
from stimrig.results.points import CurvePoints
from stimrig.results.pools import PooledTrials
from stimrig.results.quality import curve_quality
from stimrig.results.records import FitRecord, fit_record
from stimrig.results.series import DEPARTURE, CurveKey, Group, describe
from stimrig.results.settings import Settings
from stimrig.results.sweeps import among_windows, shown_unit
from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.analysis.adaptive.pooled import PooledFit


@dataclass(frozen=True, eq=False)
class Curve:
    """A recruitment curve with its fit and criterion. A curve that has not changed stays the same object.

    `x` is in joules, volts or the session's intensity unit. `y`, `maximum` and the fit are in the channel's
    own unit (volts); times `scale` they are in `unit` (mV).
    """

    points: CurvePoints
    group: Group
    settings: Settings
    reference: Maximum
    intensity_unit: str = ""
    pool: PooledTrials | None = None
    #: Gives a channel's M-wave as the session now stands.
    m_wave: Callable[[str], MWave | None] = field(default=lambda _: None, kw_only=True)

    @property
    def maximum(self) -> float:
        return self.reference.value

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
    def _shown(self) -> tuple[float, str]:
        if self.settings.percent_mmax and (found := self.m_wave(self.channel)):
            return 100 / found.mmax, PERCENT_MMAX
        return shown_unit(self.points.trials[0].sweeps[self.channel].unit, self.settings.size)

    @property
    def scale(self) -> float:
        return self._shown[0]

    @property
    def unit(self) -> str:
        return self._shown[1]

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
        if self.pool is None or not self.pooled:
            return self.points.fit(self.x_name)
        status, notes = self.pool.status(self.channel), self.pool.notes(self.channel)
        found = self.pool.curve_fit(self.channel).logistic(self.channel, self.series.duration)
        waves = any(measures.response for measures in self.points.measures)
        if (waves or found) and (foot := self.pool.too_low_to_fit(self.channel)):
            return Logistic("no_finite_fit", len(self.y), notes=(foot,))
        if found is None:
            level = ("the sweeps hold waves, but these do not grow clearly with the stimulus",)
            return Logistic("no_response", len(self.y), notes=notes + level if waves else notes)
        a, b, c = found
        if self.x_name == "voltage":
            volts = math.sqrt(c / self._joules_per_square_volt)
            b, c = b * 2 * c / volts, volts
        rss = float(np.nansum((self.y - self.at(self.x)) ** 2))
        return Logistic(status, len(self.y), a, b, c, rss, notes=notes)

    def at(self, x: ArrayLike) -> Floats:
        """The fitted response, for drawing; NaN unless `fit.finite`."""
        if self.pool is None or not self.pooled:
            return self.fit(x)
        stimuli = np.asarray(x, dtype=float)
        joules = stimuli if self.x_name == "energy" else self._joules_per_square_volt * stimuli**2
        return self.pool.curve_fit(self.channel).curve(self.channel, self.series.duration, joules)

    def outline(self, count: int) -> tuple[Floats, Floats]:
        """The line through `x` and `y`: the fit, or that of a rising limb. Empty where there is neither."""
        rising = self.fit.rising
        if not (rising or self.fit).finite:
            return np.empty(0), np.empty(0)
        x = self.x[self.fit.on_limb(self.x)] if rising else self.x
        along = np.linspace(np.nanmin(x), np.nanmax(x), count)
        return along, rising(along) if rising else self.at(along)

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
            maximum=self.reference,
            fraction=self.settings.fraction,
            method=self.settings.method,
            conditions=self.points.conditions,
            staircase=self.points.staircase(name),
        )

    def _pooled_criterion(self, pooled: "PooledFit", name: str) -> Criterion:
        if self.pool and self.pool.out_of_reach(self.channel, self.settings.fraction):
            return Criterion(notes=("no response reached the threshold level",))
        found = pooled.criterion(self.channel, self.series.duration, self.settings.fraction)
        if found is None:
            return Criterion()
        level = self.settings.fraction * (pooled.muscles[self.channel].maximum or math.nan)
        value, ends = (
            (found.energy, found.energy_ci) if name == "energy" else (found.voltage, found.voltage_ci)
        )
        return Criterion(value, ends, "pooled fit", level, "pooled maximum")

    @property
    def _set_against(self) -> MWave | None:
        """The M-wave, if this curve's Hmax/Mmax or its unit rests on it."""
        needed = self.settings.percent_mmax or self.fit.status == "non_monotonic"
        return self.m_wave(self.channel) if needed else None

    @cached_property
    def quality(self) -> dict[str, str]:
        """What is wrong with the sweeps: stable words, each with its note."""
        trials, measures = self.points.trials, self.points.measures
        found = curve_quality(self.channel, trials, measures, self.settings, self.maximum)
        if OUTSIDE_WINDOW in found and (m_wave := self._set_against):
            # The wave that gives Mmax is measured, although no window was given for it.
            both = replace(self.settings, beside=(*self.settings.beside, m_wave.window))
            known = [among_windows(each, both) for each in measures]
            return curve_quality(self.channel, trials, known, self.settings, self.maximum)
        return found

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
        window, peaked = self.settings.window, self.fit.status == "non_monotonic"
        record |= {"window": window.name, "window_ms": in_ms(window), "measure": self.settings.measure}
        if departure := self.group.get(DEPARTURE):
            record["notes"].append(f'block "{self.series.block}" ran with {departure}')
        findings = list(self.quality.items())
        if m_wave := self._set_against:
            record["hmax_mmax"] = self.fit.peak / m_wave.mmax if peaked else None
            record["notes"].append(m_wave.note)
            findings += [(w, n) for w, n in m_wave.doubts.items() if self.quality.get(w) != m_wave.quality[w]]
        elif self.settings.percent_mmax:
            record["notes"].append(NO_M_WAVE)
        record["quality"] = list(dict(findings))
        record["notes"] += [note for _, note in findings]
        return record | {"pooled": self.pooled}
