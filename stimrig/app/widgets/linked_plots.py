"""Plots of several channels on one time axis, and the scales at which the user holds them."""

from collections.abc import Hashable
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent, QMouseEvent

from stimrig.app.widgets.plot import Plot
from stimrig.app.widgets.plot_frame import Range
from stimrig.presentation.sweeps import FARTHEST, NARROWEST

_TIME, _AMPLITUDE = 0, 1
_ZOOM = 1.25
_KEY = Qt.Key
DIRECTIONS: dict[int, int] = {_KEY.Key_Left: -1, _KEY.Key_Right: 1}
_ZOOMS: dict[int, tuple[int, float]] = {
    _KEY.Key_Plus: (_TIME, 1 / _ZOOM),
    _KEY.Key_Equal: (_TIME, 1 / _ZOOM),
    _KEY.Key_Minus: (_TIME, _ZOOM),
    _KEY.Key_Up: (_AMPLITUDE, 1 / _ZOOM),
    _KEY.Key_Down: (_AMPLITUDE, _ZOOM),
}


class Scales(QObject):
    """A scale that was zoomed, panned or typed is held; the others follow the data. A lock holds them all."""

    #: A scale was held or let go, or a plot shows another range.
    changed = Signal()

    def __init__(self, parent: QObject, time_unit: str) -> None:
        super().__init__(parent)
        self.time_unit = time_unit
        self.plots: list[LinkedPlot] = []
        self.time: Range | None = None
        #: By each plot's `subject`.
        self.amplitudes: dict[Hashable, Range] = {}
        self.locked = False

    @property
    def held(self) -> bool:
        return bool(self.locked or self.time or self.amplitudes)

    def hold_time(self, ends: Range | None) -> None:
        self.time = ends
        self._apply()

    def hold_amplitude(self, plot: "LinkedPlot", ends: Range | None) -> None:
        self.amplitudes.pop(plot.subject, None)
        if ends:
            self.amplitudes[plot.subject] = ends
        self._apply()

    def lock(self) -> None:
        self.locked = True
        self._apply()

    def release(self) -> None:
        """Every scale is automatic again."""
        self.time, self.amplitudes, self.locked = None, {}, False
        self._apply()

    def _apply(self) -> None:
        for plot in self.plots:
            plot.show_ranges()
        self.changed.emit()


class _OneAxisBox(pg.ViewBox):  # type: ignore[misc]
    """The mouse moves time alone; on the left axis, or with Ctrl, it moves amplitude alone."""

    moved = Signal(int)

    def _axis(self, event: Any, axis: int | None) -> int:
        if axis is not None:
            return axis
        return _AMPLITUDE if event.modifiers() & Qt.KeyboardModifier.ControlModifier else _TIME

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        super().wheelEvent(event, self._axis(event, axis))
        self.moved.emit(self._axis(event, axis))

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        super().mouseDragEvent(event, self._axis(event, axis))
        self.moved.emit(self._axis(event, axis))


class LinkedPlot(Plot):
    """Whoever draws gives each the same automatic range of time."""

    def __init__(self, scales: Scales) -> None:
        super().__init__(box=_OneAxisBox(enableMenu=False))
        self.scales, self.unit = scales, ""
        #: What it shows, such as a channel's name. Each subject has an amplitude scale of its own.
        self.subject: Hashable = None
        scales.plots.append(self)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumHeight(36)
        far = [-FARTHEST, FARTHEST]
        self.box.state["limits"].update(
            xLimits=far, yLimits=far, xRange=[NARROWEST, None], yRange=[NARROWEST, None]
        )
        self.box.moved.connect(self._moved)

    @property
    def zoomed(self) -> bool:
        return self.scales.held

    def shown_range(self, axis: int) -> Range:
        low, high = self.box.viewRange()[axis]
        return float(low), float(high)

    def time_axis(self, label: str) -> None:
        """The plots above the last have none, and say so with no label."""
        self.labelled(label, self.unit or " ")  # With no label, it would begin further left than the others.
        if self.getAxis("bottom").isVisible() != bool(label):
            self.showAxis("bottom", bool(label))

    def frame(self, x: Range | None, y: Range | None) -> None:
        self._wanted = (x, y)
        if self.show_ranges():
            self.scales.changed.emit()

    def show_ranges(self) -> bool:
        """Show the held ranges, or else the automatic ones. True if that changes anything."""
        scales = self.scales
        x, y = scales.time or self._wanted[0], scales.amplitudes.get(self.subject) or self._wanted[1]
        if scales.locked and y and not self.isHidden():
            scales.time, scales.amplitudes[self.subject] = x, y
        x, y = (ends if ends and ends != self.shown_range(axis) else None for axis, ends in enumerate((x, y)))
        if x or y:
            self.box.setRange(xRange=x, yRange=y, padding=0)
        return bool(x or y)

    def unzoom(self) -> None:
        self.scales.release()

    def _hold(self, axis: int, ends: Range) -> None:
        if axis == _TIME:
            self.scales.hold_time(ends)
        else:
            self.scales.hold_amplitude(self, ends)

    def _moved(self, axis: int) -> None:
        self._hold(axis, self.shown_range(axis))

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if not self.scales.locked:
            self.unzoom()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = event.key()
        if key in DIRECTIONS:
            low, high = self.shown_range(_TIME)
            self.box.translateBy(x=DIRECTIONS[key] * (high - low) / 10)
            self._moved(_TIME)
        elif key in _ZOOMS:
            axis, factor = _ZOOMS[key]
            self.box.scaleBy(**{"xy"[axis]: factor})
            self._moved(axis)
        elif key == _KEY.Key_Home:
            self.unzoom()
        else:
            event.ignore()
