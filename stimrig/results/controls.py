"""The blocks around the experiment itself: coil position, and the controls' verdict."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import Literal, NotRequired, TypedDict

from stimrig import units
from stimrig.analysis.drift import LIMIT, drift
from stimrig.record.events import BlockStarted, Result
from stimrig.results.analysis import Analysis
from stimrig.results.control_quality import controls_doubt
from stimrig.results.curves import Curve
from stimrig.results.mmax import electrical_maxima as electrical_maxima
from stimrig.results.mmax import mmax_notes
from stimrig.results.records import number
from stimrig.results.series import CONTROLS, POSITIONS
from stimrig.trial import Trial

_UNKNOWN = (math.nan, math.nan, math.nan)


class StabilityRecord(TypedDict):
    subject: NotRequired[str]
    verdict: str
    reason: str
    criterion_change_percent: float | None
    maximum_change_percent: float | None
    limit_percent: float


@dataclass(frozen=True)
class StabilityResult:
    """`criterion` (J) and `maximum` (V) are each the first value, the last, and the relative change."""

    outcome: Literal["accepted", "rejected", "unchecked"]
    reason: str
    criterion: tuple[float, float, float] = _UNKNOWN
    maximum: tuple[float, float, float] = _UNKNOWN
    limit: float = LIMIT

    def record(self) -> StabilityRecord:
        return {
            "verdict": self.outcome,
            "reason": self.reason,
            "criterion_change_percent": number(self.criterion[2], 100),
            "maximum_change_percent": number(self.maximum[2], 100),
            "limit_percent": round(self.limit * 100, 9),
        }


def _amplitudes(analysis: Analysis, trials: Iterable[Trial]) -> dict[str, list[float]]:
    found = defaultdict(list)
    for trial in trials:
        for channel in trial.sweeps:
            if not math.isnan(size := analysis.measures(trial.number, channel).size):
                found[channel].append(size)
    return found


def positions(analysis: Analysis) -> dict[str, dict[float, dict[str, float]]]:
    """For each block that sought the coil's position: by offset, each muscle's mean response.

    An adaptive block's places are shown at the one voltage at which it tried them all.
    """
    blocks: dict[str, dict[float, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    trials = [trial for trial in analysis.usable() if trial.kind in POSITIONS]
    tried = {(trial.block, trial.set_voltage, trial.conditions) for trial in trials}
    places_at = Counter((block, voltage) for block, voltage, _ in tried)
    surveyed = dict(sorted(places_at, key=lambda at: (places_at[at], at[1])))  # Each block keeps its last.
    for trial in trials:
        if trial.kind == "position" or trial.set_voltage == surveyed[trial.block]:
            blocks[trial.block][trial.conditions.offset if trial.conditions else 0.0].append(trial)
    return {
        block: {
            offset: {name: fmean(sizes) for name, sizes in _amplitudes(analysis, places[offset]).items()}
            for offset in sorted(places)
        }
        for block, places in blocks.items()
    }


def _limit(analysis: Analysis) -> float:
    """That of the protocol's own verdict block, if it had one."""
    tables = [block.table for block in analysis.session.of(BlockStarted)]
    stated = [table["limit"] for table in tables if table.get("kind") == "verdict" and "limit" in table]
    return units.parse(stated[-1], "%") if stated else LIMIT


def _controls(analysis: Analysis) -> list[dict[str, Curve]]:
    """Each control's curves by channel. One that ended for want of a response has none."""
    found: dict[str, dict[str, Curve]] = {}
    curves = [curve for curve in analysis.curves if curve.series.kind in CONTROLS]
    for curve in curves:
        if curve.series.duration == curves[0].series.duration:
            found.setdefault(curve.series.block, {})[curve.channel] = curve
    skipped = {
        result.run
        for result in analysis.session.of(Result)
        if result.kind in CONTROLS and not result.data.get("pulses")
    }
    started = analysis.session.of(BlockStarted)
    order = {block.name: block.run for block in started}
    found |= {block.name: {} for block in started if block.run in skipped}
    return [found[name] for name in sorted(found, key=lambda name: order.get(name, 0))]


def _control_thresholds(analysis: Analysis) -> list[dict[str, float]]:
    """Each control's threshold energies. An adaptive last control's are found by its shift from the first."""
    controls = _controls(analysis)
    thresholds = [{name: curve.energy_criterion.value for name, curve in each.items()} for each in controls]
    for name, last in controls[-1].items() if len(controls) > 1 else ():
        first, before, after = controls[0].get(name), thresholds[0].get(name, 0.0), thresholds[-1][name]
        if first and first.pool and last.pool and first.pooled and last.pooled and before > 0 and after > 0:
            thresholds[-1][name] = before * first.pool.threshold_ratio(last.pool, name, after / before)
    return thresholds


def _unlike_controls(analysis: Analysis) -> str:
    """Why the thresholds say nothing of drift, if a skip or a move gave the controls different set-ups."""
    controls = _controls(analysis)
    ends = [curve.series for each in controls[:1] + controls[1:][-1:] for curve in each.values()]
    if len({series.conditions for series in ends}) > 1:
        for series in ends:
            if controls[1:] and (departure := analysis.departure(series.block, series.conditions)):
                return f'the thresholds cannot be compared, since "{series.block}" ran with {departure}'
    return ""


def verdict(analysis: Analysis) -> StabilityResult:
    """The last controls against the first, from the raw data with the analysis's settings and exclusions."""
    limit = _limit(analysis)
    runs = {"threshold": _control_thresholds(analysis), "Mmax": list(electrical_maxima(analysis).values())}
    repeated = {name: (each[0], each[-1]) for name, each in runs.items() if len(each) > 1}
    if unlike := _unlike_controls(analysis):
        del repeated["threshold"]
    changes = {name: drift(*ends) for name, ends in repeated.items()}
    if not changes:
        return StabilityResult("unchecked", unlike or "the session has no repeated control", limit=limit)

    words, failed = [], False
    for name, (_, _, change) in changes.items():
        if not math.isnan(change):
            words.append(f"the {name} moved by {change * 100:+z.1f} %")
            failed = failed or abs(change) >= limit
        elif any(value > 0 for value in repeated[name][0].values()):
            words.append(f"the last control gave no {name}")
            failed = True
        else:
            words.append(f"the first control gave no {name}")
    complete = all(not math.isnan(change) for _, _, change in changes.values())
    doubt = controls_doubt(analysis) + (f"; {unlike}" if unlike else "")
    return StabilityResult(
        "rejected" if failed else "accepted" if complete and not doubt else "unchecked",
        "; ".join([f"{' and '.join(words)} (limit {units.show(limit, '%')}){doubt}", *mmax_notes(analysis)]),
        changes.get("threshold", _UNKNOWN),
        changes.get("Mmax", _UNKNOWN),
        limit,
    )
