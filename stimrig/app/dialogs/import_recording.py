"""The dialog that turns another program's recording into a session, with a preview."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

from PySide6.QtCore import QSignalBlocker, Qt, QTimer
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QTabWidget,
    QWidget,
)

from stimrig.app.background.import_job import ImportJob
from stimrig.app.dialogs.import_preview import ImportPlot
from stimrig.app.widgets.controls import choose_file, row
from stimrig.exchange.formats import file_filter
from stimrig.exchange.importing import ImportSummary, preview, run_import
from stimrig.exchange.options import ImportOptions
from stimrig.presentation.formats import field_label
from stimrig.presentation.options import for_window

_TABS = {
    "Stimuli": ("trigger", "stimulus_at", "window", "log", "intensity", "duration"),
    "Signals": ("value", "unit", "rate", "span", "threshold", "dead_time"),
    "Tables and arrays": ("time", "sweep", "channel", "axes"),
}
_TYPING_MS, _POLL_MS = 400, 50


def _with_button(edit: QLineEdit, action: Callable[[], None]) -> QHBoxLayout:
    button = QPushButton("Browse…")
    button.setAutoDefault(False)
    button.clicked.connect(action)
    return row(edit, button, grow=edit)


class ImportDialog(QDialog):
    """Once it is accepted, `session_path` is the new session."""

    def __init__(self, parent: QWidget | None = None, path: Path | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Import a recording")
        self.session_path: Path | None = None
        self._job: ImportJob | None = None
        self._writing: Path | None = None
        self._typing = QTimer(self, singleShot=True, interval=_TYPING_MS)
        self._polling = QTimer(self, interval=_POLL_MS)
        self.file, self.out = QLineEdit(), QLineEdit()
        self.trigger = QComboBox()
        self.trigger.setEditable(True)
        self.edits: dict[str, QLineEdit] = {}
        self.tabs = self._option_tabs()
        self.plot = ImportPlot()
        self.report = QPlainTextEdit(
            readOnly=True, placeholderText="Choose a recording to see what it holds."
        )
        self.bar = QProgressBar(textVisible=False)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.import_button = buttons.addButton("Import", QDialogButtonBox.ButtonRole.AcceptRole)
        self.import_button.setEnabled(False)
        self._lay_out(buttons)

        buttons.accepted.connect(self._import)
        buttons.rejected.connect(self.reject)
        self._typing.timeout.connect(self._preview)
        self._polling.timeout.connect(self._poll)
        self.file.textChanged.connect(self._suggest_name)
        for edit in (self.file, *self.edits.values()):
            edit.textChanged.connect(self._changed)
        if path:
            self.file.setText(str(path))

    def _option_tabs(self) -> QTabWidget:
        about = {option.name: option.metadata for option in fields(ImportOptions)}
        tabs = QTabWidget()
        for title, names in _TABS.items():
            page = QWidget()
            form = QFormLayout(page)
            for name in names:
                edit = self.edits[name] = (
                    self.trigger.lineEdit() if name == "trigger" else None
                ) or QLineEdit()
                example = about[name]["example"]
                edit.setPlaceholderText("automatic" if example.isupper() else f"like {example}")
                between = "semicolons" if name == "window" else "commas"
                edit.setToolTip(about[name]["help"].replace("repeatable", f"separate several with {between}"))
                label = field_label(name)
                if name == "window":
                    edit.setPlaceholderText("automatic, or like M=2ms:6ms; H=6ms:12ms")
                if name == "log":
                    edit.setPlaceholderText("none")
                    form.addRow(label, _with_button(edit, self._browse_log))
                else:
                    form.addRow(label, self.trigger if name == "trigger" else edit)
            tabs.addTab(page, title)
        return tabs

    def _lay_out(self, buttons: QDialogButtonBox) -> None:
        paths = QFormLayout()
        paths.addRow("Recording", _with_button(self.file, self._browse_file))
        paths.addRow("New session", _with_button(self.out, self._browse_out))
        self.bar.setMaximumHeight(6)
        grid = QGridLayout(self)
        grid.addLayout(paths, 0, 0, 1, 2)
        grid.addWidget(self.tabs, 1, 0)
        grid.addWidget(self.report, 2, 0)
        grid.addWidget(self.plot, 1, 1, 2, 1)
        grid.addWidget(self.bar, 3, 0, Qt.AlignmentFlag.AlignVCenter)
        grid.addWidget(buttons, 3, 1)
        grid.setColumnStretch(0, 2)
        grid.setColumnStretch(1, 3)
        grid.setRowStretch(2, 1)
        self.resize(1060, 660)

    def _browse_file(self) -> None:
        choose_file(self, "Recording", file_filter(), lambda path: self.file.setText(str(path)))

    def _browse_log(self) -> None:
        log = self.edits["log"]
        dialog = choose_file(self, "Log of intensities", "All (*)", lambda path: log.setText(str(path)))
        dialog.setDirectory(str(self._path().parent))

    def _browse_out(self) -> None:
        name = self.out.text() or "session.h5"
        dialog = choose_file(self, "New session", "*.h5", lambda path: self.out.setText(str(path)), name)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # The import refuses a name that is taken.

    def _path(self) -> Path:
        return Path(self.file.text().strip().strip('"'))

    def _suggest_name(self) -> None:
        if self._path().stem and not self.out.isModified():
            self.out.setText(str(self._path().parent / f"{self._path().stem}.h5"))

    def options(self) -> ImportOptions:
        texts = {name: edit.text().strip() for name, edit in self.edits.items()}
        names = tuple(filter(None, map(str.strip, texts.pop("value").split(","))))
        return ImportOptions(value=names, **texts)

    def _changed(self) -> None:
        self._start(None)
        self._typing.start()

    def _start(self, job: ImportJob | None) -> None:
        if self._job:
            self._job.cancel()
        self._job = job
        self.import_button.setEnabled(False)
        if job:
            self._polling.start()

    def _preview(self) -> None:
        path, options = self._path(), self.options()
        if path.name:
            self._start(ImportJob(lambda report: preview(path, options, report)))

    def _import(self) -> None:
        path, out, options = self._path(), Path(self.out.text().strip()), self.options()
        self._set_writing(out)
        self._start(ImportJob(lambda report: run_import(path, out, options, progress=report)))

    def _set_writing(self, out: Path | None) -> None:
        self._writing = out
        for widget in (self.file, self.out, self.tabs):
            widget.setEnabled(out is None)

    def _poll(self) -> None:
        job = self._job
        if job and job.result is None:
            self.bar.setRange(0, 100 if job.done else 0)
            self.bar.setValue(round(100 * job.done))
            return
        self._polling.stop()
        self.bar.setRange(0, 100)
        self.bar.reset()
        self._job = None
        if job and job.result:
            self._finished(job.result)

    def _finished(self, summary: ImportSummary) -> None:
        if self._writing and not summary.problem:
            self.session_path = self._writing
            self.accept()
            return
        text = summary.problem or "\n".join([summary.contents, "", *summary.notes])
        self.report.setPlainText(for_window(text.replace(str(self._path()), self._path().name), self.edits))
        self.import_button.setEnabled(bool(self._writing) or not summary.problem)
        if self._writing:
            self._set_writing(None)
            return
        self.plot.show_summary(summary)
        if summary.triggers != [self.trigger.itemText(index) for index in range(self.trigger.count())]:
            edit, text = self.edits["trigger"], self.trigger.currentText()
            with QSignalBlocker(edit):
                self.trigger.clear()
                self.trigger.addItems(summary.triggers)
                self.trigger.setCurrentIndex(-1)
                edit.setText(text)

    def done(self, result: int) -> None:
        self._typing.stop()
        self._start(None)
        super().done(result)
