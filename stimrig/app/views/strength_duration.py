"""The threshold against the pulse's duration, with the fitted law and the model's."""

from collections.abc import Iterator, Sequence

import numpy as np
from PySide6.QtGui import QShowEvent

from stimrig.analysis.criterion import Criterion
from stimrig.analysis.strength_duration import METHODS, StrengthDuration, threshold_law
from stimrig.app import theme
from stimrig.app.background.model_curve_updater import ModelCurveUpdater
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.fit_table import FitTable, by_channel
from stimrig.app.views.shown_curves import has_stimuli, is_modelled
from stimrig.app.widgets.controls import button, column, row, splitter
from stimrig.app.widgets.plot import SYMBOLS, Plot
from stimrig.app.widgets.plot_frame import rounded
from stimrig.app.widgets.readout import Readout, Toned
from stimrig.presentation.formats import figure, joined, with_unit
from stimrig.presentation.options import for_window
from stimrig.presentation.terms import (
    CALIBRATED,
    DURATION_AXIS,
    TIME_CONSTANT,
    UNCALIBRATED,
    chronaxie,
    constant_kind,
)
from stimrig.results.analysis import Analysis
from stimrig.results.curves import Curve
from stimrig.results.thresholds import StrengthDurationCurves, strength_duration
from stimrig.trace import Floats

#: A fit, and the law's threshold at each duration.
Law = tuple[StrengthDuration, Floats]
_UNITS = {"V": "Thresholds in volts", "J": "Thresholds as energy"}


def _law_key(each: StrengthDurationCurves) -> object:
    return each.channel, *(curve.series for curve in each.curves)


def fit_laws(sets: Sequence[StrengthDurationCurves]) -> dict[object, Law]:
    """Each channel's usual fit. It runs in a thread."""
    found: dict[object, Law] = {}
    for each in sets:
        fit = each.usual_fit
        levels: Floats = np.empty(0)
        if figure(fit.time_constant):
            waveforms = each.waveforms if fit.method == "waveform" else None
            levels = fit.rheobase * threshold_law(fit.method, waveforms)(each.durations, fit.time_constant)
        found[_law_key(each)] = fit, levels
    return found


def chosen_sets(analysis: Analysis, session_model: SessionModel) -> list[StrengthDurationCurves]:
    """Those that hold the selected trial's block, or else the latest with the most durations."""
    trial = session_model.trial
    blocks = session_model.blocks or ((trial.block,) if trial else ())
    sets = [each for each in strength_duration(analysis) if each.channel in session_model.channels]
    sets = [each for each in sets if any(map(has_stimuli, each.curves))]
    holding = [each for each in sets if any(curve.series.block in blocks for curve in each.curves)]
    best = max(reversed(holding or sets), key=lambda each: len(each.curves), default=None)
    return [each for each in sets if best and each.group == best.group]


class StrengthView(View):
    """In volts or joules, whatever the recruitment curves are against; an import's in its own unit."""

    patience = 120

    def __init__(self, session_model: SessionModel, curve_updater: ModelCurveUpdater, fits: FitTable) -> None:
        super().__init__(session_model)
        self.curve_updater, self._fits = curve_updater, fits
        fits.judging_anew.connect(self.refresh)
        self.plot = Plot("Strength-duration", DURATION_AXIS, "Threshold (V)")
        self.plot.key_side = "foot"
        self.volts, self.joules = (button(unit, self.restart, hint=hint) for unit, hint in _UNITS.items())
        for each, name in zip((self.volts, self.joules), _UNITS.values(), strict=True):
            each.setAccessibleName(name)
            each.setCheckable(True)
            each.setAutoExclusive(True)
            each.setStyleSheet("QPushButton { padding: 1px 7px; }")
        self.volts.setChecked(True)
        self.plot.setLayout(column(row(None, self.volts, self.joules), None, margin=2))
        self.readout = Readout("Rheobase and time constant")
        self.setLayout(column(splitter("constants", {self.plot: 65, self.readout: 35}, vertical=True)))
        self._laws: dict[object, Law] = {}
        self._fitted: list[Curve] = []
        self._due = False
        curve_updater.arrived.connect(self.refresh)
        curve_updater.learning.connect(self._fit)
        self.drawn.connect(lambda: self._fit() if self._due else None)
        session_model.replaced.connect(self._forget)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.curve_updater.soon()

    def _forget(self) -> None:
        self._laws, self._fitted = {}, []
        self.session_model.threads.forget("laws")

    def _fit(self) -> None:
        """At the model's pace rather than the trials', for it takes some tens of milliseconds."""
        self._due = self.busy or self._stale
        if self._due or not self.isVisible():
            return
        sets = chosen_sets(self.analysis, self.session_model)
        curves = [curve for each in sets for curve in each.curves]
        if curves and curves != self._fitted:
            self._fitted = curves
            self.session_model.threads.submit("laws", fit_laws, sets, done=self._take, late=True)

    def _take(self, laws: dict[object, Law]) -> None:
        self._laws = laws
        self.refresh()

    def _in_volts(self, each: StrengthDurationCurves) -> bool:
        return each.magnetic and self.volts.isChecked()

    def _unit(self, each: StrengthDurationCurves) -> str:
        return ("V" if self._in_volts(each) else "J") if each.magnetic else each.curves[0].x_unit

    def _criterion(self, each: StrengthDurationCurves, curve: Curve) -> Criterion:
        return curve.voltage_criterion if self._in_volts(each) else curve.energy_criterion

    def draw(self) -> Iterator[None]:
        session_model, plot, colours = self.session_model, self.plot, theme.now()
        sets = chosen_sets(session_model.analysis, session_model)
        others = chosen_sets(session_model.other, session_model) if session_model.other and sets else []
        others = [each for each in others if self._unit(each) == self._unit(sets[0])]
        if not session_model.pooled(curve for each in sets + others for curve in each.curves):
            return
        for each in sets + others:
            for curve in each.curves:
                _ = self._criterion(each, curve).interval
                yield
        with plot.drawing():
            for each in sets:
                self._measured(each)
            for each in others:
                values = [self._criterion(each, curve).value for curve in each.curves]
                plot.dots(each.durations * 1e6, values, colours.muted, size=5, hollow=True)
            heights = np.concatenate([[], *(drawn.y for drawn in plot.drawn if drawn.kind == "dots")])
            heights = heights[np.isfinite(heights)]
            longest = max((each.durations.max() * 1e6 for each in sets + others), default=300.0)
            top, bottom = 1.15 * float(heights.max(initial=0)), 1.15 * float(heights.min(initial=0))
            plot.limits(rounded(0.0, longest), rounded(bottom, top if len(heights) else 1.0))
            modelled = [each for each in sets if is_modelled(self.analysis, each.channel)]
            for each in modelled:
                self._model(each, each is modelled[0])
        plot.setVisible(bool(len(heights)))
        plot.labelled(DURATION_AXIS, with_unit("Threshold", self._unit(sets[0]) if sets else ""))
        for choice in (self.volts, self.joules):
            choice.setVisible(bool(sets) and sets[0].magnetic)
        yield
        if len(heights):
            yield from self._tabulate(sets)
        else:
            self.readout.present(
                notes=[("No strength-duration curve: no threshold has been found.", "plain")]
            )
        # What the laws need is made here, in steps: in their thread it would slow every paint.
        for each in sets:
            for curve in each.curves:
                yield
                _ = curve.voltage_criterion

    def _tabulate(self, sets: Sequence[StrengthDurationCurves]) -> Iterator[None]:
        rows: list[list[Toned]] = []
        notes: dict[str, list[Toned]] = {}
        for each in sets:
            fit = law[0] if (law := self._laws.get(_law_key(each))) else StrengthDuration("")
            tau = fit.time_constant * 1e6
            values = (fit.rheobase, tau, chronaxie(fit.method, tau))
            warned: dict[str, list[str]] = {}
            for curve, duration in zip(each.curves, each.durations, strict=True):
                for word in self._fits.last_judged(curve).quality:
                    warned.setdefault(word, []).append(f"{duration * 1e6:g}")
                yield
            tone = "warning" if fit.note or warned else "plain"
            rows.append([(each.channel, "plain"), *((figure(value) or "–", tone) for value in values)])
            doubts = [f"{word.upper()} in the sweeps of {joined(at)} µs" for word, at in warned.items()]
            doubts.append(for_window(fit.note, rig_hint=False))
            notes[each.channel] = [(doubt, "warning") for doubt in doubts]
            if figure(tau):
                kind = f"τ is the {TIME_CONSTANT} ({constant_kind(not fit.of_membrane)})"
                notes[each.channel].append((f"{kind}, by {METHODS[fit.method]}", "muted"))
        unit = "V" if sets[0].magnetic else self._unit(sets[0])
        self.readout.present(
            ["", with_unit("Rheobase", unit), "τ (µs)", "Chronaxie (µs)"], rows, by_channel(notes)
        )

    def _measured(self, each: StrengthDurationCurves) -> None:
        widths, criteria = each.durations * 1e6, [self._criterion(each, curve) for curve in each.curves]
        low, high = np.array([criterion.interval for criterion in criteria]).T
        symbol, colour = SYMBOLS[self.session_model.channels.index(each.channel)], self._colour(each)
        self.plot.whiskers(widths, low, high, colour)
        self.plot.dots(widths, [criterion.value for criterion in criteria], colour, symbol, name=each.channel)
        if (law := self._laws.get(_law_key(each))) is None or not len(levels := law[1]):
            return
        if each.magnetic and not self._in_volts(each):
            ratios = [
                np.nanmedian(c.points.column("energy") / c.points.column("voltage") ** 2) for c in each.curves
            ]
            levels = levels**2 * np.array(ratios)
        self.plot.line(widths, levels, colour)

    def _model(self, each: StrengthDurationCurves, with_uncalibrated: bool) -> None:
        models = [
            self.curve_updater.curves.get((c.series.conditions, c.series.duration)) for c in each.curves
        ]
        known = [model for model in models if model and each.channel in model.criteria]
        if len(known) < len(models):
            return
        lines = [([model.criteria[each.channel] for model in known], self._colour(each), "")]
        if with_uncalibrated:
            lines.append(([model.blind_criterion for model in known], theme.now().muted, UNCALIBRATED))
        for volts, colour, name in lines:
            joules = np.square(volts) * [model.joules_per_square_volt for model in known]
            levels = volts if self._in_volts(each) else joules
            self.plot.line(each.durations * 1e6, levels, colour, "dot" if name else "dash", name=name)
        self.plot.name(CALIBRATED, theme.now().muted, "dash")

    def _colour(self, each: StrengthDurationCurves) -> str:
        return theme.now().nth(self.analysis.channels.index(each.channel))
