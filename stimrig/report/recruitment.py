"""Recruitment curves: a session's with their fits, two sessions' overlaid, and a cohort's means."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stimrig.presentation.formats import labelled, with_unit
from stimrig.presentation.tables import add_notes, fit_rows, tabled
from stimrig.presentation.terms import size_name, stimulus_axis, term, threshold_name
from stimrig.report import drawing
from stimrig.report.page import HtmlFigure, HtmlTable, Part, Text
from stimrig.results.analysis import Analysis, overlay
from stimrig.results.cohort import Cohort, factor_name
from stimrig.results.comparison import BinnedRecord
from stimrig.results.curves import Curve
from stimrig.results.mean_curves import has_adaptive_curves, mean_curve
from stimrig.results.series import CONTROLS, DEPARTURE, CurveKey, block_label, describe, varying
from stimrig.results.thresholds import common_group

_MOST_CURVES = 12  # in one panel
_KEY = "Dots are single trials, lines the fits, and open diamonds the thresholds."
_MEAN_OF_BINS = "the mean of the animals in each bin, with its standard error."
_MEAN_OF_FITS = (
    "the mean of the animals' fitted curves, with its standard error shaded, since adaptive blocks give each "
    "animal different pulses. A line ends at the strongest pulse that any animal was given there; beyond an "
    "animal's own pulses its fit is extrapolated."
)


def _draw(axes: Axes, curve: Curve, colour: Any, label: str) -> None:
    known = curve.x[np.isfinite(curve.x)]
    drawing.dots(axes, curve.x, curve.y * curve.scale, colour, label=label)
    along, fitted = curve.outline(150)
    axes.plot(along, fitted * curve.scale, color=colour)
    if curve.fit.rising:
        axes.plot(curve.fit.peak_at, curve.fit.peak * curve.scale, "^", color=colour, markerfacecolor="white")
    if len(known) and known.min() <= curve.criterion.value <= known.max():
        level = curve.criterion.level * curve.scale
        axes.plot(curve.criterion.value, level, "D", color=colour, markerfacecolor="white", zorder=5)
    axes.set(xlabel=stimulus_axis(curve), ylabel=with_unit(size_name(curve.settings), curve.unit))


def _families(curves: Sequence[Curve]) -> list[tuple[str, list[Curve]]]:
    """Curves that share a figure: a block of several series, the controls, or the remaining blocks."""
    series: dict[str, set[CurveKey]] = defaultdict(set)
    for curve in curves:
        series[curve.series.block].add(curve.series)
    found: dict[tuple[str, str], list[Curve]] = defaultdict(list)
    for curve in curves:
        block, control = curve.series.block, curve.series.kind in CONTROLS
        label = block_label(block, curve.group.get(DEPARTURE) or "")
        name = "Controls" if control else label if len(series[block]) > 1 else ""
        found[name, curve.x_unit].append(curve)
    families = []
    for (name, _), members in found.items():
        own = list(dict.fromkeys(curve.series for curve in members))
        for first in range(0, len(own), _MOST_CURVES):
            part = [curve for curve in members if curve.series in own[first : first + _MOST_CURVES]]
            shared = describe({k: v for k, v in common_group(part).items() if k == "duration_us" or not name})
            families.append((", ".join(filter(None, [name, shared])), part))
    return families


def _labels(curves: Sequence[Curve]) -> dict[CurveKey, str]:
    """What tells these series apart; the block's name only where nothing else does."""
    groups = {curve.series: curve.group for curve in curves}
    keys = varying(list(groups.values()))
    if all(curve.series.duration is None for curve in curves) and len(keys) > 1:
        keys = [key for key in keys if key != "duration_us"]
    if DEPARTURE in keys:
        keys = ["block", "coil", *keys]
        return {series: describe({key: group[key] for key in keys}) for series, group in groups.items()}
    for chosen in ([key for key in keys if key != "block"], keys):
        labels = {series: describe({key: group[key] for key in chosen}) for series, group in groups.items()}
        if len(set(labels.values())) == len(labels):
            break
    return labels


def of_session(analysis: Analysis) -> list[Part]:
    windows = analysis.by_window.items()
    named = analysis.settings.named
    return [part for name, each in windows for part in _in_window(each, f"window {name}" if named else "")]


def _in_window(analysis: Analysis, window: str) -> list[Part]:
    parts: list[Part] = []
    for title, curves in _families([curve for curve in analysis.curves if np.isfinite(curve.x).any()]):
        labels = _labels(curves)
        colours = dict(zip(labels, drawing.shades(len(labels)), strict=True))
        channels = list(dict.fromkeys(curve.channel for curve in curves))[: drawing.MOST_PANELS]
        figure, panels = drawing.panels(len(channels), wide=False)
        for axes, channel in zip(panels, channels, strict=True):
            for curve in (each for each in curves if each.channel == channel):
                _draw(axes, curve, colours[curve.series], labels[curve.series])
            axes.set_title(channel)
        drawing.legend(figure)
        title = ", ".join(filter(None, [title, window]))
        key = f"{_KEY} Triangles are peaks." if any(curve.fit.rising for curve in curves) else _KEY
        parts.append(HtmlFigure(f"recruitment {title}", f"{labelled('Recruitment', title)}. {key}", figure))
        set_ups = {curve.series.conditions for curve in curves}
        if len(set_ups) > 1 and curves[0].series.kind not in CONTROLS:
            parts.append(_set_ups(curves, labels, channels))
        parts += _fits(curves, labels)
    if analysis.curves and not parts:
        parts.append(Text("The trials have no intensities, so there is no curve.", "aside"))
    return parts


def _latency(curve: Curve) -> float:
    """The median of the responses over half the largest, whose onset does not wander with the stimulus."""
    times = [m.latency for m in curve.points.measures if m.size >= curve.y.max() / 2 and m.latency >= 0]
    return float(np.median(times)) if times else math.nan


def _set_ups(curves: Sequence[Curve], labels: dict[CurveKey, str], channels: Sequence[str]) -> HtmlFigure:
    figure, (criteria, latencies) = drawing.panels(2)
    places = {series: index for index, series in enumerate(labels)}
    for index, channel in enumerate(channels):
        own = [curve for curve in curves if curve.channel == channel]
        at = [places[curve.series] + 0.4 * ((index + 0.5) / len(channels) - 0.5) for curve in own]
        colour = drawing.colour(index)
        criteria.plot(at, [curve.criterion.value for curve in own], "o", color=colour, label=channel)
        low, high = np.transpose([curve.criterion.interval for curve in own])
        criteria.vlines(at, low, high, colors=colour, linewidth=0.8)
        latencies.plot(at, [_latency(curve) * 1e3 for curve in own], "o", color=colour)
    for axes in (criteria, latencies):
        drawing.categories(axes, list(labels.values()))
    criteria.set(ylabel=with_unit(threshold_name(curves[0]), curves[0].x_unit), ylim=(0, None))
    latencies.set(ylabel="Latency (ms)")
    drawing.legend(figure)
    caption = "The threshold, with its interval, and the median latency of the large responses, by set-up."
    return HtmlFigure("set-ups", caption, figure)


def _fits(curves: Sequence[Curve], labels: dict[CurveKey, str]) -> list[Part]:
    channels = [curve.channel for curve in curves]
    curves = sorted(curves, key=lambda curve: channels.index(curve.channel))
    fits = [curve.record() for curve in curves]
    rows = [
        row | {"Series": labels[curve.series], "Latency (ms)": _latency(curve) * 1e3}
        for curve, row in zip(curves, fit_rows(fits), strict=True)
    ]
    notes = add_notes(rows, fits)
    return [HtmlTable(*tabled(rows), groups=True, small=True), Text(" ".join(notes), "aside")]


def overlaid(cohort: Cohort) -> list[Part]:
    """Two sessions' matching curves, in the same panels."""
    if len(cohort.analyses) != 2:
        return []
    names = list(cohort.analyses)
    pairs = [(one, other) for one, other in overlay(*cohort.analyses.values()) if one and other]
    pairs = [pair for pair in pairs if np.isfinite(pair[0].x).any() and np.isfinite(pair[1].x).any()]
    if not pairs:
        return [Text("The two sessions have no curve of the same channel, duration and unit.", "aside")]
    parts: list[Part] = []
    for channel in list(dict.fromkeys(one.channel for one, _ in pairs))[: drawing.MOST_PANELS]:
        own = [pair for pair in pairs if pair[0].channel == channel][: drawing.MOST_PANELS]
        figure, panels = drawing.panels(len(own), columns=4 if len(own) > 3 else 3, height=1.3, wide=False)
        for axes, pair in zip(panels, own, strict=True):
            for curve, name, colour in zip(pair, names, drawing.COLOURS, strict=False):
                _draw(axes, curve, colour, name)
            group = pair[0].group
            axes.set_title(
                describe({k: group[k] for k in ("block", DEPARTURE, "duration_us") if k in group}),
                fontsize=7.5,
            )
        drawing.legend(figure)
        parts.append(HtmlFigure(f"overlay {channel}", f"{channel} in both sessions. {_KEY}", figure))
    rows = [
        [one.channel, one.label, first, second, round((second / first - 1) * 100, 1) if first else None]
        for one, other in sorted(pairs, key=lambda pair: pair[0].channel)
        for first, second in [(one.criterion.value, other.criterion.value)]
    ]
    caption = with_unit(threshold_name(pairs[0][0]), pairs[0][0].x_unit)
    return [*parts, HtmlTable(["Channel", "Series", *names, "Change (%)"], rows, caption, groups=True)]


def _draw_bins(axes: Axes, binned: BinnedRecord, colour: Any, label: str) -> None:
    x, y, se = (np.array([each[key] for each in binned["bins"]], dtype=float) for key in ("x", "mean", "se"))
    axes.plot(x, y, "o-", color=colour, markersize=2.5, label=label)
    axes.vlines(x, y - se, y + se, colors=colour, linewidth=0.7)


def of_cohort(cohort: Cohort) -> list[Part]:
    parts: list[Part] = []
    for factor in cohort.designs:
        binned = [each for each in cohort.statistics.binned if each["within"] == factor]
        if not binned:
            continue
        levels = list(dict.fromkeys(each["level"] for each in binned))
        colours = dict(zip(levels, drawing.shades(len(levels)), strict=True))
        channels = list(dict.fromkeys(each["group"]["channel"] for each in binned))[: drawing.MOST_PANELS]
        fitted = has_adaptive_curves(cohort, factor)
        unfitted: list[str] = []
        figure, panels = drawing.panels(len(channels), wide=False)
        for axes, channel in zip(panels, channels, strict=True):
            for each in (each for each in binned if each["group"]["channel"] == channel):
                colour, label = colours[each["level"]], describe({factor: each["level"]})
                if not fitted:
                    _draw_bins(axes, each, colour, label)
                    continue
                mean = mean_curve(cohort, factor, channel, each["level"])
                axes.plot(mean.x, mean.y, color=colour, label=label)
                axes.fill_between(mean.x, mean.y - mean.se, mean.y + mean.se, color=colour, alpha=0.12, lw=0)
                if mean.unfitted:
                    unfitted.append(f"{channel} at {label} ({', '.join(mean.unfitted)})")
            axes.set(title=channel, xlabel=stimulus_axis(cohort.example), ylabel="Normalised amplitude")
        drawing.legend(figure)
        caption = (
            f"Recruitment by {factor_name(factor)}: {_MEAN_OF_FITS if fitted else _MEAN_OF_BINS} "
            f"Amplitudes are fractions of each muscle's {term(cohort.normalised_to)}."
        )
        if unfitted:
            caption += (
                f" Left out for want of a fit: {'; '.join(unfitted)}. "
                "Where those responded least, the mean is too high."
            )
        parts.append(HtmlFigure(f"recruitment by {factor_name(factor)}", caption, figure))
    return parts
