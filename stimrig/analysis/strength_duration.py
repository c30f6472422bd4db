"""Rheobase and time constant from thresholds at several pulse durations."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stimrig import units
from stimrig.analysis.distributions import signed_interval
from stimrig.analysis.logistic import paired
from stimrig.errors import InputError
from stimrig.trace import Floats, Trace

METHODS = {
    "weiss": "Weiss's law, by regressing charge on duration",
    "weiss-current": "Weiss's law, by least squares on the thresholds",
    "weiss-relative": "Weiss's law, by least squares on relative residuals",
    "lapicque": "Lapicque's law, by least squares on relative residuals",
    "waveform": "a first-order membrane driven by the actual waveform, on relative residuals",
}
_REACH = 100.0  # The time constant is sought this far below the shortest pulse and above the longest.
_MISFIT = 0.08  # A membrane whose relative residuals are this large does not account for the thresholds.
_NONE = (math.nan, math.nan)

# (durations, time constant) -> each threshold as a multiple of the rheobase
Law = Callable[[Floats, float], Floats]


@dataclass(frozen=True)
class StrengthDuration:
    """The rheobase is in the thresholds' unit. Both numbers are NaN where `note` says why there are none."""

    method: str
    rheobase: float = math.nan
    time_constant: float = math.nan
    interval: tuple[float, float] = _NONE
    rss: float = math.nan
    note: str = ""
    #: The time constant is a first-order membrane's. Any other only describes the curve.
    of_membrane: bool = False


def not_rectangular(method: str) -> str:
    """The note on a classical law that was fitted to pulses of another shape."""
    name = "Lapicque" if method == "lapicque" else "Weiss"
    return (
        f"{name}'s law assumes rectangular pulses, so its constant is descriptive: "
        "this is not the membrane's time constant"
    )


def fit_strength_duration(
    durations: ArrayLike,
    thresholds: ArrayLike,
    method: str = "weiss",
    waveforms: Mapping[float, Trace] | None = None,
) -> StrengthDuration:
    """Fit one curve; durations are in seconds. `waveforms` holds each duration's field per unit stimulus."""
    if method == "weiss":
        return _charge_regression(*_points(durations, thresholds))
    return fit_shared([(durations, thresholds)], method, waveforms)[0]


def fit_shared(
    curves: Sequence[tuple[ArrayLike, ArrayLike]], method: str, waveforms: Mapping[float, Trace] | None = None
) -> list[StrengthDuration]:
    """One time constant for all the curves, and a rheobase for each."""
    method = "weiss-relative" if method == "weiss" else method
    points = [_points(*curve) for curve in curves]
    if not any(len(np.unique(durations)) > 1 for durations, _ in points):
        return [_too_few(method)] * len(curves)
    durations, thresholds = (np.concatenate(column) for column in zip(*points, strict=True))
    which = np.repeat(np.arange(len(points)), [len(each) for each, _ in points])
    weights = np.ones(len(which)) if method == "weiss-current" else 1 / thresholds
    law = threshold_law(method, waveforms)

    def solve(shape: Floats) -> tuple[Floats, Floats]:
        column, target = shape * weights, thresholds * weights
        with np.errstate(invalid="ignore"):
            sums = (np.bincount(which, column * other, len(points)) for other in (target, column))
            rheobases = next(sums) / next(sums)
        return rheobases, rheobases[which] * column - target

    def residuals(log_tau: float) -> Floats:
        return solve(law(durations, math.exp(log_tau)))[1]

    log_tau = _minimum(residuals, math.log(durations.min() / _REACH), math.log(durations.max() * _REACH))
    constant = solve(np.ones(len(which)))[1]
    rss = math.inf if log_tau is None else float(np.sum(residuals(log_tau) ** 2))
    if log_tau is None or rss > 0.9 * float(constant @ constant):
        note = "no time constant makes this law follow the thresholds"
        return [StrengthDuration(method, note=note)] * len(curves)
    tau = math.exp(log_tau)
    slope = (residuals(log_tau + 1e-4) - residuals(log_tau - 1e-4)) / (2e-4 * tau)
    df = len(which) - len(np.unique(which)) - 1
    ends = signed_interval(tau, math.sqrt(rss / df / float(slope @ slope)), df) if df > 0 else _NONE
    note, misfit = "", math.sqrt(rss / max(df, 1))
    if method == "waveform" and misfit > _MISFIT:
        note = (
            f"the thresholds lie {misfit * 100:.0f} % from the best first-order membrane's, so its constant "
            "is descriptive: this is not the membrane's time constant"
        )
    of_membrane = method == "waveform" and not note
    return [
        StrengthDuration(method, rheobase, tau, ends, rss, note, of_membrane)
        if math.isfinite(rheobase)
        else _too_few(method)
        for rheobase in solve(law(durations, tau))[0].tolist()
    ]


def threshold_law(method: str, waveforms: Mapping[float, Trace] | None = None) -> Law:
    """The curve that a method fits."""
    if method not in METHODS:
        raise InputError(f'"{method}" is no method; use one of: {", ".join(METHODS)}')
    if method == "lapicque":
        return lambda durations, tau: -1 / np.expm1(-durations / tau)
    if method != "waveform":
        return lambda durations, tau: 1 + tau / durations

    def law(durations: Floats, tau: float) -> Floats:
        widths, which = np.unique(durations, return_inverse=True)
        peaks = [membrane_peak(_waveform(waveforms or {}, width), tau) for width in widths]
        return np.asarray(1 / np.maximum(peaks, 1e-100)[which])

    return law


def membrane_peak(field: Trace, tau: float) -> float:
    """The greatest depolarisation of a first-order membrane; a steady field of 1 would give 1."""
    between = (field.samples[1:] + field.samples[:-1]) / 2
    count = len(between)
    kernel = -math.expm1(-1 / (field.rate * tau)) * np.exp(-np.arange(count) / (field.rate * tau))
    size = 1 << (2 * count - 1).bit_length()
    spectrum = np.fft.rfft(between, size) * np.fft.rfft(kernel, size)
    return float(np.fft.irfft(spectrum, size)[:count].max())


def _waveform(waveforms: Mapping[float, Trace], duration: float) -> Trace:
    for width, waveform in waveforms.items():
        if math.isclose(width, duration, rel_tol=1e-6):
            return waveform
    held = ", ".join(units.show(width, "s") for width in waveforms) or "none"
    raise InputError(f"there is no waveform for {units.show(duration, 's')}; those given are: {held}")


def _points(durations: ArrayLike, thresholds: ArrayLike) -> tuple[Floats, Floats]:
    widths, levels = paired(durations, thresholds)
    # Cathodal currents are often written as negative.
    levels = -levels if (levels < 0).all() else levels
    for name, values in (("duration", widths), ("threshold", levels)):
        if not ((values > 1e-30) & (values < 1e30)).all():
            odd = values[(values <= 1e-30) | (values >= 1e30)][0]
            raise InputError(
                f"a {name} of {odd:g} cannot be fitted; each must be a measured value above zero"
            )
    return widths, levels


def _too_few(method: str) -> StrengthDuration:
    return StrengthDuration(method, note="a fit needs thresholds at two durations or more")


def _charge_regression(durations: Floats, thresholds: Floats) -> StrengthDuration:
    if len(np.unique(durations)) < 2:
        return _too_few("weiss")
    charge, along = durations * thresholds, durations - durations.mean()
    rheobase = float(along @ charge / (along @ along))
    if rheobase <= 0 or charge.mean() <= rheobase * durations.mean():
        return StrengthDuration("weiss", note="the charge line gives no positive rheobase and time constant")
    tau = float(charge.mean() / rheobase - durations.mean())
    rss = float(np.sum((charge - rheobase * (durations + tau)) ** 2))
    df = len(durations) - 2
    leverage = 1 / len(durations) + (tau + float(durations.mean())) ** 2 / float(along @ along)
    ends = signed_interval(tau, math.sqrt(rss / df * leverage) / rheobase, df) if df else _NONE
    return StrengthDuration("weiss", rheobase, tau, ends, rss)


def _minimum(residuals: Callable[[float], Floats], low: float, high: float) -> float | None:
    """The least sum of squares by a grid and golden sections; None if it lies at an end."""

    def cost(value: float) -> float:
        return float(np.sum(residuals(value) ** 2))

    grid = np.linspace(low, high, 30)
    best = int(np.argmin([cost(value) for value in grid]))
    if best in (0, len(grid) - 1):
        return None
    ratio = (math.sqrt(5) - 1) / 2
    near, far = float(grid[best - 1]), float(grid[best + 1])
    inner = far + ratio * (near - far)
    least = cost(inner)
    while abs(far - near) > 1e-8:
        probe = near + ratio * (far - near)
        trial = cost(probe)
        if trial < least:
            near, inner, least = inner, probe, trial
        else:
            near, far = probe, near
    return inner
