"""Replay: the recorded events are shown again, trial by trial."""

from collections import defaultdict
from collections.abc import Sequence

from PySide6.QtCore import QSignalBlocker, Qt, QTimer
from PySide6.QtWidgets import QSlider, QWidget

from stimrig.app.background.file_job import measured
from stimrig.app.session_model import SessionModel
from stimrig.app.widgets.controls import ChoiceBox, Line, button, row
from stimrig.record.events import Event, Exclusion
from stimrig.record.session import Session
from stimrig.results.analysis import Analysis
from stimrig.trial import Trial
from stimrig.units import clock

_SPEEDS = {"5 trials/s": 200, "1 trial/s": 1000, "20 trials/s": 50}
#: A longer jump forward is measured in a thread, as every jump back is.
_NEAR = 20


def timeline(events: Sequence[Event]) -> list[Event]:
    """Each exclusion directly after its trial, so that the fits never hold a trial that was thrown out."""
    exclusions = defaultdict(list)
    for event in events:
        if isinstance(event, Exclusion):
            exclusions[event.trial].append(event)
    ordered: list[Event] = []
    for event in events:
        if not isinstance(event, Exclusion):
            ordered += [event, *(exclusions[event.number] if isinstance(event, Trial) else ())]
    return ordered


class ReplayBar(QWidget):
    """`position` is how many trials are shown."""

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__()
        self.session_model = session_model
        self.events: list[Event] = []
        self._starts: list[int] = [0]
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.slider.setAccessibleName("Trials shown")
        self.first = button("|◀", lambda: self.seek(0), hint="To the start")
        self.back = button("◀", lambda: self.step(-1), hint="One trial back (Ctrl+Left)")
        self.play = button("Play", self.toggle, "primary", "Ctrl+Space")
        self.forward = button("▶", lambda: self.step(1), hint="One trial on (Ctrl+Right)")
        self.last = button("▶|", lambda: self.seek(self.slider.maximum()), hint="To the end")
        self.speed, self.where = ChoiceBox(*_SPEEDS), Line()
        self.speed.setAccessibleName("Speed")
        self.speed.setMinimumContentsLength(8)
        self.where.setMaximumWidth(self.fontMetrics().horizontalAdvance("Trial 0000 of 0000 · 0:00:00"))
        buttons = (self.first, self.back, self.play, self.forward, self.last)
        for each in buttons:
            widest = "Pause" if each is self.play else self.last.text()
            each.setFixedWidth(self.fontMetrics().horizontalAdvance(widest) + 32)
            each.setMinimumHeight(34)
        self._playing = QTimer(self)
        self._playing.timeout.connect(self._advance)
        self.slider.valueChanged.connect(self._go)
        self.speed.currentTextChanged.connect(lambda speed: self._playing.setInterval(_SPEEDS[speed]))
        layout = row(*buttons, self.speed, self.slider, self.where, grow=self.slider)
        layout.setStretchFactor(self.where, 1)
        self.setLayout(layout)

    @property
    def position(self) -> int:
        return len(self.session_model.trials)

    def load(self, events: Sequence[Event]) -> None:
        """Take the events of the open session, whole; with none, let go of it."""
        self.halt()
        self.session_model.threads.forget("seek")
        self._index(events)
        with QSignalBlocker(self.slider):
            self.slider.setRange(0, len(self._starts) - 1)
            self.slider.setValue(self.slider.maximum())
        self._describe()

    def _index(self, events: Sequence[Event]) -> None:
        self.events = timeline(events)
        self._starts = [at for at, event in enumerate(self.events) if isinstance(event, Trial)]
        self._starts.append(len(self.events))

    def append(self, *events: Event) -> None:
        """Events that are being added to the file: exclusions, a note or a saved analysis."""
        self._index([*self.events, *events])
        at_end = self.position == self.slider.maximum()
        self.session_model.add([event for event in events if at_end or isinstance(event, Exclusion)])
        if self.position != self.slider.value():  # A seek is under way, with the events as they were.
            self._go(self.slider.value())

    def withdraw(self, events: Sequence[Event]) -> None:
        """Events that were appended, but that the file did not take."""
        unwritten = set(map(id, events))
        kept = [event for event in self.events if id(event) not in unwritten]
        if len(kept) < len(self.events):
            self._index(kept)
            self._go(self.slider.value(), anew=True)

    def step(self, trials: int) -> None:
        self.seek(self.slider.value() + trials)

    def seek(self, position: int) -> None:
        self.halt()
        self.slider.setValue(position)

    def toggle(self) -> None:
        if self._playing.isActive():
            self.halt()
        elif self.events:
            if self.slider.value() == self.slider.maximum():
                self.slider.setValue(0)
            self.play.setText("Pause")
            self._playing.start(_SPEEDS[self.speed.currentText()])

    def halt(self) -> None:
        self._playing.stop()
        self.play.setText("Play")

    def _advance(self) -> None:
        self.slider.setValue(self.slider.value() + 1)
        if self.slider.value() == self.slider.maximum():
            self.halt()

    def _go(self, wanted: int, anew: bool = False) -> None:
        session_model = self.session_model
        session_model.chosen = None
        session_model.threads.forget("seek")
        if not anew and self.position <= wanted <= self.position + _NEAR:
            session_model.add(self.events[self._starts[self.position] : self._starts[wanted]])
        else:
            events, path, settings = (
                self.events[: self._starts[wanted]],
                session_model.path,
                session_model.settings,
            )
            session_model.threads.submit(
                "seek", lambda: measured(Session(events, path), settings), done=self._arrive
            )
        self._describe()

    def _arrive(self, analysis: Analysis) -> None:
        if self.session_model.settings in (None, analysis.settings):
            self.session_model.swap(analysis)
        else:
            self._go(self.slider.value(), anew=True)

    def _describe(self) -> None:
        place = self.slider.value()
        time = self.events[self._starts[place - 1]].time if place else 0.0
        self.where.setText(f"Trial {place} of {self.slider.maximum()} · {clock(time)}")
