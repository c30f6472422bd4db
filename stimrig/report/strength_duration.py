"""The threshold against the pulse's duration, in one session and across animals."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stimrig.analysis.statistics import mean_sd
from stimrig.analysis.strength_duration import threshold_law
from stimrig.presentation.formats import labelled, with_unit
from stimrig.presentation.measures import spread_of
from stimrig.presentation.tables import add_notes, law_rows, tabled, threshold_rows
from stimrig.presentation.terms import (
    DESCRIPTIVE,
    DURATION_AXIS,
    TIME_CONSTANT,
    chronaxie,
    constant_kind,
    threshold_name,
)
from stimrig.report import drawing
from stimrig.report.page import HtmlFigure, HtmlTable, Part, Text
from stimrig.results.analysis import Analysis
from stimrig.results.cohort import ALL_MUSCLES, Cohort, factor_name
from stimrig.results.comparison import ordered
from stimrig.results.series import describe
from stimrig.results.thresholds import StrengthDurationCurves, strength_duration


def of_session(analysis: Analysis) -> list[Part]:
    blocks = defaultdict(list)
    for each in strength_duration(analysis):
        if np.isfinite(each.energies).sum() > 1:
            blocks[each.label].append(each)
    return [part for label, sets in blocks.items() for part in (_figure(label, sets), *_tables(sets))]


def _figure(label: str, sets: Sequence[StrengthDurationCurves]) -> HtmlFigure:
    magnetic = sets[0].magnetic
    figure, panels = drawing.panels(3 if magnetic else 2, columns=3)
    for index, each in enumerate(sets):
        widths, colour = each.durations * 1e6, drawing.colour(index)
        panels[0].plot(widths, each.energies, "o-", color=colour, label=each.channel)
        low, high = np.transpose([curve.energy_criterion.interval for curve in each.curves])
        panels[0].vlines(widths, low, high, colors=colour, linewidth=0.7)
        panels[1].plot(widths, each.relative(each.energies), "o-", color=colour)
        if magnetic:
            panels[2].plot(widths, each.voltages, "o", color=colour)
            if (fit := each.usual_fit).time_constant > 0:
                law = threshold_law(fit.method, each.waveforms)
                along = each.durations
                if fit.method != "waveform":
                    along = np.linspace(along[0], along[-1], 100)
                panels[2].plot(along * 1e6, fit.rheobase * law(along, fit.time_constant), color=colour)
    stimulus = "Threshold energy (J)" if magnetic else with_unit("Threshold", sets[0].curves[0].x_unit)
    reference = f"Relative to {sets[0].durations[sets[0].reference] * 1e6:g} µs"
    for axes, name in zip(panels, (stimulus, reference, "Threshold voltage (V)"), strict=False):
        axes.set(xlabel=DURATION_AXIS, ylabel=name)
        drawing.from_zero(axes)
    drawing.legend(figure)
    caption = f"{labelled('Strength-duration', label)}. Bars are the thresholds' intervals."
    if magnetic:
        caption += " The lines through the voltages are the fits tabled below."
    return HtmlFigure(f"strength-duration {label}", caption, figure)


def _tables(sets: Sequence[StrengthDurationCurves]) -> list[Part]:
    laws = [record for each in sets for record in each.records()]
    rows = law_rows(laws)
    methods = dict.fromkeys(f"{law['method'].capitalize()}: {law['description']}." for law in laws)
    notes = add_notes(rows, laws)
    if any(law["descriptive"] and law["time_constant_us"] for law in laws):
        notes.insert(0, DESCRIPTIVE)
    return [
        HtmlTable(*tabled(threshold_rows(laws)), groups=True),
        HtmlTable(*tabled(rows), f"Rheobase, {TIME_CONSTANT} and chronaxie", groups=True),
        Text(" ".join([*methods, *notes]), "aside"),
    ]


def criteria(cohort: Cohort, factor: str) -> list[Part]:
    """Each animal's threshold at each level of a factor, absolute and relative, with the mean and SD."""
    channel = ALL_MUSCLES if cohort.channels[1:] else cohort.channels[0]
    values = cohort.values(factor, channel, "criterion")
    levels = ordered(values)
    table = np.array([[row.get(level, np.nan) for level in levels] for row in values.values()])
    if len(levels) < 2 or not np.isfinite(table).any():
        return []
    numeric = factor == "duration_us" and "" not in levels
    reference = (levels.index(300) if 300 in levels else -1) if numeric else 0
    at = np.array(levels if numeric else range(len(levels)), dtype=float)
    figure, panels = drawing.panels(2, height=2.5)
    names = [
        with_unit(threshold_name(cohort.example), cohort.x_unit),
        f"Relative to {describe({factor: levels[reference]})}",
    ]
    for axes, shown, name in zip(panels, (table, table / table[:, [reference]]), names, strict=True):
        for index, (subject, row) in enumerate(zip(values, shown, strict=True)):
            axes.plot(at, row, ".-", color=drawing.colour(index), linewidth=0.7, alpha=0.7, label=subject)
        mean, sd = np.transpose([mean_sd(column) for column in shown.T])
        axes.errorbar(at, mean, sd, fmt="o-", color=drawing.INK, capsize=2, elinewidth=0.8, label="mean ± SD")
        axes.set(ylabel=name, xlabel=DURATION_AXIS if numeric else "")
        drawing.from_zero(axes)
        if not numeric:
            drawing.categories(axes, [describe({factor: level}) for level in levels])
    drawing.legend(figure)
    caption = f"{threshold_name(cohort.example)} by {factor_name(factor)} ({channel})."
    return [HtmlFigure(f"criterion by {factor_name(factor)}", caption, figure)]


def of_cohort(cohort: Cohort) -> list[Part]:
    fits = defaultdict(list)
    for animal in cohort.animals.values():
        sets = sorted(strength_duration(animal.analysis), key=lambda each: len(each.curves))
        for each in {each.channel: each for each in sets}.values():
            if (fit := each.usual_fit).time_constant > 0:
                unit = "V" if each.magnetic else cohort.x_unit
                fits[each.channel, fit.method, constant_kind(not fit.of_membrane), unit].append(fit)
    rows = [
        [
            *(channel, method, len(found), f"{spread_of(fit.rheobase for fit in found)} {unit}"),
            spread_of((fit.time_constant for fit in found), 1e6),
            spread_of((chronaxie(method, fit.time_constant) or np.nan for fit in found), 1e6),
            kind,
        ]
        for (channel, method, kind, unit), found in fits.items()
    ]
    header = ["Channel", "Method", "Animals", "Rheobase", "Time constant (µs)", "Chronaxie (µs)", "Constant"]
    figures = criteria(cohort, "duration_us") if "duration_us" in cohort.designs else []
    notes = {f"{fit.method.capitalize()}: {fit.note}." for each in fits.values() for fit in each if fit.note}
    if not all(fit.of_membrane for each in fits.values() for fit in each):
        notes.add(DESCRIPTIVE)
    table = HtmlTable(header, rows, f"Rheobase, {TIME_CONSTANT} and chronaxie, mean ± SD")
    return [*figures, table, Text(" ".join(sorted(notes)), "aside")]
