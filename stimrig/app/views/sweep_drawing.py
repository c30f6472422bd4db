"""Draws one channel of the sweep workbench: a sweep, or several superimposed, stacked or averaged."""

from collections.abc import Sequence

import numpy as np

from stimrig.analysis.measures import amplitude
from stimrig.app import theme
from stimrig.app.views.shown_curves import is_modelled
from stimrig.app.widgets.plot_frame import Range, rounded
from stimrig.app.widgets.sweep_plot import SweepPlot
from stimrig.presentation.formats import figure
from stimrig.presentation.sweeps import stimulus_labels
from stimrig.results.analysis import Analysis
from stimrig.results.quality import sweep_quality
from stimrig.results.sweep_sets import ChannelSweeps, Stimulus, as_shown, end_of, extremes, response_span
from stimrig.results.sweeps import filtered, shown_unit
from stimrig.trace import Floats, Trace
from stimrig.trial import Trial
from stimrig.units import counted

#: How far apart a stack's rows lie, as a share of one sweep's scale.
_ROW = 0.5


def time_range(analysis: Analysis, channels: Sequence[str], trial: Trial | None) -> Range:
    """In ms: the stimulus and every window of these channels, as far as the trial's sweeps go."""
    windows = [w for channel in channels or ("",) for w in analysis.settings.window_set.of(channel).values()]
    start, end = min(window.start for window in windows), max(window.end for window in windows)
    first, last = min(start, 0) - abs(end) / 8, end + abs(end) / 4
    if trial and (sweeps := [sweep for sweep in trial.sweeps.values() if len(sweep.samples) > 1]):
        begins, ends = min(sweep.start for sweep in sweeps), max(map(end_of, sweeps))
        first, last = max(first, begins), min(last, ends)
        if trial.kind == "signal-check" or first >= last:
            first, last = begins, ends
    return first * 1e3, last * 1e3


class SweepDrawing:
    """Each way of drawing is called inside `plot.drawing()`, and returns the automatic range of amplitude."""

    def __init__(self, plot: SweepPlot, analysis: Analysis, channel: str, rectified: bool) -> None:
        self.plot, self.analysis, self.channel, self.rectified = plot, analysis, channel, rectified
        self.colour = theme.now().nth(analysis.channels.index(channel))
        self.span = response_span(analysis.settings, channel)

    def nothing(self, why: str) -> None:
        self.plot.trace, self.plot.rows = None, ()
        self.plot.layer.clear()
        self.plot.titled(self.channel, why)

    def single(self, trial: Trial) -> Range | None:
        plot, channel, settings = self.plot, self.channel, self.analysis.settings
        raw = trial.sweeps[channel]
        sweep = as_shown(filtered(raw, settings.for_channel(channel)), self.rectified)
        self._alone(sweep)
        factor, measures = shown_unit(raw.unit)[0], self.analysis.measures(trial.number, channel)
        words = [word.upper() for word in sweep_quality(trial, channel, measures)]
        if size := figure(measures.amplitude, factor):
            words.append(f"{size} {sweep.unit}" + (" before rectifying" if self.rectified else ""))
            latency = figure(measures.latency, 1e3)
            timing = f"latency {latency} ms" if latency else "no clear onset"
            words.append(timing if measures.response else "no response")
        if measures.response:
            plot.rule(theme.now().muted, x=measures.latency * 1e3)
        predicted = figure(trial.calibrated[channel][0], factor, 2) if channel in trial.calibrated else ""
        if predicted and is_modelled(self.analysis, channel):
            words.append(f"predicted {predicted} {sweep.unit}")
        plot.titled(channel, " · ".join(words))
        return None if trial.kind == "signal-check" else self._range(extremes(sweep, *self.span), trial)

    def averaged(self, sweeps: ChannelSweeps) -> Range | None:
        mean = sweeps.mean
        if mean is None or not len(mean.samples):
            self.nothing("the sweeps have no time in common")
            return None
        self._alone(mean)
        words = [f"mean of {counted(len(sweeps), 'rectified sweep' if self.rectified else 'sweep')}"]
        window = self.analysis.settings.window_of(self.channel)
        if window and not self.rectified and (size := figure(amplitude(mean, window))):
            words.append(f"{size} {mean.unit}")
        self.plot.titled(self.channel, " · ".join(words))
        return self._range(extremes(mean, *self.span), sweeps.trials[0])

    def superimposed(self, sweeps: ChannelSweeps, trial: Trial) -> Range | None:
        self.plot.rows = ()
        self._together(sweeps, trial, {}, None)
        return self._range(sweeps.extremes, sweeps.trials[0])

    def stacked(self, sweeps: ChannelSweeps, trial: Trial) -> Range:
        low, high = self._range(sweeps.extremes, sweeps.trials[0]) or (-1.0, 1.0)
        stimuli, apart = sorted(sweeps.stimuli, key=lambda each: each.order), (high - low) * _ROW
        levels = {stimulus: row * apart for row, stimulus in enumerate(stimuli)}
        labels = stimulus_labels(stimuli, self.analysis.header.intensity_unit)
        baseline = 0.0 if low <= 0 <= high else (low + high) / 2
        self.plot.rows = [(baseline + row * apart, label) for row, label in enumerate(labels)]
        self._together(sweeps, trial, levels, (len(stimuli), apart))
        top = high + apart * (len(stimuli) - 1)
        return low, top + (top - low) / 25  # Room for the windows' handles.

    def _alone(self, trace: Trace) -> None:
        self.plot.trace, self.plot.rows = trace, ()
        self.plot.layer.clear()
        self.plot.line(trace.times * 1e3, trace.samples, self.colour)

    def _together(
        self,
        sweeps: ChannelSweeps,
        trial: Trial,
        levels: dict[Stimulus, float],
        layout: tuple[int, float] | None,
    ) -> None:
        """The selected trial, or the latest if that is left out, lies on top and is read by the cursors."""

        def line(place: int) -> tuple[Floats, Floats]:
            sweep, level = sweeps[place], levels[Stimulus.of(sweeps.trials[place])] if levels else 0.0
            return sweep.times * 1e3, np.add(sweep.samples, level)

        plot, place = self.plot, sweeps.places.get(trial.number, len(sweeps) - 1)
        plot.trace = sweeps[place]
        plot.layer.show((sweeps, layout), len(sweeps), line, self.colour)
        plot.line(*line(place), theme.now().text)
        top = sweeps.trials[place]
        measures = self.analysis.measures(top.number, self.channel)
        words = [word.upper() for word in sweep_quality(top, self.channel, measures)]
        words.append(f"{counted(len(sweeps), 'sweep')}, trial {top.number} on top")
        plot.titled(self.channel, " · ".join(words))

    def _range(self, ends: Sequence[float], trial: Trial) -> Range | None:
        """The scale is that of the muscle's largest response, so that sizes can be compared by eye."""
        if not ends:
            return None
        (low, high), reach = ends, 0.0
        if self.analysis.settings.measure == "amplitude":
            largest = self.analysis.maxima.get(self.channel, 0.0)
            reach = 0.65 * float(np.nan_to_num(largest)) * shown_unit(trial.sweeps[self.channel].unit)[0]
        if self.rectified:
            return rounded(0.0, max(high, reach))
        middle = (low + high) / 2
        middle = middle if abs(middle) > reach / 2 else 0.0
        return rounded(min(low, middle - reach), max(high, middle + reach))


def prediction(trial: Trial | None, channel: str) -> list[str]:
    lines = []
    if trial and channel in trial.calibrated:
        value, low, high = (figure(volts, 1e3) for volts in trial.calibrated[channel])
        interval = f" (90 % interval: {low} to {high})" if low and high else ""
        lines += [f"Predicted before the pulse: {value} mV{interval}"] if value else []
    if trial and (blind := figure(trial.predicted.get(channel), 1e3)):
        lines.append(f"Uncalibrated prediction: {blind} mV")
    return lines
