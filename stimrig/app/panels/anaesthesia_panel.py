"""The anaesthesia log, and the form that adds an entry or corrects one."""

import re
from collections.abc import Callable

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QSpinBox

from stimrig.app.widgets.checked_field import CheckedField, complain
from stimrig.app.widgets.controls import Card, Label, button, column, row
from stimrig.app.widgets.row_list import ListRow, RowList
from stimrig.engine.messages import LogAnaesthesia
from stimrig.errors import InputError
from stimrig.presentation.formats import capitalised
from stimrig.presentation.notebook import ANAESTHESIA_HEADER, anaesthesia_row, observation_time
from stimrig.record import anaesthesia
from stimrig.record.notebook import Notebook
from stimrig.units import clock

#: Field -> its label and an example.
_FIELDS = {
    "agent": ("Agent", "isoflurane"),
    "dose": ("Dose", "2 % or 80 mg/kg"),
    "temperature": ("Temperature (°C)", "37.2"),
    "breathing": ("Breathing (/min)", "80"),
    "reflex": ("Reflex", "absent"),
    "remark": ("Remark", "nerve moistened"),
    "when": ("When, if not now", "14:05"),
}
#: The units that the labels name, which need not be typed.
_LABELLED = {"temperature": "°C", "breathing": "/min"}
_COLUMNS = 4


class AnaesthesiaPanel(Card):
    """`now` gives the session's time: that of its last event, if it is a recorded one."""

    asked = Signal(LogAnaesthesia)
    #: `unsaved` may have changed.
    edited = Signal()

    def __init__(self, now: Callable[[], float]) -> None:
        super().__init__()
        self._now, self._notebook, self._created, self._live = now, Notebook(), "", False
        #: The entry being corrected, and the values about which the operator has been asked.
        self._corrects: int | None = None
        self._doubted: dict[str, str] | None = None
        self.interval = QSpinBox(minimum=0, maximum=240, suffix=" min")
        self.interval.setSpecialValueText("off")
        self.interval.setAccessibleName("The reminder's interval, in minutes; 0 is off")
        self.interval.setKeyboardTracking(False)
        self.fields = {key: CheckedField(*words) for key, words in _FIELDS.items()}
        grid = QGridLayout()
        for place, field in enumerate(self.fields.values()):
            grid.addWidget(field, *divmod(place, _COLUMNS))
            grid.setColumnStretch(place % _COLUMNS, 1)
            field.edit.returnPressed.connect(self.submit)
            field.edit.textEdited.connect(lambda: self._say(""))
        self.add = button("Add the entry", self.submit, "primary", "Record it in the session (Enter)")
        self.words = Label(wrap=True)
        self.insist = button("Record it as typed", lambda: self.submit(insisting=True))
        self.list = RowList("The anaesthesia log", ANAESTHESIA_HEADER)
        self.list.chosen.connect(self._correct)
        self.list.currentItemChanged.connect(self._arrange)
        self.correct = button("Correct…", self.list.choose, hint="The earlier version is kept (Enter)")
        self.withdraw = button("Withdraw", self._withdraw, hint="Strike the entry out; what it said is kept")
        self.cancel = button("Cancel", self.reset)
        head = row(Label("Anaesthesia", "heading"), None, Label("Remind every"), self.interval)
        actions = row(self.add, self.insist, self.withdraw, self.cancel, None, self.correct)
        self.setLayout(column(head, grid, self.words, actions, self.list, margin=8, grow=self.list))
        self.reset()

    @property
    def unsaved(self) -> bool:
        """Whether an entry or a correction is typed, and not recorded."""
        return any(each.edit.isModified() and (each.text or self._corrects) for each in self.fields.values())

    def begin(self) -> None:
        self.fields["agent"].edit.setFocus()

    def reset(self) -> None:
        if self.isAncestorOf(self.window().focusWidget()):
            self.begin()
        self._corrects = None
        for field in self.fields.values():
            field.put("")
        self._say("")

    def follow(self, notebook: Notebook, created: str, live: bool) -> None:
        self._notebook, self._created, self._live = notebook, created, live
        self.fields["when"].label.setText(_FIELDS["when"][0] if live else "When")
        self.list.clear()
        for entry in sorted(notebook.entries.values(), key=lambda each: (-each.time, -each.number)):
            tone = "muted" if entry.withdrawn else ""
            self.list.addTopLevelItem(ListRow(entry.number, anaesthesia_row(entry, created), tone=tone))
        self.list.fit_columns()
        self._arrange()

    def _values(self) -> dict[str, str]:
        values = {key: self.fields[key].text for key in anaesthesia.OBSERVATIONS}
        for key, unit in _LABELLED.items():
            if re.fullmatch(r"[\d.,]+", values[key]):
                values[key] += f" {unit}"
        return values

    def _observed(self) -> float | None:
        text = self.fields["when"].text
        if self._corrects and text == clock(self._notebook.entries[self._corrects].time):
            return None
        return observation_time(text, self._created, self._now() if self._live else None)

    def submit(self, insisting: bool = False) -> None:
        """An implausible value is questioned. Only its own button records it, so a second Enter does not."""
        values, observed = self._values(), None
        problems = anaesthesia.problems(values)
        try:
            observed = self._observed()
        except InputError as error:
            problems["when"] = str(error)
        complain(self.fields, problems)
        if problems:
            return
        if self._corrects and not any(values.values()):
            self._say("Every field is blank. To strike the entry out, press Withdraw.", "warning")
            return
        try:
            self._notebook.anaesthesia_entry(self._now(), values, observed, self._corrects)
        except InputError as error:
            self._say(f"{capitalised(str(error))}.", "bad")
            return
        if (doubts := anaesthesia.doubts(values)) and not (insisting and values == self._doubted):
            self._say(" ".join([*doubts, "Is that right?"]), "warning", doubted=values)
            return
        if self._live and self.interval.value():
            values["interval"] = f"{self.interval.value()} min"
        self.asked.emit(LogAnaesthesia(values, observed, self._corrects))
        self.reset()

    def _withdraw(self) -> None:
        self.asked.emit(LogAnaesthesia({}, corrects=self._corrects))
        self.reset()

    def _correct(self, number: int) -> None:
        entry, self._corrects = self._notebook.entries[number], number
        for key, field in self.fields.items():
            field.put(clock(entry.time) if key == "when" else entry.values.get(key, ""))
        self._say("")
        self.begin()

    def _say(self, text: str, tone: str = "muted", doubted: dict[str, str] | None = None) -> None:
        self._doubted = doubted
        if self._corrects and not text:
            when = clock(self._notebook.entries[self._corrects].time)
            text = f"Correcting the entry of {when}. What it said is kept."
        self.words.setText(text)
        self.words.toned(tone)
        self.edited.emit()
        self._arrange()

    def _arrange(self) -> None:
        correcting = self._corrects is not None
        self.words.setVisible(bool(self.words.text()))
        self.add.setText("Save the correction" if correcting else "Add the entry")
        self.insist.setVisible(self._doubted is not None)
        self.withdraw.setVisible(correcting)
        self.cancel.setVisible(correcting)
        self.correct.setEnabled(self.list.currentItem() is not None)
