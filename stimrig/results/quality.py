"""What is wrong with a trial's sweeps or a curve's, and the option that would cure it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from stimrig.analysis.measures import Measures
from stimrig.analysis.quality import findings as kinds
from stimrig.analysis.quality.findings import Findings
from stimrig.analysis.windows import WindowSet
from stimrig.results.curve_findings import CurveFindings
from stimrig.results.series import UNSTIMULATED
from stimrig.results.settings import Settings
from stimrig.results.sweeps import in_volts
from stimrig.results.windows import measure_windows
from stimrig.trial import Trial


def sweep_quality(trial: Trial, channel: str, measures: Measures) -> list[str]:
    """The words for one sweep."""
    words = []
    if trial.kind not in UNSTIMULATED and channel in trial.sweeps:
        words = measures.findings.words(in_volts(trial.sweeps[channel].unit))
    if channel in trial.labels.get("clipped", ()) and kinds.CLIPPED not in words:
        words.insert(0, kinds.CLIPPED)
    return words


def with_quality(trial: Trial, windows: WindowSet) -> Trial:
    """A new trial with its findings among its labels, for the guard, the blocks and the terminal."""
    if trial.kind in UNSTIMULATED:
        return trial
    measured = measure_windows([trial], Settings().in_windows(windows))[trial.number]
    words = {name: found for name, each in measured.items() if (found := sweep_quality(trial, name, each))}
    tails = {
        name: each.evoked
        for name, each in measured.items()
        if math.isfinite(each.findings.without_tail + each.amplitude)
    }
    labels = trial.labels.copy()
    if words:
        labels["quality"] = words
    if tails:
        labels["without_tail_v"] = tails
    return replace(trial, labels=labels)


def curve_quality(
    channel: str,
    trials: Sequence[Trial],
    measures: Sequence[Measures],
    settings: Settings,
    maximum: float = 0.0,
) -> dict[str, str]:
    """The words for one channel of these trials, each with its note: what was found, a semicolon, the cure.

    `maximum` is the size of the channel's largest response in the session.
    """
    if not trials:
        return {}
    sweeps = CurveFindings(channel, trials, measures, settings, maximum)
    notes = {
        kinds.CLIPPED: sweeps.clipping(),
        **{word: sweeps.interference(word) for word in Findings().interference()},
        kinds.SECOND_WAVE: sweeps.second_wave(),
        kinds.OUTSIDE_WINDOW: sweeps.outside_window(),
    }
    return {word: note for word, note in notes.items() if note}
