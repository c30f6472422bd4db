"""The experiment's page: sweeps, curves and the trial table together."""

from collections.abc import Iterator
from dataclasses import replace

from stimrig.app.background.model_curve_updater import Forecaster
from stimrig.app.session_model import SHOWN_CHANNELS, Desk
from stimrig.app.views.base import View
from stimrig.app.views.recruitment import RecruitmentView
from stimrig.app.views.strength_duration import StrengthView
from stimrig.app.views.sweeps import CurrentView, SweepsView
from stimrig.app.views.trial_table import TrialTable
from stimrig.app.widgets.controls import Choice, Line, column, holding, row, splitter, tip


class ExperimentPage(View):
    title = "Experiment"
    patience = 60

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.forecaster = Forecaster(desk)
        self.sweeps, self.current = SweepsView(desk), CurrentView(desk)
        self.recruitment = RecruitmentView(desk, self.forecaster)
        self.strength = StrengthView(desk, self.forecaster)
        self.trials = TrialTable(desk)
        self.blocks, self.axis, self.channels = (
            Choice(),
            Choice("Against energy", "Against voltage"),
            Choice(),
        )
        self.remark = Line(role="muted")
        self.blocks.setMinimumContentsLength(20)
        self.axis.setMinimumContentsLength(12)
        self.channels.setMinimumContentsLength(14)
        self.blocks.activated.connect(self._choose_blocks)
        self.axis.activated.connect(self._choose_axis)
        self.channels.activated.connect(self._choose_channels)
        self.forecaster.arrived.connect(self.refresh)
        self._names: list[str] = []
        self._pulse = splitter("pulse", {self.current: 4, self.strength: 5}, vertical=True)
        plots = splitter("plots", {self.sweeps: 29, self.recruitment: 45, self._pulse: 26})
        bar = row(self.blocks, self.axis, self.channels, self.remark, grow=self.remark)
        top = holding(column(bar, plots, grow=plots))
        self.setLayout(column(splitter("page", {top: 76, self.trials: 24}, vertical=True)))

    def _choose_blocks(self, index: int) -> None:
        self.desk.blocks = [None, tuple(self._names), *((name,) for name in self._names)][index]
        self.desk.changed.emit()

    def _choose_axis(self, index: int) -> None:
        self.desk.reanalyse(replace(self.desk.analysis.settings, x="voltage" if index else "energy"))

    def _choose_channels(self, index: int) -> None:
        self.desk.first_channel = index * SHOWN_CHANNELS
        self.desk.replaced.emit()

    def draw(self) -> Iterator[None]:
        desk = self.desk
        if not desk.opened:
            return
        every = self.blocks.currentIndex() == 1 and desk.blocks is not None
        self._names = list(dict.fromkeys(curve.series.block for curve in desk.analysis.curves))
        if every and self._names:
            desk.blocks, index = tuple(self._names), 1
        elif desk.blocks and desk.blocks[0] in self._names:
            index = 2 + self._names.index(desk.blocks[0])
        else:
            desk.blocks, index = None, 0
        self.blocks.offer(["The selected trial's block", "All blocks", *self._names], index)
        names, magnetic = desk.analysis.channels, bool(desk.session.header.rig)
        groups = [", ".join(names[at : at + SHOWN_CHANNELS]) for at in range(0, len(names), SHOWN_CHANNELS)]
        self.channels.offer(groups, desk.first_channel // SHOWN_CHANNELS)
        self.channels.setVisible(len(groups) > 1)
        self.axis.setCurrentIndex(int(desk.analysis.settings.x == "voltage"))
        self.axis.setVisible(magnetic)
        self.current.setVisible(magnetic)
        self._pulse.setVisible(magnetic or len({curve.duration for curve in desk.analysis.curves}) > 1)
        self.remark.setText(" · ".join(self._remarks()))
        tip(self.remark, "\n".join(self._remarks()))
        yield

    def _remarks(self) -> Iterator[str]:
        settings, estimates = self.desk.analysis.settings, self.forecaster.estimates
        yield f"Window {settings.window.start * 1e3:g}–{settings.window.end * 1e3:g} ms"
        yield f"criterion {settings.fraction * 100:g} % by {settings.method}"
        for name, corner in (("high-pass", settings.high_pass), ("low-pass", settings.low_pass)):
            if corner:
                yield f"{name} {corner:g} Hz"
        if self.desk.other:
            yield f"grey rings: {self.desk.other.name}"
        if estimates:
            yield f"model: excitability {estimates.excitability[0]:.2f}, gap {estimates.gap[0] * 1e3:+.2f} mm"
