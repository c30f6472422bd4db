"""The selected trial: each muscle's sweep with the analysis window, and the coil's current."""

from collections.abc import Iterator

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QColor

from stimrig.analysis.measures import Window
from stimrig.app import theme
from stimrig.app.session_model import SHOWN_CHANNELS, SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.controls import column, tip
from stimrig.app.widgets.plot import Plot
from stimrig.app.widgets.plot_frame import Range, rounded
from stimrig.presentation.formats import figure
from stimrig.results.quality import sweep_quality
from stimrig.results.sweeps import filtered, shown_unit
from stimrig.trace import Trace
from stimrig.trial import Trial

_CURRENTS = (("current", "measured"), ("scope", "scope"), ("predicted_current", "predicted"))


class SweepPlot(Plot):
    """The shaded analysis window can be dragged."""

    def __init__(self) -> None:
        super().__init__()
        self.region = pg.LinearRegionItem((2, 16), swapMode="block")
        self.region.setZValue(-5)
        self.box.addItem(self.region, ignoreBounds=True)
        self._placed: object = None

    def place(self, window: Window, visible: bool, again: bool = False) -> None:
        self.region.setVisible(visible)
        held = self.region.moving or any(line.moving for line in self.region.lines)
        if held or (self._placed == (window, theme.now()) and not again):
            return
        self._placed, shade = (window, theme.now()), QColor(theme.now().accent)
        with QSignalBlocker(self.region):
            self.region.setRegion((window.start * 1e3, window.end * 1e3))
        for line in self.region.lines:
            line.setPen(theme.now().tint(shade.name(), 0.4))
            line.setHoverPen(shade, width=3)
        for paint, alpha in ((self.region.setBrush, 18), (self.region.setHoverBrush, 34)):
            shade.setAlpha(alpha)
            paint(shade)


class SweepsView(View):
    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.plots = [SweepPlot() for _ in range(SHOWN_CHANNELS)]
        self._column = column(*self.plots)
        self._column.setSpacing(0)
        self.setLayout(self._column)
        for plot in self.plots:
            plot.region.sigRegionChangeFinished.connect(self._dragged)
        session_model.replaced.connect(self._put_back)

    def _dragged(self, region: pg.LinearRegionItem) -> None:
        settings, trial = self.analysis.settings, self.session_model.trial
        start, end = (round(time, 2) / 1e3 for time in region.getRegion())
        for sweep in trial.sweeps.values() if trial else ():
            start, end = max(start, sweep.start), min(end, float(sweep.times[-1]))
        if start < end:
            place = [plot.region for plot in self.plots].index(region)
            self.session_model.reanalyse(settings.moved(self.session_model.channels[place], start, end))
        else:
            self._put_back()

    def _put_back(self) -> None:
        for plot, channel in zip(self.plots, self.session_model.channels, strict=False):
            plot.place(
                self.analysis.settings.for_channel(channel).window, plot.region.isVisible(), again=True
            )

    def draw(self) -> Iterator[None]:
        trial, channels = self.session_model.trial, self.session_model.channels
        for place, plot in enumerate(self.plots):
            plot.setVisible(place < len(channels))
            self._column.setStretch(place, 13 if place == len(channels) - 1 else 10)
        for plot, channel in zip(self.plots, channels, strict=False):
            sweep = trial.sweeps.get(channel) if trial else None
            factor, unit = shown_unit(sweep.unit if sweep else "V")
            plot.labelled("Time (ms)" if channel == channels[-1] else "", unit)
            own_times = any(window.channel for window in self.analysis.settings.windows)
            plot.showAxis("bottom", own_times or channel == channels[-1])
            settings = self.analysis.settings
            visible = sweep is not None and settings.window_of(channel) is not None
            plot.place(settings.for_channel(channel).window, visible)
            with plot.drawing():
                if trial is None or sweep is None or not len(sweep.samples):
                    plot.titled(channel, "no sweep" if trial else "")
                else:
                    self._sweep(plot, trial, channel, factor, unit)
            yield

    def _sweep(self, plot: SweepPlot, trial: Trial, channel: str, factor: float, unit: str) -> None:
        analysis, colours = self.analysis, theme.now()
        sweep = filtered(trial.sweeps[channel], analysis.settings.for_channel(channel))
        colour = colours.nth(analysis.channels.index(channel))
        plot.line(sweep.times * 1e3, sweep.samples * factor, colour)
        measures = analysis.measures(trial.number, channel)
        words = [word.upper() for word in sweep_quality(trial, channel, measures)]
        if figure(measures.amplitude):
            words.append(f"{figure(measures.amplitude, factor)} {unit}")
            latency = figure(measures.latency, 1e3)
            timing = f"latency {latency} ms" if latency else "no clear onset"
            words.append(timing if measures.response else "no response")
        if measures.response:
            plot.rule(colours.muted, x=measures.latency * 1e3)
        if channel in trial.calibrated and not analysis.settings.shown:
            words.append(f"predicted {figure(trial.calibrated[channel][0], factor, 2)} {unit}")
        plot.titled(channel, " · ".join(words))
        tip(plot, _prediction(trial, channel))
        plot.limits(*self._ranges(sweep, trial, channel, factor))

    def _ranges(self, sweep: Trace, trial: Trial, channel: str, factor: float) -> tuple[Range, Range | None]:
        """The scale is that of the muscle's largest response, so that sizes can be compared by eye."""
        settings, times = self.analysis.settings, sweep.times
        window = settings.for_channel(channel).window
        if trial.kind == "signal-check":
            return (times[0] * 1e3, times[-1] * 1e3), None
        first = max(times[0], min(window.start, 0) - abs(window.end) / 8)
        last = min(times[-1], window.end + abs(window.end) / 4)
        if first >= last:
            first, last = times[0], times[-1]
        seen = sweep.samples[(times >= window.search_start) & (times <= last) & np.isfinite(sweep.samples)]
        if not len(seen):
            return (first * 1e3, last * 1e3), None
        reach = 0.65 * self.analysis.maxima.get(channel, 0.0) if settings.measure == "amplitude" else 0.0
        middle = float(np.median(seen))
        middle = middle if abs(middle) > reach / 2 else 0.0
        low, high = min(float(seen.min()), middle - reach), max(float(seen.max()), middle + reach)
        return (first * 1e3, last * 1e3), rounded(low * factor, high * factor)


def _prediction(trial: Trial, channel: str) -> str:
    lines = ["Amplitudes are peak-to-peak, within the shaded window."]
    if channel in trial.calibrated:
        value, low, high = (figure(volts, 1e3) for volts in trial.calibrated[channel])
        lines.append(f"Predicted before the pulse: {value} mV (90 % interval: {low} to {high})")
    if channel in trial.predicted:
        lines.append(f"Uncalibrated prediction: {figure(trial.predicted[channel], 1e3)} mV")
    return "\n".join(lines)


class CurrentView(View):
    patience = 60

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.plot = Plot("Coil current", "Time (µs)", "A")
        self.setLayout(column(self.plot))

    def draw(self) -> Iterator[None]:
        trial, colours = self.session_model.trial, theme.now()
        traces = trial.traces if trial else {}
        with self.plot.drawing():
            for (key, name), colour in zip(
                _CURRENTS, (colours.series[0], colours.series[2], colours.model), strict=True
            ):
                if key in traces:
                    style = "dash" if name == "predicted" else "solid"
                    self.plot.line(traces[key].times * 1e6, traces[key].samples, colour, style, name=name)
            model = traces.get("predicted_current")
            end = float(model.times[-1]) * 1e6 if model and len(model.samples) else 0.0
            self.plot.limits(x=rounded(-0.03 * end, 1.1 * end) if end else None)
        peak = figure(trial.peak_current) if trial else ""
        self.plot.titled("Coil current", f"peak {peak} A" if peak else "")
        yield
