"""Readings side by side, on as many lines as it takes to show each one whole."""

from collections.abc import Sequence

from PySide6.QtCore import QPoint
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from stimrig.app import theme

_GAP = 14  # pixels


class ReadingStrip(QWidget):
    """A reading keeps the most room that it has needed, so that the others stay put as its digits change."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.88)
        self.setFont(font)
        self.readings: Sequence[str] = ()
        #: Where each one's text begins, on its baseline.
        self.places: list[QPoint] = []
        self._widths: list[int] = []

    def text(self) -> str:
        return " · ".join(self.readings)

    def present(self, readings: Sequence[str]) -> None:
        if readings == self.readings:
            return
        widths = [self.fontMetrics().horizontalAdvance(each) for each in readings]
        self._widths = list(map(max, widths, self._widths)) if len(widths) == len(self._widths) else widths
        self.readings = readings
        self.setAccessibleDescription(self.text())
        self._lay_out()

    def _lay_out(self) -> None:
        metrics, left, top = self.fontMetrics(), 0, 0
        self.places = []
        for width in self._widths:
            if left and left + width > self.width():
                left, top = 0, top + metrics.height()
            self.places.append(QPoint(left, top + metrics.ascent()))
            left += width + _GAP
        self.setFixedHeight(top + metrics.height())
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._lay_out()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.now().text))
            for place, reading in zip(self.places, self.readings, strict=True):
                painter.drawText(place, reading)
