"""One legend for several plots, where it covers none of their points."""

from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from stimrig.app import theme
from stimrig.app.widgets.marks import STYLES
from stimrig.app.widgets.plot_frame import Entry, draw_entry


class SharedLegend(QWidget):
    """Two rows high. Points come first, then lines."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[Entry] = []
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.88)
        self.setFont(font)
        self.setFixedHeight(2 * self.fontMetrics().height() + 4)

    def show_entries(self, entries: list[Entry]) -> None:
        wanted = sorted(dict.fromkeys(entries), key=lambda entry: entry[2] in STYLES)
        if wanted != self.entries:
            self.entries = wanted
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        metrics, left = self.fontMetrics(), 10.0
        y = metrics.height() / 2 + 1
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.now().surface))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for entry in self.entries:
                mark, width = 24 if entry[2] in STYLES else 16, metrics.horizontalAdvance(entry[0])
                if left > 10 and left + mark + width > self.width():
                    left, y = 10.0, y + metrics.height()
                draw_entry(painter, left + mark, y, entry)
                left += mark + width + 8
