"""Which trials make one recruitment curve, and how curves are told apart."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stimrig.trial import Conditions, Trial

#: Kinds of block whose trials say nothing of how strongly a muscle can respond.
UNSTIMULATED = frozenset({"signal-check", "coil-check", "change", "bench-validation", "heat", "calibration"})
POOLED = frozenset({"adaptive-strength-duration", "adaptive-recruitment", "adaptive-control"})
CONTROLS = frozenset({"control", "adaptive-control"})
POSITIONS = frozenset({"position", "adaptive-position"})
_NO_CURVE = UNSTIMULATED | POSITIONS | {"electrical-maximum", "train", "threshold-hunt"}
_INTENSITY_CURVE = frozenset({"imported", "recruitment", "control", "script", "manual", ""})

Group = dict[str, Any]
#: A key of the groups of a session in which some block ran with another set-up than it was planned for.
DEPARTURE = "departure"


@dataclass(frozen=True)
class CurveKey:
    """One block's trials with one set-up and one commanded duration (None where none is commanded)."""

    block: str
    kind: str
    conditions: Conditions | None
    duration: float | None


def series_of(trial: Trial) -> CurveKey | None:
    """None for a trial that belongs to no curve."""
    if trial.kind in _NO_CURVE or (trial.energy is None and trial.kind not in _INTENSITY_CURVE):
        return None
    commanded = trial.commanded_duration is not None
    duration = round(trial.duration or 0.0, 12) if commanded else None
    return CurveKey(trial.block, trial.kind, trial.conditions, duration)


def duration_of(series: CurveKey, trials: Sequence[Trial]) -> float | None:
    """The commanded duration, or else the median of the measured ones."""
    if series.duration is not None:
        return series.duration
    measured = [trial.duration for trial in trials if trial.duration is not None]
    return round(statistics.median(measured), 7) if measured else None


def tidy(value: float) -> float:
    """A set value without the dust of a change of unit; a whole number becomes an int."""
    rounded = float(f"{value:.12g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e15 else rounded


def setup_keys(series: CurveKey) -> Group:
    """Everything but the duration that can tell two series apart."""
    keys: Group = {"block": series.block}
    if (conditions := series.conditions) is not None:
        keys |= {
            "coil": conditions.coil,
            "capacitance_uf": tidy(conditions.capacitance * 1e6),
            "gap_mm": tidy(conditions.gap * 1e3),
            "offset_mm": tidy(conditions.offset * 1e3),
            "reversed": conditions.reversed,
        }
    return keys


def varying(groups: Sequence[Group]) -> list[str]:
    """The keys whose values are not the same in every group."""
    keys = dict.fromkeys(key for group in groups for key in group)
    return [key for key in keys if len({group.get(key) for group in groups}) > 1]


_WORDING = {
    "block": "{}",
    DEPARTURE: "{}",
    "duration_us": "{:g} µs",
    "coil": "coil {}",
    "capacitance_uf": "{:g} µF",
    "gap_mm": "gap {:g} mm",
    "offset_mm": "offset {:g} mm",
}


def describe(group: Group) -> str:
    """A session's group in words, such as `Truncation, 50 µs`."""
    words = {
        key: ("reversed" if value else "forward") if key == "reversed" else _WORDING[key].format(value)
        for key, value in group.items()
        if value is not None and value != ""
    }
    if departure := words.pop(DEPARTURE, ""):
        real, block = departure.partition(" instead of ")[0].split(" and "), words.pop("block", "")
        others = [each for each in words.values() if each not in real and f"{each} current" not in real]
        return ", ".join([block_label(block, departure), *others])
    return ", ".join(words.values())


def block_label(block: str, departure: str) -> str:
    """A block that did not run as planned is named by what it really ran with."""
    return f'{departure} (block "{block}")' if block and departure else departure or block
