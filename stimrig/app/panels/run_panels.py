"""The side panels of an open rig: the queue, pulses by hand, and the log with its notes."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor, QTextCharFormat, QTextCursor
from PySide6.QtWidgets import QFormLayout, QFrame, QLineEdit, QListWidget, QPlainTextEdit, QWidget

from stimrig import units
from stimrig.app import theme
from stimrig.app.session_model import SessionModel
from stimrig.app.widgets.controls import Label, button, column, row
from stimrig.engine.messages import ALLOWED, AddNote, Charge, Fire, Repeat, Skip, Status
from stimrig.errors import InputError
from stimrig.presentation.events import event_text, event_tone
from stimrig.presentation.formats import clock
from stimrig.presentation.options import for_window
from stimrig.record.events import Answer, Event, Exclusion, Note


class QueuePanel(QWidget):
    asked = Signal(object)
    adding = Signal()
    ending = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.list = QListWidget()
        self.list.setFrameShape(QFrame.Shape.NoFrame)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.skip = button("Skip", self._skip, hint="Drop the selected block, or what is left of it")
        self.repeat = button(
            "Repeat",
            lambda: self.asked.emit(Repeat()),
            hint="Run the block under way, or the last, once more",
        )
        self.add = button("Add…", self.adding.emit, hint="Queue another block")
        self.end = button("End the session", self.ending.emit, hint="Make the rig safe and complete the file")
        self._shown: tuple[str, tuple[str, ...]] | None = None
        self.setLayout(column(self.list, row(self.skip, self.repeat, self.add), self.end))

    def follow(self, status: Status) -> None:
        if (status.block, status.queue) == self._shown:
            return
        # The selection follows its block, counted from the end, as those before it leave.
        place, before = self.list.currentRow(), self._shown[1] if self._shown else ()
        from_end = self.list.count() - place
        kept = 0 < from_end <= len(status.queue) and before[-from_end:] == status.queue[-from_end:]
        self._shown = status.block, status.queue
        self.list.clear()
        if status.block:
            self.list.addItem(f"▶ {status.block}")
        self.list.addItems([f"    {name}" for name in status.queue])
        self.list.setCurrentRow(self.list.count() - from_end if kept and place > 0 else 0)
        self.skip.setEnabled(self.list.count() > 0)

    def _skip(self) -> None:
        if self._shown and self.list.currentRow() >= 0:
            first_queued = 1 if self._shown[0] else 0
            place = self.list.currentRow() - first_queued
            self.asked.emit(Skip(place if place >= 0 else None))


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
    """Notes, faults, answers and results, each at its time in the session."""

    asked = Signal(object)

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__()
        self.session_model = session_model
        self.text = QPlainTextEdit(readOnly=True, undoRedoEnabled=False, placeholderText="Notes and results")
        self.text.setFrameShape(QFrame.Shape.NoFrame)
        self.text.setMinimumHeight(40)
        self.note = QLineEdit(placeholderText="Write a note, then Enter (Ctrl+M)", maxLength=2000)
        self.note.returnPressed.connect(self._note)
        self.setLayout(column(self.text, self.note))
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

    def _note(self) -> None:
        if text := self.note.text().strip():
            self.asked.emit(AddNote(text))
            self.note.clear()

    def _rewrite(self) -> None:
        self._at_end = True
        self.text.clear()
        for event in self.session_model.session.events:
            self._add(event)

    def _add(self, event: Event) -> None:
        if (line := event_text(event)) is None:
            return
        typed = isinstance(event, Exclusion | Answer) or (
            isinstance(event, Note) and event.author == "operator"
        )
        if not typed:
            line = for_window(line)
        cursor = QTextCursor(self.text.document())
        cursor.movePosition(QTextCursor.MoveOperation.End)
        start = "" if cursor.atStart() else "\n"
        for text, tone in ((f"{start}{clock(event.time)}  ", "muted"), (line, event_tone(event))):
            style = QTextCharFormat()
            style.setForeground(QColor(theme.now().tone(tone)))
            cursor.insertText(text, style)
