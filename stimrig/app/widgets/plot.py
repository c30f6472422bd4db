"""A plot that is drawn afresh each time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QImage

from stimrig.app import theme
from stimrig.app.widgets.controls import tip
from stimrig.app.widgets.marks import Drawn
from stimrig.app.widgets.plot_frame import PlotFrame, Range, rounded
from stimrig.trace import Floats

SYMBOLS = ("o", "s", "t1", "d", "t", "p", "h")
_REACH = 12  # pixels from a point within which a click picks it


def _floats(values: ArrayLike) -> Floats:
    return np.array(values, dtype=float, copy=None, ndmin=1)


def _extent(columns: list[Floats]) -> Range | None:
    values = np.concatenate([np.empty(0), *columns])
    values = values[np.isfinite(values)]
    return rounded(float(values.min()), float(values.max())) if len(values) else None


class Plot(PlotFrame):
    """Draw inside `with plot.drawing():`. What is not drawn again disappears."""

    picked = Signal(int)

    def __init__(
        self, title: str = "", x_label: str = "", y_label: str = "", box: pg.ViewBox | None = None
    ) -> None:
        super().__init__(title, x_label, y_label, box)
        self._limits: tuple[Range | None, Range | None] = (None, None)
        self._drawing = False
        self.scene().sigMouseClicked.connect(self._clicked)

    @contextmanager
    def drawing(self) -> Iterator[None]:
        self.drawn, self.key, self._drawing = [], [], True
        yield
        self._drawing = False
        self._fit()
        opacity = 1.0 if any(len(each.x) for each in self.drawn) else 0.25
        for side in ("left", "bottom"):
            self.getAxis(side).setOpacity(opacity)
        if self.explain and self.underMouse():
            tip(self, self.explain())
        self.viewport().update()

    def limits(self, x: Range | None = None, y: Range | None = None) -> None:
        """Fix the ranges. One that is None fits what is drawn."""
        self._limits = (x, y)
        if not self._drawing:
            self._fit()

    def widen(self, xs: list[Floats], ys: list[Floats]) -> None:
        """Stretch the fixed ranges to hold these too."""
        x, y = (
            (min(*old, *new), max(*old, *new)) if old and new else old
            for old, new in zip(self._limits, (_extent(xs), _extent(ys)), strict=True)
        )
        self.limits(x, y)

    def _fit(self) -> None:
        (x, y), marks = self._limits, [each for each in self.drawn if each.kind != "whiskers"]
        self.frame(x or _extent([each.x for each in self.drawn]), y or _extent([each.y for each in marks]))

    def name(self, name: str, colour: str, style: str) -> None:
        """Add to the legend."""
        if name and all(name != known for known, _, _ in self.key):
            self.key.append((name, colour, style))

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        style: str = "solid",
        width: float = 1.0,
        name: str = "",
    ) -> None:
        """NaN breaks the line. A long one must have rising x, and is thinned to what can be seen."""
        self.drawn.append(Drawn("line", _floats(x), _floats(y), colour, style, width, name))
        self.name(name, colour, style)

    def dots(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        symbol: str = "o",
        size: float = 6,
        hollow: bool = False,
        name: str = "",
        trials: Sequence[int] = (),
    ) -> None:
        """With `trials`, a click near a point emits `picked` with its number."""
        style = f"{symbol} hollow" if hollow else symbol
        self.drawn.append(Drawn("dots", _floats(x), _floats(y), colour, style, size, name, trials))
        self.name(name, colour, style)

    def whiskers(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        """Upright intervals. They do not stretch the range of y."""
        ends = np.column_stack([_floats(low), _floats(high), _floats(x) * np.nan]).ravel()
        self.drawn.append(Drawn("whiskers", np.repeat(_floats(x), 3), ends, colour))

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        outline = np.append(x, _floats(x)[::-1]), np.append(low, _floats(high)[::-1])
        self.drawn.append(Drawn("band", *outline, colour))

    def span(self, start: float, end: float, colour: str) -> None:
        self.drawn.append(Drawn("span", _floats([start, end]), np.empty(0), colour))

    def rule(self, colour: str, x: float | None = None, y: float | None = None) -> None:
        """A dotted line right across the plot, at one x or one y."""
        places = _floats([] if x is None else x), _floats([] if y is None else y)
        self.drawn.append(Drawn("rule", *places, colour, "dot"))

    def image(self, values: Floats, extent: tuple[float, float, float, float], levels: Range) -> None:
        """Rows lie along y. Levels on either side of zero are drawn blue below it and orange above."""
        colours, (low, high) = theme.now(), levels
        if low < 0 < high:
            stops = [colours.series[0], colours.surface, colours.series[1]]
            scale = pg.ColorMap([0, low / (low - high), 1], stops)
        else:
            scale = pg.ColorMap(None, list(colours.ramp))
        shares = np.nan_to_num(np.clip((np.asarray(values)[::-1] - low) / (high - low), 0, 1))
        pixels = scale.getLookupTable(nPts=255, alpha=True)[np.rint(shares * 254).astype(np.intp)]
        image = QImage(
            pixels.tobytes(), pixels.shape[1], pixels.shape[0], QImage.Format.Format_RGBA8888
        ).copy()
        self.drawn.append(Drawn("image", _floats(extent[:2]), _floats(extent[2:]), image=image))

    def _clicked(self, event: Any) -> None:
        points = [each for each in self.drawn if len(each.trials)]
        if not points or event.button() != Qt.MouseButton.LeftButton:
            return
        place, (wide, high) = self.box.mapSceneToView(event.scenePos()), self.box.viewPixelSize()
        away = np.concatenate([np.hypot((p.x - place.x()) / wide, (p.y - place.y()) / high) for p in points])
        nearest = int(np.nan_to_num(away, nan=np.inf).argmin())
        if away[nearest] <= _REACH:
            self.picked.emit([number for each in points for number in each.trials][nearest])
