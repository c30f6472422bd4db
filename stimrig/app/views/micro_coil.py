"""The micro-coil rig's view: the cell through the train, every trial's spikes, the series, and the model."""

from collections.abc import Iterator

import numpy as np

from stimrig.analysis.spikes import Spikes, describe
from stimrig.app import theme
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.controls import Label, Line, column, row
from stimrig.app.widgets.plot import Plot
from stimrig.presentation.formats import cell
from stimrig.presentation.terms import BLOCK_AXIS, TRAIN_AXIS
from stimrig.record.events import Result
from stimrig.record.session import Session
from stimrig.results import trains
from stimrig.results.trains import CellPrediction, MicroCoilTrial, Response
from stimrig.trial import Trial

_MOST_ROWS = 60


class MicroCoilView(View):
    title = "Micro-coil"

    @staticmethod
    def suits(session: Session) -> bool:
        return trains.is_micro_coil(session)

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.recording = Plot("Cell", TRAIN_AXIS, "mV")
        self.raster = Plot("Spikes", TRAIN_AXIS, "Trial")
        self.rates = Plot("Rates", "Trial", "Rate (Hz)")
        self.series = Plot("Block", "Amplitude (V)", BLOCK_AXIS)
        self.finding, self.checks = Line(role="heading"), Line(role="muted")
        self.model = Label(wrap=True)
        self.caveat = Line(role="warning")
        for plot in (self.raster, self.rates, self.series):
            plot.picked.connect(session_model.select)
        layout = column(self.finding, self.recording, margin=6, grow=self.recording)
        layout.addLayout(row(self.raster, self.rates, self.series), 1)
        for label in (self.model, self.checks, self.caveat):
            layout.addWidget(label)
        self.setLayout(layout)
        self._cleaned: tuple[object, Spikes | None] = (None, None)
        self._predictions: dict[MicroCoilTrial, dict[str, CellPrediction] | None] = {}

    def draw(self) -> Iterator[None]:
        if not self.suits(self.session):
            return
        found = [
            response
            for trial in self.analysis.usable()
            for channel in self.analysis.channels
            if (response := trains.response_of(trial, channel))
        ]
        trial = self.session_model.trial
        if self.session_model.chosen is None and found and trial and "impedance_check" in trial.labels:
            trial = found[-1].trial
        self._describe(trial)
        yield
        self._draw_recording(trial)
        yield
        self._draw_raster(found, trial)
        yield
        self._draw_rates(found)
        yield
        self._draw_series(found, trial)

    def _describe(self, trial: Trial | None) -> None:
        self.caveat.setText(trains.EMPIRICAL if self.analysis.header.simulated else "")
        kinds = ((result.kind.partition("-")[0], result) for result in self.session.of(Result))
        latest = {kind: result for kind, result in kinds if kind in ("impedance", "leak")}
        self.checks.setText(
            " ".join(result.summary for result in latest.values()) or "The coil has not been checked."
        )
        self.checks.toned("bad" if any(result.ok is False for result in latest.values()) else "muted")
        response = trains.response_of(trial, self._channel) if trial else None
        if trial is None:
            self.finding.setText("No stimulus yet.")
        else:
            status = self.analysis.status(trial.number)
            words = f"{response.title}: {describe(response.firing)}" if response else f"Trial {trial.number}"
            if "impedance_check" in trial.labels:
                words += ": impedance check"
            self.finding.setText(words if status == "ok" else f"{words} ({status})")
        self.model.setText(self._modelled(response.trial) if response else "")

    @property
    def _channel(self) -> str:
        return self.analysis.channels[0]

    def _modelled(self, trial: Trial) -> str:
        stimulus = trains.stimulus_of(self.session, trial)
        if stimulus not in self._predictions:
            self._predictions[stimulus] = None

            def done(cases: dict[str, CellPrediction]) -> None:
                self._predictions[stimulus] = cases
                self.refresh()

            self.session_model.jobs.submit(f"micro-coil {stimulus}", trains.predict, stimulus, done=done)
        if (cases := self._predictions[stimulus]) is None:
            return "Model: working…\n"
        return "\n".join(f"Model, with {case['label']}: {trains.in_words(case)}" for case in cases.values())

    def _clean(self, trial: Trial) -> Spikes | None:
        """The artefact is removed in a thread; the recording is shown as it is meanwhile."""
        key = id(trial.sweeps[self._channel]), self.analysis.header.created
        if self._cleaned[0] != key:
            self._cleaned = (key, None)

            def done(spikes: Spikes | None) -> None:
                if self._cleaned[0] == key:
                    self._cleaned = (key, spikes)
                    self.refresh()

            self.session_model.threads.submit(
                "micro-coil spikes", trains.spikes_of, trial, self._channel, done=done
            )
        return self._cleaned[1]

    def _draw_recording(self, trial: Trial | None) -> None:
        colours = theme.now()
        with self.recording.drawing():
            if trial is None or (trace := trial.sweeps.get(self._channel)) is None:
                return
            self.recording.titled(self._channel)
            low, high = (1e3 * float(extreme.reduce(trace.samples)) for extreme in (np.fmin, np.fmax))
            room = 0.08 * (high - low) + 0.1
            span = trace.start, trace.start + len(trace.samples) / trace.rate
            self.recording.limits(span, (low - room, high + room) if np.isfinite(room) else None)
            times, spikes = trace.times, self._clean(trial)
            self.recording.span(0.0, trial.duration or 0.0, colours.series[1])
            self.recording.line(times, trace.samples * 1e3, colours.faint, name="as recorded")
            if spikes:
                cleaned = spikes.cleaned.samples * 1e3
                self.recording.line(times, cleaned, colours.series[0], name="artefact removed")
                peaks = np.rint((spikes.times - trace.start) * trace.rate).astype(int)
                self.recording.dots(spikes.times, cleaned[peaks], colours.series[1], size=5, name="spike")

    def _draw_raster(self, found: list[Response], chosen: Trial | None) -> None:
        colours = theme.now()
        shown = [each for each in found if each.channel == self._channel][-_MOST_ROWS:]
        with self.raster.drawing():
            if not shown:
                return
            numbers = [each.trial.number for each in shown]
            self.raster.limits(y=(numbers[0] - 1.0, numbers[-1] + 1.0))
            rows = np.repeat(numbers, [len(each.times) for each in shown])
            self.raster.whiskers(
                np.concatenate([each.times for each in shown]), rows - 0.35, rows + 0.35, colours.series[0]
            )
            for ends in ([0.0] * len(shown), [each.trial.duration or 0.0 for each in shown]):
                self.raster.dots(ends, numbers, colours.series[1], "s", 4, name="start, end", trials=numbers)
            if chosen and chosen.number in numbers:
                self.raster.rule(colours.muted, y=chosen.number)

    def _draw_rates(self, found: list[Response]) -> None:
        colours = theme.now()
        numbers = [each.trial.number for each in found]
        top = max((max(e.firing.before, e.firing.during or 0.0, e.firing.after) for e in found), default=0.0)
        self.rates.limits(y=(-0.05 * (top or 1), 1.45 * (top or 1)))  # with room for the legend
        with self.rates.drawing():
            for index, (name, symbol) in enumerate((("before", "o"), ("during", "s"), ("after", "t1"))):
                rates = np.array([getattr(each.firing, name) for each in found], dtype=float)
                self.rates.dots(
                    numbers, rates, colours.series[index], symbol, 7, name == "before", name, trials=numbers
                )
            self.rates.rule(colours.faint, y=0.0)

    def _draw_series(self, found: list[Response], chosen: Trial | None) -> None:
        """The chosen trial's series, or else the newest; with none, every train against its amplitude."""
        colours, every = theme.now(), list(trains.series_in(found))
        own = [each for each in every if any(member.trial is chosen for member in each.members)]
        series = max(own or every, key=lambda each: each.members[-1].trial.number, default=None)
        members = series.members if series else [each for each in found if each.firing.block is not None]
        varied = series.varied if series else "amplitude"
        unit, half = trains.UNITS[varied], series.half_block if series else None
        self.series.titled("Block", f"50 % at {cell(half)} {unit}" if half else "")
        self.series.labelled(f"{varied.capitalize()} ({unit})", BLOCK_AXIS)
        with self.series.drawing():
            self.series.rule(colours.faint, y=50.0)
            if series:
                means = np.array(series.means)
                self.series.line(means[:, 0], 100 * means[:, 1], colours.series[0])
            self.series.dots(
                [getattr(each, varied) for each in members],
                [100 * (each.firing.block or 0.0) for each in members],
                colours.series[0],
                trials=[each.trial.number for each in members],
            )
