"""A sweep as a table or a figure, and a coil design's trade-off as a figure."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stimrig.errors import InputError
from stimrig.files.output import check_new, writing
from stimrig.files.spreadsheet import write_csv, write_xlsx
from stimrig.model.sweep import Sweep
from stimrig.model.sweep.axes import Axis
from stimrig.presentation.tables import fibre_key, heading
from stimrig.trace import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stimrig.model.design import Designs

TABLES = (".csv", ".xlsx")
FIGURES = (".png", ".svg", ".pdf")
_MOST_PANELS = 24
_MOST_LINES = 4


def _drawn(axes: Sequence[Axis]) -> list[Axis]:
    return [axis for axis in axes if len(axis.values) > 1] or [axes[0]]


def check_output(path: Path, axes: Sequence[Axis], overwrite: bool) -> None:
    """Refuse, before the sweep is solved, a file that could not be written after it."""
    if path.suffix.lower() not in TABLES + FIGURES:
        raise InputError(f"{path}: the name must end in one of {', '.join(TABLES + FIGURES)}")
    check_new(path, overwrite)
    panels = math.prod(len(axis.values) for axis in _drawn(axes)[2:])
    if path.suffix.lower() in FIGURES and panels > _MOST_PANELS:
        raise InputError(
            f"{path} would need {panels} maps, and holds {_MOST_PANELS}; the first two keys varied make a "
            "map, so put those with most values first"
        )


def _places(axis: Axis) -> tuple[Floats, list[str] | None]:
    """Where the values lie on a plot, and their labels if they are not numbers in order."""
    if all(type(value) in (int, float) for value in axis.values):
        steps = np.diff(axis.values)
        if (steps > 0).all() or (steps < 0).all():
            return np.array(axis.values, float), None
    return np.arange(len(axis.values), dtype=float), [str(value) for value in axis.values]


def _sweep_figure(sweep: Sweep) -> "Figure":
    from matplotlib.colors import LogNorm, Normalize

    from stimrig.report import drawing

    first, *others = axes = _drawn(sweep.axes)
    micro = sweep.points[0].micro_coil
    label = heading(fibre_key("threshold_mv" if micro else "threshold_v"))
    values = sweep.thresholds.reshape([len(axis.values) for axis in axes]) * (1e3 if micro else 1)
    values = values.reshape(len(first.values), len(others[0].values) if others else 1, -1)
    fired = values[np.isfinite(values)]
    low, high = (fired.min(), fired.max()) if fired.size else (1.0, 2.0)
    wide = high > 20 * low
    figure, panels = drawing.panels(values.shape[2], 3 if values.shape[2] > 4 else 2, 3.0)
    figure.suptitle(
        sweep.scenario + ("; blank where the fibre never fires" if fired.size < values.size else "")
    )
    titles = itertools.product(*([f"{axis.key} = {each}" for each in axis.settings] for axis in others[1:]))
    x, x_names = _places(first)
    for panel, title, layer in zip(panels, titles, np.moveaxis(values, 2, 0), strict=True):
        panel.set(title=", ".join(title), xlabel=first.label, xscale="log" if first.logarithmic else "linear")
        if layer.shape[1] <= _MOST_LINES:
            names = [f"{others[0].key} = {each}" for each in others[0].settings] if others else [None]
            for line, name in zip(layer.T, names, strict=True):
                panel.plot(x, line, "o" if x_names else "o-" if x.size <= 40 else "-", label=name)
            panel.set(ylabel=label, yscale="log" if wide else "linear")
        else:
            y, y_names = _places(others[0])
            norm = (LogNorm if wide else Normalize)(low, high)
            mesh = panel.pcolormesh(x, y, layer.T, norm=norm, shading="nearest", rasterized=True)
            panel.set(ylabel=others[0].label, yscale="log" if others[0].logarithmic else "linear")
            if y_names:
                panel.set_yticks(y, y_names)
            if panel is panels[-1]:
                figure.colorbar(mesh, ax=panels, label=label)
        if x_names:
            panel.set_xticks(x, x_names)
    drawing.legend(figure)
    return figure


def save_sweep(sweep: Sweep, path: Path, overwrite: bool = False) -> None:
    """Write a table or draw a figure, as the suffix of `path` says."""
    check_output(path, sweep.axes, overwrite)
    rows, suffix = sweep.rows, path.suffix.lower()
    if suffix in FIGURES:
        from stimrig.report import drawing

        with drawing.style():
            drawing.save(_sweep_figure(sweep), path, overwrite)
        return
    header, cells = list(rows[0]), [list(row.values()) for row in rows]
    with writing(path, overwrite) as scratch:
        if suffix == ".xlsx":
            write_xlsx(scratch, {"sweep": (header, cells)})
        else:
            with scratch.open("w", encoding="utf-8", newline="") as stream:
                write_csv(stream, header, cells)


def save_trade_off(designs: "Designs", path: Path, overwrite: bool = False) -> None:
    """Draw heat against energy for the designs that were tried, with the new coil among them."""
    from stimrig.report import drawing

    heating = designs.brief.heating
    ratings = (*(each.rating for each in designs.trade_off), designs.new_coil)
    marked = np.array([(each.energy, each.cost(heating)) for each in ratings])
    tried = np.array([each[:2] for each in designs.tried if each.load <= 1])
    near = tried[(tried < 1.3 * marked.max(axis=0)).all(axis=1)]
    with drawing.style():
        figure, (panel,) = drawing.panels(height=4.0)
        panel.plot(*near.T, ".", color=drawing.GREY, alpha=0.5, label="tried, within the limits")
        panel.plot(*marked[:-1].T, "o-", label="trade-off")
        for row, place in enumerate(marked[:-1], 1):
            panel.annotate(str(row), place, (-7, -9), textcoords="offset points")
        panel.plot(*marked[-1], "D", label="new coil, computed the same way")
        label = heading("coil_heat_j" if heating == "heat" else "warming_degc")
        panel.set(xlabel=heading("energy_j"), ylabel=label, title="One pulse at threshold, in the model")
        drawing.legend(figure)
        drawing.save(figure, path, overwrite)
