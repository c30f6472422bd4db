"""Keeps the window on its screen, and every dialog on it too and clear of the stop button."""

from PySide6.QtCore import QChildEvent, QEvent, QMargins, QObject, QPoint, QRect, QTimer
from PySide6.QtGui import QScreen
from PySide6.QtWidgets import QDialog, QWidget

from stimrig.app.keyboard import FocusRing

#: Allowed for a window's frame until the desktop has drawn it.
_FRAME = QMargins(4, 32, 4, 4)


def _frame(window: QWidget) -> QMargins:
    handle = window.windowHandle()
    return handle.frameMargins() if handle and handle.isExposed() else _FRAME


def fit(window: QWidget, room: QRect) -> None:
    """Shrink and move `window` as little as puts it inside `room`, frame and all."""
    room, area = room.marginsRemoved(_frame(window)), window.geometry()
    window.setMinimumSize(window.minimumSize().boundedTo(room.size()))
    size = area.size().boundedTo(room.size())
    left = max(room.left(), min(area.left(), room.right() + 1 - size.width()))
    top = max(room.top(), min(area.top(), room.bottom() + 1 - size.height()))
    window.setGeometry(QRect(QPoint(left, top), size))


class Placement(QObject):
    """It finds the dialogs by itself, as children of the window. None opens over `bar`."""

    def __init__(self, window: QWidget, bar: QWidget) -> None:
        super().__init__(window)
        self._window, self._bar = window, bar
        self._screen: QScreen | None = None
        self._refitting = QTimer(self, singleShot=True, interval=200)
        self._refitting.timeout.connect(self._fit_window)
        window.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind == QEvent.Type.ChildPolished and isinstance(event, QChildEvent):
            if isinstance(dialog := event.child(), QDialog):
                dialog.installEventFilter(self)
                FocusRing(dialog)
        elif kind == QEvent.Type.Show and not event.spontaneous():
            if isinstance(watched, QDialog):
                self._place(watched)
            elif self._screen is None:
                self._window.windowHandle().screenChanged.connect(self._watch)
                self._watch(self._window.screen())
                self._refitting.stop()
                self._fit_window()
        return False

    def _watch(self, screen: QScreen | None) -> None:
        if screen:
            self._screen = screen
            screen.availableGeometryChanged.connect(self._refitting.start)
            self._refitting.start()

    def _fit_window(self) -> None:
        window = self._window
        if not (window.isMaximized() or window.isFullScreen()):
            fit(window, window.screen().availableGeometry())

    def _place(self, dialog: QDialog) -> None:
        screen = self._window.screen().availableGeometry()
        bar = QRect(self._bar.mapToGlobal(QPoint()), self._bar.size())
        below, above = QRect(screen), QRect(screen)
        below.setTop(max(screen.top(), bar.bottom() + 1))
        above.setBottom(min(screen.bottom(), bar.top() - 1))
        area = dialog.geometry()
        area.moveCenter((dialog.parentWidget() or self._window).geometry().center())
        dialog.setGeometry(area)
        roomy = below.height() >= min(above.height(), area.height() + _FRAME.top() + _FRAME.bottom())
        fit(dialog, below if roomy else above)
