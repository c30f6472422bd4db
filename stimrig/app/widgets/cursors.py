"""Two vertical cursors, which stand at the same times in every sweep."""

import pyqtgraph as pg
from PySide6.QtCore import QObject, Qt, Signal

from stimrig.app import theme
from stimrig.app.widgets.plot_frame import Range

NAMES = "AB"


class Cursors(QObject):
    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.shown = False
        #: In ms.
        self.times: list[float] = []

    def show(self, view: Range) -> None:
        """They come back where they were, unless that is out of `view`."""
        low, high = view
        if not (self.times and all(low <= time <= high for time in self.times)):
            self.times = [low + (high - low) * share for share in (0.3, 0.7)]
        self.shown = True
        self.changed.emit()

    def hide(self) -> None:
        self.shown = False
        self.changed.emit()

    def move(self, index: int, time: float) -> None:
        self.times[index] = time
        self.changed.emit()


class CursorLine(pg.InfiniteLine):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(movable=True)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.hide()
        theme.switch.changed.connect(self._colour)
        self._colour()

    def _colour(self) -> None:
        self.setPen(theme.now().text, style=Qt.PenStyle.DashLine)
        self.setHoverPen(theme.now().accent, width=4)
