"""The report's sections on the stimulator itself: its validation, its coil's heat and its calibration."""

from collections.abc import Sequence
from typing import cast

from matplotlib.axes import Axes

from stimrig.presentation.formats import FINE, cell
from stimrig.presentation.tables import CAPTURE, heading
from stimrig.presentation.terms import CAPTURE_AXES, HEAT_AXES, pulse_duration
from stimrig.record.events import Result
from stimrig.report import drawing
from stimrig.report.page import Facts, HtmlFigure, HtmlTable, Part, ReportSection, Text
from stimrig.results.analysis import Analysis
from stimrig.results.bench import HeatRecord, Validation, curve, validations, warmings
from stimrig.units import show
from stimrig.validation.grid import GridPulse
from stimrig.validation.records import CalibrationData, HeatData, ValidationData

_MOST_PANELS = 12
_VALIDATION_METHOD = (
    "The coil's current was captured on an oscilloscope for each pulse of a grid of voltages and durations, "
    "and smoothed over 2 µs. The loop's inductance and resistance and the times of turn-on and turn-off were "
    "fitted to each capture by least squares, taking the stated capacitance and the measured voltage."
)
_HEAT_METHOD = (
    "The coil's temperature was read by a thermistor before and after each pulse. One first-order body was "
    "fitted to all the records, against the heat that the circuit model leaves in the winding."
)


def _verdict(result: Result | None, unfinished: str) -> Text:
    if result is None:
        return Text(unfinished, "warning")
    return Text(result.summary, "good" if result.ok else "bad")


def _draw(axes: Axes, run: Validation, cells: Sequence[GridPulse | None], names: Sequence[str]) -> None:
    for pulse, name, colour in zip(cells, names, drawing.shades(len(names)), strict=True):
        if pulse:
            axes.plot(*curve(pulse), color=colour, label=name)
            axes.plot(*run.model(pulse), color="black", linewidth=0.5, linestyle=(0, (3, 3)))
    axes.set(xlabel=CAPTURE_AXES[0], ylabel=CAPTURE_AXES[1])


def _family(
    run: Validation, name: str, caption: str, panels: dict[str, list[GridPulse | None]], lines: list[str]
) -> HtmlFigure:
    panels = {title: cells for title, cells in panels.items() if any(cells)}
    if len(panels) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} of {len(panels)} are shown."
    figure, axes = drawing.panels(min(len(panels), _MOST_PANELS), columns=3, height=2.0)
    for each, (title, cells) in zip(axes, panels.items(), strict=False):
        _draw(each, run, cells, lines)
        each.set_title(title)
    drawing.legend(figure)
    return HtmlFigure(name, f"{caption} Dashed: the fitted circuit, switched as commanded.", figure)


def _circuit(run: Validation) -> Facts:
    if run.conclusion is None:
        return Facts([("Coil", None)])
    data = cast(ValidationData, run.conclusion.data)
    pairs: list[tuple[str, object]] = [("Coil", data["coil"])]
    if fitted := data["circuit"]:
        for key, unit in (("inductance", "H"), ("loop_resistance", "Ohm")):
            label = key.replace("_", " ").capitalize()
            found, stated = show(fitted[key], unit, 3), show(getattr(run.circuit, key), unit, 3)
            spread = f"{fitted[f'{key}_spread'] * 100:.1f} %"
            pairs.append((label, f"{found}, every pulse within {spread}; stated {stated}"))
    shares = {"Overlap before turn-off": data["overlap"], "Peak's proportion to voltage": data["proportion"]}
    pairs += [(label, f"within {share * 100:.1f} %") for label, share in shares.items() if share is not None]
    return Facts(pairs)


def _validation(run: Validation) -> list[Part]:
    voltages, durations = [show(each, "V") for each in run.voltages], list(map(pulse_duration, run.durations))
    rows = [[run.at(voltage, duration) for duration in run.durations] for voltage in run.voltages]
    grid = [
        [name, *(run.word(voltage, duration) or "not fired" for voltage in run.voltages)]
        for name, duration in zip(durations, run.durations, strict=True)
    ]
    remarks = [
        (pulse.trial, pulse.title, text)
        for pulse in run.cells
        for text in (*(reason.text for reason in pulse.verdict.reasons), *pulse.verdict.notes)
    ]
    parts: list[Part] = [
        _verdict(run.conclusion, f"The validation was cut short after {len(run.cells)} pulses."),
        _circuit(run),
        HtmlTable(("Duration", *voltages), grid, "Each pulse's verdict"),
        HtmlTable(("Trial", "Pulse", "Finding"), remarks, "Reasons and notes"),
    ]
    if len(durations) > 1:
        caption = "At one voltage, the pulses must overlap until each is turned off."
        parts.append(
            _family(run, "bench-durations", caption, dict(zip(voltages, rows, strict=True)), durations)
        )
    columns = {name: [row[index] for row in rows] for index, name in enumerate(durations)}
    caption = "At one duration, the current must be in proportion to the voltage."
    parts.append(_family(run, "bench-voltages", caption, columns, voltages))
    header = ("Trial", "Pulse", "Measured (V)", *map(heading, CAPTURE))
    measures = []
    for pulse in run.cells:
        values = (pulse.initial_voltage, *map(pulse.verdict.to_json().get, CAPTURE))
        measures.append((pulse.trial, pulse.title, *(cell(value, FINE) for value in values)))
    return [*parts, HtmlTable(header, measures, "What each capture shows")]


def _heat(warming: HeatRecord) -> list[Part]:
    figure, (axes,) = drawing.panels()
    axes.plot(warming.times, warming.measured, label="Thermistor")
    if warming.fitted is not None:
        axes.plot(warming.times, warming.fitted, color="black", linewidth=0.7, linestyle="--", label="Fit")
    axes.set(xlabel=HEAT_AXES[0], ylabel=HEAT_AXES[1])
    drawing.legend(figure)
    parts: list[Part] = [_verdict(warming.conclusion, "The heat block was cut short, so nothing was fitted.")]
    if warming.conclusion and warming.conclusion.ok:
        data = cast(HeatData, warming.conclusion.data)
        pairs = [
            (label, f"{show(value, unit, 3)}, standard error {error * 100:.2g} %")
            for label, value, error, unit in (
                ("Rise", data["heating"], data["heating_error"], "K/J"),
                ("Time constant", data["cooling"], data["cooling_error"], "s"),
            )
        ]
        rows = [(each["rise"], each["burst"], each["interval"]) for each in data["allowed"]]
        header = ("Limit (°C)", "Pulses at once", "Sustained: one every (s)")
        parts.append(Facts([("Coil", data["coil"]), *pairs]))
        parts.append(HtmlTable(header, rows, f"At {data['working_pulse']}"))
    return [*parts, HtmlFigure("heat", "The coil's temperature.", figure)]


def _calibration(result: Result) -> list[Part]:
    rows = [(own, meter, own - meter) for own, meter in cast(CalibrationData, result.data).get("points", ())]
    return [_verdict(result, ""), HtmlTable(("Rig (V)", "Meter (V)", "Difference (V)"), rows)]


def sections(analysis: Analysis) -> list[ReportSection]:
    session = analysis.session
    runs, heats = validations(session), warmings(session)
    calibrations = [result for result in session.of(Result) if result.kind == "calibration"]
    methods = [Text(text) for text, used in ((_VALIDATION_METHOD, runs), (_HEAT_METHOD, heats)) if used]
    found = [
        ReportSection("Calibration", [part for result in calibrations for part in _calibration(result)]),
        *(ReportSection("Bench validation", _validation(run)) for run in runs),
        *(ReportSection("Coil heat", _heat(warming)) for warming in heats),
        ReportSection("Methods", methods),
    ]
    return [section for section in found if section.parts]
