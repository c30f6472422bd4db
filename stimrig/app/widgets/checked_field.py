"""A text field with its label, and beneath it what is wrong with the text."""

from PySide6.QtWidgets import QLineEdit, QWidget

from stimrig.app.widgets.controls import Label, column
from stimrig.presentation.formats import capitalised
from stimrig.record.subject import LONGEST


class CheckedField(QWidget):
    def __init__(self, label: str, example: str) -> None:
        super().__init__()
        self.edit = QLineEdit(maxLength=LONGEST, placeholderText=f"e.g. {example}")
        self.edit.setAccessibleName(label)
        self.edit.setMinimumWidth(self.fontMetrics().horizontalAdvance("0") * 8)
        self.problem = Label(role="bad", wrap=True)
        self.problem.hide()
        self.edit.textEdited.connect(lambda: self.complain(""))
        self.label = Label(label, "muted")
        layout = column(self.label, self.edit, self.problem, None)
        layout.setSpacing(2)
        self.setLayout(layout)

    @property
    def text(self) -> str:
        return self.edit.text().strip()

    def put(self, text: str) -> None:
        self.edit.setText(text)
        self.edit.setCursorPosition(0)
        self.complain("")

    def complain(self, problem: str) -> None:
        self.problem.setText(capitalised(problem))
        self.problem.setVisible(bool(problem))
        self.edit.setAccessibleDescription(problem)


def complain(fields: dict[str, CheckedField], problems: dict[str, str]) -> None:
    """Show each problem under its field, and go to the first."""
    for key, field in reversed(fields.items()):
        field.complain(problems.get(key, ""))
        if key in problems:
            field.edit.setFocus()
