"""Any number of sweeps, painted once on a picture that a pan only shifts and a new sweep only adds to."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from stimrig.app.widgets.marks import FAR, thinned
from stimrig.trace import Floats

#: Of the view's width and height, how much more the picture holds on each side.
_MARGINS = (0.75, 0.15)
#: The samples that one paint takes on, so that a zoom cannot stall the window. The next paint goes on.
_SAMPLES_PER_PAINT = 30_000
#: A picture's first paint takes on fewer, since a new trial waits for it.
_FIRST_SAMPLES = 7_000
_OPACITY = 170


@dataclass
class _Picture:
    image: QImage
    #: In the plot's units, with y rising from `top()` to `bottom()`.
    covers: QRectF
    #: Pixels per unit, of x and y.
    scale: tuple[float, float]
    #: How many of the sweeps are on it.
    count: int = 0

    def suits(self, view: QRectF, scale: tuple[float, float]) -> bool:
        same = all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(self.scale, scale, strict=True))
        return same and self.covers.contains(view)


class SweepLayer:
    def __init__(self) -> None:
        self.count = 0
        self._key: Hashable = None
        self._colour = ""
        self._sweep: Callable[[int], tuple[Floats, Floats]] | None = None
        self._picture: _Picture | None = None
        #: The last whole picture, which is stretched to stand in until one at the new scale is whole.
        self._whole: _Picture | None = None

    def show(
        self, key: Hashable, count: int, sweep: Callable[[int], tuple[Floats, Floats]], colour: str
    ) -> None:
        """`sweep` gives each one's x and y. While `key` is the same, sweeps are only added at the end."""
        if (key, colour) != (self._key, self._colour):
            self.clear()
        self._key, self.count, self._sweep, self._colour = key, count, sweep, colour

    def clear(self) -> None:
        self._key, self.count, self._sweep, self._picture, self._whole = None, 0, None, None, None

    @property
    def complete(self) -> bool:
        """Whether every sweep has been painted. If not, the plot must be painted again."""
        return self.count == (self._picture.count if self._picture else 0)

    def paint(self, painter: QPainter, area: QRectF, view: QRectF, exact: bool) -> None:
        """`area` shows `view`. `exact` draws every sweep now, as a line, for a saved picture."""
        if not self.count or area.isEmpty():
            return
        if exact:
            first = 0
            while first < self.count:
                first = self._lines(painter, first, area, view, 2 * int(area.width()), 0.5)
            return
        ratio = painter.device().devicePixelRatioF()
        scale = area.width() * ratio / view.width(), area.height() * ratio / view.height()
        if self._picture is None or not self._picture.suits(view, scale):
            self._picture = _blank(view, scale)
        picture = self._picture
        if picture.count < self.count:
            with QPainter(picture.image) as own:
                whole = QRectF(picture.image.rect())
                picture.count = self._lines(own, picture.count, whole, picture.covers, int(whole.width()), 0)
        if self.complete:
            self._whole = picture
        shown = self._whole or picture
        across, up = scale[0] / ratio, scale[1] / ratio
        corner = QPointF(
            area.left() + (shown.covers.left() - view.left()) * across,
            area.top() + (view.bottom() - shown.covers.bottom()) * up,
        )
        size = QPointF(shown.covers.width() * across, shown.covers.height() * up)
        painter.drawImage(QRectF(corner, corner + size), shown.image)

    def _lines(
        self, painter: QPainter, first: int, area: QRectF, view: QRectF, columns: int, width: float
    ) -> int:
        """Draw some sweeps from `first` on as one path, and return the place of the next."""
        assert self._sweep is not None
        most = _SAMPLES_PER_PAINT if first else _FIRST_SAMPLES
        xs, ys, samples, gap = [], [], 0, np.array([np.nan])
        while first < self.count and samples < most:
            x, y = self._sweep(first)
            first, samples = first + 1, samples + max(len(x), 500)
            start, end = np.searchsorted(x, (view.left(), view.right()))
            seen = slice(max(start - 1, 0), end + 1)
            x, y = thinned(x[seen], y[seen], view.left(), view.right(), max(2 * columns, 2))
            xs += [x, gap]
            ys += [y, gap]
        x = area.left() + (np.concatenate(xs) - view.left()) * (area.width() / view.width())
        y = area.bottom() - (np.concatenate(ys) - view.top()) * (area.height() / view.height())
        colour = QColor(self._colour)
        colour.setAlpha(_OPACITY)
        painter.setPen(QPen(colour, width))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawPath(pg.arrayToQPath(np.clip(x, -FAR, FAR), np.clip(y, -FAR, FAR), connect="finite"))
        return first


def _blank(view: QRectF, scale: tuple[float, float]) -> _Picture:
    sides = view.width() * scale[0], view.height() * scale[1]
    left, below = (math.ceil(side * margin) for side, margin in zip(sides, _MARGINS, strict=True))
    width, height = math.ceil(sides[0]) + 2 * left, math.ceil(sides[1]) + 2 * below
    image = QImage(width, height, QImage.Format.Format_ARGB32_Premultiplied)
    image.fill(0)
    corner = view.left() - left / scale[0], view.top() - below / scale[1]
    return _Picture(image, QRectF(*corner, width / scale[0], height / scale[1]), scale)
