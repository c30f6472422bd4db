"""The look that a report's figures share. No window system and no global matplotlib state is touched."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter
from numpy.typing import ArrayLike

from stimrig.files.output import writing
from stimrig.presentation.formats import printable

#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
GREY, INK, RULE, WASH = "#a3acb5", "#1d2733", "#cfd6dd", "#f1f4f7"
MOST_PANELS = 16
_MOST_DOTS = 1000  # as shapes; more become a picture within the figure
_WIDTH = 8.0  # inches

_STYLE: Any = {
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial", "sans-serif"],
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#5a6775",
    "xtick.color": "#5a6775",
    "ytick.color": "#5a6775",
    "axes.titleweight": "bold",
    "axes.titlesize": 8.5,
    "savefig.dpi": 250,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler("color", COLOURS),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "text.parse_math": False,  # A dollar sign in a user's label is a dollar sign.
    "text.usetex": False,
    "svg.fonttype": "none",  # Text stays editable.
    "svg.hashsalt": "stimrig",
    "pdf.fonttype": 42,
}


@contextmanager
def style() -> Iterator[None]:
    """Draw and save figures within this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the SVG's text with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        yield


def panels(
    count: int = 1, columns: int = 2, height: float = 2.0, wide: bool = True
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, each row `height` inches high. A lone panel spans the page if `wide`."""
    columns = min(columns, count)
    width = _WIDTH if wide or columns > 1 else 0.6 * _WIDTH
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width, rows * height + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dots(axes: Axes, x: ArrayLike, y: ArrayLike, shade: Any, label: str = "") -> None:
    """Single trials."""
    many = np.size(x) > _MOST_DOTS
    axes.plot(x, y, "o", color=shade, ms=2 if many else 3, mew=0, alpha=0.65, label=label, rasterized=many)


def categories(axes: Axes, names: Sequence[str]) -> None:
    """Names at 0, 1, 2 ... along the x axis."""
    crowded = len(names) * max(map(len, names)) > 44
    rotation, alignment = (35, "right") if crowded else (0, "center")
    axes.set_xticks(range(len(names)), names, rotation=rotation, ha=alignment)
    axes.set_xlim(-0.5, len(names) - 0.5)


def from_zero(axes: Axes) -> None:
    axes.set_ylim(0, max(axes.get_ylim()[1], 1e-30) * 1.05)


def shades(count: int) -> list[Any]:
    """Colours for ordered levels, from dark to light."""
    if count <= 2:
        return list(COLOURS[:count])
    return [matplotlib.colormaps["viridis"](0.88 * index / (count - 1)) for index in range(count)]


def legend(figure: Figure) -> None:
    """One legend under the figure, with each label of its panels once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        columns = max(1, min(len(entries), 110 // (max(map(len, entries)) + 6)))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))
        figure.legend(
            entries.values(), entries.keys(), loc="outside lower center", ncols=columns, markerscale=1.4
        )


def _plain_ticks(axis: Axis) -> None:
    """The usual labels of a logarithmic axis are formulas, which the style leaves as they are typed."""
    usual = LogFormatter(minor_thresholds=(2, 0.5))
    usual.set_axis(axis)
    usual.set_locs([])
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(lambda x, _: f"{x:g}" if usual(x) else "")


def saved(figure: Figure, kinds: Sequence[str]) -> dict[str, bytes]:
    """The figure's file in each format, the same bytes every time."""
    files = {}
    with style():
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":
                _plain_ticks(axis)
        for text in figure.findobj(Text):
            words = printable(text.get_text(), keep="\n")
            text.set_text(words if len(words) <= 120 else words[:119] + "…")
        for kind in kinds:
            buffer = io.BytesIO()
            undated = {"Date" if kind == "svg" else "CreationDate": None, "Creator": "stimrig"}
            figure.savefig(buffer, format=kind, metadata=undated)
            figure.set_layout_engine(None)  # Laid out once is enough.
            files[kind] = buffer.getvalue()
    return files


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    """As PNG, SVG or PDF, as the suffix says."""
    kind = path.suffix.lower()[1:]
    with writing(path, overwrite) as scratch:
        scratch.write_bytes(saved(figure, [kind])[kind])
