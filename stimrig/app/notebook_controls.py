"""Joins the Notebook page and the reminder to the open session, live or recorded."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, Signal

from stimrig.app.file_actions import FileActions
from stimrig.app.pages import NOTEBOOK, Pages
from stimrig.app.panels.anaesthesia_panel import AnaesthesiaPanel
from stimrig.app.panels.subject_panel import SubjectPanel
from stimrig.app.run_controls import RunControls
from stimrig.app.widgets.controls import column, holding
from stimrig.engine.messages import EditSubject, LogAnaesthesia, Message, State, Status
from stimrig.record import anaesthesia, subject
from stimrig.record.events import Answer, Event, Queued, Started
from stimrig.record.notebook import Notebook

_INTERVAL = "anaesthesia_minutes"
#: The kinds of block that need no anaesthetised animal.
_WITHOUT_ANIMAL = {
    *("prompt", "wait", "change", "coil-check", "calibration", "bench-validation", "heat"),
    *("micro-coil-block", "micro-coil-pulses"),
}
_NOT_ENTERED = "The animal's details have not been entered. Type them in the Notebook, beside this question."
_NOT_UNDERSTOOD = "One of the animal's details is not understood, and so is not saved."
_ALARMS = ("fault", "bleed")


class NotebookControls(QObject):
    #: Names a sound.
    alerted = Signal(str)

    def __init__(self, run: RunControls, files: FileActions, pages: Pages, settings: QSettings) -> None:
        super().__init__(run)
        self._run, self._files, self._pages, self._settings = run, files, pages, settings
        self._model, self._reminder, self._prompt = (
            run.session_model,
            run.sidebar.reminder,
            run.sidebar.prompt,
        )
        self._notebook = Notebook()
        self._header: Started | None = None
        self._path: Path | None = None
        #: The protocol's blocks that may need an animal, with those added since.
        self._blocks: list[Mapping[str, Any]] = []
        self._last_entry = 0.0
        #: The page to go back to when the run begins, after arming has turned to this one.
        self._left = ""
        self.subject, self.anaesthesia = SubjectPanel(), AnaesthesiaPanel(self._now)
        page = holding(column(self.subject, self.anaesthesia, margin=6, grow=self.anaesthesia))
        pages.hold(NOTEBOOK, page)
        kept, interval = str(settings.value(_INTERVAL, "")), self.anaesthesia.interval
        interval.setValue(int(kept[:4] if kept.isdecimal() else anaesthesia.USUAL_INTERVAL / 60))
        interval.valueChanged.connect(self._keep_interval)
        self.subject.asked.connect(self._send)
        self.anaesthesia.asked.connect(self._send)
        self.anaesthesia.edited.connect(self._show_reminder)
        self._reminder.wanted.connect(self.begin)
        self._reminder.sounded.connect(lambda: self.alerted.emit("reminder"))
        self._run.received.connect(self._received)
        self._run.before_arming = self._before_arming
        self._model.added.connect(self._added)

    def begin_subject(self) -> None:
        self._pages.go(NOTEBOOK)
        self.subject.begin()

    def begin_entry(self) -> None:
        self._pages.go(NOTEBOOK)
        self.anaesthesia.begin()

    def begin(self) -> None:
        if self._notebook.subject or self._reminder.due:
            self.begin_entry()
        else:
            self.begin_subject()

    def arrange(self) -> None:
        """For a session that has just been opened or closed."""
        header = self._model.header if self._model.opened else None
        # What was typed but not saved outlasts the end of its own session, and a crash of its engine.
        if header is None or self._model.path != self._path:
            self.subject.reset()
            self.anaesthesia.reset()
        self._header, self._blocks, self._left = header, [], ""
        self._path = self._model.path
        self._reminder.rest("Anaesthesia: no entry")
        self._follow()

    @property
    def _in_vivo(self) -> bool:
        """Whether an animal is taken for granted. A simulation has one only if its protocol asks for it."""
        real = self._header is not None and not self._header.simulated
        return any(real or block.get("kind") == "subject" for block in self._blocks)

    def _now(self) -> float:
        if status := self._run.status:
            return status.time
        return max((event.time for event in self._files.replay.events), default=0.0)

    def _follow(self) -> None:
        """A replay shows the whole notebook, wherever its slider stands."""
        live = self._model.rig_open
        self._notebook = self._model.session.notebook if live else Notebook(self._files.replay.events)
        self._last_entry = max((entry.time for entry in self._notebook.anaesthesia), default=0.0)
        self.subject.follow(self._notebook)
        self.anaesthesia.follow(self._notebook, self._header.created if self._header else "", live)
        self._reminder.name(self._notebook.subject.get("id", ""))
        self._run.sidebar.facts.show_subject(self._notebook.subject)
        self._show_reminder()

    def _show_reminder(self) -> None:
        live, waiting = self._model.rig_open, self.anaesthesia.unsaved
        written = self._notebook.subject or self._notebook.entries or waiting
        self._reminder.wait_for_entry(waiting)
        self._reminder.setVisible(live and not self._run.check and bool(self._blocks or written))

    def _added(self, event: Event) -> None:
        if not self._model.rig_open:
            return
        if isinstance(event, Started):
            self._header = event
            self._take_blocks(event.protocol.get("block", []))
        elif isinstance(event, Queued):
            self._take_blocks(event.blocks)
        elif isinstance(event, Answer) and event.topic in (subject.TOPIC, anaesthesia.TOPIC):
            self._follow()
            self._update_question(event)
        elif isinstance(event, Answer) and event.topic == "arm" and self._run.status and self.subject.unsaved:
            self.subject.save()

    def _take_blocks(self, blocks: list[dict[str, Any]]) -> None:
        self._blocks += [block for block in blocks if block.get("kind") not in _WITHOUT_ANIMAL]
        for block in blocks:
            if block.get("kind") == "subject" and not self._notebook.subject:
                self.subject.offer({key: str(block.get(key, "")) for key in subject.DETAILS})
        self._follow()

    def _update_question(self, answer: Answer) -> None:
        """The question on show must neither miss the details just saved, nor put the earlier ones back."""
        if answer.topic != subject.TOPIC or (question := self._prompt.question) is None:
            return
        if question.key == "arm" and any(
            line in question.ask.text for line in (_NOT_ENTERED, _NOT_UNDERSTOOD)
        ):
            self._run.arm()
        elif question.ask.topic == subject.TOPIC:
            for key in answer.values.keys() & self._prompt.fields.keys():
                self._prompt.fields[key].setText(answer.values[key])

    def _send(self, command: EditSubject | LogAnaesthesia) -> None:
        if self._model.rig_open:
            self._run.send(command)
            return
        notebook, now = self._notebook, self._now()
        if isinstance(command, EditSubject):
            answer = notebook.subject_edit(now, command.values)
        else:
            answer = notebook.anaesthesia_entry(now, command.values, command.observed, command.corrects)
        if answer:
            self._files.append(answer, self._follow)
            self._follow()

    def _before_arming(self) -> list[str]:
        """Save what has been typed, or lead to the form. Returns what the arming's question should add."""
        if self._run.check:
            return []
        if self.subject.unsaved:
            if self.subject.save():
                return []
            self._pages.go(NOTEBOOK)
            return [_NOT_UNDERSTOOD]
        if self._notebook.subject or not self._in_vivo:
            return []
        self._left = self._left or self._pages.title
        self.begin_subject()
        return [_NOT_ENTERED]

    def _keep_interval(self, minutes: int) -> None:
        self._settings.setValue(_INTERVAL, minutes)
        if status := self._run.status:
            self._remind(status)

    def _received(self, message: Message) -> None:
        if not isinstance(message, Status):
            return
        self._remind(message)
        if self._left and message.state is State.RUNNING:
            left, self._left = self._left, ""
            if self._pages.title == NOTEBOOK:
                self._pages.go(left)

    def _remind(self, status: Status) -> None:
        interval = 60.0 * self.anaesthesia.interval.value()
        if not interval:
            self._reminder.rest("Anaesthesia: reminder off")
        elif self._run.check or not (self._in_vivo or self._notebook.entries or self._notebook.subject):
            self._reminder.rest("Anaesthesia: no entry")
        else:
            # On Windows a sound cuts short the one before it, which must never be the alarm.
            alarm = any(each.ask.topic in _ALARMS for each in self._prompt.questions)
            silent = alarm or status.state in (State.SECURING, State.CLOSED)
            self._reminder.count(status.time, min(self._last_entry, status.time), interval, silent)
