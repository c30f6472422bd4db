"""The thresholds that a session's hunts found, from its trials as they are now measured and excluded."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TypedDict

from stimrig.analysis.measures import AMPLITUDE
from stimrig.results.points import Measured
from stimrig.results.quality import curve_quality
from stimrig.results.records import Interval
from stimrig.results.series import tidy
from stimrig.results.settings import Settings
from stimrig.trial import Trial

#: Responses of up to so many times the level decide the threshold.
_NEAR = 2.0
_NO_INTERVAL = "dirty sweeps move the threshold by an unknown amount, so it has no interval"


class HuntRecord(TypedDict):
    block: str
    duration_us: float | None
    level_mv: float
    n: int
    threshold_v: float | None
    threshold_ci_v: Interval
    energy_j: float | None
    #: What is wrong with the sweeps, as stable words. With any, the threshold has no interval.
    quality: list[str]
    notes: list[str]


def hunt_records(trials: Sequence[Trial], measured: Measured, settings: Settings) -> list[HuntRecord]:
    """One record per block among `trials`. A hunt that never crossed its level has no threshold."""
    blocks: dict[str, list[Trial]] = defaultdict(list)
    for trial in trials:
        if trial.initial_voltage and "level_v" in trial.labels:
            blocks[trial.block].append(trial)
    return [_record(own, measured, settings) for own in blocks.values()]


def _findings(trials: Sequence[Trial], measured: Measured, settings: Settings) -> dict[str, str]:
    """By word, a note that names the muscles. Dirt is weighed against the level, however large they grow."""
    level = trials[0].labels["level_v"]
    notes: dict[str, dict[str, str]] = defaultdict(dict)
    for name in trials[0].labels["muscles"]:
        seen = [trial for trial in trials if name in measured[trial.number]]
        near = [trial for trial in seen if measured[trial.number][name].evoked <= _NEAR * level] or seen
        measures = [replace(measured[trial.number][name], chosen=AMPLITUDE.name) for trial in near]
        found = curve_quality(name, near, measures, settings.for_channel(name), _NEAR * level)
        for word, note in found.items():
            notes[word][name] = note
    return {word: f"in {', '.join(own)}, {next(iter(own.values()))}" for word, own in notes.items()}


def _record(trials: Sequence[Trial], measured: Measured, settings: Settings) -> HuntRecord:
    from stimrig.analysis.adaptive.hunt import hunt_estimate

    first = trials[0]
    level, muscles = first.labels["level_v"], first.labels["muscles"]

    def largest(trial: Trial) -> float:
        seen = (each.evoked for name, each in measured[trial.number].items() if name in muscles)
        return max(filter(math.isfinite, seen), default=math.nan)

    voltages = [trial.initial_voltage or 0.0 for trial in trials]
    found = hunt_estimate(voltages, [largest(trial) for trial in trials], level)
    per_volt = sum(trial.energy or 0.0 for trial in trials) / sum(each**2 for each in voltages)
    commanded, dirt = first.commanded_duration, _findings(trials, measured, settings)
    return {
        "block": first.block,
        "duration_us": None if commanded is None else tidy(commanded * 1e6),
        "level_mv": tidy(level * 1e3),
        "n": len(trials),
        "threshold_v": found[0] if found else None,
        "threshold_ci_v": list(found[1:]) if found and not dirt else [None, None],
        "energy_j": per_volt * found[0] ** 2 if found else None,
        "quality": list(dirt),
        "notes": [*dirt.values(), _NO_INTERVAL] if found and dirt else list(dirt.values()),
    }
