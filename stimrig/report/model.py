"""The predictions that were stored before each pulse, beside the measurements."""

import math
from collections.abc import Mapping

import numpy as np

from stimrig.presentation.terms import CALIBRATED, UNCALIBRATED
from stimrig.report import drawing
from stimrig.report.page import HtmlFigure, HtmlTable, Part, Text
from stimrig.results.analysis import Analysis
from stimrig.results.cohort import Cohort
from stimrig.results.prediction import PredictionAgreement, agreement, current_errors, predicted_criterion
from stimrig.units import counted

_MEANING = (
    "Each prediction was stored before its pulse fired. The uncalibrated model uses only the rig file; the "
    "calibrated one also uses the earlier responses. Errors are root mean squares, in percent of the "
    "largest response."
)
_HEADER = [
    "Pulses",
    "Uncalibrated error (%)",
    "Calibrated error (%)",
    "Within its interval (%)",
    "Threshold, uncalibrated / measured",
]


def _scatter(by_channel: Mapping[str, list[PredictionAgreement]]) -> HtmlFigure:
    shown = dict(list(by_channel.items())[: drawing.MOST_PANELS])
    figure, panels = drawing.panels(len(shown), columns=4 if len(shown) > 2 else 2, height=2.1, wide=False)
    for axes, (channel, found) in zip(panels, shown.items(), strict=True):
        measured = np.concatenate([each.measured for each in found]) * 1e3
        blind = np.concatenate([each.blind for each in found]) * 1e3
        calibrated = np.concatenate([each.calibrated[:, 0] for each in found]) * 1e3
        drawing.dots(axes, blind, measured, drawing.GREY, label=UNCALIBRATED)
        drawing.dots(axes, calibrated, measured, drawing.COLOURS[0], label=CALIBRATED)
        axes.axline((0, 0), slope=1, color=drawing.INK, linewidth=0.5)
        axes.set(title=channel, xlabel="Predicted (mV)", ylabel="Measured (mV)")
    drawing.legend(figure)
    return HtmlFigure(
        "model amplitudes", "Each amplitude against its prediction. The line is equality.", figure
    )


def _figures(analysis: Analysis, channel: str, found: PredictionAgreement) -> list[object]:
    ratios = [
        predicted_criterion(curve, analysis) / curve.energy_criterion.value
        for curve in analysis.curves
        if curve.channel == channel and curve.energy_criterion.value > 0
    ]
    known = [ratio for ratio in ratios if math.isfinite(ratio)]
    shares = (found.error(found.blind), found.error(found.calibrated[:, 0]), found.coverage)
    ratio = round(float(np.median(known)), 2) if known else None
    return [len(found.measured), *(round(share * 100, 1) for share in shares), ratio]


def _currents(analysis: Analysis) -> list[Part]:
    strongest = {}
    for trial in sorted(analysis.usable(), key=lambda each: each.initial_voltage or 0.0):
        if {"current", "predicted_current"} <= set(trial.traces) and trial.conditions and trial.duration:
            key = trial.conditions.coil, trial.conditions.capacitance, trial.commanded_duration or 0.0
            strongest[key] = trial
    errors = np.abs(current_errors(analysis))
    if not strongest or not len(errors):
        return []
    keys = sorted(strongest, key=lambda key: (key[2], key[:2]))
    chosen = [strongest[keys[index]] for index in np.unique(np.linspace(0, len(keys) - 1, 3).astype(int))]
    figure, panels = drawing.panels(len(chosen), columns=3, height=2.0, wide=False)
    for axes, trial in zip(panels, chosen, strict=True):
        measured, predicted = trial.traces["current"], trial.traces["predicted_current"]
        flowing = predicted.times[np.abs(predicted.samples) >= 0.01 * np.abs(predicted.samples).max()]
        axes.plot(predicted.times * 1e6, predicted.samples, color=drawing.COLOURS[1], label="predicted")
        drawing.dots(axes, measured.times * 1e6, measured.samples, drawing.COLOURS[0], label="measured")
        end = max(float(flowing.max(initial=0)), trial.duration or 0.0) * 1e6
        coil = trial.conditions.coil if trial.conditions else ""
        axes.set(title=f"Trial {trial.number}: coil {coil}, {trial.initial_voltage or 0:.0f} V")
        axes.set(xlabel="Time (µs)", ylabel="Current (A)", xlim=(-0.1 * end, 1.3 * end))
    drawing.legend(figure)
    caption = (
        f"The coil's current. Over {counted(len(errors), 'pulse')}, the predicted peak is within "
        f"{np.median(errors) * 100:.1f} % of the measured one (median; at worst {errors.max() * 100:.1f} %)."
    )
    return [HtmlFigure("model current", caption, figure)]


def of_session(analysis: Analysis) -> list[Part]:
    found = agreement(analysis)
    if not found:
        return _currents(analysis)
    rows = [[channel, *_figures(analysis, channel, each)] for channel, each in found.items()]
    scatter = _scatter({channel: [each] for channel, each in found.items()})
    return [Text(_MEANING), scatter, HtmlTable(["Channel", *_HEADER], rows), *_currents(analysis)]


def of_cohort(cohort: Cohort) -> list[Part]:
    by_channel: dict[str, list[PredictionAgreement]] = {}
    rows = []
    for name, animal in cohort.animals.items():
        for channel, each in agreement(animal.analysis).items():
            by_channel.setdefault(channel, []).append(each)
            rows.append([name, channel, *_figures(animal.analysis, channel, each)])
    if not rows:
        return []
    table = HtmlTable(["Animal", "Channel", *_HEADER], rows, groups=True)
    return [Text(_MEANING), _scatter(by_channel), table]
