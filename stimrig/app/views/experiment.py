"""The experiment's page: sweeps, curves and the trial table together."""

from collections.abc import Iterator

from stimrig.app.background.model_curve_updater import ModelCurveUpdater
from stimrig.app.session_model import SHOWN_CHANNELS, SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.coil_current import CurrentView
from stimrig.app.views.recruitment import RecruitmentView
from stimrig.app.views.strength_duration import StrengthView
from stimrig.app.views.sweeps import SweepsView
from stimrig.app.views.trial_table import TrialTable
from stimrig.app.widgets.controls import ChoiceBox, Line, column, holding, row, splitter, tip
from stimrig.presentation.formats import capitalised
from stimrig.presentation.terms import amplitude_name, filters, subtractions, threshold_rule, window_spans


class ExperimentPage(View):
    title = "Experiment"
    patience = 60

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.curve_updater = ModelCurveUpdater(session_model)
        self.sweeps, self.current = SweepsView(session_model), CurrentView(session_model)
        self.recruitment = RecruitmentView(session_model, self.curve_updater)
        self.strength = StrengthView(session_model, self.curve_updater)
        self.trials = TrialTable(session_model)
        self.blocks, self.axis, self.channels = (
            ChoiceBox(),
            ChoiceBox("Against energy", "Against voltage"),
            ChoiceBox(),
        )
        self.windows = ChoiceBox()
        self.windows.setMinimumContentsLength(12)
        self.windows.activated.connect(self._choose_window)
        self.remark = Line(role="muted")
        self.blocks.setMinimumContentsLength(20)
        self.axis.setMinimumContentsLength(12)
        self.channels.setMinimumContentsLength(14)
        self.blocks.activated.connect(self._choose_blocks)
        self.axis.activated.connect(self._choose_axis)
        self.channels.activated.connect(self._choose_channels)
        self.curve_updater.arrived.connect(self.refresh)
        self.sweeps.controls.whole_page.toggled.connect(self._share_page)
        self._names: list[str] = []
        self._pulse = splitter("pulse", {self.current: 4, self.strength: 5}, vertical=True)
        plots = splitter("plots", {self.sweeps: 29, self.recruitment: 45, self._pulse: 26})
        bar = row(self.blocks, self.axis, self.channels, self.windows, self.remark, grow=self.remark)
        top = holding(column(bar, plots, grow=plots))
        self.setLayout(column(splitter("page", {top: 76, self.trials: 24}, vertical=True)))

    def _share_page(self) -> None:
        """The sweeps may have it all, but for the table, in which trials are chosen."""
        shared = not self.sweeps.controls.whole_page.isChecked()
        magnetic = self.session_model.opened and bool(self.analysis.header.rig)
        self.recruitment.setVisible(shared)
        self._pulse.setVisible(shared and (magnetic or len({c.duration for c in self.analysis.curves}) > 1))

    def _choose_blocks(self, index: int) -> None:
        self.session_model.blocks = [None, tuple(self._names), *((name,) for name in self._names)][index]
        self.session_model.changed.emit()

    def _choose_axis(self, index: int) -> None:
        self.session_model.change(x="voltage" if index else "energy")

    def _choose_window(self, index: int) -> None:
        settings, name = self.analysis.settings, list(self.analysis.by_window)[index]
        first = all(settings.window_set.first(channel).name == name for channel in self.analysis.channels)
        self.session_model.change(shown="" if first else name)

    def _choose_channels(self, index: int) -> None:
        self.session_model.first_channel = index * SHOWN_CHANNELS
        self.session_model.replaced.emit()

    def draw(self) -> Iterator[None]:
        session_model = self.session_model
        if not session_model.opened:
            return
        every = self.blocks.currentIndex() == 1 and session_model.blocks is not None
        self._names = list(dict.fromkeys(curve.series.block for curve in self.analysis.curves))
        if every and self._names:
            session_model.blocks, index = tuple(self._names), 1
        elif session_model.blocks and session_model.blocks[0] in self._names:
            index = 2 + self._names.index(session_model.blocks[0])
        else:
            session_model.blocks, index = None, 0
        self.blocks.offer(["The selected trial's block", "All blocks", *self._names], index)
        names, magnetic = self.analysis.channels, bool(self.analysis.header.rig)
        groups = [", ".join(names[at : at + SHOWN_CHANNELS]) for at in range(0, len(names), SHOWN_CHANNELS)]
        self.channels.offer(groups, session_model.first_channel // SHOWN_CHANNELS)
        self.channels.setVisible(len(groups) > 1)
        windows = list(self.analysis.by_window)
        shown = self.analysis.settings.shown
        self.windows.offer(
            [f"Window {name}" for name in windows], windows.index(shown) if shown in windows else 0
        )
        self.windows.setVisible(len(windows) > 1)
        self.axis.setCurrentIndex(1 if self.analysis.settings.x == "voltage" else 0)
        self.axis.setVisible(magnetic)
        self.current.setVisible(magnetic)
        self._share_page()
        self.remark.setText(" · ".join(self._remarks()))
        tip(self.remark, "\n".join(self._remarks()))
        yield

    def _remarks(self) -> Iterator[str]:
        settings, estimates = self.analysis.settings, self.curve_updater.estimates
        yield f"{capitalised(amplitude_name(self.analysis.header, settings))} in {window_spans(settings)}"
        yield f"threshold ({threshold_rule(settings)})"
        yield from filters(settings)
        yield from (f"without {each}" for each in subtractions(settings))
        if other := self.session_model.other:
            yield f"grey rings: {other.name}"
        if estimates:
            yield f"excitability {estimates.excitability[0]:.2f}, gap off by {estimates.gap[0] * 1e3:+.2f} mm"
