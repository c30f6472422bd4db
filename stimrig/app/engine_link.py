"""The window's end of a running engine: its messages as signals, and Esc from anywhere."""

import queue
import time
from typing import TYPE_CHECKING

from PySide6.QtCore import QCoreApplication, QEvent, QObject, Qt, QTimer, Signal
from PySide6.QtGui import QKeyEvent

from stimrig.app.sample_cache import SampleCache
from stimrig.app.session_model import SessionModel
from stimrig.engine import messages
from stimrig.engine.messages import Alive, Close, Command, Status
from stimrig.record.events import Event
from stimrig.record.session import Session
from stimrig.trial import Trial

if TYPE_CHECKING:
    from stimrig.launch.engine_config import EngineConfig

_SLICE = 0.005
_MOST_TRIALS = 20  # taken at once; measuring them is the next step's work
_KEYS = (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress)


class EngineLink(QObject):
    """Starts the engine. Its events go into the session; every other is `received`, and `Exited` last."""

    received = Signal(object)
    escaped = Signal()
    _arrived = Signal()

    def __init__(self, session_model: SessionModel, config: "EngineConfig") -> None:
        from stimrig.launch.client import EngineClient

        super().__init__(session_model)
        self.session_model, self.config = session_model, config
        self.status: Status | None = None
        self.closing = False
        self._sample_cache = SampleCache()
        self._escaping = QTimer(self, singleShot=True, interval=0)
        self._taking = QTimer(self, singleShot=True, interval=0)
        self._taking.timeout.connect(self._take)
        self._arrived.connect(self._taking.start)
        # From the window's own thread: if that hangs, and the stop button with it, the engine stops the rig.
        self._heartbeat = QTimer(self, interval=1000)
        self._heartbeat.timeout.connect(lambda: self.send(Alive()))
        self._heartbeat.start()
        session_model.rig_open = True
        session_model.show(Session(path=config.out))
        session_model.rig_path, session_model.fast_clock = config.rig_file, config.fast
        self.client = EngineClient(config, self._arrived.emit)
        if application := QCoreApplication.instance():
            application.installEventFilter(self)

    def send(self, command: Command) -> None:
        self.client.send(command)

    def close(self) -> None:
        """Only once: the engine takes a second `Close` as leave to give up on the hand switch."""
        if not self.closing:
            self.closing = True
            self.send(Close())

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Esc stops the rig whatever has the focus, even a menu or a dialog, and then does its usual work."""
        pressed = isinstance(event, QKeyEvent) and event.key() == Qt.Key.Key_Escape and event.type() in _KEYS
        if pressed and not self._escaping.isActive():
            self._escaping.start()  # One press passes here several times.
            self.escaped.emit()
        return False

    def _take(self) -> None:
        events: list[Event] = []
        end = time.perf_counter() + _SLICE
        while time.perf_counter() < end and len(events) < _MOST_TRIALS:
            try:
                message = self.client.messages.get_nowait()
            except queue.Empty:
                break
            if isinstance(message, Event):
                events.append(self._sample_cache.trial(message) if isinstance(message, Trial) else message)
                continue
            if events:
                self.session_model.add(events)
                events = []
            self._pass_on(message)
        else:
            self._taking.start()
        if events:
            self.session_model.add(events)

    def _pass_on(self, message: object) -> None:
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, messages.Exited):
            self.client.close()  # Its thread must have ended before this object, which it signals, goes.
            self._heartbeat.stop()
            self._sample_cache.close()
            self.session_model.rig_open = False
            if application := QCoreApplication.instance():
                application.removeEventFilter(self)
        self.received.emit(message)
