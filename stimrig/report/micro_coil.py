"""The report's sections for a micro-coil session: the recordings, rates, series and model."""

import numpy as np
from matplotlib.axes import Axes

from stimrig.analysis.spikes import EVOKED_WITHIN, ONSET, Spikes
from stimrig.presentation.formats import quantities
from stimrig.presentation.tables import tabled
from stimrig.presentation.terms import BLOCK_AXIS, TRAIN_AXIS
from stimrig.presentation.trains import firing_rows, model_rows, series_rows
from stimrig.report import drawing
from stimrig.report.page import HtmlFigure, HtmlTable, Part, ReportSection, Text
from stimrig.results import trains
from stimrig.results.analysis import Analysis
from stimrig.trace import Trace
from stimrig.units import counted

_MOST_RECORDINGS = 6
_POINTS = 1200


def sections(analysis: Analysis) -> list[ReportSection]:
    if not trains.is_micro_coil(analysis.session) or not (found := trains.responses(analysis)):
        return []
    label: list[Part] = [Text(trains.EMPIRICAL, "warning")] if analysis.header.simulated else []
    rates = HtmlTable(*tabled(firing_rows(found)), "Firing rates around each stimulus")
    return [
        ReportSection("Firing", [*label, _recordings(analysis, found), *_raster(found), rates]),
        ReportSection("Series", _series(list(trains.series_in(found)))),
        ReportSection("Cell model", _model(analysis, found)),
        ReportSection("Methods", [_methods(analysis, found)]),
    ]


def _envelope(axes: Axes, trace: Trace, colour: str, label: str) -> None:
    """Each stretch's lowest and highest sample, so that no spike is lost."""
    starts = np.arange(0, len(trace.samples), -(-len(trace.samples) // _POINTS))
    low, high = (1e3 * extreme.reduceat(trace.samples, starts) for extreme in (np.fmin, np.fmax))
    axes.fill_between(trace.times[starts], low, high, color=colour, linewidth=0.5, label=label)


def _spikes(analysis: Analysis, response: trains.Response) -> Spikes:
    spikes = trains.spikes_of(response.trial, response.channel, analysis.settings.spike_threshold)
    assert spikes is not None
    return spikes


def _recordings(analysis: Analysis, found: list[trains.Response]) -> HtmlFigure:
    ranked = sorted(found, key=lambda each: (bool(each.frequency), each.firing.block or 0.0), reverse=True)
    places = np.unique(np.linspace(0, len(ranked) - 1, _MOST_RECORDINGS).round().astype(int))
    figure, panels = drawing.panels(len(places), columns=1, height=1.45)
    for axes, response in zip(panels, (ranked[place] for place in places), strict=True):
        spikes = _spikes(analysis, response)
        _envelope(axes, response.trial.sweeps[response.channel], "#ccd2d8", "as recorded")
        _envelope(axes, spikes.cleaned, drawing.COLOURS[0], "artefact removed")
        tops = np.full(len(spikes.times), 0.97)
        y_in_shares = axes.get_xaxis_transform()
        axes.plot(spikes.times, tops, "|", color=drawing.COLOURS[1], label="spike", transform=y_in_shares)
        axes.set(title=f"{response.title}: {response.firing.outcome}", ylabel="mV")
        axes.margins(x=0, y=0.1)
    panels[-1].set_xlabel(TRAIN_AXIS)
    drawing.legend(figure)
    some = "" if len(places) == len(found) else f": {len(places)} of {len(found)}, from the most blocked down"
    return HtmlFigure("recordings", f"The cell around each stimulus{some}.", figure)


def _raster(found: list[trains.Response]) -> list[Part]:
    if len(found) <= _MOST_RECORDINGS:
        return []
    ordered = sorted(found, key=lambda each: (each.trial.run, each.frequency, each.amplitude))
    figure, (axes,) = drawing.panels(1, height=min(9.0, 0.8 + 0.16 * len(found)))
    rows = range(len(ordered))
    axes.barh(rows, [each.trial.duration or 0.0 for each in ordered], 0.9, color="#e4e8ec")
    axes.eventplot(
        [each.times for each in ordered], linelengths=0.7, linewidths=0.6, color=drawing.COLOURS[0]
    )
    step = -(-len(ordered) // 50)
    axes.set_yticks(rows[::step], [each.title for each in ordered[::step]])
    axes.set(xlabel=TRAIN_AXIS, ylim=(len(ordered) - 0.4, -0.6))
    return [HtmlFigure("raster", "Every spike of every trial. The stimulus is shaded.", figure)]


def _series(found: list[trains.StimulusSeries]) -> list[Part]:
    if not found:
        return []
    kinds = [kind for kind in trains.UNITS if any(each.varied == kind for each in found)]
    figure, panels = drawing.panels(len(kinds))
    for axes, kind in zip(panels, kinds, strict=True):
        for index, each in enumerate(found):
            if each.varied == kind:
                colour = drawing.colour(index)
                levels = [getattr(member, kind) for member in each.members]
                axes.plot(levels, [100 * (m.firing.block or 0.0) for m in each.members], "o", color=colour)
                means = np.array(each.means)
                axes.plot(means[:, 0], 100 * means[:, 1], color=colour, label=each.label)
        axes.axhline(50, color=drawing.GREY, linewidth=0.6, linestyle=":")
        axes.set(xlabel=f"{kind.capitalize()} ({trains.UNITS[kind]})", ylabel=BLOCK_AXIS)
        axes.set_xscale("log" if kind == "frequency" else "linear")
    drawing.legend(figure)
    caption = "The share of the cell's firing that each train suppressed, and its mean."
    return [HtmlFigure("block", caption, figure), HtmlTable(*tabled(series_rows(found)))]


def _model(analysis: Analysis, found: list[trains.Response]) -> list[Part]:
    note = (
        "The model is Ye and Barrett's cell (2021) for trains and Ye's axon (2022) for pulses, with the "
        "field that their formula gives for the coil's voltage and no added gain. The papers assume a field "
        "that lasts as long as each phase; the coil's own lasts 50 ns at each edge."
    )
    return [Text(note), HtmlTable(*tabled(model_rows(analysis.session, found)))]


def _methods(analysis: Analysis, found: list[trains.Response]) -> Text:
    trials = {each.trial.number: each for each in found}.values()
    words = [f"A micro-coil of {analysis.header.rig['micro_coil']['resistance']} was used."]
    for noun, own in (
        ("biphasic square train", [each for each in trials if each.frequency]),
        ("single pulse", [each for each in trials if not each.frequency]),
    ):
        if own:
            at = quantities((each.frequency or None for each in own), "Hz", 2)
            amperes = quantities((round(each.trial.peak_current or 0.0, 2) for each in own), "A", 2)
            lengths = quantities((each.trial.duration for each in own), "s", 2)
            words.append(
                f"It carried {counted(len(own), noun)} of {lengths}{f' at {at}' if at else ''}, "
                f"with a measured current of {amperes}."
            )
    words.append(
        "The artefact's median course after each edge was subtracted, and spikes were taken as excursions "
        "past a threshold from the running median. Block was one minus the ratio of the rates during and "
        f"before a train, and was called complete when no spike came after its first {ONSET * 1e3:g} ms. "
        "Recovery was the ratio of the rates after and before it."
    )
    if not all(each.frequency for each in trials):
        words.append(
            f"A spike within {EVOKED_WITHIN * 1e3:g} ms of a pulse's end was counted as following it."
        )
    return Text(" ".join(words))
