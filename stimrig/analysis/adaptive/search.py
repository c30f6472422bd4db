"""Chooses each pulse of a series where it will narrow the wanted intervals most for the heat it makes."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from stimrig.analysis.adaptive.mmax_reference import NO_REFERENCE, SILENT, MmaxReference
from stimrig.analysis.adaptive.pooled import CRITERION, MIN_PULSES, PooledFit
from stimrig.analysis.adaptive.posterior import CENTRE, MAXIMUM, WIDTH, Array, PosteriorPoints, shift_prior

Goal = Literal["leading", "all", "curve"]
Choice = tuple[float, float | None]

_RUNG = 1.3  # ratio of voltages on the opening ladder
_PLATEAU = 0.8
#: A ladder that knows the threshold begins at this share of it, and climbs by short rungs to mid-curve.
FIRST_RUNG, SHORT_RUNG, _MID_CURVE = 0.8, 1.18, 0.3
_HEAT = 0.25  # what a criterion pulse's energy costs, where a pulse costs 1
_SHARES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])


def ladder_duration(
    highest: Mapping[float | None, float], thresholds: Mapping[float | None, float] | None = None
) -> float | None:
    """The ladder climbs at the longest duration, unless a limit on heat lets a shorter one recruit more.

    Where the thresholds are roughly known, it takes the shortest, and so the coolest, that reaches as far.
    """
    durations = sorted(highest, key=lambda duration: duration or 0.0)
    if thresholds:
        reach = {each: highest[each] / thresholds[each] for each in durations}
        return next(each for each in durations if reach[each] >= 0.95 * max(reach.values()))
    expected = shift_prior(tuple(each or 1.0 for each in durations))[0]
    return durations[int((np.log([highest[each] for each in durations]) - expected).argmax())]


class AdaptiveSearch:
    """Call `choose`, fire, and `add` what was delivered, until `precise` or out of pulses.

    `highest` gives the most voltage allowed at each duration. The goal is the criterion energy at every
    duration, of the `leading` muscle or of `all`; or every muscle's whole `curve`. With `thresholds`, the
    voltages that earlier pulses suggest, `start` is not used.
    """

    def __init__(
        self,
        highest: Mapping[float | None, float],
        start: float,
        lowest: float,
        goal: Goal,
        reference: MmaxReference = NO_REFERENCE,
        thresholds: Mapping[float | None, float] | None = None,
    ) -> None:
        self._durations = sorted(highest, key=lambda duration: duration or 0.0)
        self._highest = np.array([highest[duration] for duration in self._durations])
        self._expected = shift_prior(tuple(each or 1.0 for each in self._durations))[0]
        self._ladder = self._durations.index(ladder_duration(highest, thresholds))
        self._reference, self._informed = reference, bool(thresholds)
        if thresholds:
            start = FIRST_RUNG * thresholds[self._durations[self._ladder]]
        self._retained = np.zeros(len(highest))
        self._start, self._lowest, self._goal = start, lowest, goal
        self._columns: list[int] = []
        self._voltages: list[float] = []
        self._energies: list[float] = []
        self._amplitudes: list[Mapping[str, float]] = []
        self._climbing = True
        self._fit: PooledFit | None = None

    def add(
        self,
        duration: float | None,
        voltage: float,
        energy: float,
        amplitudes: Mapping[str, float],
        left: float = 0.0,
    ) -> None:
        """One pulse as measured. No lower voltage than `left` can follow it."""
        self._columns.append(self._durations.index(duration))
        self._retained[self._columns[-1]] = left / voltage
        self._voltages.append(voltage)
        self._energies.append(energy)
        self._amplitudes.append(amplitudes)
        if self._climbing:
            # One large response could be a twitch, so a curve that is still rising is seen twice at the top.
            at_top = sum(each >= 0.93 * self._highest[self._ladder] for each in self._voltages)
            if shares := self._shares():  # A twitch cannot be taken for a plateau whose height is known.
                enough = 1 if max(shares) >= SILENT else 2
                self._climbing = at_top < enough and min(shares) < _PLATEAU and not self._on_plateau()
            else:
                self._climbing = at_top < 2 and not self._on_plateau()
        if not self._climbing:
            self._fit = self._pool(self._fit)

    def _shares(self, pulse: int = -1) -> list[float]:
        """A pulse's responses over Mmax, of the muscles that have one."""
        sizes, maxima = self._amplitudes[pulse], self._reference.maxima
        return [sizes[name] / maxima[name] for name in maxima if math.isfinite(sizes.get(name, math.nan))]

    def _next_rung(self) -> float:
        if not self._voltages:
            return self._start
        short = self._informed and max(self._shares(), default=0.0) < _MID_CURVE and len(self._voltages) < 5
        return self._voltages[-1] * (SHORT_RUNG if short else _RUNG)

    def _table(self) -> dict[str, Array]:
        names = dict.fromkeys(name for each in self._amplitudes for name in each)
        return {name: np.array([each.get(name, np.nan) for each in self._amplitudes]) for name in names}

    def _pool(self, previous: PooledFit | None) -> PooledFit | None:
        if len(self._voltages) < MIN_PULSES:
            return None
        durations = np.array(self._durations, dtype=float)[self._columns]
        return self._reference.fit(durations, self._voltages, self._energies, self._table(), previous)

    def _on_plateau(self) -> bool:
        """Whether every muscle has risen, and then stayed level over three rungs."""
        table = np.array(list(self._table().values()))
        if table.size == 0 or table.shape[1] < 4:
            return False
        largest = table.max(axis=1)
        return bool(((table[:, -3:].min(axis=1) > _PLATEAU * largest) & (table[:, 0] < largest / 3)).all())

    def result(self) -> PooledFit | None:
        """The fit of all the pulses, exactly as anyone else would get it."""
        return self._pool(None)

    def precision(self, fit: PooledFit | None) -> float:
        """The widest half-interval of the goal: a fraction of the energy, or for a curve of the maximum."""
        if fit is None or fit.leading is None or len(fit.durations) < len(self._durations):
            return math.inf
        if self._goal == "curve":
            points, scale = self._targets(fit)
            return float(1.96 * np.sqrt((fit.posterior.variance(points) * scale).max()))
        reached = [name for name in fit.live if not self._reference.out_of_reach(fit, name)]
        muscles = reached if self._goal == "all" and reached else [fit.leading]
        found = [fit.criterion(muscle, duration) for muscle in muscles for duration in self._durations]
        return max(each.precision for each in found if each is not None)

    def precise(self, wanted: float) -> bool:
        return self.precision(self._fit) <= wanted and self.precision(self.result()) <= wanted

    def choose(self, floor: float = 0.0) -> Choice | None:
        """The next voltage, not below `floor`, and duration. None when no muscle responds at any voltage."""
        fit, ladder, floor = self._fit, self._ladder, max(floor, self._lowest)
        if self._climbing:
            return self._within(self._next_rung(), ladder, floor)
        if self._reference.maxima and (fit is None or fit.leading is None):
            if fit is not None or max(self._shares(int(np.argmax(self._voltages))), default=0.0) < SILENT:
                return None
            return self._within(self._missing_rung(), ladder, floor)
        if fit is None or fit.leading is None:
            # The ladder may have begun above the whole curve.
            if min(self._voltages) <= 1.1 * self._lowest:
                return None
            return self._within(min(self._voltages) / _RUNG**2, ladder, floor)
        untried = set(range(len(self._durations))) - set(self._columns)
        if not untried:
            return self._most_telling(fit, floor)
        # A new duration begins a little above the criterion, where all the muscles are rising.
        column = min(sorted(untried), key=lambda each: abs(each - ladder))
        known = column + (1 if column < ladder else -1)
        shift = fit.parameters.shifts[fit.column(self._durations[known])]
        drive = self._usual_crossing(fit) + 0.08 + shift + self._expected[column] - self._expected[known]
        return self._within(math.exp(drive), column, floor)

    def _usual_crossing(self, fit: PooledFit) -> float:
        reached = [not self._reference.out_of_reach(fit, name) for name in fit.live]
        return float(fit.crossings[reached, 0].mean() if any(reached) else fit.crossings[:, 0].min())

    def _missing_rung(self) -> float:
        """For a ladder too short to fit: in its widest gap, or under its foot if that was high."""
        rungs = np.sort(self._voltages)
        if len(rungs) < 2 or max(self._shares(int(np.argmin(self._voltages))), default=0.0) > CRITERION:
            return float(rungs[0] / SHORT_RUNG)
        gap = int((rungs[1:] / rungs[:-1]).argmax())
        return float(rungs[gap : gap + 2].mean())

    def _within(self, voltage: float, column: int, floor: float) -> Choice:
        allowed = min(max(round(min(voltage, 1e9)), math.ceil(floor)), math.floor(self._highest[column]))
        return float(allowed), self._durations[column]

    def _targets(self, fit: PooledFit) -> tuple[PosteriorPoints, Array]:
        """The quantities that are wanted, and what a unit of each one's variance costs."""
        posterior, muscles, columns = fit.posterior, len(fit.live), len(self._durations)
        curves = posterior.guess.curves
        if self._goal == "curve":
            muscle = np.repeat(np.arange(muscles), len(_SHARES))
            logit = np.tile(np.log(_SHARES / (1 - _SHARES)), muscles)
            drive = curves[muscle, CENTRE] + np.exp(curves[muscle, WIDTH]) * logit
            drive = np.minimum(drive, math.log(self._highest[-1]))
            return posterior.at(muscle, np.full_like(muscle, columns - 1), drive), curves[
                muscle, MAXIMUM
            ] ** -2
        muscle, drive = np.arange(muscles), fit.crossings[:, 0]
        slope = posterior.slope(muscle, drive)
        weight = np.array([0.1 if self._reference.out_of_reach(fit, name) else 1.0 for name in fit.live])
        if self._goal == "leading":  # any muscle that may yet turn out to lead
            weight = np.where(fit.crossings[:, 1] <= fit.crossings[:, 2].min(), 0.5, 0.1)
            weight[drive.argmin()] = 1.0
        points = posterior.at(muscle, muscle * 0, drive, slope)
        return posterior.above(posterior.at_every_duration(points), CRITERION), np.tile(
            weight / slope**2, columns
        )

    def _most_telling(self, fit: PooledFit, floor: float) -> Choice:
        posterior, muscles = fit.posterior, len(fit.live)
        shifts, middle = posterior.guess.shifts, fit.crossings[:, 0]
        top = float((np.log(self._highest) - shifts).max()) - 1e-6
        near = np.zeros(0) if self._goal == "curve" else (middle[:, None] + [-0.02, 0.0, 0.02]).ravel()
        # The baseline shows only far below the curve.
        weakest = [max(middle.min() - 0.45, math.log(floor + 0.5) - shifts[-1])]
        spread = np.linspace(min(middle.min() - 0.2, top), top, 30 if self._goal == "curve" else 12)
        drives = np.unique(np.minimum(np.concatenate([near, spread, weakest]), top))
        muscle, drive = np.tile(np.arange(muscles), len(drives)), np.repeat(drives, muscles)
        slope = posterior.slope(muscle, drive)
        points = posterior.at(muscle, muscle * 0, drive, slope)
        noise = posterior.noise(muscle, points.mean, slope) + posterior.guess.variances[2] * slope**2

        targets, cost = self._targets(fit)
        points = posterior.at_every_duration(points)
        learnt = cost @ posterior.covariance(targets, points) ** 2
        gain = learnt / (posterior.variance(points) + np.tile(noise, len(shifts)))
        voltages = np.exp(drives + shifts[:, None])
        energies = fit.per_volt[:, None] * voltages**2
        heat = energies / (fit.per_volt[-1] * np.exp(2 * middle.min()))
        worth = gain.reshape(*voltages.shape, muscles).sum(-1) / (1 + _HEAT * heat)
        allowed = (voltages <= self._highest[:, None]) & (voltages >= self._lowest)
        worth[~allowed] = 0.0
        # What a pulse leaves in the capacitor rules out the weaker ones, so its best sequel counts too.
        left = (self._retained[:, None] * voltages)[..., None]
        sequel = np.where(voltages.ravel() >= left, worth.ravel(), 0.0).max(-1)
        score = np.where(allowed & (voltages >= floor), worth + sequel, -1.0)
        column, row = np.unravel_index(score.argmax(), score.shape)
        return self._within(float(voltages[column, row]), int(column), floor)
