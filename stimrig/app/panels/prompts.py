"""Questions and messages. They stand beside the plots and block nothing, the stop button least of all."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QFormLayout, QLineEdit, QPushButton, QWidget

from stimrig.app.widgets.controls import Card, Label, button, column, embolden, holding, literal, row, tip
from stimrig.app.widgets.forms import scroller
from stimrig.engine.messages import NOT_MOVED, NOT_SKIPPED
from stimrig.presentation.formats import capitalised
from stimrig.presentation.options import for_window
from stimrig.protocol.steps import STOP, Ask, Reply
from stimrig.record import subject

#: A question's buttons wait so long, so that a double click cannot answer the next one unread.
SETTLE_MS = 350
LASTING = ("bad", "warning")
_MESSAGE_MS = 9000
_HOW_TO_SKIP = f"To skip this block, answer {STOP}, and then press Skip… in the queue."
_HEADINGS = {
    "fault": ("Fault", "bad"),
    "bleed": ("Use the hand switch", "bad"),
    "arm": ("Arm the rig", "warning"),
    "meter": ("The capacitor is charged", "warning"),
    "subject": ("The subject", "accent"),
    "queue": ("Change the queue", "warning"),
    "end": ("End the session", "warning"),
    "unsaved": ("Not saved", "warning"),
    "resume": ("Unfinished session", "accent"),
}


@dataclass(frozen=True, eq=False)
class Question:
    """`key` is the engine's number for it, or a word for one of the window's own."""

    key: int | str
    ask: Ask
    then: Callable[[Reply], object]


class PromptCard(Card):
    """Shows the newest question, but never covers the hand switch's. No single key answers one."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.questions: list[Question] = []
        self.buttons: dict[str, QPushButton] = {}
        self.fields: dict[str, QLineEdit] = {}
        self.heading, self.text, self.problem = Label(), Label(), Label(role="bad", wrap=True)
        embolden(self.heading, 1.2)
        self._area, self._choices = scroller(), column()
        self._area.setStyleSheet("QScrollArea, QScrollArea > QWidget > QWidget { background: transparent; }")
        self._settling = QTimer(self, singleShot=True)
        self._settling.timeout.connect(self._settled)
        self.setLayout(
            column(self.heading, self._area, self.problem, self._choices, margin=10, grow=self._area)
        )

    @property
    def question(self) -> Question | None:
        return self.questions[-1] if self.questions else None

    def ask(self, question: Question) -> None:
        shown, others = self.question, [each for each in self.questions if each.key != question.key]
        self.questions = sorted([*others, question], key=lambda each: each.ask.topic == "bleed")
        if self.question is not shown:
            self._build()

    def dismiss(self, *keys: int | str) -> None:
        shown = self.question
        self.questions = [each for each in self.questions if each.key not in keys]
        if self.question is not shown:
            self._build()

    def clear(self) -> None:
        self.dismiss(*(question.key for question in self.questions))

    def answer(self, choice: str | None = None) -> None:
        """With no choice, the first."""
        question = self.question
        if question and question.ask.choices and not self._settling.isActive():
            values = {name: edit.text().strip() for name, edit in self.fields.items()}
            checked = question.ask.topic == subject.TOPIC and (choice or question.ask.choices[0]) != STOP
            for name, problem in subject.problems(values if checked else {}).items():
                self.problem.setText(f"{capitalised(name)}: {problem}.")
                self.problem.show()
                self.fields[name].setFocus()
                self._area.ensureWidgetVisible(self.fields[name])
                return
            self.dismiss(question.key)
            question.then(Reply(choice or question.ask.choices[0], values))

    def answer_at(self, place: int) -> None:
        for choice in list(self.buttons)[place : place + 1]:
            self.answer(choice)

    def _build(self) -> None:
        if self.isAncestorOf(self.window().focusWidget()):
            self.window().setFocus()  # Or else it would wander to another button.
        for old in self.buttons.values():
            old.hide()
            old.deleteLater()
        self.buttons, self.fields = {}, {}
        self.problem.hide()
        if question := self.question:
            heading, tone = _HEADINGS.get(question.ask.topic, ("Action needed", "accent"))
            self.heading.setText(heading)
            self.heading.toned(tone)
            self.toned(tone)
            self._area.setWidget(self._body(question.ask))
            for choice in question.ask.choices:
                self._add(choice)
            self._wrap_answers()
            self._settling.start(SETTLE_MS)
        self.changed.emit()
        if self.fields:
            next(iter(self.fields.values())).setFocus()

    def _body(self, ask: Ask) -> QWidget:
        self.text = Label(for_window(ask.text) if ask.topic == "fault" else ask.text, wrap=True)
        font = self.text.font()
        font.setPointSizeF(font.pointSizeF() * 1.22)
        self.text.setFont(font)
        form = QFormLayout()
        form.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
        for name, default in ask.fields.items():
            edit = self.fields[name] = QLineEdit(default, maxLength=500)
            edit.setAccessibleName(capitalised(name))
            edit.returnPressed.connect(edit.focusNextChild)
            form.addRow(Label(capitalised(name)), edit)
        self.hint = Label(_HOW_TO_SKIP, "muted", wrap=True)
        body = holding(column(self.text, form, self.hint, None))
        self.hint.setVisible(ask.topic in ("coil", "change") and STOP in ask.choices)
        return body

    def _add(self, choice: str) -> None:
        made = button(choice, lambda: self.answer(choice), "" if self.buttons else "primary", guarded=True)
        place = len(self.buttons) + 1
        tip(made, f"{choice} (Alt+{place})" if self.buttons else f"{choice} (Ctrl+Enter)")
        made.setEnabled(False)
        made.setMinimumWidth(1)
        self.buttons[choice] = made
        self._choices.addWidget(made)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._wrap_answers()

    def _wrap_answers(self) -> None:
        """A button would cut both ends off an answer that is too long for it."""
        room = self.width() - 2 * 10 - 16
        for choice, made in self.buttons.items():
            needed = 1.15 * self.fontMetrics().horizontalAdvance(choice)  # It may be bold.
            letters = max(int(len(choice) * room / needed), 8) if needed > max(room, 0) else 0
            lines = textwrap.wrap(choice, letters, max_lines=3, placeholder="…") if letters else [choice]
            made.setText(literal("\n".join(lines)))
            made.setMinimumHeight(max(len(lines), 2) * self.fontMetrics().height() + 6)

    def _settled(self) -> None:
        for each in self.buttons.values():
            each.setEnabled(True)


class MessageCard(Card):
    """News fades. A warning or an error stays until it is dismissed or another replaces it."""

    def __init__(self) -> None:
        super().__init__()
        self.text = Label(wrap=True)
        self.dismiss = button("×", self.hide, hint="Dismiss")
        self.dismiss.setStyleSheet("QPushButton { padding: 0 4px; border: 0; background: transparent; }")
        self.text.setMaximumHeight(self.fontMetrics().lineSpacing() * 12)
        self.setLayout(row(self.text, column(self.dismiss, None), margin=8, grow=self.text))
        self._fading = QTimer(self, singleShot=True, interval=_MESSAGE_MS)
        self._fading.timeout.connect(self.hide)
        self.hide()

    def say(self, text: str, tone: str = "plain") -> None:
        text = for_window(text, rig_hint=not text.startswith((NOT_SKIPPED, NOT_MOVED)))
        self.text.setText(text)
        tip(self.text, text)
        self.toned("accent" if tone == "plain" else tone)
        self.setVisible(bool(text))
        if tone not in LASTING:
            self._fading.start()
