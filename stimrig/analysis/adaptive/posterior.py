"""What a set of pulses says about several muscles' recruitment curves at several durations.

A duration only scales the voltage: the drive of a pulse is u = ln V - s(duration). Muscle m answers with

    y = A (p + bridge(p)) + baseline + noise,    p = logistic((u - centre) / width).

A muscle has few motor units, so its curve is a staircase around the logistic. The difference between a
sample's distribution function and its parent's is a Brownian bridge, and the bridge is kept as a Gaussian
process. Its size, the amplitude's scatter and the jitter that all muscles share are estimated as well,
so a curve that rises in two stages widens the intervals instead of biasing them.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotri

Array = NDArray[np.float64]
Index = NDArray[np.intp]

MAXIMUM, CENTRE, WIDTH, BASELINE = range(4)
USUAL_WIDTH = 0.125  # in ln V: from 10 % to 90 % over half a decade of energy
_OWN_JITTER = 0.015  # of each unit's threshold
_FLOOR = 0.003  # least scatter, as a share of the maximum
_OWN_SHAPE = 0.003  # how far one muscle's strength-duration curve strays from the others', in ln V
# Expected variances, each worth _CONFIDENCE observations: bridge (1 / units), amplitude, shared jitter.
USUAL_VARIANCES = np.array([1 / 25, 0.08**2, 0.01**2])
_CONFIDENCE = 4.0
# The same for each kind of preparation, and its odds: a nerve, a restless one, and the cortex.
_PREPARATIONS = np.array([USUAL_VARIANCES, [1 / 25, 0.08**2, 0.05**2], [1 / 25, 0.25**2, 0.07**2]])
_ODDS = np.array([0.9, 0.05, 0.05])
_OUTLIER = 2.8  # standard deviations from what the other responses predict
_REACH = 0.04  # half the span of ln V over which a staircase's slope is taken
_UNSEEN = 3.0  # the part of a curve above the strongest pulse may be this many times what the logistic has


@dataclass(frozen=True)
class Responses:
    """One entry per pulse and muscle. `amplitude` is in units of that muscle's typical largest response.

    An entry may be the mean of `count` responses. `floor` is the known scatter of the baseline.
    """

    pulse: Index
    muscle: Index
    duration: Index
    log_voltage: Array
    amplitude: Array
    count: Array | float = 1.0
    floor: float = 0.0
    units: float = 1 / USUAL_VARIANCES[0]  # how many motor units of equal size a muscle is expected to have


@dataclass(frozen=True)
class ParameterEstimate:
    """The state of the iteration: four parameters per muscle, s per duration, and the noise."""

    curves: Array
    shifts: Array
    variances: Array
    excess: Array  # variance added to each response that looks like an outlier
    level: Array  # each response as fitted
    slope: Array  # and its derivative in u


@dataclass(frozen=True)
class PosteriorPoints:
    """The curves at chosen points, and what is needed to find covariances among them."""

    muscle: Index
    share: Array
    mean: Array  # above the baseline
    design: Array  # derivative in the parameters
    link: Array  # prior covariance with the responses


def _logistic(z: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(z / 2)


def logit(share: float) -> float:
    return float(np.log(share / (1 - share)))


def unseen_reach(reached: float, fraction: float) -> float:
    """How many widths higher `fraction` of the maximum may lie, if the pulses reached only so much of it."""
    level = min(fraction * (reached + _UNSEEN * (1 - reached)), 1 - (1 - fraction) / 10)
    return logit(level) - logit(fraction)


def _inverse(matrix: Array) -> Array:
    factor, _ = dpotrf(matrix, lower=True)
    lower = dpotri(factor, lower=True)[0]
    return np.asarray(lower + lower.T - np.diag(np.diag(lower)))


def _variances(squares: Array, counts: Array, units: float) -> Array:
    """From sums of squares and their degrees of freedom, with each preparation weighed by its chance.

    Few pulses cannot tell jitter from a staircase's steps, but a response that scatters widely also jitters.
    """
    priors = _PREPARATIONS.copy()
    priors[:, 0] = 1 / units
    sums, weights = squares + _CONFIDENCE * priors, counts + _CONFIDENCE
    evidence = (_CONFIDENCE * np.log(priors) - weights * np.log(sums)).sum(1) / 2
    chances = _ODDS * np.exp(evidence - evidence.max())
    return np.asarray(np.exp(chances @ np.log(sums / weights) / chances.sum()))


@lru_cache(32)
def shift_prior(durations: tuple[float, ...]) -> tuple[Array, Array]:
    """Mean and precision of s: smooth in log duration, and near zero at the longest."""
    x = np.log(durations[-1] / np.array(durations))
    distance = np.abs(x[:, None] - x) * np.sqrt(3) / 2
    smooth = 0.3**2 * (1 + distance) * np.exp(-distance)
    pinned = smooth - np.outer(smooth[-1], smooth[-1]) / smooth[-1, -1]
    return 0.07 * x**2, np.linalg.inv(pinned + 1e-6 * np.eye(len(x)))


def first_guess(data: Responses, muscles: int, durations: Array) -> ParameterEstimate:
    """The best plain logistic of each muscle on a grid of centres, by absolute error."""
    shifts = shift_prior(tuple(durations))[0]
    drive = data.log_voltage - shifts[data.duration]
    centres = np.linspace(drive.min(), drive.max() + 0.15, 48)
    shares = _logistic((drive - centres[:, None]) / USUAL_WIDTH)
    tops = 1 / _logistic((drive.max() - centres) / USUAL_WIDTH)
    curves = np.zeros((muscles, 4))
    for muscle in range(muscles):
        own = data.muscle == muscle
        error = np.abs(tops[:, None] * shares[:, own] - data.amplitude[own]).sum(1)
        curves[muscle] = tops[error.argmin()], centres[error.argmin()], np.log(USUAL_WIDTH), 0.0
    return ParameterEstimate(curves, shifts, USUAL_VARIANCES, *np.zeros((3, 0)))


class Posterior:
    """The Gaussian posterior of the model, linearised at `guess`."""

    def __init__(self, data: Responses, durations: Array, guess: ParameterEstimate) -> None:
        self.data, self.durations, self.guess = data, durations, guess
        self.drive = data.log_voltage - guess.shifts[data.duration]
        self.share = self._share(data.muscle, self.drive)
        top = guess.curves[data.muscle, MAXIMUM]
        known = len(guess.level)
        level = np.concatenate([guess.level, (top * self.share)[known:]])
        slope = np.concatenate([guess.slope, self._parent_slope(data.muscle, self.share)[known:]])
        self._excess = np.concatenate([guess.excess, np.zeros(len(level) - known)])

        self._same_muscle = data.muscle[:, None] == data.muscle
        self._design = self._derivatives(data.muscle, data.duration, self.drive, slope)
        self._bridge = self._bridge_between(data.muscle, self.share, data.muscle, self.share)
        self._scatter = guess.variances[1] * level**2 / data.count
        same_pulse = data.pulse[:, None] == data.pulse
        self._jitter = np.where(same_pulse, guess.variances[2] * np.outer(slope, slope) / data.count, 0.0)
        covariance = self._bridge + self._jitter
        same = self._same_muscle & (data.duration[:, None] == data.duration)
        covariance += _OWN_SHAPE**2 * np.outer(slope, slope) * same
        noise = self.noise(data.muscle, level, slope) / data.count
        covariance[np.diag_indices_from(covariance)] += noise + self._excess
        self._precision = _inverse(covariance)

        mean, precision = self._prior()
        self._weighted = self._precision @ self._design
        self.parameter_covariance = np.linalg.inv(self._design.T @ self._weighted + precision)
        residual = data.amplitude - top * self.share - guess.curves[data.muscle, BASELINE]
        away = mean - np.concatenate([guess.curves.ravel(), guess.shifts])
        self.step = self.parameter_covariance @ (self._weighted.T @ residual + precision @ away)
        self._weights = self._precision @ (residual - self._design @ self.step)

    def _prior(self) -> tuple[Array, Array]:
        muscles = len(self.guess.curves)
        shifts, among_shifts = shift_prior(tuple(self.durations))
        mean = np.tile([1.0, float(np.median(self.drive)), np.log(USUAL_WIDTH), 0.0], muscles)
        precision = np.diag(np.r_[np.tile([1.0, 1.0, 0.3, 0.05], muscles) ** -2, np.zeros(len(shifts))])
        precision[4 * muscles :, 4 * muscles :] = among_shifts
        return np.concatenate([mean, shifts]), precision

    def _share(self, muscle: Index, drive: Array) -> Array:
        curves = self.guess.curves[muscle]
        return _logistic((drive - curves[:, CENTRE]) / np.exp(curves[:, WIDTH]))

    def _parent_slope(self, muscle: Index, share: Array) -> Array:
        curves = self.guess.curves[muscle]
        return np.asarray(curves[:, MAXIMUM] * share * (1 - share) / np.exp(curves[:, WIDTH]))

    def _derivatives(self, muscle: Index, duration: Index, drive: Array, slope: Array) -> Array:
        curves, rows = self.guess.curves, np.arange(len(muscle))
        share = self._share(muscle, drive)
        parent = self._parent_slope(muscle, share)
        design = np.zeros((len(muscle), curves.size + len(self.durations)))
        design[rows, 4 * muscle + MAXIMUM] = share
        design[rows, 4 * muscle + CENTRE] = -parent
        design[rows, 4 * muscle + WIDTH] = -parent * (drive - curves[muscle, CENTRE])
        design[rows, 4 * muscle + BASELINE] = 1.0
        design[rows, curves.size + duration] = -slope
        return design

    def _bridge_between(self, muscle: Index, share: Array, others: Index, shares: Array) -> Array:
        scale = self.guess.variances[0] * self.guess.curves[muscle, MAXIMUM] ** 2
        bridge = np.minimum(share[:, None], shares) - share[:, None] * shares
        return np.where(muscle[:, None] == others, scale[:, None] * bridge, 0.0)

    def noise(self, muscle: Index, level: Array, slope: Array) -> Array:
        """The variance of one response: amplitude scatter, units on the edge of firing, and a floor."""
        top = self.guess.curves[muscle, MAXIMUM]
        edge = top * slope * _OWN_JITTER * USUAL_VARIANCES[0] / np.sqrt(np.pi)
        floor = (_FLOOR * top) ** 2 + (0.3 * self.guess.curves[muscle, BASELINE]) ** 2
        return np.asarray(self.guess.variances[1] * level**2 + edge + floor + self.data.floor**2)

    def _level(self, muscle: Index, drive: Array) -> Array:
        share = self._share(muscle, drive)
        design = self._derivatives(muscle, np.zeros_like(muscle), drive, np.zeros_like(drive))
        design[np.arange(len(muscle)), 4 * muscle + BASELINE] = 0.0
        link = self._bridge_between(muscle, share, self.data.muscle, self.share)
        top = self.guess.curves[muscle, MAXIMUM]
        return np.asarray(top * share + design @ self.step + link @ self._weights)

    def slope(self, muscle: Index, drive: Array) -> Array:
        """The fitted curve's derivative in u, over a few steps of its staircase."""
        parent = self._parent_slope(muscle, self._share(muscle, drive))
        local = (self._level(muscle, drive + _REACH) - self._level(muscle, drive - _REACH)) / (2 * _REACH)
        return np.asarray(0.3 * parent + 0.7 * np.maximum(local, 0))

    def at(self, muscle: Index, duration: Index, drive: Array, slope: Array | None = None) -> PosteriorPoints:
        """The curves at these points, as a pulse would see them."""
        share = self._share(muscle, drive)
        slope = self.slope(muscle, drive) if slope is None else slope
        design = self._derivatives(muscle, duration, drive, slope)
        link = self._bridge_between(muscle, share, self.data.muscle, self.share)
        return PosteriorPoints(muscle, share, self._level(muscle, drive), design, link)

    def at_every_duration(self, points: PosteriorPoints) -> PosteriorPoints:
        """Points given at the first duration, repeated with the same drive at each in turn."""
        count, size, columns = len(points.muscle), self.guess.curves.size, len(self.durations)
        duration, design = np.repeat(np.arange(columns), count), np.tile(points.design, (columns, 1))
        design[:, size] = 0.0
        design[np.arange(len(design)), size + duration] = np.tile(points.design[:, size], columns)
        share, mean = np.tile(points.share, columns), np.tile(points.mean, columns)
        return PosteriorPoints(
            np.tile(points.muscle, columns), share, mean, design, np.tile(points.link, (columns, 1))
        )

    def above(self, points: PosteriorPoints, fraction: float) -> PosteriorPoints:
        """How far the curves lie above the baseline plus `fraction` of their maxima."""
        rows, design = np.arange(len(points.muscle)), points.design.copy()
        design[rows, 4 * points.muscle + MAXIMUM] -= fraction
        design[rows, 4 * points.muscle + BASELINE] = 0.0
        top = self.guess.curves[points.muscle, MAXIMUM] + self.step[4 * points.muscle + MAXIMUM]
        return replace(points, mean=points.mean - fraction * top, design=design)

    def _open(self, points: PosteriorPoints) -> Array:
        return points.design - points.link @ self._weighted

    def covariance(self, first: PosteriorPoints, second: PosteriorPoints) -> Array:
        prior = self._bridge_between(first.muscle, first.share, second.muscle, second.share)
        explained = first.link @ self._precision @ second.link.T
        return prior - explained + self._open(first) @ self.parameter_covariance @ self._open(second).T

    def variance(self, points: PosteriorPoints) -> Array:
        top = self.guess.curves[points.muscle, MAXIMUM]
        prior = self.guess.variances[0] * top**2 * points.share * (1 - points.share)
        explained = ((points.link @ self._precision) * points.link).sum(1)
        unknown = self._open(points)
        left = prior - explained + ((unknown @ self.parameter_covariance) * unknown).sum(1)
        return np.asarray(np.maximum(left, 1e-12))

    def improved(self, damping: float) -> ParameterEstimate:
        """One step of Gauss-Newton, of restricted maximum likelihood for the noise, and against outliers."""
        guess, data, weights = self.guess, self.data, self._weights
        size = guess.curves.size
        step = self.step * damping
        curves = guess.curves + np.clip(step[:size].reshape(-1, 4), -0.25, 0.25)
        curves[:, MAXIMUM] = np.maximum(curves[:, MAXIMUM], 0.3)
        curves[:, WIDTH] = np.clip(curves[:, WIDTH], np.log(0.02), np.log(0.5))

        projector = self._precision - self._weighted @ self.parameter_covariance @ self._weighted.T
        diagonal = np.maximum(np.diag(projector), 1e-9)
        seen = [
            weights @ self._bridge @ weights,
            weights**2 @ self._scatter,
            weights @ self._jitter @ weights,
        ]
        expected = [
            (projector * self._bridge).sum(),
            diagonal @ self._scatter,
            (projector * self._jitter).sum(),
        ]
        variances = _variances(guess.variances * seen, np.array(expected), data.units)

        # Left out, a response misses by weights / diagonal, with variance 1 / diagonal.
        usual = np.maximum(1 / diagonal - self._excess, 1e-9)
        surprise = (weights / diagonal) ** 2 / usual / _OUTLIER**2
        excess = usual * np.clip(surprise - 1, 0, 1e3) * _OUTLIER**2 * 2
        # An outlier makes its neighbours look wrong too, so the worst of each muscle is believed first.
        worst = np.where(self._same_muscle & (self._excess == 0), surprise, 0).max(1)
        excess[(self._excess == 0) & (surprise < worst)] = 0.0

        level = np.maximum(self._level(data.muscle, self.drive), 0)
        shifts = guess.shifts + np.clip(step[size:], -0.1, 0.1)
        return ParameterEstimate(
            curves, shifts, variances, excess, level, self.slope(data.muscle, self.drive)
        )


def solve(data: Responses, durations: Array, guess: ParameterEstimate, rounds: int) -> Posterior:
    """Iterate from `guess`, which may come from the same responses without the latest."""
    posterior = Posterior(data, durations, guess)
    for _ in range(rounds):
        posterior = Posterior(data, durations, posterior.improved(0.7))
    return posterior
