"""The trial table, and excluding trials with a reason."""

from collections.abc import Callable, Iterator
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QFrame, QHeaderView, QLineEdit, QTableView

from stimrig.analysis.measures import Measure
from stimrig.app import theme
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.controls import Line, button, column, row, tooltip
from stimrig.engine.messages import Exclude
from stimrig.presentation.events import stimulus
from stimrig.presentation.formats import FINE, cell, clock, figure, labelled
from stimrig.presentation.measures import per_trial, trial_heading
from stimrig.results.quality import sweep_quality
from stimrig.results.sweeps import shown_unit
from stimrig.trial import Trial

Index = QModelIndex | QPersistentModelIndex
Column = tuple[str, Callable[[Trial], str]]
_ROOT = QModelIndex()
_TEXT, _ALIGNMENT, _COLOUR, _TIP = (
    getattr(Qt.ItemDataRole, f"{name}Role").value
    for name in ("Display", "TextAlignment", "Foreground", "ToolTip")
)
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_DIRTY = "ok, dirty"
_WORDS = {"Block": 14, "Status": 8, "Time": 6}
_PULSE: list[Column] = [
    ("Set (V)", lambda trial: figure(trial.set_voltage)),
    ("Voltage (V)", lambda trial: figure(trial.initial_voltage)),
    ("Duration (µs)", lambda trial: "" if trial.duration is None else cell(trial.duration * 1e6, FINE)),
    ("Energy (J)", lambda trial: figure(trial.energy)),
    ("Peak (A)", lambda trial: figure(trial.peak_current)),
]


class TrialModel(QAbstractTableModel):
    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.session_model = session_model
        self.columns: list[Column] = []
        self._trials: list[Trial] = []
        self._rows: dict[int, tuple[list[str], QColor | None]] = {}
        self._basis: object = None

    def _wanted(self) -> list[Column]:
        session_model, trials = self.session_model, self.session_model.trials
        columns: list[Column] = [
            ("Trial", lambda trial: str(trial.number)),
            ("Time", lambda trial: clock(trial.time)),
            ("Block", lambda trial: trial.block),
            ("Status", self._status),
        ]
        if session_model.opened and session_model.header.rig:
            columns += _PULSE
        elif any(trial.duration for trial in trials):
            columns.append(_PULSE[2])
        if any(trial.intensity is not None for trial in trials):
            columns.append(
                ("Intensity", lambda trial: "" if trial.intensity is None else cell(trial.intensity, FINE))
            )
        for measure in per_trial():
            for channel in session_model.channels:
                unit = next((trial.sweeps[channel].unit for trial in trials if channel in trial.sweeps), "V")
                columns.append(self._measure(channel, measure, unit))
        return columns

    def _status(self, trial: Trial) -> str:
        status = self.session_model.analysis.status(trial.number)
        return _DIRTY if status == "ok" and self._findings(trial) else status

    def _findings(self, trial: Trial) -> str:
        analysis = self.session_model.analysis
        found = {
            name: sweep_quality(trial, name, analysis.measures(trial.number, name)) for name in trial.sweeps
        }
        return "; ".join(f"{name}: {', '.join(words)}" for name, words in found.items() if words)

    def _measure(self, channel: str, measure: Measure, unit: str) -> Column:
        factor = shown_unit(unit, measure)[0]

        def read(trial: Trial) -> str:
            return figure(self.session_model.analysis.measures(trial.number, channel).value(measure), factor)

        return trial_heading(channel, measure, unit), read

    def follow(self) -> bool:
        """Catch up with the session. True if the columns changed."""
        trials, columns = list(self.session_model.trials), self._wanted()
        fresh = [title for title, _ in columns] != [title for title, _ in self.columns]
        if fresh or len(trials) < len(self._trials):
            self.beginResetModel()
            self.columns, self._trials, self._rows = columns, trials, {}
            self.endResetModel()
        elif len(trials) > len(self._trials):
            self.beginInsertRows(_ROOT, len(self._trials), len(trials) - 1)
            self._trials = trials
            self.endInsertRows()
        basis = (self.session_model.analysis, dict(self.session_model.session.exclusions), theme.now())
        if basis != self._basis or len(self._rows) > 200:
            self._basis, self._trials, self._rows = basis, trials, {}
            if trials:
                self.dataChanged.emit(self.index(0, 0), self.index(len(trials) - 1, len(columns) - 1))
        return fresh

    def number(self, place: int) -> int:
        return self._trials[place].number

    def place(self, number: int) -> int:
        return next((p for p in reversed(range(len(self._trials))) if self.number(p) == number), -1)

    def rowCount(self, parent: Index = _ROOT) -> int:
        return len(self._trials)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _TEXT) -> Any:
        if role in (_TEXT, _ALIGNMENT) and orientation == Qt.Orientation.Horizontal:
            title = self.columns[section][0]
            if role == _TEXT:
                return title.replace(" (", "\n(")
            return _LEFT if title in _WORDS else _RIGHT
        return None

    def data(self, index: Index, role: int = _TEXT) -> Any:
        if role == _ALIGNMENT:
            return _LEFT if self.columns[index.column()][0] in _WORDS else _RIGHT
        if role == _TIP:
            trial, exclusions = self._trials[index.row()], self.session_model.session.exclusions
            return tooltip(exclusions.get(trial.number) or self._findings(trial))
        if role not in (_TEXT, _COLOUR):
            return None
        if index.row() not in self._rows:
            trial = self._trials[index.row()]
            if index.row() >= len(self.session_model.trials):
                return None  # The replay has gone back, and `follow` is about to hear of it.
            texts = [read(trial) for _, read in self.columns]
            tone = {"ok": "", _DIRTY: "warning", "excluded": "muted"}.get(texts[3], "bad")
            self._rows[index.row()] = texts, QColor(theme.now().tone(tone)) if tone else None
        texts, colour = self._rows[index.row()]
        return texts[index.column()] if role == _TEXT else colour


class TrialTable(View):
    """It only asks for an exclusion; the table changes once that is recorded."""

    asked = Signal(object)
    patience = 60

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.model = TrialModel(session_model)
        self.table = table = QTableView(showGrid=False, wordWrap=False)
        table.setTabKeyNavigation(False)
        table.setModel(self.model)
        table.setFrameShape(QFrame.Shape.NoFrame)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        table.verticalHeader().hide()
        table.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        table.verticalHeader().setMinimumSectionSize(1)
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        table.horizontalHeader().setHighlightSections(False)
        table.setMinimumHeight(40)
        table.selectionModel().currentRowChanged.connect(self._chosen)
        self.caption = Line(role="heading")
        self.newest = button("Follow the newest", lambda: session_model.select(None), hint="Ctrl+End")
        self.reason = QLineEdit(placeholderText="Reason for excluding", maxLength=500)
        self.reason.setFixedWidth(200)
        self.reason.returnPressed.connect(self.toggle)
        self.reason.textEdited.connect(self.hold)
        self.exclude = button("Exclude", self.toggle, hint="Takes the trial out of the fits. Its data stay.")
        self.undo_button = button("Undo", self.undo, hint="Ctrl+Z")
        self._history: list[Exclude] = []
        self._following = False
        bar = row(self.caption, self.newest, self.reason, self.exclude, self.undo_button, grow=self.caption)
        self.setLayout(column(bar, table))

    @property
    def _excluded(self) -> bool:
        trial = self.session_model.trial
        return trial is not None and self.analysis.status(trial.number) == "excluded"

    def forget(self) -> None:
        self._history.clear()

    def _chosen(self, index: QModelIndex) -> None:
        if index.isValid() and not self._following:
            self.session_model.select(self.model.number(index.row()))

    def hold(self) -> None:
        """Keep the selection where it is, so that a new trial does not take the reason meant for this one."""
        if self.session_model.trial:
            self.session_model.chosen = self.session_model.trial.number
            self.session_model.changed.emit()

    def begin(self) -> None:
        """From the keyboard: ask for the reason, or put an excluded trial back."""
        if self._excluded:
            self.toggle()
        else:
            self.hold()
            self.reason.setFocus()

    def toggle(self) -> None:
        if (trial := self.session_model.trial) is None:
            return
        reason = self.reason.text().strip()
        if self._excluded:
            self._history.append(Exclude(trial.number, self.session.exclusions.get(trial.number, "")))
            self.asked.emit(Exclude(trial.number, excluded=False))
        elif reason:
            self._history.append(Exclude(trial.number, excluded=False))
            self.asked.emit(Exclude(trial.number, reason))
            self.reason.clear()
            self.table.setFocus()
        else:
            self.begin()
            self.session_model.say(f"Type the reason for excluding trial {trial.number}, then press Enter.")

    def undo(self) -> None:
        if self._history:
            self.asked.emit(self._history.pop())

    def draw(self) -> Iterator[None]:
        self._following = True
        if self.model.follow():
            digit = self.fontMetrics().horizontalAdvance("0")
            for place, (title, _) in enumerate(self.model.columns):
                width = min(self.fontMetrics().horizontalAdvance(title.partition(" (")[0]), 16 * digit)
                self.table.setColumnWidth(place, max(width, _WORDS.get(title, 5) * digit) + 11)
        trial = self.session_model.trial
        if trial and self.table.currentIndex().row() != (place := self.model.place(trial.number)):
            self.table.selectRow(place)
        self._following = False
        words = ""
        if trial:
            given = stimulus(trial, self.analysis.header.intensity_unit)
            words = labelled(f"Trial {trial.number}", ", ".join(given))
            if (status := self.analysis.status(trial.number)) != "ok":
                words += f" – {status} {self.session.exclusions.get(trial.number, '')}"
        self.caption.setText(words)
        self.newest.setVisible(self.session_model.chosen is not None)
        self.exclude.setText("Include" if self._excluded else "Exclude")
        self.exclude.setEnabled(trial is not None)
        self.undo_button.setEnabled(bool(self._history))
        yield
