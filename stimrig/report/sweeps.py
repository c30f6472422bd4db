"""The recordings themselves: sweeps, amplitudes in the order given, and each channel's measures."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from stimrig.presentation.formats import cell, noise, with_unit
from stimrig.presentation.measures import mean_cells
from stimrig.presentation.tables import tabled
from stimrig.presentation.terms import size_name, stimulus_axis
from stimrig.report import drawing
from stimrig.report.page import HtmlFigure, HtmlTable, Part
from stimrig.results.analysis import Analysis
from stimrig.results.cohort import Cohort
from stimrig.results.quality import sweep_quality
from stimrig.results.series import CONTROLS, UNSTIMULATED
from stimrig.results.settings import Settings
from stimrig.results.sweeps import filtered, shown_unit
from stimrig.trace import Trace
from stimrig.trial import Trial

_MOST_SWEEPS = 18
_RAMP = ListedColormap(colormaps["viridis"](np.linspace(0.88, 0, 64)))


def _measured(analysis: Analysis) -> dict[str, list[Trial]]:
    """By channel, the stimuli that gave an amplitude."""
    stimuli = [trial for trial in analysis.usable() if trial.kind not in UNSTIMULATED]
    found = {}
    for channel in analysis.channels:
        if trials := [t for t in stimuli if np.isfinite(analysis.measures(t.number, channel).amplitude)]:
            found[channel] = trials
    return found


def _draw(axes: Axes, channel: str, sweeps: Sequence[tuple[Trace, Settings, object, str]]) -> None:
    """Sweeps with their colours and labels. The scale follows the responses, and may cut off the artefact."""
    windows, extremes = sweeps[0][1].window_set.of(channel), []
    start, end = min(w.start for w in windows.values()), max(w.end for w in windows.values())
    first, last = min(start, 0) - 0.12 * abs(end), end + 0.15 * abs(end)
    for sweep, settings, colour, label in sweeps:
        trace, (factor, unit) = filtered(sweep, settings.for_channel(channel)), shown_unit(sweep.unit)
        times, values = trace.times, trace.samples * factor
        shown = (times >= first) & (times <= last)
        axes.plot(times[shown] * 1e3, values[shown], color=colour, linewidth=0.8, label=label)
        for window in settings.window_set.of(channel).values():
            span = window.span(len(values), trace.rate, trace.start)
            if span and np.isfinite(values[span]).all():
                extremes += [values[span].min(), values[span].max()]
    for name, window in windows.items():
        axes.axvspan(
            window.start * 1e3, window.end * 1e3, facecolor=drawing.WASH, edgecolor="white", zorder=0
        )
        if sweeps[0][1].named:
            place = axes.get_xaxis_transform()
            axes.text(window.end * 1e3, 0.98, f"{name} ", transform=place, ha="right", va="top", fontsize=7)
    axes.set(xlabel="Time from the stimulus (ms)", ylabel=with_unit("Signal", unit), xmargin=0)
    if (height := np.ptp(extremes)) > 0:
        axes.set_ylim(min(extremes) - 0.15 * height, max(extremes) + 0.15 * height)


def of_session(analysis: Analysis) -> list[Part]:
    measured = dict(list(_measured(analysis).items())[: drawing.MOST_PANELS])
    if not measured:
        return []
    # The series that shows the most: the one with the largest response, among the longest.
    curves = [curve for curve in analysis.curves if np.isfinite(curve.x).any()]
    longest = max((len(curve.y) for curve in curves), default=0)
    curves = [curve for curve in curves if 2 * len(curve.y) > longest]
    best = max(
        curves, key=lambda c: (c.series.kind not in CONTROLS, c.y.mean() / (c.maximum or 1)), default=None
    )
    stimuli = {}
    if best is not None:
        stimuli = {t.number: x for t, x in zip(best.points.trials, best.x, strict=True) if np.isfinite(x)}
    ramp = ScalarMappable(
        Normalize(min(stimuli.values(), default=0), max(stimuli.values(), default=1)), _RAMP
    )

    figure, panels = drawing.panels(len(measured), wide=False)
    for axes, (channel, trials) in zip(panels, measured.items(), strict=True):
        own = sorted((t for t in trials if t.number in stimuli), key=lambda t: stimuli[t.number]) or trials
        picks = np.unique(np.linspace(0, len(own) - 1, _MOST_SWEEPS).round().astype(int))
        drawn = []
        for trial in (own[index] for index in picks):
            colour = ramp.to_rgba(stimuli[trial.number]) if trial.number in stimuli else drawing.COLOURS[0]
            drawn.append((trial.sweeps[channel], analysis.settings, colour, ""))
        _draw(axes, channel, drawn)
        axes.set_title(channel)
    if best is not None:
        bar = figure.colorbar(ramp, ax=panels, label=stimulus_axis(best), shrink=0.6, aspect=25, pad=0.02)
        bar.ax.spines[:].set_visible(False)
    caption = (
        f"Single sweeps{f' ({best.label})' if best and best.label else ''}, up to {_MOST_SWEEPS} spread "
        "evenly over the trials. The analysis window is shaded; the artefact may run off the scale."
    )
    return [HtmlFigure("sweeps", caption, figure), _course(analysis, measured)]


def _course(analysis: Analysis, measured: dict[str, list[Trial]]) -> HtmlFigure:
    by_unit = defaultdict(list)
    for index, (channel, trials) in enumerate(measured.items()):
        factor, unit = shown_unit(trials[0].sweeps[channel].unit, analysis.settings.size)
        sizes = [analysis.measures(trial.number, channel).size * factor for trial in trials]
        by_unit[unit].append((channel, drawing.colour(index), [trial.number for trial in trials], sizes))
    figure, panels = drawing.panels(len(by_unit), columns=1, height=1.9)
    trials = analysis.session.trials
    edges = [b.number - 0.5 for a, b in pairwise(trials) if a.block != b.block]
    for axes, (unit, channels) in zip(panels, by_unit.items(), strict=True):
        for channel, colour, numbers, sizes in channels:
            drawing.dots(axes, numbers, sizes, colour, label=channel)
        for edge in edges if len(edges) < 40 else ():
            axes.axvline(edge, color=drawing.RULE, linewidth=0.6, zorder=0)
        axes.set(xlabel="Trial", ylabel=with_unit(size_name(analysis.settings), unit), xmargin=0.01)
        axes.locator_params("x", integer=True)
    drawing.legend(figure)
    return HtmlFigure(
        "course", "Every usable amplitude, in the order recorded. Lines separate the blocks.", figure
    )


def statistics(analysis: Analysis) -> list[Part]:
    named = analysis.settings.named
    rows = [row for name, each in analysis.by_window.items() for row in _rows(each, name if named else "")]
    return [HtmlTable(*tabled(rows), "The responses of each channel; measures are mean ± SD")]


def _rows(analysis: Analysis, window: str) -> list[dict[str, object]]:
    rows = []
    for channel, trials in _measured(analysis).items():
        measures = [analysis.measures(trial.number, channel) for trial in trials]
        sweep_unit = trials[0].sweeps[channel].unit
        factor, unit = shown_unit(sweep_unit)
        # The hook electrode stimulates elsewhere on the nerve, so its latencies are another measure.
        timed = [m for m, trial in zip(measures, trials, strict=True) if trial.kind != "electrical-maximum"]
        dirt = Counter(w for m, t in zip(measures, trials, strict=True) for w in sweep_quality(t, channel, m))
        rows.append(
            {
                "Channel": channel,
                "Window": window,
                "Sweeps": len(trials),
                "Responses": sum(each.response for each in measures),
                "Clipped": dirt.pop("clipped", 0),
                "Other findings": ", ".join(f"{word} ({count})" for word, count in dirt.items()),
                "Largest": f"{cell(max(each.amplitude for each in measures) * factor)} {unit}",
                "Noise": noise(float(np.median([each.noise for each in measures])), sweep_unit),
                **mean_cells(timed, sweep_unit),
            }
        )
    return rows


def of_cohort(cohort: Cohort) -> list[Part]:
    largest = defaultdict(list)
    for index, (name, animal) in enumerate(cohort.animals.items()):
        analysis = animal.analysis
        for channel in cohort.channels[: drawing.MOST_PANELS]:
            if curves := [curve for curve in analysis.curves if curve.channel == channel]:
                curve = max(curves, key=lambda each: float(each.y.max()))
                trace = curve.points.trials[int(curve.y.argmax())].sweeps[channel]
                largest[channel].append((trace, analysis.settings, drawing.colour(index), name))
    if not largest:
        return []
    figure, panels = drawing.panels(len(largest), wide=False)
    for axes, (channel, sweeps) in zip(panels, largest.items(), strict=True):
        _draw(axes, channel, sweeps)
        axes.set_title(channel)
    drawing.legend(figure)
    caption = "Each animal's largest response in a recruitment curve. The analysis window is shaded."
    return [HtmlFigure("sweeps", caption, figure)]
