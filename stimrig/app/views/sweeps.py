"""The sweep workbench: each muscle's sweeps on one time axis, with the analysis windows and two cursors."""

from collections.abc import Iterator
from functools import partial

from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QBoxLayout

from stimrig.analysis.measures import Window
from stimrig.app.session_model import SHOWN_CHANNELS, SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.sweep_controls import AVERAGED, BLOCK, CONDITION, SINGLE, STACKED, SweepControls
from stimrig.app.views.sweep_drawing import SweepDrawing, prediction, time_range
from stimrig.app.widgets.controls import Line, column, tip
from stimrig.app.widgets.cursors import Cursors
from stimrig.app.widgets.linked_plots import Scales
from stimrig.app.widgets.plot_frame import Range
from stimrig.app.widgets.reading_strip import ReadingStrip
from stimrig.app.widgets.sweep_plot import SweepPlot
from stimrig.app.widgets.window_handles import Handle, label
from stimrig.presentation.events import stimulus
from stimrig.presentation.formats import labelled
from stimrig.presentation.sweeps import readings, stimulus_labels
from stimrig.presentation.terms import window_span
from stimrig.record.events import Started
from stimrig.results.sweep_sets import ChannelSweeps, Stimulus, SweepSets, TrialGroup
from stimrig.results.sweeps import shown_unit
from stimrig.trial import Trial
from stimrig.units import counted

_HELP = (
    "Amplitudes are peak-to-peak, within the shaded window.",
    "A latency may lie before the window, since the onset is sought from the artefact's end.",
    "Drag or ← → to pan. The wheel or + − zooms time; with Ctrl, or ↑ ↓, amplitude. Home goes back.",
    "A or B takes a cursor, W a window's handle, and ← → then move it. Enter lets go.",
    "Page Up and Page Down go through the trials.",
)


class SweepsView(View):
    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.scales, self.cursors = Scales(self, "ms"), Cursors(self)
        self.plots = [SweepPlot(self.scales, self.cursors) for _ in range(SHOWN_CHANNELS)]
        self.controls = SweepControls(self.scales)
        self.summary = Line(role="muted")
        #: What the cursors read, and where the handle in use stands. The page gives it its whole width.
        self.readout = ReadingStrip("Cursors' readings")
        self._sets: SweepSets | None = None
        self._header: Started | None = None
        #: The window whose handle is held, where it now is.
        self._moving: Window | None = None
        self._panes = column(*self.plots)
        self._panes.setSpacing(0)
        whole = column(self.controls, self._panes, self.summary, grow=self._panes)
        whole.setSpacing(0)
        self.setLayout(whole)
        self.summary.setAccessibleName("Sweeps shown")
        for line in (self.summary, self.readout):
            line.hide()
        for plot in self.plots:
            plot.explain = partial(self._explain, plot)
            plot.window_moving.connect(self._preview)
            plot.window_moved.connect(self._reanalyse)
            plot.grasped.connect(self._read_out)
            plot.paged.connect(self._page)
        self.controls.changed.connect(self.restart)
        self.controls.whole_page.toggled.connect(self.restart)
        self.controls.cursors.toggled.connect(self._show_cursors)
        self.cursors.changed.connect(self._read_out)
        session_model.replaced.connect(self._replaced)

    def _replaced(self) -> None:
        """Replay and re-analysis keep the scales. Another session keeps only those that are locked."""
        header = self.session_model.header if self.session_model.opened else None
        if header != self._header and not self.scales.locked:
            self.scales.release()
        self._header, self._sets = header, None

    def switch_cursors(self) -> None:
        """From the keyboard: when they appear, the arrow keys move A."""
        self.controls.cursors.toggle()
        if self.cursors.shown:
            plot = next((plot for plot in self.plots if plot.hasFocus()), self.plots[0])
            plot.setFocus()
            plot.grasp_cursor(0)

    def _show_cursors(self, shown: bool) -> None:
        if not shown:
            self.cursors.hide()
            return
        automatic = time_range(self.analysis, self.session_model.channels, self.session_model.trial)
        self.cursors.show(self.scales.time or automatic)
        for index, time in enumerate(self.cursors.times):
            self.cursors.move(index, self.plots[0].on_sample(time))

    def _read_out(self) -> None:
        with QSignalBlocker(self.controls.cursors):
            self.controls.cursors.setChecked(self.cursors.shown)
        words = []
        if self.cursors.shown:
            words.append(f"Time: {readings(self.cursors.times[0], self.cursors.times[1], 'ms', 5)}")
            shown = self.plots[: len(self.session_model.channels)]
            words += [f"{plot.title}: {plot.reading}" for plot in shown if plot.reading]
        for plot in self.plots:
            if isinstance(plot.grasp, Handle) and (window := plot.grasped_window):
                moving = f"Moving {label(window)} ({plot.grasp.part}): {window_span(window)}"
                # The strip must not grow for a handle that the mouse holds: the plots would shift beneath it.
                plot.notice = window_span(window) if plot.dragging else ""
                words += [] if plot.dragging else [moving]
            else:
                plot.notice = ""
        self.readout.present(words)
        self.readout.setVisible(bool(words) and not self.isHidden())

    def _page(self, step: int) -> None:
        trials, trial = self.session_model.trials, self.session_model.trial
        place = self.session_model.place_of(trial.number) if trial else None
        if place is not None and 0 <= place + step < len(trials):
            self.session_model.select(trials[place + step].number)

    def _explain(self, plot: SweepPlot) -> str:
        captions = [each for each in (plot.reading, plot.aside) if each]
        return "\n".join([*captions, *prediction(self.session_model.trial, plot.title), *_HELP])

    def _preview(self, window: Window) -> None:
        """The time axis is held, or it would follow the window and put the grip back where it was."""
        if self.scales.time is None:
            self.scales.hold_time(self.plots[0].shown_range(0))
        self._moving = window
        self._show_windows()

    def _reanalyse(self) -> None:
        wanted = self.session_model.wanted
        usual, *named = map(self._as_moved, (wanted.window, *wanted.windows))
        self._moving = None
        self.session_model.change(window=usual, windows=tuple(named))

    def _as_moved(self, window: Window) -> Window:
        moving = self._moving
        return moving if moving and (moving.channel, moving.name) == (window.channel, window.name) else window

    def _show_windows(self) -> None:
        """Where they were put, although the sweeps may still be being measured there."""
        settings = self.session_model.wanted
        for plot, channel in zip(self.plots, self.session_model.channels, strict=False):
            own, analysed = settings.window_set.of(channel).values(), settings.window_of(channel)
            plot.windows = [self._as_moved(window) for window in own] if plot.trace else []
            plot.analysed = analysed.name if analysed else ""
            plot.viewport().update()
        self._read_out()

    def draw(self) -> Iterator[None]:
        trial, channels = self.session_model.trial, self.session_model.channels
        self._header = self.session_model.header if self.session_model.opened else None
        mode, rectified = self.controls.mode.currentText(), self.controls.rectify.isChecked()
        gathered: dict[str, ChannelSweeps] = {}
        summary = "Rectified" if rectified else ""
        if trial and mode != SINGLE:
            sets = self._sets = self._sets or SweepSets(self.analysis)
            group, which = self._group(sets, trial)
            for channel in channels:
                gathered[channel] = sets.sweeps(group, channel, rectified)
            while any(sweeps.behind for sweeps in gathered.values()):
                for sweeps in gathered.values():
                    yield from sweeps.gather()
            summary = _summary(group, mode, rectified, which)
        if trial and self.controls.whole_page.isChecked():  # The table, which says this otherwise, is hidden.
            given = ", ".join(stimulus(trial, self._intensity_unit))
            status = self.analysis.status(trial.number)
            summary = " · ".join(filter(None, [summary, labelled(f"Trial {trial.number} ({status})", given)]))
        self.summary.setText(summary)
        self.summary.setVisible(bool(summary))
        tip(self.summary, f"{summary}\nExcluded and failed trials, and those with no sweep, are left out.")
        across = mode == STACKED and self.controls.whole_page.isChecked()
        self._arrange(len(channels), across)
        widest = trial
        if trial and not trial.sweeps:
            widest = next((sweeps.trials[-1] for sweeps in gathered.values() if len(sweeps)), trial)
        times = time_range(self.analysis, channels, widest)
        for plot, channel in zip(self.plots, channels, strict=False):
            with plot.drawing():
                drawing = SweepDrawing(plot, self.analysis, channel, rectified)
                plot.limits(times, _draw(drawing, mode, trial, gathered.get(channel)))
                plot.unit = plot.trace.unit if plot.trace else plot.unit or shown_unit("V")[1]
                plot.subject = channel, plot.unit, mode == STACKED
            plot.time_axis("Time (ms)" if across or channel == channels[-1] else "")
            plot.setAccessibleName(f"Sweeps of {channel}")
            plot.read_cursors()
        gutter = max((plot.label_width for plot in self.plots[: len(channels)]), default=0.0)
        for plot in self.plots:
            plot.leave_room(gutter)
        self._show_windows()
        yield

    def _arrange(self, count: int, across: bool) -> None:
        """Stacks need height, so with the whole page they stand side by side."""
        direction = QBoxLayout.Direction.LeftToRight if across else QBoxLayout.Direction.TopToBottom
        if self._panes.direction() != direction:
            self._panes.setDirection(direction)
        axis = 0 if across else 2 * self.fontMetrics().height()  # The last plot has the time axis too.
        each = max((self.height() - self.controls.height() - axis) // max(count, 1), 1)
        for place, plot in enumerate(self.plots):
            plot.setVisible(place < count)
            stretch = each + (axis if place == count - 1 else 0)
            if self._panes.stretch(place) != stretch:
                self._panes.setStretch(place, stretch)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.refresh()

    def _group(self, sets: SweepSets, trial: Trial) -> tuple[TrialGroup, str]:
        """The trials to be shown, and their name."""
        scope, block = self.controls.scope.currentText(), f'block "{trial.block}"' if trial.block else "block"
        if departure := self.analysis.departure(trial.block, trial.conditions):
            block += f" ({departure})"
        if scope == BLOCK:
            return sets.block(trial), block
        if scope == CONDITION:
            stimuli = [Stimulus.of(trial), Stimulus(None, None, None, None)]
            return sets.condition(trial), f"{stimulus_labels(stimuli, self._intensity_unit)[0]}, {block}"
        return sets.selection(self.session_model.selection), "the selection"

    @property
    def _intensity_unit(self) -> str:
        return self.analysis.header.intensity_unit


def _draw(
    drawing: SweepDrawing, mode: str, trial: Trial | None, sweeps: ChannelSweeps | None
) -> Range | None:
    if trial is None:
        drawing.nothing("")
    elif sweeps is None:
        if (sweep := trial.sweeps.get(drawing.channel)) is not None and len(sweep.samples):
            return drawing.single(trial)
        drawing.nothing("no sweep")
    elif not len(sweeps):
        drawing.nothing("no sweeps")
    elif mode == AVERAGED:
        return drawing.averaged(sweeps)
    else:
        return drawing.stacked(sweeps, trial) if mode == STACKED else drawing.superimposed(sweeps, trial)
    return None


def _summary(group: TrialGroup, mode: str, rectified: bool, which: str) -> str:
    sweeps = counted(len(group.trials), "rectified sweep" if rectified else "sweep")
    shown = f"Mean of {sweeps}" if mode == AVERAGED else sweeps
    return f"{shown}{f', {group.left_out} left out' if group.left_out else ''} · {which}"
