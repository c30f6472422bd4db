"""The experiment's page: sweeps, curves and the trial table together."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from stimrig.analysis.measures import AMPLITUDE, MEASURES, Window
from stimrig.app.background.model_curve_updater import ModelCurveUpdater
from stimrig.app.session_model import SHOWN_CHANNELS, SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.coil_current import CurrentView
from stimrig.app.views.recruitment import RecruitmentView
from stimrig.app.views.shown_curves import has_stimuli
from stimrig.app.views.strength_duration import StrengthView, chosen_sets
from stimrig.app.views.sweeps import SweepsView
from stimrig.app.views.trial_table import TrialTable
from stimrig.app.widgets.controls import ChoiceBox, Line, column, holding, row, splitter, tip
from stimrig.presentation.formats import capitalised, joined
from stimrig.presentation.terms import (
    PEAK_TO_PEAK_SHORT,
    amplitude_name,
    filters,
    subtractions,
    threshold_rule,
    window_span,
    window_spans,
)
from stimrig.results.sweeps import shown_unit

_AXES = ("energy", "voltage")


def _chooser(name: str, characters: int, chosen: Callable[[int], object]) -> ChoiceBox:
    box = ChoiceBox()
    box.setAccessibleName(name)
    tip(box, name)
    box.setMinimumContentsLength(characters)
    box.setMinimumWidth(70)
    box.view().setMinimumWidth(box.fontMetrics().averageCharWidth() * 2 * characters)
    box.activated.connect(chosen)
    return box


class ExperimentPage(View):
    title = "Experiment"
    patience = 60

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.curve_updater = ModelCurveUpdater(session_model)
        self.sweeps, self.current = SweepsView(session_model), CurrentView(session_model)
        self.recruitment = RecruitmentView(session_model, self.curve_updater)
        self.strength = StrengthView(session_model, self.curve_updater, self.recruitment.fits)
        self.trials = TrialTable(session_model)
        self.blocks = _chooser("Blocks whose curves are shown", 18, self._choose_blocks)
        self.measure = _chooser("Measure", 11, lambda index: session_model.plot(MEASURES[index]))
        self.unit = _chooser(
            "Unit of the responses", 7, lambda index: session_model.change(percent_mmax=index > 0)
        )
        self.axis = _chooser("Stimulus axis", 11, lambda index: session_model.change(x=_AXES[index]))
        self.windows = _chooser("Named window that is measured and plotted", 18, self._choose_window)
        self.channels = _chooser("Channels shown", 12, self._choose_channels)
        self.remark = Line(role="muted")
        self.curve_updater.arrived.connect(self.refresh)
        self.sweeps.controls.whole_page.toggled.connect(lambda: self._share_room())
        self.sweeps.controls.changed.connect(self._share_room)
        self._names: list[str] = []
        #: The panes' widths from before the sweeps were given the curves' room.
        self._usual_widths: list[int] | None = None
        self._pulse = splitter("pulse", {self.current: 3, self.strength: 7}, vertical=True)
        self._plots = splitter("plots", {self.sweeps: 29, self.recruitment: 45, self._pulse: 26})
        choosers = (self.blocks, self.windows, self.measure, self.unit, self.axis, self.channels)
        plots = column(self._plots, self.sweeps.readout, grow=self._plots)
        plots.setSpacing(1)
        top = holding(column(row(*choosers, self.remark, grow=self.remark), plots, grow=plots))
        self.setLayout(column(splitter("page", {top: 77, self.trials: 23}, vertical=True)))
        for signal in (session_model.changed, session_model.replaced):
            signal.connect(self._show_sweeps)

    def _show_sweeps(self) -> None:
        """At once, for the first trial must not wait for the page."""
        self.sweeps.setVisible(any(trial.sweeps for trial in reversed(self.session_model.trials)))
        if self.sweeps.isHidden():
            self.sweeps.readout.hide()

    def _choose_blocks(self, index: int) -> None:
        self.session_model.blocks = [None, tuple(self._names), *((name,) for name in self._names)][index]
        self.session_model.changed.emit()

    def _windows(self) -> dict[str, str]:
        """By name: each window in words, with its times and the channels that have it, unless all do."""
        channels, window_set = self.analysis.channels, self.session_model.wanted.window_set
        found: dict[str, dict[str, Window]] = defaultdict(dict)
        for channel in channels:
            for name, window in window_set.of(channel).items():
                found[name][channel] = window
        words = {}
        for name, own in found.items():
            spans = {window_span(window) for window in own.values()}
            times = spans.pop() if len(spans) == 1 else "by channel"
            words[name] = f"Window {name}: {times}" + (
                f" ({', '.join(own)})" if len(own) < len(channels) else ""
            )
        return words

    def _choose_window(self, index: int) -> None:
        window_set, name = self.session_model.wanted.window_set, list(self._windows())[index]
        first = all(window_set.first(channel).name == name for channel in self.analysis.channels)
        self.session_model.change(shown="" if first else name)

    def _choose_channels(self, index: int) -> None:
        self.session_model.first_channel = index * SHOWN_CHANNELS
        self.session_model.replaced.emit()

    def draw(self) -> Iterator[None]:
        self._show_sweeps()
        if not self.session_model.opened:
            self._pulse.hide()
            return
        self._offer_blocks()
        self._offer_analysis()
        self._share_room()
        remarks = list(self._remarks())
        self.remark.setText(" · ".join(remarks))
        tip(self.remark, "\n".join(remarks))
        yield

    def _offer_blocks(self) -> None:
        session_model, names = self.session_model, self.analysis.channels
        every = self.blocks.currentIndex() == 1 and session_model.blocks is not None
        self._names = list(dict.fromkeys(c.series.block for c in self.analysis.curves if has_stimuli(c)))
        if every and self._names:
            session_model.blocks, index = tuple(self._names), 1
        elif session_model.blocks and session_model.blocks[0] in self._names:
            index = 2 + self._names.index(session_model.blocks[0])
        else:
            session_model.blocks, index = None, 0
        self.blocks.offer(
            ["The selected trial's block", "All blocks", *map(self.analysis.block_label, self._names)], index
        )
        self.blocks.setVisible(bool(self._names or self.analysis.header.rig))
        groups = [", ".join(names[at : at + SHOWN_CHANNELS]) for at in range(0, len(names), SHOWN_CHANNELS)]
        self.channels.offer(groups, session_model.first_channel // SHOWN_CHANNELS)
        self.channels.setVisible(len(groups) > 1)

    def _offer_analysis(self) -> None:
        """They show what was asked for, even while that is being measured."""
        model, wanted, windows = self.session_model, self.session_model.wanted, self._windows()
        self.windows.offer(
            [*windows.values()], list(windows).index(wanted.shown) if wanted.shown in windows else 0
        )
        self.windows.setVisible(len(windows) > 1)
        fitted = model.measure == self.analysis.settings.size
        measure = wanted.size if fitted else model.measure
        titles = [PEAK_TO_PEAK_SHORT if each == AMPLITUDE else capitalised(each.title) for each in MEASURES]
        self.measure.offer(titles, MEASURES.index(measure))
        sweeps = model.trial.sweeps if model.trial else {}
        units = [shown_unit(sweeps[name].unit, measure)[1] for name in model.channels if name in sweeps]
        own = joined(units or [shown_unit("V", measure)[1]]) or "As recorded"
        self.unit.offer([own, "% of Mmax"], int(wanted.percent_mmax and fitted))
        self.unit.setEnabled(fitted)
        self.axis.offer([f"Against {name}" for name in _AXES], _AXES.index(wanted.x))
        self.axis.setVisible(bool(self.analysis.header.rig))

    def _share_room(self) -> None:
        """A plot that would be empty gives up its room. The sweeps may have all of it."""
        trial = self.session_model.trial
        shared = self.sweeps.isHidden() or not self.sweeps.controls.whole_page.isChecked()
        self.recruitment.setVisible(shared)
        self.trials.setVisible(shared or self.sweeps.controls.selecting)
        current = trial is not None and any(
            name in trial.traces for name in ("current", "scope", "predicted_current")
        )
        strength = bool(chosen_sets(self.analysis, self.session_model))
        self.current.setVisible(current)
        self.strength.setVisible(strength)
        self._pulse.setVisible(shared and (current or strength))
        curveless = trial is not None and not self._names and not self.analysis.header.rig
        if curveless and self._usual_widths is None:
            self._usual_widths = [size or 300 for size in self._plots.sizes()]
            self._plots.setSizes([6600, 3400, 3000])
        elif not curveless and self._usual_widths is not None:
            self._plots.setSizes(self._usual_widths)
            self._usual_widths = None

    def _remarks(self) -> Iterator[str]:
        settings, estimates = self.analysis.settings, self.curve_updater.estimates
        measure = self.session_model.measure
        name = amplitude_name(self.analysis.header, settings) if measure == settings.size else measure.title
        yield f"{capitalised(name)} in {window_spans(settings)}"
        if measure == settings.size and self._names:
            yield f"threshold ({threshold_rule(settings)})"
        yield from filters(settings)
        yield from (f"without {each}" for each in subtractions(settings))
        if other := self.session_model.other:
            yield f"grey rings: {other.name}"
        if estimates:
            yield f"excitability {estimates.excitability[0]:.2f}, gap off by {estimates.gap[0] * 1e3:+.2f} mm"
