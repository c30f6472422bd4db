"""Each muscle's recruitment curves with their fits, the model's, and another session's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from PySide6.QtWidgets import QGridLayout, QSizePolicy

from stimrig.analysis.measures import Measure
from stimrig.app import theme
from stimrig.app.background.mmax_finder import MmaxFinder
from stimrig.app.background.model_curve_updater import ModelCurveUpdater
from stimrig.app.session_model import SHOWN_CHANNELS, SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.fit_table import FitTable, TitleKey
from stimrig.app.views.shown_curves import (
    BlockResponses,
    curve_names,
    is_modelled,
    selected_curve,
    shown_curves,
    sweep_unit,
)
from stimrig.app.widgets.controls import column, holding, splitter
from stimrig.app.widgets.legend import SharedLegend
from stimrig.app.widgets.plot import SYMBOLS, Plot
from stimrig.app.widgets.plot_frame import Range, rounded
from stimrig.presentation import terms
from stimrig.presentation.formats import capitalised, figure, with_unit
from stimrig.presentation.measures import short_title
from stimrig.results.analysis import overlay
from stimrig.results.curves import Curve
from stimrig.results.m_wave import PERCENT_MMAX
from stimrig.results.series import CurveKey
from stimrig.results.sweeps import shown_unit
from stimrig.trace import Floats

_LINE_POINTS = 48


@dataclass(frozen=True)
class _CurveShape:
    """What is drawn of a curve, in the sweeps' own unit. It is kept while the curve's points stay."""

    numbers: NDArray[np.intp]
    x: Floats
    y: Floats
    along: Floats
    fitted: Floats
    #: None where no point has a value.
    heights: Range | None
    stimuli: Range


def _ends(values: Floats) -> Range | None:
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if len(known) else None


def _shape(curve: Curve, measure: Measure) -> _CurveShape:
    if measure == curve.settings.size:
        y, (along, fitted) = curve.y, curve.outline(_LINE_POINTS)
    else:
        y = np.array([each.value(measure) for each in curve.points.measures])
        along = fitted = np.empty(0)
    stimuli = _ends(curve.x) or (0.0, 1.0)
    return _CurveShape(np.array(curve.points.numbers), curve.x, y, along, fitted, _ends(y), stimuli)


class RecruitmentView(View):
    """A block that makes no curve, such as the search for a position, shows its responses instead."""

    def __init__(self, session_model: SessionModel, curve_updater: ModelCurveUpdater) -> None:
        super().__init__(session_model)
        self.curve_updater, self.mmax = curve_updater, MmaxFinder(session_model)
        self.plots = [Plot() for _ in range(SHOWN_CHANNELS)]
        self.fits, self.key = FitTable(session_model, self.mmax), SharedLegend()
        self._responses = BlockResponses(session_model)
        self._shapes: dict[object, _CurveShape] = {}
        self._used: dict[object, _CurveShape] = {}
        self._selected: tuple[tuple[int, ...], NDArray[np.intp]] = (), np.empty(0, np.intp)
        #: By channel, series and measure, the words for a title. The table of fits sends them a little later.
        self._summaries: dict[TitleKey, str] = {}
        #: What each plot's title is to be of.
        self._subjects: dict[Plot, TitleKey] = {}
        self._placed: object = None
        self._grid = QGridLayout()
        self._grid.setSpacing(0)
        for place, plot in enumerate(self.plots):
            self._grid.addWidget(plot, *divmod(place, 2))
            plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            plot.key_side, plot.key_apart = "left", True
            plot.picked.connect(session_model.select)
        stack = column(self._grid, self.key, grow=self._grid)
        stack.setSpacing(0)
        self._plotted = holding(stack)
        parts = splitter("fits", {self._plotted: 76, self.fits: 24}, vertical=True)
        parts.setCollapsible(1, False)
        self.setLayout(column(parts))
        curve_updater.arrived.connect(self.refresh)
        self.mmax.found.connect(self.refresh)
        session_model.replaced.connect(lambda: self._summaries.clear())
        self.fits.summed_up.connect(self._entitle)

    def _entitle(self, summaries: dict[TitleKey, str]) -> None:
        self._summaries = summaries
        for plot, subject in self._subjects.items():
            plot.titled(plot.title, summaries.get(subject, ""))

    def draw(self) -> Iterator[None]:
        model = self.session_model
        every, channels, measure = shown_curves(model), model.channels, model.measure
        others = dict(overlay(model.analysis, model.other)) if model.other else {}
        if not model.pooled([*every, *filter(None, map(others.get, every))]):
            return
        if self.mmax.wanted and not self.mmax.ready():
            return
        if not every:
            self._summaries.clear()
            self._responses.follow(measure)
        series, filled = list(dict.fromkeys(curve.series for curve in every)), []
        self._shapes, self._used = self._used, {}
        for plot, channel in zip(self.plots, channels, strict=False):
            curves = [curve for curve in every if curve.channel == channel]
            partners = [other for curve in curves if (other := others.get(curve))]
            shapes = {}
            for curve in (*curves, *partners):
                key = curve.points, curve.pool, measure
                shapes[curve] = self._used[key] = self._shapes.get(key) or _shape(curve, measure)
                yield
            self._subjects.pop(plot, None)
            with plot.drawing():
                if any(shapes[curve].heights for curve in curves):
                    self._curves(plot, {curve: shapes[curve] for curve in curves}, series, measure)
                    self._partners(plot, {curve: shapes[curve] for curve in partners}, measure)
                elif not every:
                    self._block(plot, channel, measure)
            if plot.drawn:
                filled.append(plot)
        self._arrange(filled)
        self.key.show_entries([entry for plot in filled for entry in plot.key])
        self.key.setVisible(bool(self.key.entries))
        yield

    def _arrange(self, filled: list[Plot]) -> None:
        """Only plots with something in them take room."""
        across = 2 if len(filled) > 2 else 1
        if filled == self._placed:
            return
        self._placed = filled
        for plot in self.plots:
            self._grid.removeWidget(plot)
            if plot in filled:
                self._grid.addWidget(plot, *divmod(filled.index(plot), across))
            plot.setVisible(plot in filled)
        self._plotted.setVisible(bool(filled))

    def _curves(
        self, plot: Plot, shapes: dict[Curve, _CurveShape], series: list[CurveKey], measure: Measure
    ) -> None:
        curves, trial = list(shapes), self.session_model.trial
        first, focus, names = curves[0], selected_curve(curves, trial), curve_names(curves)
        factor, unit = self.mmax.scale(first.channel, sweep_unit(first), measure)
        shades = theme.now().shades(max(len(series), 4))[1 if len(series) == 1 else 0 :]
        fitted = measure == first.settings.size
        for (curve, shape), name in zip(shapes.items(), names, strict=True):
            place, numbers = series.index(curve.series), curve.points.numbers
            symbol, colour = SYMBOLS[place % len(SYMBOLS)], shades[place]
            plot.dots(shape.x, shape.y * factor, colour, symbol, 5, name=name, trials=numbers)
            if fitted:
                _fit_line(plot, curve, shape, factor, colour)
            if curve is focus or len(self.session_model.selected_numbers) > 1:
                self._ring(plot, shape.numbers, shape.x, shape.y * factor)
        if fitted and figure(focus.criterion.value):
            plot.rule(theme.now().muted, y=focus.criterion.level * factor)
        if fitted and is_modelled(self.analysis, first.channel):
            self._model(plot, focus, shapes[focus], factor)
        heights = [end * factor for shape in shapes.values() for end in shape.heights or ()]
        stimuli = [end for shape in shapes.values() for end in shape.stimuli]
        stimuli += [0.0] if first.x_name == "energy" else []
        heights += [0.0, 0.5 * first.maximum * factor] if fitted else []
        plot.limits(rounded(min(stimuli), max(stimuli)), rounded(min(heights), max(heights)))
        plot.labelled(terms.stimulus_axis(first), _response_axis(measure, unit))
        subject = self._subjects[plot] = first.channel, focus.series, measure
        plot.titled(first.channel, self._summaries.get(subject, ""))
        plot.explain = partial(_thresholds, curves, names) if fitted else str

    def _ring(self, plot: Plot, numbers: NDArray[np.intp], x: Floats, y: Floats) -> None:
        """Around the selected trials."""
        selected = self.session_model.selected_numbers
        if selected is not self._selected[0]:
            self._selected = selected, np.array(selected, np.intp)
        among = numbers == selected[0] if len(selected) == 1 else np.isin(numbers, self._selected[1])
        if among.any():
            plot.dots(x[among], y[among], theme.now().text, size=12 if len(selected) == 1 else 9, hollow=True)

    def _model(self, plot: Plot, curve: Curve, shape: _CurveShape, factor: float) -> None:
        colours, trial = theme.now(), self.session_model.trial
        found = self.curve_updater.curves.get((curve.series.conditions, curve.series.duration))
        if found and curve.channel in found.calibrated and curve.points.magnetic:
            x = found.energies if curve.x_name == "energy" else found.voltages
            value, low, high = found.calibrated[curve.channel] * factor
            plot.band(x, low, high, colours.model)
            plot.line(x, value, colours.model, "dash", name=terms.CALIBRATED)
            plot.line(x, found.blind * factor, colours.muted, "dot", name=terms.UNCALIBRATED)
        if trial and curve.channel in trial.calibrated and len(at := shape.x[shape.numbers == trial.number]):
            middle, below, above = (volts * factor for volts in trial.calibrated[curve.channel])
            plot.whiskers(at[0], below, above, colours.model)
            plot.dots(at[0], middle, colours.model, "+", 9)

    def _partners(self, plot: Plot, shapes: dict[Curve, _CurveShape], measure: Measure) -> None:
        """In % of Mmax, the other session is set against its own, and left out if it has none."""
        if not shapes or (other := self.session_model.other) is None:
            return
        colour, first = theme.now().muted, next(iter(shapes))
        factor = shown_unit(sweep_unit(first), measure)[0]
        if self.mmax.scale(first.channel, sweep_unit(first), measure)[1] == PERCENT_MMAX:
            if (m_wave := self.mmax.other_m_waves.get(first.channel)) is None:
                return
            factor = 100 / m_wave.mmax
        for curve, shape in shapes.items():
            plot.dots(shape.x, shape.y * factor, colour, size=4, hollow=True, name=other.name)
            if measure == curve.settings.size:
                _fit_line(plot, curve, shape, factor, colour, "dot")
        plot.widen([shape.x for shape in shapes.values()], [shape.y * factor for shape in shapes.values()])

    def _block(self, plot: Plot, channel: str, measure: Measure) -> None:
        responses = self._responses
        factor, unit = self.mmax.scale(channel, responses.units.get(channel, "V"), measure)
        y = responses.y.get(channel, np.empty(0)) * factor
        if (heights := _ends(y)) is None:
            return
        colour = theme.now().nth(self.analysis.channels.index(channel))
        plot.dots(responses.x, y, colour, trials=responses.numbers)
        self._ring(plot, np.array(responses.numbers), responses.x, y)
        plot.limits(rounded(*_ends(responses.x) or (0.0, 1.0)), rounded(min(0.0, heights[0]), heights[1]))
        plot.labelled(responses.label, _response_axis(measure, unit))
        plot.titled(channel, f"largest {figure(heights[1])} {unit} · mean {figure(np.nanmean(y))} {unit}")
        plot.explain = str


def _response_axis(measure: Measure, unit: str) -> str:
    return unit if unit == PERCENT_MMAX else with_unit(capitalised(short_title(measure)), unit)


def _fit_line(
    plot: Plot, curve: Curve, shape: _CurveShape, factor: float, colour: str, style: str = "solid"
) -> None:
    if len(shape.along):
        plot.line(shape.along, shape.fitted * factor, colour, style)
    if curve.fit.rising:
        plot.dots(curve.fit.peak_at, curve.fit.peak * factor, colour, "t1", 11, hollow=True)


def _thresholds(curves: Sequence[Curve], names: Sequence[str]) -> str:
    title = f"Threshold ({terms.threshold_rule(curves[0].settings)}), with its 95 % interval"
    lines = (f"{name}  {terms.threshold_found(curve)}" for curve, name in zip(curves, names, strict=True))
    return "\n".join([title, *lines])
