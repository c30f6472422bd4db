"""Giving a simulated rig a fault, so that the operator has met the alarm before the day."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QWidget

from stimrig.app.dialogs.common import Dialog
from stimrig.app.session_model import SessionModel
from stimrig.app.widgets.controls import ChoiceBox, Label, button, column, row, tooltip
from stimrig.engine.messages import Inject, Mend
from stimrig.presentation.formats import capitalised
from stimrig.record.commands import recorded_command
from stimrig.record.events import Ended, Event
from stimrig.rig.config import RigFile
from stimrig.sim.faults import FAULTS, PHASE_WORDS, has_no_effect, why_impossible

_EDGE = 16
_ADVICE = "A fault lasts until you mend it: arming again does not. Some show only once a pulse is fired."


class FaultRehearsalDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        session_model: SessionModel,
        rig: RigFile,
        send: Callable[[Inject | Mend], None],
    ) -> None:
        super().__init__(parent, "Rehearse a fault")
        self._send = send
        self.faults, self.when = QListWidget(), ChoiceBox("Now", *map(capitalised, PHASE_WORDS.values()))
        self.faults.setAccessibleName("Fault")
        self.faults.setWordWrap(True)
        self.faults.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.when.setAccessibleName("When it begins")
        reasons = {fault: why_impossible(fault, rig) for fault in FAULTS}
        self._listed = sorted(FAULTS, key=lambda fault: (bool(reasons[fault]), has_no_effect(fault, rig)))
        for fault in self._listed:
            reason = reasons[fault] or ("this rig lacks that part" if has_no_effect(fault, rig) else "")
            item = QListWidgetItem(f"{fault}: {FAULTS[fault][1]}{f' ({reason})' if reason else ''}")
            item.setToolTip(tooltip(item.text()))
            if reasons[fault]:
                item.setFlags(Qt.ItemFlag.NoItemFlags)
            self.faults.addItem(item)
        self.faults.setCurrentRow(0)
        self.inject = button("Inject", self._inject, "primary", "Give the simulated bench this fault")
        self.mend = button("Mend the rig", lambda: send(Mend()), hint="Put every fault right")
        self.outcome = Label(role="warning", wrap=True)
        when = row(Label("It begins"), self.when, grow=self.when)
        buttons = row(self.inject, self.mend, None, button("Close", self.close))
        advice = Label(_ADVICE, "muted", wrap=True)
        self.setLayout(column(self.faults, when, advice, self.outcome, buttons, margin=10, grow=self.faults))
        self.resize(520, 420)
        session_model.added.connect(self._recorded)

    def showEvent(self, event: QShowEvent) -> None:
        """It keeps clear of the side column, where the alarm appears."""
        if (window := self.parentWidget()) and not event.spontaneous():
            right = min(window.geometry().right(), window.screen().availableGeometry().right())
            self.setGeometry(self.geometry().translated(max(right - _EDGE - self.geometry().right(), 0), 0))

    def _inject(self) -> None:
        phase = [None, *map(str, PHASE_WORDS)][self.when.currentIndex()]
        self._send(Inject(str(self._listed[self.faults.currentRow()]), phase))

    def _recorded(self, event: Event) -> None:
        if isinstance(event, Ended):
            self.close()
        elif (command := recorded_command(event)) and command.kind == "rehearsal":
            self.outcome.setText(command.text)
