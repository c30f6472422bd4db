"""What a plot shows, and how each mark is painted. None is an item of the scene, which would be slower."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyqtgraph as pg
from pyqtgraph.graphicsItems.ScatterPlotItem import Symbols
from pyqtgraph.Qt.internals import PrimitiveArray
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen, QPixmap, QTransform

from stimrig.trace import Floats

STYLES = {"solid": Qt.PenStyle.SolidLine, "dash": Qt.PenStyle.DashLine, "dot": Qt.PenStyle.DotLine}
#: From the bottom up.
LAYERS = ("image", "span", "band", "rule", "whiskers", "line", "dots")
_MOST_POINTS = 2000
FAR = 1e5  # pixels; Qt's dashes take as long as the line is, on screen or not


@dataclass(frozen=True, eq=False)
class Drawn:
    """One thing that a plot shows. `style` is a line's, or a point's symbol; `size` is in pixels."""

    kind: str
    x: Floats
    y: Floats
    colour: str = ""
    style: str = "solid"
    size: float = 1.0
    name: str = ""
    trials: Sequence[int] = ()
    image: QImage | None = None


def thinned(x: Floats, y: Floats, low: float, high: float, most: int = _MOST_POINTS) -> tuple[Floats, Floats]:
    """Of a long trace, each stretch's lowest and highest value from `low` to `high`, so no spike is lost."""
    if len(x) > most:
        first, last = np.searchsorted(x, (low, high))
        x, y = x[max(first - 1, 0) : last + 1], y[max(first - 1, 0) : last + 1]
    if len(x) <= most:
        return x, y
    starts = np.arange(0, len(x), -(-2 * len(x) // most))
    ends = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)])
    return np.repeat(x[starts], 2), ends.ravel()


def paint_symbol(painter: QPainter, x: float, y: float, style: str, size: float, colour: str) -> None:
    """`style` is one of pyqtgraph's symbols, which may be followed by ` hollow`."""
    hollow = style.endswith(" hollow")
    path = QTransform(size, 0, 0, size, x, y).map(Symbols[style.removesuffix(" hollow")])
    if hollow:
        painter.strokePath(path, QPen(QColor(colour), 1.1))
    else:
        painter.fillPath(path, QColor(colour))


@lru_cache(256)
def _stamp(style: str, size: float, colour: str, ratio: float) -> QImage:
    side = int(np.ceil((size + 2) * ratio))
    image = QImage(side, side, QImage.Format.Format_ARGB32_Premultiplied)
    image.fill(0)
    with QPainter(image) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        paint_symbol(painter, side / 2, side / 2, style, size * ratio, colour)
    return image


def _dots(painter: QPainter, mark: Drawn, x: Floats, y: Floats, exact: bool) -> None:
    if exact:
        for place in zip(x.tolist(), y.tolist(), strict=True):
            paint_symbol(painter, *place, mark.style, mark.size, mark.colour)
    elif len(x):
        ratio = painter.device().devicePixelRatioF()
        stamp = QPixmap.fromImage(_stamp(mark.style, mark.size, mark.colour, ratio))
        fragments = PrimitiveArray(QPainter.PixmapFragment, 10)
        fragments.resize(len(x))
        rows = fragments.ndarray()
        rows[:] = (0, 0, 0, 0, stamp.width(), stamp.height(), 1 / ratio, 1 / ratio, 0, 1)
        rows[:, 0], rows[:, 1] = x, y
        painter.drawPixmapFragments(*fragments.drawargs(), stamp)  # type: ignore[call-arg]


def _faded(colour: str) -> QColor:
    faded = QColor(colour)
    faded.setAlpha(38)
    return faded


def _within_reach(pixels: Floats) -> Floats:
    """In place, since a plot has dozens of small marks and `np.clip` is slow to start."""
    return np.minimum(np.maximum(pixels, -FAR, out=pixels), FAR, out=pixels)


def paint(
    painter: QPainter, mark: Drawn, area: QRectF, ranges: Sequence[Sequence[float]], exact: bool
) -> None:
    """`area` shows the `ranges` of x and y. `exact` draws points as shapes, for a saved picture."""
    (left, right), (bottom, top) = ranges
    x, y = thinned(mark.x, mark.y, left, right) if mark.kind == "line" else (mark.x, mark.y)
    with np.errstate(all="ignore"):
        x = _within_reach(area.left() + (x - left) * (area.width() / (right - left)))
        y = _within_reach(area.bottom() - (y - bottom) * (area.height() / (top - bottom)))
    # Smoothing a thinned trace, which fills its columns anyway, costs much and shows nothing.
    smooth = exact or (mark.kind in ("line", "band") and len(mark.x) <= _MOST_POINTS)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, smooth)
    if mark.kind in ("line", "whiskers", "rule"):
        painter.setPen(QPen(QColor(mark.colour), mark.size, STYLES[mark.style]))
        painter.setBrush(Qt.BrushStyle.NoBrush)
    if mark.kind == "dots":
        known = np.isfinite(x + y)
        _dots(painter, mark, x[known], y[known], exact)
    elif mark.kind == "rule":
        painter.drawLines([QLineF(at, area.top(), at, area.bottom()) for at in x[np.isfinite(x)].tolist()])
        painter.drawLines([QLineF(area.left(), at, area.right(), at) for at in y[np.isfinite(y)].tolist()])
    elif mark.kind == "span":
        painter.fillRect(QRectF(x[0], area.top(), x[1] - x[0], area.height()), _faded(mark.colour))
    elif mark.kind == "band":
        known = np.isfinite(x + y)
        painter.fillPath(pg.arrayToQPath(x[known], y[known], finiteCheck=False), _faded(mark.colour))
    elif mark.image is not None:
        painter.drawImage(QRectF(QPointF(x[0], y[1]), QPointF(x[1], y[0])), mark.image)
    elif len(x) and math.isfinite(x @ y):
        painter.drawPolyline(pg.functions.arrayToQPolygonF(x, y))
    elif len(x):
        painter.drawPath(pg.arrayToQPath(x, y, connect="finite"))
