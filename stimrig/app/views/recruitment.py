"""Each muscle's recruitment curves with their fits, the model's, and another session's."""

from collections.abc import Iterator, Sequence

import numpy as np
from PySide6.QtWidgets import QGridLayout

from stimrig.app import theme
from stimrig.app.background.model_curve_updater import ModelCurveUpdater
from stimrig.app.session_model import SHOWN_CHANNELS, SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.legend import SharedLegend
from stimrig.app.widgets.plot import SYMBOLS, Plot
from stimrig.app.widgets.plot_frame import rounded
from stimrig.presentation import terms
from stimrig.presentation.formats import figure, labelled, with_unit
from stimrig.results.analysis import overlay
from stimrig.results.curves import Curve
from stimrig.results.series import POSITIONS, UNSTIMULATED, CurveKey, describe, series_of, varying
from stimrig.results.sweeps import shown_unit
from stimrig.trial import Trial

#: More curves than this cannot be told apart; the latest are shown.
MOST_CURVES = 12


def shown_series(session_model: SessionModel) -> list[CurveKey]:
    """Those of the chosen blocks, or else of the selected trial's."""
    trial = session_model.trial
    blocks = session_model.blocks or ((trial.block,) if trial else ())
    found = dict.fromkeys(
        curve.series for curve in session_model.analysis.curves if curve.series.block in blocks
    )
    return list(found)[-MOST_CURVES:]


class RecruitmentView(View):
    """A block that makes no curve, such as the search for a position, shows its amplitudes instead."""

    def __init__(self, session_model: SessionModel, curve_updater: ModelCurveUpdater) -> None:
        super().__init__(session_model)
        self.curve_updater = curve_updater
        self.plots = [Plot() for _ in range(SHOWN_CHANNELS)]
        #: By plot: the curve that its title is about, with its threshold, and the findings last made.
        self._titles: dict[Plot, tuple[Curve, str]] = {}
        self._dirt: dict[Plot, list[str]] = {}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(0)
        for place, plot in enumerate(self.plots):
            grid.addWidget(plot, *divmod(place, 2))
            plot.key_side, plot.key_apart = "left", True
            plot.picked.connect(session_model.select)
        self.key = SharedLegend()
        grid.addWidget(self.key, 2, 0, 1, 2)
        curve_updater.arrived.connect(self.refresh)

    def draw(self) -> Iterator[None]:
        session_model = self.session_model
        trial, channels, wanted = session_model.trial, session_model.channels, shown_series(session_model)
        every = [curve for curve in session_model.analysis.curves if curve.series in wanted]
        others = dict(overlay(session_model.analysis, session_model.other)) if session_model.other else {}
        if not session_model.pooled([*every, *filter(None, map(others.get, every))]):
            return
        self._titles.clear()
        for place, plot in enumerate(self.plots):
            plot.setVisible(place < len(channels))
        for plot, channel in zip(self.plots, channels, strict=False):
            curves = [curve for curve in every if curve.channel == channel]
            partners = [other for curve in curves if (other := others.get(curve))]
            for curve in (*curves, *partners):
                _ = curve.fit
                yield
            with plot.drawing():
                if curves:
                    self._curves(plot, curves, wanted, trial)
                    self._partners(plot, partners)
                else:
                    self._amplitudes(plot, channel, trial)
            yield
        self.key.show_entries([entry for plot in self.plots[: len(channels)] for entry in plot.key])
        # Judging the sweeps takes longer than drawing them, so it comes last.
        for plot, (focus, _text) in list(self._titles.items()):
            yield
            self._dirt[plot] = [word.upper() for word in focus.quality]
            self._title(plot)

    def _title(self, plot: Plot) -> None:
        focus, text = self._titles[plot]
        plot.titled(focus.channel, " · ".join([*self._dirt.get(plot, ()), text]))

    def _curves(
        self, plot: Plot, curves: Sequence[Curve], wanted: list[CurveKey], trial: Trial | None
    ) -> None:
        colours, first = theme.now(), curves[0]
        shades = colours.shades(max(len(wanted), 4))
        if len(wanted) == 1:
            shades = shades[1:]
        keys = varying([curve.group for curve in curves]) or ["duration_us"]
        names = [describe({key: curve.group.get(key) for key in keys}) for curve in curves]
        xs = np.concatenate([curve.x for curve in curves])
        low, high = (float(np.nanmin(xs)), float(np.nanmax(xs))) if np.isfinite(xs).any() else (0.0, 1.0)
        low = min(low, 0.0) if first.x_name == "energy" else low
        for curve, name in zip(curves, names, strict=True):
            place, numbers = wanted.index(curve.series), curve.points.numbers
            symbol, colour = SYMBOLS[place % len(SYMBOLS)], shades[place]
            plot.dots(curve.x, curve.y * curve.scale, colour, symbol, 5, name=name, trials=numbers)
            _fitted(plot, curve, colour)
        focus = next((c for c in curves if trial and c.series == series_of(trial)), curves[-1])
        if figure(focus.criterion.value):
            plot.rule(colours.muted, y=focus.criterion.level * focus.scale)
        self._model(plot, focus)
        if trial and trial.number in (numbers := focus.points.numbers):
            x, y = focus.x[numbers.index(trial.number)], focus.y[numbers.index(trial.number)]
            plot.dots(x, y * focus.scale, colours.text, size=12, hollow=True)
            if focus.channel in trial.calibrated and self.analysis.settings.predictable:
                value, below, above = (volts * focus.scale for volts in trial.calibrated[focus.channel])
                plot.whiskers(x, below, above, colours.model)
                plot.dots(x, value, colours.model, "+", 9)
        top = max(float(curve.y.max()) * curve.scale for curve in curves)
        plot.limits(rounded(low, high), rounded(0.0, max(top, 0.5 * first.maximum * first.scale)))
        plot.labelled(
            terms.stimulus_axis(first), with_unit(terms.size_name(first.settings, short=True), first.unit)
        )
        name = names[curves.index(focus)] if len(curves) > 1 else "Threshold"
        self._titles[plot] = focus, labelled(name, terms.threshold_found(focus))
        self._title(plot)

        def thresholds() -> str:
            lines = [
                f"{name}  {terms.threshold_found(curve)}" for curve, name in zip(curves, names, strict=True)
            ]
            title = f"Threshold ({terms.threshold_rule(focus.settings)}), with its 95 % interval"
            return "\n".join(
                [title, *lines, *focus.fit.notes, *focus.criterion.notes, *terms.quality_advice(focus)]
            )

        plot.explain = thresholds

    def _model(self, plot: Plot, curve: Curve) -> None:
        found = self.curve_updater.curves.get((curve.series.conditions, curve.series.duration))
        predictable = self.analysis.settings.predictable and curve.points.magnetic
        if found and curve.channel in found.calibrated and predictable:
            x = found.energies if curve.x_name == "energy" else found.voltages
            value, low, high = found.calibrated[curve.channel] * curve.scale
            plot.band(x, low, high, theme.now().model)
            plot.line(x, value, theme.now().model, "dash", name=terms.CALIBRATED)
            plot.line(x, found.blind * curve.scale, theme.now().muted, "dot", name=terms.UNCALIBRATED)

    def _partners(self, plot: Plot, partners: Sequence[Curve]) -> None:
        other = self.session_model.other
        colour, name = theme.now().muted, other.name if other else ""
        for curve in partners:
            plot.dots(curve.x, curve.y * curve.scale, colour, size=4, hollow=True, name=name)
            _fitted(plot, curve, colour, "dot")
        if partners:
            plot.widen([curve.x for curve in partners], [curve.y * curve.scale for curve in partners])

    def _amplitudes(self, plot: Plot, channel: str, selected: Trial | None) -> None:
        analysis, colours = self.analysis, theme.now()
        block = selected.block if selected and selected.kind not in UNSTIMULATED else None
        trials = [trial for trial in analysis.usable() if trial.block == block and channel in trial.sweeps]
        label, xs = _abscissa(trials, self.analysis.header.intensity_unit)
        factor, unit = shown_unit(trials[0].sweeps[channel].unit if trials else "V", analysis.settings.size)
        ys = [analysis.measures(trial.number, channel).size * factor for trial in trials]
        numbers = [trial.number for trial in trials]
        plot.dots(xs, ys, colours.nth(analysis.channels.index(channel)), trials=numbers)
        if selected and selected.number in numbers:
            place = numbers.index(selected.number)
            plot.dots(xs[place], ys[place], colours.text, size=12, hollow=True)
        top = max((y for y in ys if np.isfinite(y)), default=1.0)
        plot.limits(rounded(min(xs), max(xs)) if xs else (0.0, 1.0), rounded(0.0, top))
        plot.labelled(label, with_unit(terms.size_name(analysis.settings, short=True), unit))
        plot.titled(channel, f"largest {figure(top)} {unit}" if np.isfinite(ys).any() else "")
        plot.explain = str


def _fitted(plot: Plot, curve: Curve, colour: str, style: str = "solid") -> None:
    along, fitted = curve.outline(64)
    if len(along):
        plot.line(along, fitted, colour, style)
    if curve.fit.rising:
        plot.dots(curve.fit.peak_at, curve.fit.peak * curve.scale, colour, "t1", 11, hollow=True)


def _abscissa(trials: Sequence[Trial], intensity_unit: str) -> tuple[str, list[float]]:
    """What the block varies."""
    if not trials:
        return "Energy (J)", []
    if trials[0].kind in POSITIONS:
        return terms.OFFSET_AXIS, [
            trial.conditions.offset * 1e3 if trial.conditions else 0.0 for trial in trials
        ]
    if all(trial.intensity is not None for trial in trials):
        return with_unit("Intensity", intensity_unit), [trial.intensity or 0.0 for trial in trials]
    if trials[0].kind == "threshold-hunt":
        return "Voltage (V)", [trial.initial_voltage or 0.0 for trial in trials]
    return "Trial", [trial.number for trial in trials]
