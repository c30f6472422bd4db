"""The threshold against the pulse's duration, with the fitted law and the model's."""

from collections.abc import Iterator, Sequence

import numpy as np
from PySide6.QtGui import QShowEvent

from stimrig.analysis.strength_duration import StrengthDuration, threshold_law
from stimrig.app import theme
from stimrig.app.background.model_curve_updater import ModelCurveUpdater
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.controls import column, tip
from stimrig.app.widgets.plot import SYMBOLS, Plot
from stimrig.app.widgets.plot_frame import rounded
from stimrig.presentation.formats import figure, with_unit
from stimrig.presentation.terms import (
    CALIBRATED,
    DESCRIPTIVE,
    DURATION_AXIS,
    TIME_CONSTANT,
    UNCALIBRATED,
    chronaxie,
    constant_kind,
)
from stimrig.results.curves import Curve
from stimrig.results.thresholds import StrengthDurationCurves, strength_duration
from stimrig.trace import Floats

#: A fit, and the law's threshold at each duration.
Law = tuple[StrengthDuration, Floats]


def fit_laws(sets: Sequence[StrengthDurationCurves]) -> dict[str, Law]:
    """Each channel's usual fit. It runs in a thread."""
    found = {}
    for each in sets:
        if figure((fit := each.usual_fit).time_constant):
            waveforms = each.waveforms if fit.method == "waveform" else None
            shape = threshold_law(fit.method, waveforms)(each.durations, fit.time_constant)
            found[each.channel] = fit, fit.rheobase * shape
    return found


def _chosen(sets: list[StrengthDurationCurves], session_model: SessionModel) -> list[StrengthDurationCurves]:
    """Those that hold the selected trial's block, or else the latest with the most durations."""
    trial = session_model.trial
    blocks = session_model.blocks or ((trial.block,) if trial else ())
    sets = [each for each in sets if each.channel in session_model.channels]
    holding = [each for each in sets if any(curve.series.block in blocks for curve in each.curves)]
    best = max(reversed(holding or sets), key=lambda each: len(each.curves), default=None)
    return [each for each in sets if best and each.group == best.group]


class StrengthView(View):
    patience = 120

    def __init__(self, session_model: SessionModel, curve_updater: ModelCurveUpdater) -> None:
        super().__init__(session_model)
        self.curve_updater = curve_updater
        self.plot = Plot("Strength-duration", DURATION_AXIS, "Threshold (J)")
        self.plot.key_side = "foot"
        self.setLayout(column(self.plot))
        self._laws: dict[str, Law] = {}
        self._fitted: list[Curve] = []
        self._due = False
        curve_updater.arrived.connect(self.refresh)
        curve_updater.learning.connect(self._fit)
        self.drawn.connect(lambda: self._fit() if self._due else None)
        session_model.replaced.connect(lambda: self._laws.clear())

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.curve_updater.soon()

    def _fit(self) -> None:
        """At the model's pace rather than the trials', for it takes some tens of milliseconds."""
        self._due = self.busy or self._stale
        if self._due or not self.isVisible():
            return
        sets = _chosen(strength_duration(self.analysis), self.session_model)
        curves = [curve for each in sets for curve in each.curves]
        if curves == self._fitted or not sets or len(sets[0].curves) < 3:
            return
        self._fitted = curves
        self.session_model.threads.submit("laws", fit_laws, sets, done=self._take, late=True)

    def _take(self, laws: dict[str, Law]) -> None:
        self._laws = laws
        self.refresh()

    def draw(self) -> Iterator[None]:
        session_model, plot, colours = self.session_model, self.plot, theme.now()
        sets = _chosen(strength_duration(session_model.analysis), session_model)
        others = _chosen(strength_duration(session_model.other), session_model) if session_model.other else []
        curves = [curve for each in sets + others for curve in each.curves]
        if not session_model.pooled(curves):
            return
        for curve in curves:
            _ = curve.criterion.interval
            yield
        lines = []
        with plot.drawing():
            for each in sets:
                lines += self._measured(each, self._colour(each))
            for each in others:
                values = [curve.criterion.value for curve in each.curves]
                plot.dots(each.durations * 1e6, values, colours.muted, size=5, hollow=True)
            heights = np.concatenate([[0.0], *(drawn.y for drawn in plot.drawn if drawn.kind == "dots")])
            longest = max((each.durations.max() * 1e6 for each in sets + others), default=300.0)
            plot.limits(rounded(0.0, longest), rounded(0.0, 1.15 * float(np.nanmax(heights)) or 1.0))
            for each in sets:
                self._model(each, each is sets[0])
        plot.labelled(DURATION_AXIS, with_unit("Threshold", sets[0].curves[0].x_unit if sets else "J"))
        plot.titled("Strength-duration", "" if sets else "needs two durations")
        fits, notes = lines[::2], lines[1::2]
        tip(plot, "\n".join(filter(None, dict.fromkeys([*fits, *notes]))))
        yield
        # What the laws need is made here, in steps: in their thread it would slow every paint.
        for each in sets:
            for curve in each.curves:
                _ = curve.voltage_criterion
                yield

    def _measured(self, each: StrengthDurationCurves, colour: str) -> list[str]:
        widths, criteria = each.durations * 1e6, [curve.criterion for curve in each.curves]
        low, high = np.array([criterion.interval for criterion in criteria]).T
        symbol = SYMBOLS[self.session_model.channels.index(each.channel)]
        self.plot.whiskers(widths, low, high, colour)
        self.plot.dots(widths, [criterion.value for criterion in criteria], colour, symbol, name=each.channel)
        law = self._laws.get(each.channel)
        if law is None or len(law[1]) != len(widths):
            return []
        levels = law[1]
        if each.curves[0].x_name == "energy":
            ratios = [
                np.nanmedian(c.points.column("energy") / c.points.column("voltage") ** 2) for c in each.curves
            ]
            levels = levels**2 * np.array(ratios)
        self.plot.line(widths, levels, colour)
        fit = law[0]
        tau = fit.time_constant * 1e6
        note = fit.note or ("" if fit.of_membrane else DESCRIPTIVE)
        found = f"{TIME_CONSTANT} {figure(tau)} µs, chronaxie {figure(chronaxie(fit.method, tau))} µs"
        return [f"{each.channel}: {found} ({fit.method}, {constant_kind(not fit.of_membrane)})", note]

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
            levels = joules if each.curves[0].x_name == "energy" else volts
            self.plot.line(each.durations * 1e6, levels, colour, "dot" if name else "dash", name=name)
        self.plot.name(CALIBRATED, theme.now().muted, "dash")

    def _colour(self, each: StrengthDurationCurves) -> str:
        return theme.now().nth(self.analysis.channels.index(each.channel))
