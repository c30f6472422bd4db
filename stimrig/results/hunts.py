"""The thresholds that a session's hunts found, from its trials as they are now measured and excluded."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TypedDict

from stimrig.results.points import Measured
from stimrig.results.records import Interval
from stimrig.results.series import tidy
from stimrig.trial import Trial


class HuntRecord(TypedDict):
    block: str
    duration_us: float | None
    level_mv: float
    n: int
    threshold_v: float | None
    threshold_ci_v: Interval
    energy_j: float | None


def hunt_records(trials: Sequence[Trial], measured: Measured) -> list[HuntRecord]:
    """One record per block among `trials`. A hunt that never crossed its level has no threshold."""
    blocks: dict[str, list[Trial]] = defaultdict(list)
    for trial in trials:
        if trial.initial_voltage and "level_v" in trial.labels:
            blocks[trial.block].append(trial)
    return [_record(own, measured) for own in blocks.values()]


def _record(trials: Sequence[Trial], measured: Measured) -> HuntRecord:
    from stimrig.analysis.adaptive.hunt import hunt_estimate

    first = trials[0]
    level, muscles = first.labels["level_v"], first.labels["muscles"]

    def largest(trial: Trial) -> float:
        seen = (each.evoked for name, each in measured[trial.number].items() if name in muscles)
        return max(filter(math.isfinite, seen), default=math.nan)

    voltages = [trial.initial_voltage or 0.0 for trial in trials]
    found = hunt_estimate(voltages, [largest(trial) for trial in trials], level)
    per_volt = sum(trial.energy or 0.0 for trial in trials) / sum(each**2 for each in voltages)
    commanded = first.commanded_duration
    return {
        "block": first.block,
        "duration_us": None if commanded is None else tidy(commanded * 1e6),
        "level_mv": tidy(level * 1e3),
        "n": len(trials),
        "threshold_v": found[0] if found else None,
        "threshold_ci_v": list(found[1:]) if found else [None, None],
        "energy_j": per_volt * found[0] ** 2 if found else None,
    }
