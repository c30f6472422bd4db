"""The commissioning page's forms and cards."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QLineEdit, QPushButton, QWidget

from stimrig.app.background.commissioning_job import FormEntry
from stimrig.app.widgets.controls import Card, ChoiceBox, Label, button, column, row
from stimrig.presentation.options import for_window


def key_button(text: str, action: Callable[[], object], role: str = "", hint: str = "") -> QPushButton:
    """A click gives it the focus too, so that Tab goes on from there."""
    made = button(text, action, role, hint)
    made.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    return made


def set_primary(made: QPushButton, primary: bool) -> None:
    made.setProperty("role", "primary" if primary else "")
    made.style().polish(made)


def order_tabs(widgets: Iterable[QWidget]) -> None:
    for first, second in pairwise(widgets):
        QWidget.setTabOrder(first, second)


class OpenChoice(ChoiceBox):
    """Choices, or any other text, which is never completed to one of them."""

    def __init__(self, text: str, choices: Sequence[str] = ()) -> None:
        super().__init__(*choices)
        self.setEditable(True)
        self.setInsertPolicy(ChoiceBox.InsertPolicy.NoInsert)
        self.setCompleter(None)  # type: ignore[arg-type]
        self.setCurrentIndex(-1)
        self.setText(text)

    def text(self) -> str:
        return self.currentText()

    def setText(self, text: str) -> None:
        self.setEditText(text)

    def suggest(self, choices: list[str]) -> None:
        typed = self.text()
        self.offer(choices, -1)
        self.setText(typed)


class EntryForm(QWidget):
    """A label, a field and a hint for each entry."""

    def __init__(self, entries: Sequence[FormEntry]) -> None:
        super().__init__()
        self.entries = entries
        self.fields: dict[str, QLineEdit | OpenChoice] = {}
        grid = QGridLayout()
        grid.setVerticalSpacing(2)
        grid.setColumnStretch(2, 1)
        for place, entry in enumerate(entries):
            field = OpenChoice(entry.text, entry.choices) if entry.choices else QLineEdit(entry.text)
            field.setFixedWidth(16 * self.fontMetrics().horizontalAdvance("0"))
            field.setAccessibleName(entry.label)
            self.fields[entry.key] = field
            for side, part in enumerate((Label(entry.label), field, Label(entry.hint, "muted", wrap=True))):
                grid.addWidget(part, place, side)
        self.setLayout(column(grid, None))
        #: What it held when it was made or last saved.
        self.kept: object = self.typed()

    def typed(self) -> dict[str, str]:
        return {key: field.text() for key, field in self.fields.items()}

    def tab_stops(self) -> list[QWidget]:
        return list(self.fields.values())


class NoticeCard(Card):
    """Hidden while it has nothing to say."""

    def __init__(self, *beside: QWidget) -> None:
        super().__init__()
        self.text = Label(wrap=True)
        self.text.setMaximumHeight(self.fontMetrics().lineSpacing() * 8)
        self.setLayout(row(self.text, *beside, margin=6, grow=self.text))
        self.hide()

    def say(self, text: str, tone: str = "bad") -> None:
        self.text.setText(for_window(text, rig_hint=False))
        self.toned(tone)
        self.setVisible(bool(text))
