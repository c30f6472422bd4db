"""A session's strength-duration curves: the criterion against the pulse's duration."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stimrig.analysis.strength_duration import StrengthDuration, fit_strength_duration, not_rectangular
from stimrig.results.analysis import Analysis
from stimrig.results.curves import Curve
from stimrig.results.records import Point, StrengthDurationRecord, number, pair, strength_record
from stimrig.results.series import CONTROLS, Group, describe, tidy
from stimrig.trace import Floats, Trace
from stimrig.units import parse, show

REFERENCE = 300e-6
_AVERAGED = 30  # strongest pulses whose currents give a duration's waveform
#: In ln voltage. A rise this far beyond a first-order membrane's is more than the currents' own error.
_BEYOND = 0.03
#: One of this size is too large to pass for scatter, even where the intervals cannot confirm it.
_SUSPECT = 0.06
_ALL_PEAKED = (
    "every pulse lasts until the current is near its peak, so a first-order membrane has one threshold "
    "for them all"
)


@dataclass(frozen=True, eq=False)
class StrengthDurationCurves:
    """One channel's criteria by rising duration; NaN where a curve has none.

    For an imported session `energies` holds the intensities.
    """

    group: Group
    channel: str
    curves: Sequence[Curve]
    #: The most that the rig may be charged to.
    highest_voltage: float = math.inf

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
        if method == "waveform" and (why := self._why_no_membrane()):
            return StrengthDuration(method, note=why)
        levels = self.voltages if self.magnetic else self.energies
        waveforms = self.waveforms if method == "waveform" else None
        fit = fit_strength_duration(self.durations, np.where(levels > 0, levels, np.nan), method, waveforms)
        if self.magnetic and method != "waveform" and not fit.note:
            return replace(fit, note=not_rectangular(method))
        if waveforms and fit.time_constant < 2 / min(field.rate for field in waveforms.values()):
            return StrengthDuration(method, note="the current's samples are too far apart for this membrane")
        return fit

    def _why_no_membrane(self) -> str:
        """Shorter pulses are advised only where such a membrane is possible, and the rig could excite it.

        The slowest membrane follows the peak current. No first-order membrane's threshold rises more than
        that one's as the pulse is shortened.
        """
        peaks = np.array([np.cumsum(field.samples).max() / field.rate for field in self.waveforms.values()])
        all_peaked = bool(peaks.min() > 0.95 * peaks.max())
        known = np.flatnonzero(self.voltages > 0)
        if len(known) < 2:
            return "a fit needs thresholds at two durations or more"
        first, longer = known[0], known[1:][-3:]
        logs, errors = np.log(self.voltages[known]), np.array([_log_error(each) for each in self.curves])
        rise = math.exp(logs[0] - logs[1:][-3:].mean())
        allowed = max(1.0, math.exp(np.log(peaks[longer]).mean()) / peaks[first])
        beyond = math.log(rise / allowed)
        error = math.hypot(errors[first], math.hypot(*errors[longer]) / len(longer))
        found = (
            f"{show(self.durations[first], 's')} needs {rise:.2f} times the voltage of the longest pulses, "
            f"where a first-order membrane allows {allowed:.2f}"
        )
        if beyond > max(_BEYOND, 2 * error):
            return f"{found}; this nerve is no such membrane, so no pulse duration would give its constant"
        if beyond > _SUSPECT:
            return f"{found}; the thresholds are too uncertain to tell whether this nerve is such a membrane"
        if not all_peaked:
            return ""
        # Halfway to its peak, the current has some 70 % of its height.
        field = self.waveforms[float(self.durations[self.reference])]
        useful = float(field.times[np.cumsum(field.samples).argmax()]) / 2
        needed = self.voltages[first] * math.sqrt(2)
        if known[0] or needed > self.highest_voltage:
            return f"{_ALL_PEAKED}; the rig may lack the voltage to excite this nerve in less time"
        return (
            f"{_ALL_PEAKED}; a strength-duration time constant needs shorter pulses, of "
            f"{show(useful, 's', 2)} or less, which will show whether this nerve is such a membrane"
        )

    def fits(self, method: str | None = None) -> list[StrengthDuration]:
        """`fit`, after Lapicque's law where the default method gives no time constant."""
        first = self.fit(method)
        if method is None and first.method == "waveform" and math.isnan(first.time_constant):
            return [self.fit("lapicque"), first]
        return [first]

    @cached_property
    def quality(self) -> dict[str, str]:
        """The curves' findings: for each word, the durations that have it and the first one's note."""
        notes: dict[str, dict[str, str]] = defaultdict(dict)
        for duration, curve in zip(self.durations, self.curves, strict=True):
            for word, note in curve.quality.items():
                notes[word][show(duration, "s")] = note
        return {
            word: f"the thresholds at {', '.join(own)} rest on dirty sweeps: {next(iter(own.values()))}"
            for word, own in notes.items()
        }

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
        records = [strength_record(group, fit, unit) for fit in self.fits(method)]
        for record in records:
            record.update({"relative_to_us": reference, "points": self.points(), "quality": [*self.quality]})
            record["notes"] += self.quality.values()
        return records


def _log_error(curve: Curve) -> float:
    """The standard error of ln threshold voltage, from its interval; infinite where it has none."""
    low, high = curve.voltage_criterion.interval
    return math.log(high / low) / 4 if 0 < low <= high else math.inf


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
    limit = analysis.header.rig.get("limits", {}).get("voltage") if sets else None
    highest = parse(limit, "V") if limit else math.inf
    return [StrengthDurationCurves(common_group(each), each[0].channel, each, highest) for each in sets]


def common_group(curves: Sequence[Curve]) -> Group:
    """The keys on which these curves agree."""
    first = curves[0].group
    return {key: value for key, value in first.items() if all(c.group[key] == value for c in curves)}
