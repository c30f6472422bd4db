"""A plot's widget: axes, title, legend, range, and saving it as a picture."""

import html
import math
import re
from collections.abc import Callable
from pathlib import Path

import pyqtgraph as pg
from PySide6.QtCore import QMarginsF, QPointF, QRectF, QSizeF, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QContextMenuEvent,
    QEnterEvent,
    QFocusEvent,
    QFont,
    QFontMetricsF,
    QGuiApplication,
    QImage,
    QMouseEvent,
    QPageSize,
    QPaintDevice,
    QPainter,
    QPdfWriter,
    QPen,
)
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QMenu, QToolTip

from stimrig.analysis.quality.findings import WORDS
from stimrig.app import theme
from stimrig.app.widgets.controls import choose_file, tooltip
from stimrig.app.widgets.marks import LAYERS, STYLES, Drawn, paint, paint_symbol
from stimrig.errors import InputError
from stimrig.files.output import writing

Range = tuple[float, float]
#: In a legend: a name, a colour, and a line's style or a point's symbol.
Entry = tuple[str, str, str]
_FORMATS = "PNG image (*.png);;SVG drawing (*.svg);;PDF (*.pdf)"
_PRINT_SCALE = 3
_WARNINGS = re.compile(rf"\b({'|'.join(word.upper() for word in WORDS)})\b")
#: Where a caption may end and leave no number without its digits or its unit.
_CLAUSE_END = re.compile(r" · | \(|[,:] ")


def fitted(text: str, metrics: QFontMetricsF, width: float) -> str:
    """As much as fits. Words that hold a number are left out clause by clause."""
    shown = metrics.elidedText(text, Qt.TextElideMode.ElideRight, width)
    if shown == text or not any(map(str.isdigit, text)):
        return shown
    ends = [end.start() for end in _CLAUSE_END.finditer(text) if end.start() < len(shown)]
    return f"{text[: max(ends, default=0)]}…"


def rounded(low: float, high: float) -> Range:
    """A range a little wider, with round ends, so that it seldom moves as data arrive."""
    span = (high - low) or abs(high) or 1.0
    step = 10.0 ** math.floor(math.log10(span / 2.5)) / 2
    below, above = math.floor((low - 0.03 * span) / step), math.ceil((high + 0.03 * span) / step)
    return below * step if low else -0.04 * above * step, above * step


class _Axis(pg.AxisItem):  # type: ignore[misc]
    """A few round ticks, however small the plot."""

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        line = QFontMetricsF(self.font()).height()
        room = line * (1.7 if self.orientation == "left" else 2.9)
        least = abs(high - low) * min(room / max(size, 1), 0.45)
        if not 0 < least < math.inf:
            return []
        power = 10.0 ** math.floor(math.log10(least))
        steps = [power * step for step in (1, 2, 5, 10) if power * step <= abs(high - low) / 2.2]
        step = next((step for step in steps if step >= least), steps[-1])
        touching = abs(high - low) * 0.75 * line / max(size, 1)  # Any closer, and the labels overlap.
        wider = (power * each for each in (2, 4, 5, 10, 20, 40, 50) if power * each >= touching)
        return [(step if step >= touching else next(wider, touching), 0)]


def draw_entry(painter: QPainter, left: float, y: float, entry: Entry) -> None:
    """One entry of a legend, whose name begins at `left`."""
    name, colour, style = entry
    if style in STYLES:
        painter.setPen(QPen(QColor(colour), 1.6, STYLES[style]))
        painter.drawLine(QPointF(left - 21, y), QPointF(left - 5, y))
    else:
        if colour == theme.now().surface:
            paint_symbol(painter, left - 9, y, f"{style} hollow", 7, theme.now().muted)
        paint_symbol(painter, left - 9, y, style, 7, colour)
    painter.setPen(QColor(theme.now().muted))
    painter.drawText(QPointF(left, y + painter.fontMetrics().xHeight() / 2 + 1), name)


class PlotFrame(pg.PlotWidget):  # type: ignore[misc]
    """The title and legend are painted as they are written, never read as markup."""

    painted = Signal()
    #: Pixels above and below the data.
    margin = 5

    def __init__(
        self, title: str = "", x_label: str = "", y_label: str = "", box: pg.ViewBox | None = None
    ) -> None:
        axes = {side: _Axis(side) for side in ("left", "bottom")}
        super().__init__(enableMenu=False, viewBox=box, axisItems=axes)
        self.title, self.aside = title, ""
        self.key: list[Entry] = []
        #: The legend stands elsewhere on the screen, and is drawn here only in a saved picture.
        self.key_apart = self._saving = False
        self.drawn: list[Drawn] = []
        #: Gives the tooltip, where that is too much work to make before the pointer comes.
        self.explain: Callable[[], str] | None = None
        self.key_side = "right"
        self.box = self.plotItem.getViewBox()
        self._zoomed = False
        self._labels = (x_label, y_label)
        self._wanted: tuple[Range | None, Range | None] = (None, None)
        self._small = QFont(self.font())
        self._small.setPointSizeF(self.font().pointSizeF() * 0.88)
        self._line = QFontMetricsF(self.font()).height()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumSize(120, 60)
        self.plotItem.hideButtons()
        self._gutter: float | None = None
        self.leave_room(0.0)
        self.box.disableAutoRange()
        self.box.sigRangeChangedManually.connect(self._zoom)
        # Left until the paint, the box's new transform would move its items and ask for a second paint.
        self.box.sigRangeChanged.connect(lambda: self.box.prepareForPaint())
        self.setViewportUpdateMode(self.ViewportUpdateMode.FullViewportUpdate)
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(tickFont=self._small, tickLength=3, tickAlpha=255)
            axis.label.setFont(self._small)
        theme.switch.changed.connect(self._colour)
        self._colour()

    def _colour(self) -> None:
        if self.plotItem is None:  # It has been closed.
            return
        colours = theme.now()
        self.setBackground(colours.surface)
        for side, text in zip(("bottom", "left"), self._labels, strict=True):
            axis = self.getAxis(side)
            axis.setPen(colours.tint(colours.muted, 0.6))
            axis.setTextPen(colours.muted)
            axis.setLabel(html.escape(text), color=colours.muted)
            axis.showLabel(bool(text))
        digit = QFontMetricsF(self._small).horizontalAdvance("0")
        self.getAxis("left").setWidth(4.4 * digit + 6 + (self._line - 2 if self._labels[1] else 0))
        self.getAxis("bottom").setHeight(self._line * (2 if self._labels[0] else 1))

    def leave_room(self, width: float) -> None:
        """On the right of the data, for labels."""
        if width != self._gutter:
            self._gutter = width
            self.plotItem.layout.setContentsMargins(2, self._line + self.margin + 3, 10 + width, self.margin)

    def titled(self, text: str, aside: str = "") -> None:
        if (text, aside) != (self.title, self.aside):
            self.title, self.aside = text, aside
            self.viewport().update()

    def labelled(self, x: str, y: str) -> None:
        if (x, y) != self._labels:
            self._labels = (x, y)
            self._colour()

    def frame(self, x: Range | None, y: Range | None) -> None:
        """Show these ranges, unless the user has zoomed."""
        changed, self._wanted = (x, y) != self._wanted, (x, y)
        if changed and not self.zoomed and (x or y):
            x, y = (ends and (float(ends[0]), float(ends[1])) for ends in (x, y))
            self.box.setRange(xRange=x, yRange=y, padding=0)

    def _zoom(self) -> None:
        self._zoomed = True

    @property
    def zoomed(self) -> bool:
        return self._zoomed

    @property
    def area(self) -> QRectF:
        """Where the data are painted."""
        area: QRectF = self.box.mapRectToScene(self.box.rect())
        return area

    def unzoom(self) -> None:
        wanted, self._wanted, self._zoomed = self._wanted, (None, None), False
        self.frame(*wanted)

    def enterEvent(self, event: QEnterEvent) -> None:
        if self.explain:
            self.setToolTip(tooltip(self.explain()))
        super().enterEvent(event)

    def focusInEvent(self, event: QFocusEvent) -> None:
        self.viewport().update()
        super().focusInEvent(event)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self.viewport().update()
        super().focusOutEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.unzoom()

    def paint_under(self, painter: QPainter, area: QRectF) -> None:
        """For a subclass: whatever lies beneath the marks."""

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        """For a subclass: whatever lies over them."""

    def captions(self) -> list[tuple[str, str]]:
        """The words after the title, piece by piece with their tones. Those of quality are warnings."""
        pieces = _WARNINGS.split(self.aside)
        return [(text, "warning" if place % 2 else "muted") for place, text in enumerate(pieces) if text]

    def drawForeground(self, painter: QPainter, rect: QRectF) -> None:
        colours, left = theme.now(), 8.0
        bold = QFont(self.font())
        bold.setBold(True)
        painter.save()
        area, ranges = self.area, self.box.viewRange()
        painter.setClipRect(area, Qt.ClipOperation.IntersectClip)
        self.paint_under(painter, area)
        for mark in sorted(self.drawn, key=lambda mark: LAYERS.index(mark.kind)):
            paint(painter, mark, area, ranges, self._saving)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, self._saving)
        self.paint_over(painter, area)
        painter.restore()
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        focused = self.hasFocus() and self.focusPolicy() & Qt.FocusPolicy.TabFocus and not self._saving
        if focused:
            painter.fillRect(QRectF(0, 0, 3, self.height()), QColor(colours.accent))
        pieces = [(self.title, bold, "plain"), *((text, self._small, tone) for text, tone in self.captions())]
        for text, font, tone in pieces:
            metrics = QFontMetricsF(font)
            room = self.width() - left - 4
            if font is bold:
                shown = metrics.elidedText(text, Qt.TextElideMode.ElideRight, room)
            else:
                shown = fitted(text, metrics, room)
            painter.setFont(font)
            painter.setPen(QColor(colours.tone(tone)))
            painter.drawText(QPointF(left, self._line + 1), shown)
            left += metrics.horizontalAdvance(shown) + (8 if font is bold else 0)
            if shown != text:
                break
        painter.setFont(self._small)
        places = [] if self.key_apart and not self._saving else self._key_places(QFontMetricsF(self._small))
        for place, entry in zip(places, self.key, strict=False):
            draw_entry(painter, *place, entry)
        painter.restore()
        self.painted.emit()

    def _key_places(self, metrics: QFontMetricsF) -> list[tuple[float, float]]:
        """Down the plot's `left` or `right` side, or in rows along its `foot`."""
        area, line = self.box.sceneBoundingRect(), metrics.height()
        widths = [metrics.horizontalAdvance(name) for name, _, _ in self.key]
        widest = max(widths, default=0)
        places = range(len(self.key))
        if self.key_side == "foot":
            found, left, row = list[tuple[float, int]](), area.left(), 0
            for width, (_, _, style) in zip(widths, self.key, strict=True):
                mark = 26 if style in STYLES else 18
                if found and left + mark + width > self.width() - 2:
                    if (row + 2) * line > area.height() * 0.6:  # Another row would cover the data.
                        break
                    left, row = area.left(), row + 1
                found.append((left + mark, row))
                left += mark + width
            return [(x, area.bottom() - (row - own + 0.7) * line) for x, own in found]
        left = max(area.right() - widest, area.center().x()) if self.key_side == "right" else area.left() + 28
        return [(left, area.top() + (p + 0.6) * line) for p in places if (p + 1) * line < area.height()]

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Save plot…", self.ask_to_save)
        menu.addAction("Copy", lambda: QGuiApplication.clipboard().setImage(self.picture()))
        menu.addAction("Reset zoom", self.unzoom).setEnabled(self.zoomed)
        menu.popup(event.globalPos())

    def ask_to_save(self) -> None:
        def save(path: Path) -> None:
            try:
                self.save(path, overwrite=True)
            except InputError as error:
                QToolTip.showText(self.mapToGlobal(self.rect().center()), tooltip(str(error)))

        name = re.sub(r"\W+", "-", self.title).strip("-").lower() or "plot"
        choose_file(self, "Save plot", _FORMATS, save, f"{name}.png")

    def _paint_on(self, device: QPaintDevice) -> None:
        self._saving = True
        with QPainter(device) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.render(painter, QRectF(self.rect()), self.viewport().rect())
        self._saving = False

    def picture(self) -> QImage:
        """At three times the size on screen."""
        image = QImage(self.size() * _PRINT_SCALE, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(_PRINT_SCALE)
        image.fill(QColor(theme.now().surface))
        self._paint_on(image)
        return image

    def save(self, path: Path, overwrite: bool = False) -> None:
        """As PNG, SVG or PDF, by the name's ending."""
        suffix = path.suffix.lower()
        if suffix not in (".png", ".svg", ".pdf"):
            raise InputError(f"{path}: the name must end in .png, .svg or .pdf")
        with writing(path, overwrite) as scratch:
            scratch.touch()  # Qt's writers fail in silence.
            if suffix == ".png":
                self.picture().save(str(scratch))
            else:
                self._paint_on(self._svg(scratch) if suffix == ".svg" else self._page(scratch))

    def _svg(self, path: Path) -> QSvgGenerator:
        drawing = QSvgGenerator()
        drawing.setFileName(str(path))
        drawing.setResolution(self.logicalDpiX())
        drawing.setSize(self.size())
        drawing.setViewBox(self.rect())
        return drawing

    def _page(self, path: Path) -> QPdfWriter:
        page = QPdfWriter(str(path))
        page.setResolution(self.logicalDpiX())
        page.setPageSize(QPageSize(QSizeF(self.size()) / self.logicalDpiX(), QPageSize.Unit.Inch))
        page.setPageMargins(QMarginsF())
        return page
