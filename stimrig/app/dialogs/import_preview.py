"""The import dialog's preview: some of a channel's sweeps, laid over one another."""

import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import QComboBox, QLabel, QWidget

from stimrig.analysis.windows import WindowSet
from stimrig.app.widgets.controls import column, row
from stimrig.exchange.summary import ImportSummary


class ImportPlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._summary = ImportSummary()
        self.channel = QComboBox()
        self.channel.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.caption = QLabel()
        self.plot = pg.PlotWidget(background=self.palette().color(QPalette.ColorRole.Base))
        self.plot.setMenuEnabled(False)
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setTextPen(self.palette().color(QPalette.ColorRole.Text))
            axis.enableAutoSIPrefix(False)
        self.plot.setLabel("bottom", "Time from the stimulus (ms)")
        self.setLayout(column(row(self.channel, self.caption, grow=self.caption), self.plot))
        self.channel.currentIndexChanged.connect(self._draw)

    def show_summary(self, summary: ImportSummary) -> None:
        self._summary, chosen = summary, self.channel.currentText()
        with QSignalBlocker(self.channel):
            self.channel.clear()
            self.channel.addItems(list(summary.header.channels) if summary.header else [])
            self.channel.setCurrentText(chosen)
        self._draw()

    def _draw(self) -> None:
        self.plot.clear()
        name, header = self.channel.currentText(), self._summary.header
        sweeps = [trial.sweeps[name] for trial in self._summary.trials if name in trial.sweeps]
        self.caption.setText(
            f"{len(sweeps)} of {self._summary.count} sweeps, first to last"
            if sweeps
            else "No sweeps to show yet"
        )
        if not sweeps or header is None:
            return
        windows = WindowSet.from_stored(header.window, header.windows).of(name).values()
        spans = [(window.start * 1e3, window.end * 1e3) for window in windows]
        for span in spans:
            self.plot.addItem(
                pg.LinearRegionItem(span, movable=False, brush=(128, 128, 128, 35), pen=(0,) * 4)
            )
        start, end = min(span[0] for span in spans), max(span[1] for span in spans)
        self.plot.addItem(pg.InfiniteLine(0, pen=(128, 128, 128)))
        volts = sweeps[0].unit == "V"
        for index, sweep in enumerate(sweeps):
            pen = (42, 120, 200, 70 + 170 * (index + 1) // len(sweeps))
            samples = sweep.samples * (1e3 if volts else 1)
            self.plot.plot(sweep.times * 1e3, samples, pen=pen, connect="finite", autoDownsample=True)
        self.plot.setLabel("left", "mV" if volts else "The file's unit")
        first, last = sweeps[0].times[[0, -1]] * 1e3
        self.plot.setXRange(max(first, min(start, 0) - abs(end) / 2), min(last, end + abs(end)))
        self.plot.enableAutoRange(axis="y")
