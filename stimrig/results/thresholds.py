"""A session's strength-duration curves: the criterion against the pulse's duration."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stimrig.analysis.strength_duration import StrengthDuration, fit_strength_duration
from stimrig.results.analysis import Analysis
from stimrig.results.curves import Curve
from stimrig.results.records import Point, StrengthDurationRecord, number, pair, strength_record
from stimrig.results.series import CONTROLS, Group, describe, tidy
from stimrig.trace import Floats, Trace

REFERENCE = 300e-6
_AVERAGED = 30  # strongest pulses whose currents give a duration's waveform
_NOT_RECTANGULAR = "{}'s law assumes rectangular pulses; this is not the membrane's time constant"
_ALL_PEAKED = (
    "every pulse lasts until the current is near its peak, so a first-order membrane has one threshold "
    "for them all; a strength-duration time constant needs shorter pulses"
)


@dataclass(frozen=True, eq=False)
class StrengthDurationCurves:
    """One channel's criteria by rising duration; NaN where a curve has none.

    For an imported session `energies` holds the intensities.
    """

    group: Group
    channel: str
    curves: Sequence[Curve]

    @property
    def label(self) -> str:
        return describe(self.group)

    @property
    def magnetic(self) -> bool:
        return self.curves[0].points.magnetic

    @property
    def durations(self) -> Floats:
        return np.array([curve.duration for curve in self.curves], dtype=float)

    @property
    def energies(self) -> Floats:
        return np.array([curve.energy_criterion.value for curve in self.curves])

    @property
    def voltages(self) -> Floats:
        return np.array([curve.voltage_criterion.value for curve in self.curves])

    @property
    def reference(self) -> int:
        """The index of 300 µs, or failing that of the longest duration."""
        return int(np.flatnonzero(np.isclose(self.durations, REFERENCE, atol=0)).max(initial=-1))

    def relative(self, values: Floats) -> Floats:
        """`energies` or `voltages` as fractions of that at the reference duration."""
        return np.asarray(values / values[self.reference])

    @cached_property
    def waveforms(self) -> dict[float, Trace]:
        """Each duration's induced field per volt, from the recorded current; the largest field is 1."""
        fields = {
            float(width): _field(curve) for width, curve in zip(self.durations, self.curves, strict=True)
        }
        found = {width: field for width, field in fields.items() if field is not None}
        if len(found) < len(fields):
            return {}
        top = float(found[float(self.durations[self.reference])].samples.max())
        return {width: replace(field, samples=field.samples / top) for width, field in found.items()}

    @cached_property
    def usual_fit(self) -> StrengthDuration:
        """By the default method, or by Lapicque's law where that gives no time constant."""
        return self.fits()[0]

    def fit(self, method: str | None = None) -> StrengthDuration:
        """To the criterion voltages: by default by the actual waveform, or for an import by Weiss's law."""
        method = method or ("waveform" if self.magnetic else "weiss")
        if method == "waveform" and not self.waveforms:
            return StrengthDuration(method, note="the coil current was not recorded")
        if method == "waveform" and _all_peaked(self.waveforms):
            return StrengthDuration(method, note=_ALL_PEAKED)
        levels = self.voltages if self.magnetic else self.energies
        waveforms = self.waveforms if method == "waveform" else None
        fit = fit_strength_duration(self.durations, np.where(levels > 0, levels, np.nan), method, waveforms)
        if self.magnetic and method != "waveform" and not fit.note:
            return replace(fit, note=_NOT_RECTANGULAR.format("Lapicque" if method == "lapicque" else "Weiss"))
        if waveforms and fit.time_constant < 2 / min(field.rate for field in waveforms.values()):
            return StrengthDuration(method, note="the current's samples are too far apart for this membrane")
        return fit

    def fits(self, method: str | None = None) -> list[StrengthDuration]:
        """`fit`, after Lapicque's law where the default method gives no time constant."""
        first = self.fit(method)
        if method is None and first.method == "waveform" and math.isnan(first.time_constant):
            return [self.fit("lapicque"), first]
        return [first]

    def points(self) -> list[Point]:
        """The criteria, absolute and relative, as JSON values."""
        name = "energy_j" if self.magnetic else "intensity"
        stem = name.removesuffix("_j")
        energies, voltages = self.relative(self.energies), self.relative(self.voltages)
        return [
            {
                "duration_us": tidy(float(self.durations[index]) * 1e6),
                name: number(curve.energy_criterion.value),
                name.replace(stem, f"{stem}_ci"): pair(curve.energy_criterion.interval),
                f"relative_{stem}": number(energies[index]),
                "voltage_v": number(curve.voltage_criterion.value),
                "voltage_ci_v": pair(curve.voltage_criterion.interval),
                "relative_voltage": number(voltages[index]),
            }
            for index, curve in enumerate(self.curves)
        ]

    def records(self, method: str | None = None) -> list[StrengthDurationRecord]:
        """As `stimrig strength-duration --json` prints them."""
        unit = "V" if self.magnetic else self.curves[0].x_unit
        reference = tidy(float(self.durations[self.reference]) * 1e6)
        group = self.group | {"channel": self.channel}
        return [
            strength_record(group, fit, unit) | {"relative_to_us": reference, "points": self.points()}
            for fit in self.fits(method)
        ]


def _all_peaked(fields: Mapping[float, Trace]) -> bool:
    """The peak currents are what the slowest membrane would see; a quicker one tells them apart less."""
    peaks = [float(np.cumsum(field.samples).max()) / field.rate for field in fields.values()]
    return min(peaks) > 0.95 * max(peaks)


def _field(curve: Curve) -> Trace | None:
    """dI/dt of the mean current per volt: as measured, or as predicted on a rig that does not measure it."""
    strongest = sorted(curve.points.trials, key=lambda trial: -(trial.initial_voltage or 0.0))
    for name in ("current", "predicted_current"):
        pulses = [
            (trial.traces[name], trial.initial_voltage)
            for trial in strongest
            if name in trial.traces and len(trial.traces[name].samples) > 2 and trial.initial_voltage
        ][:_AVERAGED]
        if pulses:
            first = pulses[0][0]
            total = sum(np.interp(first.times, trace.times, trace.samples) for trace, _ in pulses)
            current = np.asarray(total) / sum(volts for _, volts in pulses)
            current *= np.sign(current[np.abs(current).argmax()])
            field = np.diff(current, prepend=current[0]) * first.rate
            return Trace(field, first.rate, first.start) if field.max() > 0 else None
    return None


def strength_duration(analysis: Analysis) -> list[StrengthDurationCurves]:
    """A set for each block with several durations; blocks of one duration are joined if their set-up allows.

    Nothing is fitted until it is asked for.
    """
    blocks: dict[tuple[object, ...], list[Curve]] = defaultdict(list)
    for curve in analysis.curves:
        if curve.duration:
            blocks[curve.series.block, curve.series.conditions, curve.channel].append(curve)
    sets = [curves for curves in blocks.values() if len(curves) > 1]
    joined: dict[tuple[object, ...], dict[float | None, Curve]] = defaultdict(dict)
    for curve, *others in blocks.values():
        if not others and curve.series.kind not in CONTROLS | {"manual"}:
            setup = curve.series.conditions
            if setup and curve.series.duration is None:  # A thyristor's duration is set by its bank.
                setup = replace(setup, capacitance=0.0)
            joined[setup, curve.channel].setdefault(curve.duration, curve)
    sets += [
        sorted(c.values(), key=lambda curve: curve.duration or 0.0) for c in joined.values() if len(c) > 1
    ]
    return [StrengthDurationCurves(common_group(curves), curves[0].channel, curves) for curves in sets]


def common_group(curves: Sequence[Curve]) -> Group:
    """The keys on which these curves agree."""
    first = curves[0].group
    return {key: value for key, value in first.items() if all(c.group[key] == value for c in curves)}
