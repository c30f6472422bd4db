"""Several animals together: who is kept, normalisation, and the comparisons between durations and set-ups."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np

from stimrig.analysis.statistics import bin_edges, binned_curve
from stimrig.errors import InputError
from stimrig.results.analysis import Analysis
from stimrig.results.comparison import Comparison, Level, Statistics, Values, common, has, ordered
from stimrig.results.control_quality import dirty_channels
from stimrig.results.controls import verdict
from stimrig.results.curves import Curve
from stimrig.results.departures import departure_notes
from stimrig.results.mmax import electrical_maxima, mmax_notes
from stimrig.results.records import number
from stimrig.results.saturation import beyond_the_muscle, only_the_foot, qualify_curves
from stimrig.results.saved import UNLIKE_WINDOWS, is_as_saved, unlike_settings
from stimrig.results.series import CONTROLS, CurveKey, Group, describe, setup_keys, tidy

FACTORS = ("duration_us", "coil", "capacitance_uf", "gap_mm", "reversed")
ALL_MUSCLES = "mean of muscles"
_FOOT_NOTE = (
    "Curves that stay under 20 % of the muscle's maximum without levelling off say nothing of A, B or C, and "
    "are left out of those means and tests. The animals that remain there are the more excitable."
)

#: Subject -> level -> channel -> curve
Design = dict[str, dict[Level, dict[str, Curve]]]


@dataclass(frozen=True)
class CohortMember:
    """`scales` holds what each muscle's amplitudes are divided by."""

    analysis: Analysis
    scales: dict[str, float]


def _keys(series: CurveKey) -> Group:
    return setup_keys(series) | {
        "duration_us": None if series.duration is None else tidy(series.duration * 1e6)
    }


def _levels(analysis: Analysis, factor: str) -> dict[Level, dict[str, Curve]]:
    """The largest set of an animal's series that differ in this factor alone."""
    curves: dict[CurveKey, dict[str, Curve]] = defaultdict(dict)
    for curve in analysis.curves:
        if curve.series.kind not in CONTROLS | {"manual"}:
            curves[curve.series][curve.channel] = curve
    sets: dict[tuple[object, ...], list[CurveKey]] = defaultdict(list)
    for series in curves:
        keys = _keys(series)
        sets[tuple(keys.get(other) for other in FACTORS if other != factor)].append(series)
    best: dict[Level, dict[str, Curve]] = {}
    sizes = Counter(series.block for series in curves)
    for members in sets.values():
        # Where a level was measured twice, the block that was made for this comparison is taken.
        shares = Counter(series.block for series in members)
        found: dict[Level, dict[str, Curve]] = {}
        departed = {each: bool(analysis.departure(each.block, each.conditions)) for each in members}
        for series in sorted(
            members, key=lambda each: (departed[each], -shares[each.block], sizes[each.block])
        ):
            level = _keys(series).get(factor)
            found.setdefault("" if level is None else level, curves[series])
        best = max(best, found, key=len)
    return best


def _names(analyses: Sequence[Analysis]) -> list[str]:
    """Each animal's own name, or its file's where two share one."""
    paths = [analysis.session.path for analysis in analyses]
    seen: dict[object, object] = {}
    for analysis, path in zip(analyses, paths, strict=True):
        header = analysis.header
        identity = (header.created, header.seed, repr(header.source), repr(analysis.maxima))
        if identity in seen:
            raise InputError(f"{seen[identity]} and {path} are the same recording; give each animal once")
        seen[identity] = path
    options = [
        [analysis.name for analysis in analyses],
        [path.stem if path else "" for path in paths],
        [str(path) for path in paths],
    ]
    unique = (names for names in options if len(set(names)) == len(names))
    return next(unique, [f"animal {index + 1}" for index in range(len(analyses))])


class Cohort:
    """One session per animal. An animal whose controls drifted is left out, unless `keep_rejected`."""

    def __init__(self, analyses: Sequence[Analysis], keep_rejected: bool = False) -> None:
        self.analyses = dict(zip(_names(analyses), analyses, strict=True))
        self.verdicts = {name: verdict(analysis) for name, analysis in self.analyses.items()}
        #: Name -> why the animal is left out altogether.
        self.dropped: dict[str, str] = {}
        for name, analysis in self.analyses.items():
            if not analysis.curves:
                self.dropped[name] = "the session has no recruitment curve"
            elif self.verdicts[name].outcome == "rejected" and not keep_rejected:
                self.dropped[name] = f"rejected by its controls: {self.verdicts[name].reason}"
        kept = {name: analysis for name, analysis in self.analyses.items() if name not in self.dropped}
        axes = {analysis.curves[0].x_unit: name for name, analysis in kept.items()}
        if len(axes) > 1:
            found = ", but ".join(
                f"those of {name} {f'are in {unit}' if unit else 'have no unit'}"
                for unit, name in axes.items()
            )
            raise InputError(f"these sessions cannot be compared, since their stimuli differ: {found}")
        self.x_unit = next(iter(axes), "")

        electrical = {name: next(iter(electrical_maxima(each).values()), {}) for name, each in kept.items()}
        everyone = all(
            electrical[name].get(curve.channel, 0) > 0 for name in kept for curve in kept[name].curves
        )
        self.normalised_to = "electrical maximum" if everyone else "largest response"
        self.animals = {
            name: CohortMember(analysis, electrical[name] if everyone else analysis.maxima)
            for name, analysis in kept.items()
        }
        self.channels = list(dict.fromkeys(curve.channel for each in kept.values() for curve in each.curves))

    @property
    def example(self) -> Curve:
        """A curve whose stimulus is named like everyone's."""
        return next(iter(self.animals.values())).analysis.curves[0]

    @cached_property
    def as_saved(self) -> list[str]:
        """Those that are analysed as was saved in their sessions, whatever the axis."""
        return [name for name, each in self.analyses.items() if is_as_saved(each)]

    @cached_property
    def unlike_settings(self) -> list[str]:
        return unlike_settings({name: animal.analysis.settings for name, animal in self.animals.items()})

    @cached_property
    def designs(self) -> dict[str, Design]:
        """The factors that vary within any animal; with none, the one curve of each under `duration_us`."""
        found = {
            factor: {name: _levels(animal.analysis, factor) for name, animal in self.animals.items()}
            for factor in FACTORS
        }
        varied = {
            key: design for key, design in found.items() if any(len(row) > 1 for row in design.values())
        }
        return varied or ({"duration_us": found["duration_us"]} if self.animals else {})

    def values(self, factor: str, channel: str, name: str) -> Values:
        """`A` (normalised), `B`, `C` or `criterion`, of one channel or of `ALL_MUSCLES`."""
        found: dict[str, dict[Level, float]] = {}
        for subject, row in self.designs[factor].items():
            if channel != ALL_MUSCLES:
                found[subject] = {level: self._value(subject, row[level].get(channel), name) for level in row}
                continue
            # The same muscles at every level, so that a missing one is not taken for an effect.
            table = [
                [self._value(subject, row[level].get(each), name) for level in row] for each in self.channels
            ]
            complete = [values for values in table if all(map(math.isfinite, values))]
            found[subject] = {
                level: fmean(values[index] for values in complete) if complete else math.nan
                for index, level in enumerate(row)
            }
        return found

    def _foot(self, subject: str, curve: Curve) -> bool:
        return only_the_foot(curve, self.animals[subject].scales.get(curve.channel, 0.0))

    def _value(self, subject: str, curve: Curve | None, name: str) -> float:
        if curve is None:
            return math.nan
        if name == "criterion":
            return curve.criterion.value
        if self._foot(subject, curve):
            return math.nan
        value: float = getattr(curve.fit, name)
        return value / (self.animals[subject].scales[curve.channel] or math.nan) if name == "A" else value

    @cached_property
    def statistics(self) -> Statistics:
        result = Statistics()
        result.controls = [{"subject": name, **each.record()} for name, each in self.verdicts.items()]
        for name, reason in self.dropped.items():
            result.drop(name, "everything", reason)
        by_mmax = self.normalised_to == "electrical maximum"
        whole = "Mmax" if by_mmax else self.normalised_to
        result.notes.append(f"Amplitudes and the plateau (A) are fractions of each muscle's {whole}.")
        for name in self.animals if by_mmax else ():
            result.notes += [f"{name}: {note}." for note in mmax_notes(self.analyses[name])]
        for name in self.animals:
            result.notes += [f"{name}: {note}" for note in departure_notes(self.analyses[name])]
            if dirt := dirty_channels(self.analyses[name].curves):
                result.notes.append(f"{name} has dirty sweeps ({dirt}); `stimrig fit` names the cures.")
        kept = [self.analyses[name] for name in self.animals]
        sessions = [analysis.session for analysis in kept]
        if len({session.header.simulated for session in sessions}) > 1:
            result.notes.append("Simulated and real sessions are mixed.")
        if any(len({each.settings.window_of(c) for each in kept}) > 1 for c in self.channels):
            result.notes.append("The sessions were measured with different windows.")
        result.notes += [note for note in self.unlike_settings if not note.startswith(UNLIKE_WINDOWS)]
        ids = [session.subject.get("id") for session in sessions]
        if twice := [name for name, count in Counter(ids).items() if name and count > 1]:
            result.notes.append(f"Several sessions name the animal {twice[0]}; each counts as an animal.")
        if len(self.animals) < 2:
            result.notes.append("Tests need two or more animals.")
        for factor in self.designs:
            for channel in self.channels:
                self._fits(result, factor, channel)
                self._bins(result, factor, channel)
            for channel in self.channels:
                self._criteria(result, factor, channel)
            if len(self.channels) > 1:
                self._criteria(result, factor, ALL_MUSCLES)
        return result

    def _about(self, factor: str, channel: str, name: str) -> Comparison:
        unit = {"A": "", "B": f"1/{self.x_unit}" if self.x_unit else ""}.get(name, self.x_unit)
        return {"value": name, "unit": unit, "within": factor, "group": {"channel": channel}}

    def _why_missing(self, factor: str, channel: str, subject: str, levels: Sequence[Level]) -> str:
        curves = {level: self.designs[factor][subject].get(level, {}).get(channel) for level in levels}
        causes: dict[str, list[str]] = defaultdict(list)
        for level, curve in curves.items():
            cause = "no curve" if curve is None else "no threshold"
            if curve is not None and self._foot(subject, curve):
                cause = "only the foot of the curve"
            elif curve is not None and not curve.fit.finite:
                causes_of = {"no_response": "no response", "non_monotonic": "a curve that rises and falls"}
                cause = causes_of.get(curve.fit.status, "the fit failed")
            causes[cause].append(describe({factor: level}))
        return "; ".join(f"{cause} at {', '.join(where)}" for cause, where in causes.items())

    def _curves(self, factor: str, channel: str) -> dict[tuple[str, Level], Curve]:
        """By subject and level."""
        rows = self.designs[factor].items()
        return {(name, at): row[at][channel] for name, row in rows for at in row if channel in row[at]}

    def _plausible(self, result: Statistics, factor: str, channel: str) -> Values:
        """The values of A, less those of which one would spoil a mean."""
        values = {subject: dict(row) for subject, row in self.values(factor, channel, "A").items()}
        for (subject, level), curve in self._curves(factor, channel).items():
            if self._foot(subject, curve):
                scope = f"the means of A, B and C of {channel} at {describe({factor: level})}"
                result.drop(subject, scope, "its responses reach only the foot of the curve")
                if _FOOT_NOTE not in result.notes:
                    result.notes.append(_FOOT_NOTE)
            elif beyond_the_muscle(curve, self.animals[subject].scales[channel]):
                why = f"it is extrapolated to {values[subject].pop(level):.2g} times the muscle's maximum"
                result.drop(subject, f"the mean A of {channel} at {describe({factor: level})}", why)
        return values

    def _fits(self, result: Statistics, factor: str, channel: str) -> None:
        values = self.values(factor, channel, "C")
        every, levels = ordered(values), common(values)
        scope = f"the ANOVA of {channel} by {factor_name(factor)}"
        own = [each.get(channel) for row in self.designs[factor].values() for each in row.values()]
        if peaked := sum(curve is not None and curve.fit.status == "non_monotonic" for curve in own):
            result.notes.append(
                f"In {peaked} of {len(own)} curves of {channel} by {factor_name(factor)} the response rises "
                "and falls. These have no A, B or C, and are compared by their thresholds alone."
            )
        tested = False
        for name in "ABC":
            about, measured = self._about(factor, channel, name), self.values(factor, channel, name)
            result.add_means(
                about, self._plausible(result, factor, channel) if name == "A" else measured, every
            )
            if result.add_anova(about, measured, levels):
                tested = True
                if name == "A":
                    qualify_curves(result, measured, self._curves(factor, channel), scope)
        if len(every) < 2 or len(values) < 2:
            return
        if lacking := [describe({factor: level}) for level in every if level not in levels]:
            result.notes.append(
                f"Left out of {scope}, since most animals have no fit there: {', '.join(lacking)}."
            )
        if not tested:
            result.notes.append(f"Too few complete animals remain for {scope}.")
        for subject, row in values.items():
            if missing := [level for level in levels if not has(row, level)]:
                result.drop(subject, scope, self._why_missing(factor, channel, subject, missing))
        curves = [
            row[level].get(channel)
            for row in self.designs[factor].values()
            for level in levels
            if level in row
        ]
        if tested and (count := sum(c is not None and c.fit.status == "not_saturated" for c in curves)):
            result.notes.append(
                f"In {scope}, {count} of {len(curves)} curves do not saturate: "
                "their plateau (A) and midpoint (C) are uncertain."
            )

    def _criteria(self, result: Statistics, factor: str, channel: str) -> None:
        about, values = self._about(factor, channel, "criterion"), self.values(factor, channel, "criterion")
        levels = ordered(values)
        result.add_means(about, values, levels)
        reference = (300 if 300 in levels else levels[-1]) if factor == "duration_us" and levels else None
        result.add_t_tests(about, values, levels, reference)
        tests = "some of the t-tests" if len(levels) > 2 else "the t-tests"
        scope = f"{tests} of {channel} by {factor_name(factor)}"
        note = (
            f"Some animals have no threshold at some {factor_name(factor)}. If they are the least excitable, "
            "the mean there is too low."
        )
        for subject, row in values.items():
            if len(levels) > 1 and (missing := [level for level in levels if not has(row, level)]):
                why = "no muscle has a threshold at every level"
                if channel != ALL_MUSCLES or any(level not in row for level in missing):
                    why = self._why_missing(factor, channel, subject, missing)
                result.drop(subject, scope, why)
                if note not in result.notes and all(level in row for level in missing):
                    result.notes.append(note)

    def _bins(self, result: Statistics, factor: str, channel: str) -> None:
        by_level = defaultdict(list)
        for subject, row in self.designs[factor].items():
            scale = self.animals[subject].scales.get(channel)
            for level, curves in row.items():
                if scale and (curve := curves.get(channel)) and (known := np.isfinite(curve.x)).any():
                    by_level[level].append((curve.x[known], curve.y[known] / scale))
        for level in ordered({"": dict.fromkeys(by_level, 0.0)}):
            bins = binned_curve(by_level[level], bin_edges(np.concatenate([x for x, _ in by_level[level]])))
            points = [{"x": b.x, "mean": b.mean, "se": number(b.standard_error), "n": b.n} for b in bins]
            result.binned.append(
                {
                    "value": "amplitude",
                    "x_unit": self.x_unit,
                    "within": factor,
                    "group": {"channel": channel},
                    "level": level,
                    "bins": points,
                }
            )


def factor_name(factor: str) -> str:
    """`duration` for `duration_us`."""
    return "direction" if factor == "reversed" else factor.partition("_")[0]
