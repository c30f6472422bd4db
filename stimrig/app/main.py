"""Starts the window, and keeps Python's own pauses out of it."""

import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimrig import log
from stimrig.errors import InputError

if TYPE_CHECKING:
    from PySide6.QtCore import QSettings

    from stimrig.app.main_window import MainWindow
    from stimrig.launch.engine_config import EngineConfig


def has_display() -> bool:
    chosen = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    return chosen or sys.platform in ("win32", "darwin")


def user_settings() -> "QSettings":
    """The theme, the layout and recent files. STIMRIG_SETTINGS names another file for them."""
    from platformdirs import user_config_dir
    from PySide6.QtCore import QSettings

    path = (
        os.environ.get("STIMRIG_SETTINGS") or Path(user_config_dir("stimrig", appauthor=False)) / "window.ini"
    )
    return QSettings(str(path), QSettings.Format.IniFormat)


@contextmanager
def attended(window: "MainWindow") -> Iterator[None]:
    """While the window runs: Ctrl-C closes it, an error stops the rig, and garbage is collected briefly."""
    from PySide6.QtCore import QTimer

    session_model = window.session_model

    def failed(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        log.logger.error("Error in the window", exc_info=error)
        traceback.print_exception(kind, error, trace)
        window.run_controls.stop()
        text = f"An error in the window itself: {kind.__name__}: {error}."
        if session_model.rig_open:
            text += " The rig was stopped; the recording is not affected."
        session_model.say(f"{text} {log.where()}", "bad")

    def collect() -> None:
        # Only on this thread, for Qt's objects must not be destroyed on another. It also lets signals in.
        young, middle, old = gc.get_count()
        if young > 2000 and old > 50 and not session_model.rig_open:
            gc.collect()
        elif young > (2000 if session_model.scheduler.idle else 10_000):
            gc.collect(1 if middle > 10 else 0)

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    handlers = {
        number: signal.signal(number, lambda *_: QTimer.singleShot(0, window.closing.unasked))
        for number in numbers
    }
    hook, sys.excepthook, interval = sys.excepthook, failed, sys.getswitchinterval()
    sys.setswitchinterval(0.0005)  # The window takes the interpreter back from a thread this quickly.
    timer = QTimer(window, interval=100)
    timer.timeout.connect(collect)
    timer.start()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        timer.stop()
        sys.excepthook = hook
        sys.setswitchinterval(interval)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _run(first: Callable[["MainWindow"], object]) -> int:
    if not has_display():
        raise InputError("there is no display for the window; `stimrig --help` lists the terminal's commands")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from PySide6.QtWidgets import QApplication
    except ImportError as error:
        raise InputError(f"Qt cannot be loaded ({error}); the README says which libraries it needs") from None
    from stimrig.app.main_window import MainWindow

    application = QApplication.instance() or QApplication(["stimrig"])
    window = MainWindow(user_settings())
    assert isinstance(application, QApplication)
    application.commitDataRequest.connect(lambda _: window.closing.unasked())  # The desktop is shutting down.
    with attended(window):
        window.show()
        application.processEvents()
        first(window)
        application.exec()
    if window.error:
        raise window.error
    return 0


def open_window(session: str | Path | None = None) -> int:
    """Open the window, on a recorded `session` if one is given, and return once it has been closed."""
    if session is None:
        return _run(lambda window: window.welcome())
    from stimrig.app.background.file_job import read

    analysis = read(Path(session))
    return _run(lambda window: window.show_session(analysis))


def demo(config: "EngineConfig") -> int:
    """Run a simulated experiment with nobody at the controls, and stay open on its fits."""
    return _run(lambda window: window.start(config, unattended=True))
