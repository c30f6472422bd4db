"""The side panels of an open rig: pulses by hand, and the log with its notes."""

from PySide6.QtCore import Signal
from PySide6.QtGui import QColor, QTextCharFormat, QTextCursor
from PySide6.QtWidgets import QFormLayout, QFrame, QLineEdit, QPlainTextEdit, QWidget

from stimrig import units
from stimrig.app import theme
from stimrig.app.session_model import SessionModel
from stimrig.app.widgets.controls import Label, button, column, row
from stimrig.engine.messages import ALLOWED, AddNote, Charge, Fire, Status
from stimrig.errors import InputError
from stimrig.presentation.options import for_window
from stimrig.presentation.session_log import LogEntry, SessionLog
from stimrig.record.events import Answer, Event, Exclusion, Note
from stimrig.units import clock


class ManualPanel(QWidget):
    """Two presses make a pulse. No single key does."""

    asked = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.voltage, self.duration = QLineEdit("100 V"), QLineEdit("150 µs")
        self.charge = button("Charge", self._charge, "primary", guarded=True)
        self.fire = button("Fire", self._fire, "danger", guarded=True)
        self.words = Label(role="muted", wrap=True)
        self._charged, self._problem = "", ""
        self._status: Status | None = None
        #: The engine still speaks of an earlier charge.
        self._stale = False
        form = QFormLayout()
        for name, edit in (("Voltage", self.voltage), ("Duration", self.duration)):
            form.addRow(Label(name), edit)
            edit.textEdited.connect(self._edited)
        for each in (self.charge, self.fire):
            each.setMinimumHeight(2 * self.fontMetrics().height() + 8)
            each.setEnabled(False)
        self.setLayout(column(form, row(self.charge, self.fire), self.words, None, margin=6))

    def _edited(self) -> None:
        """What was charged is no longer what the fields say."""
        self._charged = self._problem = ""
        self.follow(self._status)

    def _charge(self) -> None:
        self._edited()
        try:
            voltage = units.parse(self.voltage.text(), "V")
            duration = units.parse(self.duration.text(), "s") if self.duration.isEnabled() else None
        except InputError as error:
            self._problem = str(error)
        else:
            self._charged = units.show(voltage, "V") + (
                f" for {units.show(duration, 's')}" if duration else ""
            )
            self._stale = bool(self._status and self._status.ready)
            self._status = None
            self.asked.emit(Charge(voltage, duration))
        self.follow(self._status)

    def refused(self) -> None:
        self._charged = ""

    def _fire(self) -> None:
        self._edited()
        self.asked.emit(Fire())

    def follow(self, status: Status | None) -> None:
        self._status = status
        allowed = status is not None and status.state in ALLOWED[Charge]
        self._stale &= status is None or status.ready
        ready = status is not None and allowed and status.ready and bool(self._charged) and not self._stale
        self.charge.setEnabled(allowed)
        self.fire.setEnabled(ready)
        words = (
            "Charge, then fire. Each pulse is checked against the limits."
            if allowed
            else "Arm the rig, or pause the run."
        )
        self.words.setText(self._problem or (f"Ready: {self._charged}." if ready else words))
        self.words.toned("bad" if self._problem else "warning" if ready else "muted")


class LogPanel(QWidget):
    """The run's course, with its notes, faults, answers and results, each at its time in the session."""

    asked = Signal(object)

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__()
        self.session_model = session_model
        self.text = QPlainTextEdit(readOnly=True, undoRedoEnabled=False, placeholderText="Notes and results")
        self.text.setFrameShape(QFrame.Shape.NoFrame)
        self.text.setMinimumHeight(20)
        self.note = QLineEdit(placeholderText="Write a note, then Enter (Ctrl+M)", maxLength=2000)
        self.note.returnPressed.connect(self.submit)
        self.setLayout(column(self.text, self.note))
        self._log = SessionLog()
        self._at_end = True
        self.text.verticalScrollBar().actionTriggered.connect(self._scrolled)
        self.text.verticalScrollBar().rangeChanged.connect(self._grown)
        session_model.added.connect(self._add)
        session_model.replaced.connect(self._rewrite)
        theme.switch.changed.connect(self._rewrite)

    def _scrolled(self) -> None:
        bar = self.text.verticalScrollBar()
        self._at_end = bar.sliderPosition() >= bar.maximum()

    def _grown(self) -> None:
        if self._at_end:
            self.text.verticalScrollBar().setValue(self.text.verticalScrollBar().maximum())

    @property
    def unsaved(self) -> bool:
        return bool(self.note.text().strip())

    def submit(self) -> None:
        if text := self.note.text().strip():
            self.asked.emit(AddNote(text))
            self.note.clear()

    def _rewrite(self) -> None:
        self._at_end = True
        self.text.clear()
        self._log = SessionLog()
        for event in self.session_model.session.events:
            self._add(event)

    def _add(self, event: Event) -> None:
        typed = isinstance(event, Exclusion | Answer) or (
            isinstance(event, Note) and event.author == "operator"
        )
        for entry in self._log.add(event):
            self._write(entry if typed or entry.kind else entry._replace(text=for_window(entry.text)))

    def _write(self, entry: LogEntry) -> None:
        cursor = QTextCursor(self.text.document())
        cursor.movePosition(QTextCursor.MoveOperation.End)
        start = "" if cursor.atStart() else "\n"
        for text, tone in ((f"{start}{clock(entry.time)}  ", "muted"), (entry.text, entry.tone)):
            style = QTextCharFormat()
            style.setForeground(QColor(theme.now().tone(tone)))
            cursor.insertText(text, style)
