"""The model view's six plots."""

from collections.abc import Iterator

import numpy as np
from PySide6.QtWidgets import QGridLayout, QWidget

from stimrig.app import theme
from stimrig.app.background.model_job import CrossSection, ModelPlotData
from stimrig.app.widgets.plot import Plot
from stimrig.presentation.formats import figure
from stimrig.presentation.terms import FIBRE_AXIS


class ModelPlots(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.layout_plot = Plot("From above", FIBRE_AXIS, "mm")
        self.field = Plot("Field", FIBRE_AXIS, "Share of the peak")
        self.section = Plot("Cross-section", "Across (mm)", "Height (mm)")
        self.potential = Plot("Potential", "Time (ms)", FIBRE_AXIS)
        self.trace = Plot("Membrane", "Time (ms)", "mV")
        self.gates = Plot("Gates", "Time (ms)", "Open share")
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(6)
        plots = (self.layout_plot, self.field, self.section, self.potential, self.trace, self.gates)
        for place, plot in enumerate(plots):
            grid.addWidget(plot, *divmod(place, 3))
        for plot in (self.layout_plot, self.section):
            plot.box.setAspectLocked()
        self.section.key_side = "foot"
        self.gates.limits(y=(-0.03, 1.03))
        self.field.limits(y=(-1.05, 1.35))

    def draw_course(self, found: ModelPlotData) -> Iterator[None]:
        colours, x, times = theme.now(), found.x * 1e3, found.times * 1e3
        self._from_above(found)
        yield
        peak, steepest = np.abs(found.field).max(), np.abs(found.gradient).max()
        with self.field.drawing():
            self.field.line(x, found.field / (peak or 1), colours.series[0], name="field")
            self.field.line(x, found.gradient / (steepest or 1), colours.series[1], "dash", name="gradient")
            self.field.rule(colours.muted, x=found.place * 1e3)
        self.field.titled("Field", f"peak {figure(peak)} V/m, gradient {figure(steepest, 1e-3)} kV/m²")
        yield
        rest = float(np.median(found.potential[:, 0]))
        change = (found.potential - rest) * 1e3
        reach = max(float(np.abs(change).max()), 1e-3)
        with self.potential.drawing():
            self.potential.image(change, (times[0], times[-1], x[0], x[-1]), (-reach, reach))
            self.potential.name("above", colours.series[1], "s")
            self.potential.name("below", colours.series[0], "s")
            self.potential.rule(colours.text, y=found.place * 1e3)
            self.potential.limits((times[0], times[-1]), (x[0], x[-1]))
        self.potential.titled("Potential", f"up to {figure(reach)} mV from rest")
        yield
        where = f"at {found.place * 1e3:.2f} mm"
        with self.trace.drawing():
            self.trace.line(times, found.traces["potential"] * 1e3, colours.series[0])
        self.trace.titled("Membrane", where)
        yield
        with self.gates.drawing():
            for name, colour, style in zip("mhn", colours.series, ("solid", "dash", "dot"), strict=False):
                self.gates.line(
                    times, found.traces[name], colour, style, 1.5 if len(times) < 700 else 1, name
                )
        self.gates.titled("Gates", where)
        yield

    def _from_above(self, found: ModelPlotData) -> None:
        colours, plot = theme.now(), self.layout_plot
        gap = np.full((1, 2), np.nan)
        turns = np.vstack(
            [part for turn in found.turns[:: len(found.turns) // 25 + 1] for part in (turn, gap)]
        )
        middle, reach = np.nanmean(turns, axis=0) * 1e3, np.nanmax(np.abs(turns)) * 1.6e3
        with plot.drawing():
            plot.line(turns[:, 0] * 1e3, turns[:, 1] * 1e3, colours.series[1], name="coil")
            plot.line(
                found.nerve[:, 0] * 1e3, found.nerve[:, 1] * 1e3, colours.series[0], width=2, name="nerve"
            )
            if found.site is not None:
                side = np.interp(found.site, found.nerve[:, 0], found.nerve[:, 1])
                plot.dots(found.site * 1e3, side * 1e3, colours.text, size=9, name="spike begins")
                reach = max(reach, abs(found.site * 1e3 - middle[0]) * 1.2)
            plot.limits((middle[0] - reach, middle[0] + reach), (middle[1] - reach, middle[1] + reach))

    def draw_section(self, found: CrossSection | None, amplitude: float, absent: str) -> None:
        colours, plot = theme.now(), self.section
        with plot.drawing():
            if found is None:
                plot.titled("Cross-section", absent)
                return
            across, height = found.field.across * 1e3, -found.field.depth * 1e3
            field = np.abs(found.field.field[::-1]) * found.per_volt * abs(amplitude)
            low, high = float(field.min()), float(field.max())
            plot.image(field, (across[0], across[-1], height[-1], height[0]), (low, max(high, low + 1e-9)))
            plot.dots(found.borders[:, 0] * 1e3, found.borders[:, 1] * -1e3, "#404850", size=1.5)
            firing = found.fibres.firing(amplitude)
            x, y = found.fibres.across * 1e3, found.fibres.depth * -1e3
            plot.dots(x[~firing], y[~firing], "#000000", size=2.5, name="silent")
            plot.dots(x[firing], y[firing], "#ffffff", size=4, name="fires")
            plot.limits((across[0], across[-1]), (height[-1], height[0]))
            words = f"{100 * firing.mean():.0f} % of the fibres fire"
            plot.titled("Cross-section", words)
            plot.name(f"{figure(high)} V/m", colours.ramp[-1], "s")
            plot.name(f"{figure(low)} V/m", colours.ramp[0], "s")
