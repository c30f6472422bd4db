"""The form of commissioning's first step: a wiring, where each instrument is found, and the channels."""

from collections.abc import Callable
from dataclasses import astuple, replace

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QHeaderView,
    QLineEdit,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from stimrig.app.background import commissioning_job as job
from stimrig.app.background.commissioning_job import WiringChoices
from stimrig.app.session_model import SessionModel
from stimrig.app.views.commissioning_forms import OpenChoice, key_button
from stimrig.app.widgets.controls import ChoiceBox, Label, column, holding, row, tip
from stimrig.app.widgets.forms import scroller
from stimrig.commissioning.progress import Commissioning
from stimrig.commissioning.wiring_draft import LINES, SCOPES, WIRINGS, Attached, WiredChannel

_COLUMNS = ("Signal", "Instrument", "Terminal")
_SIGNALS = ", ".join(("capacitor", "current", "sync", "thermistor", *LINES))


class _InstrumentDelegate(QStyledItemDelegate):
    def __init__(self, table: "ChannelTable") -> None:
        super().__init__(table)
        self._table = table

    def createEditor(
        self, parent: QWidget, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> QWidget:
        choice = ChoiceBox(*self._table.samplers)
        choice.setParent(parent)
        return choice


class ChannelTable(QTableWidget):
    """The arrow keys move in it, typing edits a cell, and Tab leaves it."""

    def __init__(self) -> None:
        super().__init__(0, len(_COLUMNS))
        self.samplers: list[str] = []
        self.setHorizontalHeaderLabels(_COLUMNS)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        self.setTabKeyNavigation(False)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.setItemDelegateForColumn(1, _InstrumentDelegate(self))

    def fill(self, channels: list[WiredChannel], samplers: list[str]) -> None:
        self.samplers = samplers
        self.setRowCount(0)
        for channel in channels:
            self._append(channel)

    def _append(self, channel: WiredChannel) -> None:
        place = self.rowCount()
        self.insertRow(place)
        for side, text in enumerate(astuple(channel)):
            self.setItem(place, side, QTableWidgetItem(text))

    def add_channel(self) -> None:
        self._append(WiredChannel("", self.samplers[-1] if self.samplers else "", ""))
        self.setFocus()
        self.setCurrentCell(self.rowCount() - 1, 0)

    def remove_channel(self) -> None:
        self.removeRow(self.currentRow())

    def channels(self) -> list[WiredChannel]:
        """A row with neither a signal nor a terminal is left out."""
        self.setCurrentCell(-1, -1)  # This ends the edit that is under way.
        cell = self.model().index
        rows = [
            WiredChannel(*(cell(place, side).data() or "" for side in range(len(_COLUMNS))))
            for place in range(self.rowCount())
        ]
        return [each for each in rows if each.signal.strip() or each.terminal.strip()]


class WiringForm(QWidget):
    """`saved` is the rig file's own wiring, if it has one. `refused` carries a message."""

    refused = Signal(str)
    rebuilt = Signal()

    def __init__(
        self,
        session_model: SessionModel,
        commissioning: Callable[[], Commissioning],
        saved: WiringChoices | None,
        simulated: bool,
    ) -> None:
        super().__init__()
        self.session_model, self._commissioning = session_model, commissioning
        self.saved, self._simulated = saved, simulated
        self.choices: WiringChoices | None = None
        self.fields: dict[tuple[str, str], OpenChoice | QLineEdit] = {}
        #: What it held when it was first filled or last saved.
        self.kept: object = None
        self._attached: Attached | None = None
        self._wirings = ({"": "As in the rig file"} if saved else {}) | WIRINGS
        self.wiring, self.scope = ChoiceBox(*self._wirings.values()), ChoiceBox("None", *SCOPES.values())
        self.name = QLineEdit(saved.draft.name if saved else commissioning().path.stem)
        self.dump_relay, self.table = QCheckBox("It has a dump relay"), ChannelTable()
        self.listed, self._area = Label(role="muted", wrap=True), scroller()
        self.refresh = key_button("Refresh", self.list_attached, hint="Opens nothing; searches no network")
        self.add = key_button("Add a channel", self.table.add_channel)
        self.remove = key_button("Remove it", self.table.remove_channel)
        self._lay_out()
        self.wiring.activated.connect(self._choose_wiring)
        self.scope.activated.connect(self._choose_scope)
        self._choose_wiring(0)

    def _lay_out(self) -> None:
        top = QFormLayout()
        top.addRow(Label("Wiring"), self.wiring)
        top.addRow(Label("Rig's name"), row(self.name, Label("Oscilloscope"), self.scope, self.dump_relay))
        self.scope.setMinimumContentsLength(24)
        heading = row(Label("Instruments", "heading"), None, self.refresh)
        places = column(heading, self._area, self.listed, grow=self._area)
        hint = Label(f"A signal is a muscle's name, or one of {_SIGNALS}.", "muted", wrap=True)
        heading = row(Label("Channels", "heading"), None, self.add, self.remove)
        sides = row(places, column(heading, self.table, hint, grow=self.table))
        sides.setSpacing(18)
        sides.setStretch(0, 1)
        sides.setStretch(1, 1)
        self.setLayout(column(top, sides, grow=sides))

    def tab_stops(self) -> list[QWidget]:
        top = [self.wiring, self.name, self.scope, self.dump_relay, self.refresh]
        return [*top, *self.fields.values(), self.add, self.remove, self.table]

    def _submit(self, function: Callable[..., WiringChoices], *arguments: object) -> None:
        self.choices = None
        self.session_model.jobs.submit(
            "wiring", function, *arguments, done=self._show, failed=self.refused.emit
        )

    def _choose_wiring(self, place: int) -> None:
        if wiring := list(self._wirings)[place]:
            self._submit(job.new_wiring, wiring, self.name.text(), self._simulated)
        elif self.saved:
            self.session_model.jobs.forget("wiring")
            self._show(self.saved)

    def _choose_scope(self, place: int) -> None:
        if typed := self.typed():
            self._submit(job.with_scope, typed, [None, *SCOPES][place])

    def _show(self, choices: WiringChoices) -> None:
        self.choices, draft = choices, choices.draft
        self.scope.setCurrentIndex([None, *SCOPES].index(draft.scope))
        self.dump_relay.setChecked(draft.dump_relay)
        for part in (self.scope, self.dump_relay):
            part.setEnabled(draft.stimulator != "micro-coil")
        self.table.fill(choices.channels, choices.samplers)
        form, self.fields = QFormLayout(), {}
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(2)
        for each in choices.connections:
            field = OpenChoice(each.value) if each.key in ("device", "port") else QLineEdit(each.value)
            self.fields[each.instrument, each.key] = field
            tip(field, each.hint)
            form.addRow(Label(f"{each.instrument} {each.key}"), field)
        self._area.setWidget(holding(form))
        self.kept = self.kept or self.typed()
        if self._attached:
            self._offer(self._attached)
        else:
            self.list_attached()
        self.rebuilt.emit()

    def list_attached(self) -> None:
        if not self.session_model.rig_open:
            self.listed.setText("Listing…")
            arguments = self._commissioning(), self._simulated
            self.session_model.jobs.submit(
                "attached", job.attached, *arguments, done=self._offer, failed=self.listed.setText
            )

    def _offer(self, attached: Attached) -> None:
        self._attached = attached
        self.listed.setText(attached.summary())
        for each in self.choices.connections if self.choices else ():
            if isinstance(field := self.fields[each.instrument, each.key], OpenChoice):
                field.suggest([name for name, _ in attached.offered(each)])

    def typed(self) -> WiringChoices | None:
        """None while another wiring is being fetched."""
        if (choices := self.choices) is None:
            return None
        draft = replace(choices.draft, name=self.name.text().strip(), dump_relay=self.dump_relay.isChecked())
        connections = [
            replace(each, value=self.fields[each.instrument, each.key].text()) for each in choices.connections
        ]
        return replace(choices, draft=draft, connections=connections, channels=self.table.channels())
