"""A sweep's analysis windows as they are painted: a shaded band, with handles along its top."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from PySide6.QtCore import QLineF, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetricsF, QPainter

from stimrig.analysis.measures import MAIN_WINDOW, Window
from stimrig.app import theme

#: A window's handles: one for each end, and its name, which moves both.
PARTS = ("start", "end", "whole")
_GRIP = 9  # pixels


@dataclass(frozen=True)
class Handle:
    window: str
    part: str

    def moved(self, window: Window, by: float, within: tuple[float, float], least: float) -> Window:
        """`by` seconds later, but no further than the sweep's ends, and at least `least` long."""
        first, last = within
        start, end = window.start, window.end
        if self.part == "whole":
            by = max(min(by, last - end), first - start)
            start, end = start + by, end + by
        elif self.part == "start":
            start = min(max(start + by, first), end - least)
        else:
            end = max(min(end + by, last), start + least)
        return replace(window, start=round(start, 9), end=round(end, 9))


def label(window: Window) -> str:
    return "window" if window.name == MAIN_WINDOW else window.name


def handle_places(
    windows: Sequence[Window], area: QRectF, x_of: Callable[[float], float], metrics: QFontMetricsF
) -> dict[Handle, QRectF]:
    """The handles of windows that overlap lie in rows of their own, as does a name that is too wide."""
    places, taken, height = {}, list[float](), metrics.height() - 1

    def free_row(left: float, right: float) -> float:
        """Takes that stretch of the highest row that has room, and returns the row's top."""
        row = next((index for index, end in enumerate(taken) if end <= left + 0.5), len(taken))
        taken[row : row + 1] = [right]
        return area.top() + row * (height + 1)

    for window in sorted(windows, key=lambda each: each.start):
        left, right = x_of(window.start), x_of(window.end)
        if right < area.left() or left > area.right():
            continue
        if right - left < 2 * _GRIP:
            left, right = left - _GRIP, right + _GRIP
        top = free_row(left, right)
        places[Handle(window.name, "start")] = QRectF(left, top, _GRIP, height)
        places[Handle(window.name, "end")] = QRectF(right - _GRIP, top, _GRIP, height)
        width = metrics.horizontalAdvance(label(window)) + 4
        at = (max(left, area.left()) + min(right, area.right()) - width) / 2
        if width + 2 * _GRIP > right - left:
            top = free_row(at, at + width)
        places[Handle(window.name, "whole")] = QRectF(at, top, width, height)
    return places


def paint_band(painter: QPainter, band: QRectF, analysed: bool) -> None:
    """The window that the curves are of has the accent's colour, and the others are grey."""
    shade = QColor(theme.now().accent if analysed else theme.now().muted)
    shade.setAlpha(20)
    painter.fillRect(band, shade)
    shade.setAlpha(100)
    for edge in (band.left(), band.right()):
        painter.fillRect(QRectF(edge - 0.5, band.top(), 1, band.height()), shade)


def paint_handle(painter: QPainter, place: QRectF, text: str, analysed: bool, chosen: bool) -> None:
    """One with no text is a grip."""
    colours = theme.now()
    strong = colours.accent if analysed else colours.muted
    painter.fillRect(place, QColor(strong if chosen else _pale(colours, strong)))
    painter.setPen(QColor(colours.surface if chosen else strong))
    if text:
        painter.drawText(place, Qt.AlignmentFlag.AlignCenter, text)
    else:
        ridges = (place.center().x() - 1.5, place.center().x() + 1.5)
        painter.drawLines([QLineF(x, place.top() + 3, x, place.bottom() - 3) for x in ridges])


@lru_cache(8)
def _pale(colours: theme.Theme, colour: str) -> str:
    return colours.tint(colour, 0.22)
