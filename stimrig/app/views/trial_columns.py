"""The trial table's columns, and its rows as text for a spreadsheet."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stimrig.analysis.measures import AMPLITUDE, LATENCY, Measure
from stimrig.app.session_model import SessionModel
from stimrig.files.spreadsheet import csv_cell
from stimrig.presentation.formats import FINE, cell, figure, printable
from stimrig.presentation.measures import per_trial, trial_heading
from stimrig.results.analysis import Analysis
from stimrig.results.quality import sweep_quality
from stimrig.results.sweeps import shown_unit
from stimrig.trial import Trial
from stimrig.units import clock

DIRTY = "ok, dirty"


@dataclass(frozen=True)
class TrialColumn:
    title: str
    #: What it is sorted by: a number, or text. None or NaN where the trial has none.
    value: Callable[[Trial], float | str | None]
    written: Callable[[Any], str] = figure
    #: The room that it needs, in digits.
    digits: float = 5.5
    #: Whether it is set as words are, from the left.
    words: bool = False

    def known(self, trial: Trial) -> float | str | None:
        value = self.value(trial)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def text(self, trial: Trial) -> str:
        return "" if (value := self.known(trial)) is None else self.written(value)

    def copied(self, trial: Trial) -> str:
        """With more digits than are shown."""
        value = self.known(trial)
        return f"{value:.6g}" if isinstance(value, float) and not self.words else self.text(trial)


def _fine(value: float) -> str:
    return cell(value, FINE)


_DURATION = TrialColumn("Duration (µs)", lambda trial: trial.duration and trial.duration * 1e6, _fine)
_PULSE = [
    TrialColumn("Set (V)", lambda trial: trial.set_voltage, digits=3.5),
    TrialColumn("Voltage (V)", lambda trial: trial.initial_voltage),
    _DURATION,
    TrialColumn("Energy (J)", lambda trial: trial.energy),
    TrialColumn("Peak (A)", lambda trial: trial.peak_current, digits=4),
]


def findings(analysis: Analysis, trial: Trial) -> str:
    found = {name: sweep_quality(trial, name, analysis.measures(trial.number, name)) for name in trial.sweeps}
    return "; ".join(f"{name}: {', '.join(words)}" for name, words in found.items() if words)


def trial_columns(
    session_model: SessionModel, units: Mapping[str, str], durations: bool, intensities: bool
) -> list[TrialColumn]:
    """`units` are the channels'; the flags say whether any trial has a duration, and an intensity."""

    def status(trial: Trial) -> str:
        found = session_model.analysis.status(trial.number)
        return DIRTY if found == "ok" and findings(session_model.analysis, trial) else found

    def measured(channel: str, measure: Measure) -> TrialColumn:
        unit = units.get(channel, "V")
        factor = shown_unit(unit, measure)[0]
        return TrialColumn(
            trial_heading(channel, measure, unit),
            lambda trial: session_model.analysis.measures(trial.number, channel).value(measure) * factor,
        )

    columns = [
        TrialColumn("Trial", lambda trial: trial.number, str, 5),
        TrialColumn("Time", lambda trial: trial.time, clock, 6.8, words=True),
        TrialColumn(
            "Block", lambda trial: session_model.analysis.block_label(trial.block), str, 7, words=True
        ),
        TrialColumn("Status", status, str, 7.5, words=True),
    ]
    if session_model.opened and session_model.header.rig:
        columns += _PULSE
    elif durations:
        columns.append(_DURATION)
    if intensities:
        columns.append(TrialColumn("Intensity", lambda trial: trial.intensity, _fine))
    size, plotted = session_model.analysis.settings.size, session_model.measure
    instead = {AMPLITUDE: size, LATENCY: LATENCY if plotted == size else plotted}
    measures = dict.fromkeys(instead.get(measure, measure) for measure in per_trial())
    return columns + [measured(name, measure) for measure in measures for name in session_model.channels]


def spreadsheet_line(cells: list[str]) -> str:
    """Cells parted by tabs. None can become a formula, or spill into another."""
    texts = (str(csv_cell(printable(each))) for each in cells)
    return "\t".join('"{}"'.format(t.replace('"', '""')) if '"' in t else t for t in texts) + "\n"
