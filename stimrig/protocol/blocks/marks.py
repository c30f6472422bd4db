"""What a block's result says when its own trials are marked dirty."""

from collections.abc import Sequence
from dataclasses import replace

from stimrig.analysis.quality import findings as kinds
from stimrig.protocol.steps import Report
from stimrig.trial import Trial

#: A word counts once it marks this share of a channel's sweeps, and two at least.
_MARKED = 0.1
_CURES = {
    kinds.CLIPPED: "record again with a lower amplifier.gain",
    kinds.ARTEFACT: "fit with --remove-tail, or a later --window",
    kinds.HUM: "check the ground and the leads, or fit with --notch 50Hz or --notch 60Hz",
    kinds.BACKGROUND: "record from a quiet muscle",
    kinds.DRIFT: "fit with --high-pass",
    kinds.SECOND_WAVE: "fit with a --window around the main wave",
    kinds.OUTSIDE_WINDOW: "fit with a --window that holds the wave",
}

#: By word, the channels that it marks.
Marks = dict[str, list[str]]


def marks_of(trials: Sequence[Trial], channels: Sequence[str]) -> Marks:
    """The findings that recur in these channels of the usable trials."""
    labels = [trial.labels.get("quality", {}) for trial in trials if trial.status == "ok"]
    enough = max(2.0, _MARKED * len(labels))

    def recurs(word: str, channel: str) -> bool:
        return len([each for each in labels if word in each.get(channel, ())]) >= enough

    return {word: names for word in kinds.WORDS if (names := [c for c in channels if recurs(word, c)])}


def with_marks(report: Report, marks: Marks) -> Report:
    """The report with each finding and its cure, and without the intervals, which allow for scatter alone."""
    if not marks:
        return report
    found = "; ".join(f"{word} in {', '.join(names)}: {_CURES[word]}" for word, names in marks.items())
    summary = f"{report.summary} The sweeps are dirty, so this may be wrong by an unknown amount ({found})."
    unknown = {"precision": None, "reached": False, "threshold_ci_v": [None, None]}
    data = {key: unknown.get(key, value) for key, value in report.data.items()}
    if "criteria" in data:
        data["criteria"] = [each | {"energy_ci_j": [None, None]} for each in report.data["criteria"]]
    return replace(report, summary=summary, data=data | {"quality": list(marks)})
