"""One fit for all durations of a series that has too few pulses for a curve at each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.adaptive.posterior import (
    BASELINE,
    CENTRE,
    MAXIMUM,
    WIDTH,
    Array,
    ParameterEstimate,
    Posterior,
    Responses,
    first_guess,
    logit,
    solve,
    unseen_reach,
)
from stimrig.errors import InputError

CRITERION = 0.2
MIN_PULSES = 4
MAX_RESPONSES = 2400
_Z95 = 1.96
# In ln V. Jitter hides exactly where the step of the staircase that crosses the level lies: a nerve's hardly,
# and the cortex's by the width of several steps.
_JITTERS, _BLURS = (0.02, 0.045), (0.004, 0.03)


@dataclass(frozen=True)
class PooledCriterion:
    """Where a muscle reaches a share of its pooled maximum, with 95 % intervals."""

    energy: float
    energy_ci: tuple[float, float]
    voltage: float
    voltage_ci: tuple[float, float]

    @property
    def precision(self) -> float:
        """Half the energy's interval, as a fraction of the energy."""
        return (self.energy_ci[1] - self.energy_ci[0]) / (2 * self.energy)


@dataclass(frozen=True)
class PooledMuscleFit:
    """What the durations share. `slope` is the logistic's, per unit of ln energy."""

    status: Literal["ok", "not_saturated", "no_response"]
    maximum: float | None = None
    slope: float | None = None
    rss: float | None = None


def responds(voltages: Array, amplitudes: Array) -> bool:
    """Whether the strongest pulses give clearly more than the weakest responses."""
    usable = np.isfinite(amplitudes)
    if usable.sum() < MIN_PULSES:
        return False
    ordered = amplitudes[usable][np.argsort(voltages[usable], kind="stable")]
    strong = np.sort(ordered[len(ordered) // 2 :])[-2]
    # A search soon stops giving weak pulses, so only the few weakest responses show the noise.
    weak = np.sort(ordered)[0 if len(ordered) < 12 else 1]
    return bool(strong > 3 * max(weak, 1e-9))


class PooledFit:
    """Made by `pooled_fit`. `live` names the muscles that respond, in the posterior's order.

    `per_volt` is the measured energy over the squared voltage at each of `durations`.
    """

    def __init__(
        self,
        durations: Array,
        per_volt: Array,
        names: list[str],
        scales: Mapping[str, float],
        posterior: Posterior | None,
    ) -> None:
        self.durations = tuple(None if np.isnan(each) else float(each) for each in durations)
        self.live = list(scales)
        self._by_fraction: dict[float, Array] = {}
        self.per_volt, self._names, self._scales, self._posterior = per_volt, names, scales, posterior

    @property
    def posterior(self) -> Posterior:
        assert self._posterior is not None, "no muscle responds"
        return self._posterior

    @property
    def parameters(self) -> ParameterEstimate:
        return self.posterior.guess

    def column(self, duration: float | None) -> int:
        """The place of a duration in `durations`."""
        known = np.array(self.durations, dtype=float)
        same = np.isclose(known, np.nan if duration is None else duration, rtol=1e-6, atol=0, equal_nan=True)
        if not same.any():
            raise InputError(f"this series has no pulse of duration {duration} s")
        return int(same.argmax())

    @cached_property
    def muscles(self) -> dict[str, PooledMuscleFit]:
        found = dict.fromkeys(self._names, PooledMuscleFit("no_response"))
        for index, (name, scale) in enumerate(self._scales.items()):
            posterior = self.posterior
            curve, own = posterior.guess.curves[index], posterior.data.muscle == index
            misfit = posterior.data.amplitude[own] - curve[MAXIMUM] * posterior.share[own] - curve[BASELINE]
            found[name] = PooledMuscleFit(
                "ok" if posterior.share[own].max() > 0.9 else "not_saturated",
                float(curve[MAXIMUM] * scale),
                float(0.5 / np.exp(curve[WIDTH])),
                float(misfit @ misfit * scale**2),
            )
        return found

    @cached_property
    def crossings(self) -> Array:
        """Per muscle, the drive at the criterion: its estimate, and its interval were s known exactly."""
        return self._crossings(CRITERION)

    def _crossings(self, fraction: float) -> Array:
        posterior, found = self.posterior, []
        for index, curve in enumerate(posterior.guess.curves):
            width = np.exp(curve[WIDTH])
            drive = curve[CENTRE] + np.linspace(-0.55, 0.25, 101) * max(1.0, width / 0.125)
            drive += width * (logit(fraction) - logit(CRITERION))
            muscle = np.full(len(drive), index)
            points = posterior.at(muscle, np.zeros_like(muscle), drive, np.zeros_like(drive))
            points = posterior.above(points, fraction)
            score = points.mean / np.sqrt(posterior.variance(points))
            # A curve only rises, so the chance that it is past the criterion here is that of the criterion
            # lying lower. Sorting is the nearest rising function to the scores.
            middle, low, high = np.interp([0.0, -_Z95, _Z95], np.sort(score), drive)
            reached = posterior.share[posterior.data.muscle == index].max()
            further = width * unseen_reach(float(reached), fraction)
            found.append([middle, low, middle + np.hypot(high - middle, further)])
        return np.array(found)

    @cached_property
    def _shifts(self) -> tuple[Array, Array]:
        """s, and its variance relative to the durations that placed the criterion."""
        posterior = self.posterior
        size = posterior.guess.curves.size
        covariance = posterior.parameter_covariance[size:, size:]
        steepness = posterior.share * (1 - posterior.share)
        weights = np.bincount(posterior.data.duration, steepness, len(self.durations)) / steepness.sum()
        relative = np.eye(len(weights)) - weights
        return posterior.guess.shifts, np.diag(relative @ covariance @ relative.T)

    def criterion(
        self, muscle: str, duration: float | None, fraction: float = CRITERION
    ) -> PooledCriterion | None:
        """None for a muscle that does not respond."""
        if muscle not in self.live:
            return None
        column = self.column(duration)
        if fraction not in self._by_fraction:
            self._by_fraction[fraction] = (
                self.crossings if fraction == CRITERION else self._crossings(fraction)
            )
        middle, low, high = self._by_fraction[fraction][self.live.index(muscle)]
        shift, variance = (each[column] for each in self._shifts)
        blur = np.interp(np.sqrt(self.parameters.variances[2]), _JITTERS, _BLURS)
        spread = np.sqrt(np.array([middle - low, high - middle]) ** 2 + _Z95**2 * (variance + blur**2))
        volts = np.exp(middle + shift + np.array([0, -spread[0], spread[1]]))
        joules, volts = (self.per_volt[column] * volts**2).tolist(), volts.tolist()
        return PooledCriterion(joules[0], (joules[1], joules[2]), volts[0], (volts[1], volts[2]))

    def extrapolated(self, muscle: str) -> list[float | None]:
        """The durations at which no pulse was as strong as this muscle's criterion seems to need."""
        data, lowest = self.posterior.data, self.crossings[self.live.index(muscle), 1]
        reached = data.duration[self.posterior.drive >= lowest]
        return [duration for column, duration in enumerate(self.durations) if column not in reached]

    @property
    def leading(self) -> str | None:
        """The muscle with the lowest criterion."""
        return self.live[int(self.crossings[:, 0].argmin())] if self.live else None

    def logistic(self, muscle: str, duration: float | None) -> tuple[float, float, float] | None:
        """A, B and C of the logistic in energy that has this curve's maximum, midpoint and steepness."""
        if muscle not in self.live:
            return None
        column, curve = self.column(duration), self.parameters.curves[self.live.index(muscle)]
        middle = float(self.per_volt[column] * np.exp(2 * (curve[CENTRE] + self._shifts[0][column])))
        steepness = float(-0.5 / np.exp(curve[WIDTH]) / middle)
        return float(curve[MAXIMUM] * self._scales[muscle]), steepness, middle

    def curve(self, muscle: str, duration: float | None, energies: ArrayLike) -> Array:
        """The fitted amplitude at each energy; zero for a muscle that does not respond."""
        joules = np.maximum(np.atleast_1d(np.asarray(energies, dtype=float)), 1e-12)
        if muscle not in self.live:
            return np.zeros(joules.shape)
        column, index = self.column(duration), self.live.index(muscle)
        drive = np.log(joules / self.per_volt[column]) / 2 - self._shifts[0][column]
        rows = np.ones(len(drive), dtype=np.intp)
        level = self.posterior.at(index * rows, column * rows, drive, np.zeros_like(drive)).mean
        return np.asarray((level + self.parameters.curves[index, BASELINE]) * self._scales[muscle])


def pooled_fit(
    durations: ArrayLike,
    voltages: ArrayLike,
    energies: ArrayLike,
    amplitudes: Mapping[str, ArrayLike],
    previous: PooledFit | None = None,
) -> PooledFit:
    """Fit every muscle at every duration at once, from one entry per pulse.

    Voltages and energies are the measured ones. A missing amplitude is NaN, and so is the duration of a
    stimulator that cannot set one. `previous`, the fit without the latest pulses, saves most of the work.
    """
    widths, volts, joules = (np.asarray(each, dtype=float) for each in (durations, voltages, energies))
    usable = (volts > 0) & (joules > 0) & np.isfinite(volts * joules)
    widths, volts, joules = widths[usable].round(12), volts[usable], joules[usable]
    table = {name: np.asarray(values, dtype=float)[usable] for name, values in amplitudes.items()}
    if len(volts) < MIN_PULSES or len(volts) * len(table) > MAX_RESPONSES:
        raise InputError(
            f"a pooled fit takes at least {MIN_PULSES} pulses and at most {MAX_RESPONSES} responses; "
            f"this series has {len(volts)} usable pulses and {len(table)} channels"
        )
    known, column = np.unique(widths, return_inverse=True)
    if len(known) > 1 and not (known > 0).all():
        raise InputError("a pooled fit over several durations needs a positive duration for every pulse")
    per_volt = np.bincount(column, joules) / np.bincount(column, volts**2)

    live = [name for name, values in table.items() if responds(volts, values)]
    if not live:
        return PooledFit(known, per_volt, list(table), {}, None)
    if previous is not None and (previous.live != live or len(previous.durations) != len(known)):
        previous = None
    scales = {name: float(np.sort(table[name][np.isfinite(table[name])])[-2]) for name in live}
    scales = dict(previous._scales) if previous else scales
    scaled = np.column_stack([table[name] / scales[name] for name in live])
    pulse, muscle = np.nonzero(np.isfinite(scaled))
    data = Responses(pulse, muscle, column[pulse], np.log(volts)[pulse], scaled[pulse, muscle])
    spaced = np.nan_to_num(known, nan=1.0)
    guess = previous.posterior.guess if previous else first_guess(data, len(live), spaced)
    return PooledFit(known, per_volt, list(table), scales, solve(data, spaced, guess, 2 if previous else 14))
