"""The form for the animal's details."""

from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout

from stimrig.app.widgets.checked_field import CheckedField, complain
from stimrig.app.widgets.controls import Card, Label, Line, button, column, row, tip
from stimrig.engine.messages import EditSubject
from stimrig.presentation.notebook import change_row
from stimrig.record import subject
from stimrig.record.notebook import Notebook

_COLUMNS = 3


class SubjectPanel(Card):
    asked = Signal(EditSubject)

    def __init__(self) -> None:
        super().__init__()
        self._recorded: dict[str, str] = {}
        self._earlier = ""
        self.fields = {key: CheckedField(each.label, each.example) for key, each in subject.DETAILS.items()}
        grid = QGridLayout()
        for place, (key, field) in enumerate(self.fields.items()):
            grid.addWidget(field, *divmod(place, _COLUMNS))
            grid.setColumnStretch(place % _COLUMNS, 1)
            field.edit.returnPressed.connect(self.save)
            field.edit.editingFinished.connect(partial(self._check, key))
            field.edit.textEdited.connect(self._describe)
        self.words = Line(role="muted")
        self.store = button("Save the details", self.save, hint="Record them in the session (Enter)")
        foot = row(self.words, self.store, grow=self.words)
        self.setLayout(column(Label("The animal", "heading"), grid, foot, margin=8))

    def begin(self) -> None:
        self.fields["id"].edit.setFocus()

    def reset(self) -> None:
        self._recorded = {}
        for field in self.fields.values():
            field.put("")

    def offer(self, defaults: dict[str, str]) -> None:
        """What the protocol offers, for the fields that are blank. Nothing is recorded before it is saved."""
        for key, field in self.fields.items():
            if not field.text:
                field.put(defaults.get(key, ""))
        self._describe()

    def follow(self, notebook: Notebook) -> None:
        """What is being typed stays, unless that very detail has changed."""
        for key, field in self.fields.items():
            if notebook.subject.get(key) != self._recorded.get(key):
                field.put(notebook.subject.get(key, ""))
        self._recorded = dict(notebook.subject)
        rows = [change_row(change) for change in reversed(notebook.changes)]
        self._earlier = "\n".join(
            f"{label} was {earlier} (edited {when})." for when, label, earlier, _ in rows
        )
        self._describe()

    def edits(self) -> dict[str, str]:
        typed = {key: subject.one_line(field.text) for key, field in self.fields.items()}
        return {
            key: text for key, text in typed.items() if text != subject.one_line(self._recorded.get(key, ""))
        }

    @property
    def unsaved(self) -> bool:
        """Whether the operator has typed something that is not recorded."""
        return any(self.fields[key].edit.isModified() for key in self.edits())

    def save(self) -> bool:
        """False if a field is wrong. The others are saved all the same."""
        edits = self.edits()
        complain(self.fields, problems := subject.problems(edits))
        if sound := {key: text for key, text in edits.items() if key not in problems}:
            self.asked.emit(EditSubject(sound))
        return not problems

    def _check(self, key: str) -> None:
        self.fields[key].complain(subject.problems(self.edits()).get(key, ""))

    def _describe(self) -> None:
        usual = f'Leave a field blank, or write "{subject.NOT_KNOWN}", if you cannot say.'
        words = f"Saved. {self._earlier}" if self._recorded else usual
        self.words.setText("Not saved yet." if self.unsaved else words)
        self.words.toned("warning" if self.unsaved else "muted")
        tip(self.words, self._earlier)
        self.store.setEnabled(bool(self.edits()))
