"""The bench: both families of current curves, the pass or fail grid, and the coil's heat."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QSizePolicy, QTableWidget, QTableWidgetItem

from stimrig.app import theme
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.controls import Label, button, choose_file, column, holding, row, tooltip
from stimrig.app.widgets.plot import Plot
from stimrig.errors import StimrigError
from stimrig.launch.bench import save_to_rig
from stimrig.presentation.formats import capitalised
from stimrig.presentation.tables import CAPTURE, fine_values
from stimrig.presentation.terms import CAPTURE_AXES, HEAT_AXES, pulse_duration
from stimrig.record.events import BlockStarted, Result
from stimrig.record.session import Session
from stimrig.results.bench import HeatRecord, Validation, curve, validations, warmings
from stimrig.units import show
from stimrig.validation.grid import GridPulse

_KINDS = ("bench-validation", "heat", "calibration")


def _figures(cell: GridPulse) -> str:
    return ", ".join(f"{name}: {text}" for name, text in fine_values(cell.verdict.to_json(), CAPTURE).items())


class BenchView(View):
    """The selected pulse decides which voltage and which duration the two families show."""

    title = "Bench"

    @staticmethod
    def suits(session: Session) -> bool:
        return any(block.table.get("kind") in _KINDS for block in session.of(BlockStarted))

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.by_duration = Plot("Every duration", *CAPTURE_AXES)
        self.by_voltage = Plot("Every voltage", *CAPTURE_AXES)
        self.pulse = Plot("Capture and model", *CAPTURE_AXES)
        self.heat = Plot("Coil temperature", *HEAT_AXES)
        self.grid = QTableWidget()
        self.grid.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.grid.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        for header in (self.grid.horizontalHeader(), self.grid.verticalHeader()):
            header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
            header.setHighlightSections(False)
        for part in (self.by_duration, self.by_voltage, self.pulse, self.heat, self.grid):
            part.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)  # the stretches decide
        self.grid.cellClicked.connect(self._clicked)
        self.figures, self.reasons = Label(role="muted", wrap=True), Label(wrap=True)
        self.summary = Label(wrap=True)
        hint = "Put the fitted circuit, heat constants and calibration into a rig file"
        self.save = button("Save to rig file…", self._choose_rig, hint=hint)
        lower = row(column(self.grid, self.figures, self.reasons, grow=self.grid), self.pulse)
        lower.setStretch(0, 3)
        lower.setStretch(1, 2)
        both = column(row(self.by_duration, self.by_voltage), lower)
        both.setStretch(0, 1)
        both.setStretch(1, 1)
        self.validation = holding(both)
        layout = column(
            row(self.summary, self.save, grow=self.summary), self.validation, self.heat, None, margin=6
        )
        layout.setStretch(1, 2000)
        layout.setStretch(2, 1000)
        self.setLayout(layout)

    def draw(self) -> Iterator[None]:
        session, trial = self.session, self.session_model.trial
        results = [result for result in session.of(Result) if result.kind in _KINDS]
        self.summary.setText("\n".join(result.summary for result in results[-4:]) or "No conclusion yet.")
        self.summary.toned("muted" if not results else "good" if all(r.ok for r in results[-4:]) else "bad")
        self.save.setEnabled(any(result.ok for result in results))
        runs = validations(session)
        yield
        heats = warmings(session)
        self.validation.setVisible(bool(runs))
        self.heat.setVisible(bool(heats))
        if heats:
            self._draw_heat(heats[-1])
            yield
        if not runs:
            return
        # The selected pulse, or while its verdict is awaited the one before it.
        pulses = [(run, cell) for run in runs for cell in run.cells]
        run, cell = ([pair for pair in pulses if trial and pair[1].trial <= trial.number] or pulses[:1])[-1]
        self._fill(run, cell)
        yield
        same_voltage = [(pulse_duration(each), run.at(cell.voltage, each)) for each in run.durations]
        yield from self._draw_family(
            self.by_duration, f"Every duration at {show(cell.voltage, 'V')}", same_voltage
        )
        same_duration = [(show(each, "V"), run.at(each, cell.duration)) for each in run.voltages]
        title = "Every voltage" + (f" at {show(cell.duration, 's')}" if cell.duration else "")
        yield from self._draw_family(self.by_voltage, title, same_duration)
        model, colours = run.model(cell), theme.now()
        yield
        self.pulse.titled(cell.title, f"trial {cell.trial}")
        with self.pulse.drawing():
            self.pulse.line(*curve(cell), colours.series[0], name="Capture")
            self.pulse.line(*model, colours.model, "dash", name="Fitted circuit")
            if cell.duration:
                self.pulse.rule(colours.muted, x=cell.duration * 1e6)

    def _draw_family(
        self, plot: Plot, title: str, cells: Sequence[tuple[str, GridPulse | None]]
    ) -> Iterator[None]:
        lines = []
        for (name, cell), colour in zip(cells, theme.now().shades(len(cells)), strict=True):
            if cell:
                lines.append((curve(cell), colour, name))
                yield
        plot.titled(title)
        with plot.drawing():
            for (times, amperes), colour, name in lines:
                plot.line(times, amperes, colour, name=name)
        yield

    def _draw_heat(self, warming: HeatRecord) -> None:
        with self.heat.drawing():
            self.heat.line(warming.times, warming.measured, theme.now().series[0], name="Thermistor")
            if warming.fitted is not None:
                self.heat.line(warming.times, warming.fitted, theme.now().model, "dash", name="Fit")

    def _fill(self, run: Validation, chosen: GridPulse) -> None:
        colours, grid = theme.now(), self.grid
        grid.setRowCount(len(run.voltages))
        grid.setColumnCount(len(run.durations))
        grid.setVerticalHeaderLabels([show(voltage, "V") for voltage in run.voltages])
        grid.setHorizontalHeaderLabels([pulse_duration(duration) for duration in run.durations])
        for line, voltage in enumerate(run.voltages):
            for place, duration in enumerate(run.durations):
                item = QTableWidgetItem(run.word(voltage, duration))
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                item.setForeground(QColor(colours.muted))
                if cell := run.at(voltage, duration):
                    tone = colours.good if cell.verdict.ok else colours.bad
                    item.setForeground(QColor(colours.surface if cell is chosen else tone))
                    item.setBackground(QColor(tone if cell is chosen else colours.tint(tone)))
                    item.setData(Qt.ItemDataRole.UserRole, cell.trial)
                    item.setToolTip(
                        tooltip("\n".join([_figures(cell), *(r.text for r in cell.verdict.reasons)]))
                    )
                grid.setItem(line, place, item)
        findings = [*(reason.text for reason in chosen.verdict.reasons), *chosen.verdict.notes]
        self.figures.setText(f"{chosen.title}. {_figures(chosen)}")
        self.reasons.setText("\n".join(f"{capitalised(text)}." for text in findings) or "It passes.")
        self.reasons.toned("good" if chosen.verdict.ok else "bad")

    def _clicked(self, line: int, place: int) -> None:
        item = self.grid.item(line, place)
        if item and (number := item.data(Qt.ItemDataRole.UserRole)):
            self.session_model.select(number)

    def _choose_rig(self) -> None:
        dialog = choose_file(self, "The rig file to change", "Rig files (*.toml)", self.save_to)
        if self.session_model.rig_path:
            dialog.selectFile(str(self.session_model.rig_path))

    def save_to(self, path: Path) -> None:
        try:
            values = save_to_rig(self.session, path)
        except (StimrigError, OSError) as error:
            self.session_model.say(f"Nothing was saved: {error}", "bad")
        else:
            saved = ", ".join(f"{key} = {value}" for key, value in values.items())
            self.session_model.say(f"Saved to {path.name}, for the next session: {saved}", "good")
