"""One channel's sweeps, with its analysis windows and the cursors, and the mouse and keys that move those."""

import math
from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QFocusEvent, QFontMetricsF, QKeyEvent, QMouseEvent, QPainter

from stimrig.analysis.measures import Window
from stimrig.app import theme
from stimrig.app.widgets.cursors import NAMES, CursorLine, Cursors
from stimrig.app.widgets.linked_plots import DIRECTIONS, LinkedPlot, Scales
from stimrig.app.widgets.marks import FAR
from stimrig.app.widgets.sweep_layer import SweepLayer
from stimrig.app.widgets.window_handles import PARTS, Handle, handle_places, label, paint_band, paint_handle
from stimrig.presentation.sweeps import readings
from stimrig.results.sweep_sets import end_of, values_at
from stimrig.trace import Trace

_CURSOR_KEYS: dict[int, int] = {Qt.Key.Key_A: 0, Qt.Key.Key_B: 1}
_PAGES: dict[int, int] = {Qt.Key.Key_PageUp: -1, Qt.Key.Key_PageDown: 1}
_SLIP = 3  # pixels that the pointer may move in a click
_SHIFT = Qt.KeyboardModifier.ShiftModifier


class SweepPlot(LinkedPlot):
    """A drag anywhere but on a handle or a cursor pans."""

    #: A window is being moved, and is now here.
    window_moving = Signal(Window)
    #: It was let go.
    window_moved = Signal()
    #: The arrow keys now move something else.
    grasped = Signal()
    #: The trial before (-1) or after (1) is asked for.
    paged = Signal(int)
    margin = 3

    def __init__(self, scales: Scales, cursors: Cursors) -> None:
        super().__init__(scales)
        self.cursors, self.layer = cursors, SweepLayer()
        #: What the cursors read, in the plot's unit.
        self.trace: Trace | None = None
        self.reading = ""
        #: Stands in the title for a moment, in place of the measurements.
        self.notice = ""
        self.windows: Sequence[Window] = ()
        #: The name of the window that the curves are of.
        self.analysed = ""
        #: Of a stack: each row's height and label, from the bottom up.
        self.rows: Sequence[tuple[float, str]] = ()
        #: What the arrow keys move: a handle, a cursor by its place, or with None the view.
        self.grasp: Handle | int | None = None
        #: Whether a window has been moved and not yet let go.
        self.moving = False
        self._pressed: tuple[float, Window] | None = None
        self._lines = [CursorLine() for _ in NAMES]
        self._go_on = QTimer(self, singleShot=True, interval=0)
        self._go_on.timeout.connect(self.viewport().update)
        for index, line in enumerate(self._lines):
            self.box.addItem(line, ignoreBounds=True)
            line.sigDragged.connect(lambda line, index=index: self._move_cursor(index, line.value()))
        cursors.changed.connect(self.read_cursors)

    def read_cursors(self) -> None:
        cursors, before = self.cursors, self.reading
        for line, time in zip(self._lines, cursors.times, strict=False):
            line.setVisible(cursors.shown)
            line.setValue(time)
        self.reading = ""
        if cursors.shown and self.trace is not None:
            first, second = values_at(self.trace, np.array(cursors.times) / 1e3).tolist()
            self.reading = readings(first, second, self.unit)
        if not cursors.shown and isinstance(self.grasp, int):
            self._take(None)
        if cursors.shown or before:
            self.setAccessibleDescription(self.reading)
            self.viewport().update()

    def on_sample(self, time: float) -> float:
        """The time of the nearest sample, in ms."""
        if self.trace is None:
            return time
        start, rate = self.trace.start * 1e3, self.trace.rate / 1e3
        return round(start + round((time - start) * rate) / rate, 9)

    def _move_cursor(self, index: int, time: float) -> None:
        self._take(index)
        self.cursors.move(index, self.on_sample(time))

    def _take(self, grasp: Handle | int | None) -> None:
        if grasp != self.grasp:
            self.grasp = grasp
            self.grasped.emit()
            self.viewport().update()

    def _x_of(self, time: float) -> float:
        """Where a time in seconds lies in the widget."""
        area, (low, high) = self.area, self.shown_range(0)
        return max(min(area.left() + (time * 1e3 - low) * area.width() / (high - low), FAR), -FAR)

    def handles(self) -> dict[Handle, QRectF]:
        return handle_places(self.windows, self.area, self._x_of, QFontMetricsF(self._small))

    def _handle_at(self, point: QPointF) -> Handle | None:
        if not self.area.contains(point):
            return None
        places = self.handles().items()
        return next((each for each, at in places if at.contains(point) and self._can_be_dragged(at)), None)

    def _can_be_dragged(self, place: QRectF) -> bool:
        """However small the plot, its lower half is left for panning."""
        return place.center().y() < self.area.center().y()

    @property
    def dragging(self) -> bool:
        """Whether the mouse holds a window's handle."""
        return self._pressed is not None

    @property
    def grasped_window(self) -> Window | None:
        name = self.grasp.window if isinstance(self.grasp, Handle) else None
        return next((window for window in self.windows if window.name == name), None)

    def _move_window(self, window: Window, by: float) -> None:
        if isinstance(self.grasp, Handle) and (trace := self.trace) is not None:
            self.moving = True
            self.window_moving.emit(
                self.grasp.moved(window, by, (trace.start, end_of(trace)), 2 / trace.rate)
            )

    def _let_go(self) -> None:
        self._pressed = None
        if self.moving:
            self.moving = False
            self.window_moved.emit()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._let_go()  # Another button, in the midst of a drag.
        left = event.button() == Qt.MouseButton.LeftButton
        handle = self._handle_at(event.position()) if left else None
        window = next((each for each in self.windows if handle and each.name == handle.window), None)
        self._pressed = (event.position().x(), window) if window else None
        self._take(handle)
        if not window:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._pressed:
            (low, high), pixels = self.shown_range(0), event.position().x() - self._pressed[0]
            if self.moving or abs(pixels) > _SLIP:
                self._move_window(self._pressed[1], round(pixels * (high - low) / self.area.width(), 2) / 1e3)
            return
        super().mouseMoveEvent(event)
        if event.buttons() == Qt.MouseButton.NoButton and not any(e.mouseHovering for e in self._lines):
            over = self._handle_at(event.position())
            self.viewport().setCursor(Qt.CursorShape.SizeHorCursor if over else Qt.CursorShape.ArrowCursor)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._pressed:
            self._take(None)  # Or an arrow key that was meant to pan would move the window.
            self._let_go()
        else:
            super().mouseReleaseEvent(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = event.key()
        if event.modifiers() & (Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.AltModifier):
            event.ignore()
        elif key in _CURSOR_KEYS:
            self.grasp_cursor(_CURSOR_KEYS[key])
        elif key in _PAGES:
            self.paged.emit(_PAGES[key])
        elif key == Qt.Key.Key_W:
            order = [None, *(Handle(window.name, part) for window in self.windows for part in PARTS), None]
            self._take(order[order.index(self.grasp) + 1 if self.grasp in order else 1])
        elif key in (Qt.Key.Key_V, Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._take(None)
        elif key in DIRECTIONS and self.grasp is not None:
            self._step(DIRECTIONS[key] * (10 if event.modifiers() & _SHIFT else 1))
        else:
            super().keyPressEvent(event)

    def grasp_cursor(self, index: int) -> None:
        """Show the cursors, and let the arrow keys move this one. If it is out of view, it is fetched."""
        low, high = self.shown_range(0)
        if not self.cursors.shown:
            self.cursors.show((low, high))
        time = self.cursors.times[index]
        self._move_cursor(index, time if low <= time <= high else (low + high) / 2)

    def _step(self, steps: int) -> None:
        """A cursor's step is a sample, and a window's is 0.1 ms."""
        if window := self.grasped_window:
            self._move_window(window, steps * 1e-4)
        elif isinstance(self.grasp, int) and self.trace is not None:
            self._move_cursor(self.grasp, self.cursors.times[self.grasp] + steps * 1e3 / self.trace.rate)

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        """A key that was held down makes one change of the analysis."""
        if event.key() in DIRECTIONS and not event.isAutoRepeat():
            self._let_go()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._let_go()
        self._take(None)
        super().focusOutEvent(event)

    def paint_under(self, painter: QPainter, area: QRectF) -> None:
        """The handles lie beneath the traces, so that they hide no peak; but a stack would bury them."""
        for window in self.windows:
            left, right = self._x_of(window.start), self._x_of(window.end)
            band = QRectF(left, area.top(), right - left, area.height())
            paint_band(painter, band, window.name == self.analysed)
        if not self.rows:
            self._paint_handles(painter)
        self.layer.paint(painter, area, self.box.viewRect(), self._saving)
        if not self.layer.complete and not area.isEmpty():
            self._go_on.start()

    def _paint_handles(self, painter: QPainter) -> None:
        painter.setFont(self._small)
        names = {window.name: label(window) for window in self.windows}
        for handle, place in self.handles().items():
            text, chosen = names[handle.window] if handle.part == "whole" else "", handle == self.grasp
            if text or chosen or (self._can_be_dragged(place) and not self._saving):
                paint_handle(painter, place, text, handle.window == self.analysed, chosen)

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        painter.setFont(self._small)
        for index, time in enumerate(self.cursors.times if self.cursors.shown else ()):
            painter.setPen(QColor(theme.now().tone("accent" if index == self.grasp else "plain")))
            painter.drawText(QPointF(self._x_of(time / 1e3) + 3, area.bottom() - 2), NAMES[index])
        if self.rows:
            self._paint_handles(painter)
            painter.setClipping(False)
            self._paint_rows(painter, area)

    @property
    def label_width(self) -> float:
        """Of the widest of the rows' labels."""
        longest = max((text for _, text in self.rows), key=len, default="")
        return QFontMetricsF(self._small).horizontalAdvance(longest)

    def _paint_rows(self, painter: QPainter, area: QRectF) -> None:
        """Where rows lie closer than a line of text, every second, third, ... has its label."""
        (low, high), metrics = self.shown_range(1), QFontMetricsF(self._small)
        scale, line = area.height() / (high - low), metrics.height() - 2
        apart = (self.rows[1][0] - self.rows[0][0]) * scale if len(self.rows) > 1 else line
        painter.setPen(QColor(theme.now().muted))
        for level, text in self.rows[:: math.ceil(line / max(apart, 1e-3))]:
            if low <= level <= high:
                y = area.bottom() - (level - low) * scale + metrics.capHeight() / 2
                painter.drawText(QPointF(area.right() + 4, y), text)

    def captions(self) -> list[tuple[str, str]]:
        """A saved picture has the cursors' reading too, which on the screen stands beneath the plots."""
        if self.notice:
            return [(self.notice, "accent")]
        reading = [(f" · {self.reading}", "plain")] if self._saving and self.reading else []
        return super().captions() + reading
