"""The window's size and place and its splitters' positions, kept from one start to the next."""

from PySide6.QtCore import QByteArray, QSettings
from PySide6.QtWidgets import QSplitter, QWidget

_SIZE = (1366, 700)  # what a 1366 × 768 laptop leaves; a smaller screen gets less


class KeptLayout:
    def __init__(self, window: QWidget, settings: QSettings) -> None:
        self._window, self._settings = window, settings

    def restore(self) -> None:
        self._window.resize(*_SIZE)
        if isinstance(geometry := self._settings.value("geometry"), QByteArray):
            self._window.restoreGeometry(geometry)

    def save(self) -> None:
        self._settings.setValue("geometry", self._window.saveGeometry())
        self._settings.sync()

    def follow(self, page: QWidget) -> None:
        """Put a new page's splitters where they were left, and keep their moves."""
        for splitter in page.findChildren(QSplitter):
            if isinstance(state := self._settings.value(f"layout/{splitter.objectName()}"), QByteArray):
                splitter.restoreState(state)
            splitter.splitterMoved.connect(lambda _, __, moved=splitter: self._keep(moved))

    def _keep(self, splitter: QSplitter) -> None:
        self._settings.setValue(f"layout/{splitter.objectName()}", splitter.saveState())

    def reset(self) -> None:
        self._settings.remove("layout")
        for splitter in self._window.findChildren(QSplitter):
            splitter.setSizes(splitter.property("shares") or [100] * splitter.count())
