"""The dialog that turns other programs' recordings into sessions, with a preview."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path

from PySide6.QtCore import QSignalBlocker, QSize, Qt, QTimer
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QTabWidget,
    QWidget,
)

from stimrig.app.background.import_job import ImportJob
from stimrig.app.dialogs.import_preview import ImportPlot
from stimrig.app.dialogs.import_report import describe, describe_folder, describe_outcomes, describe_progress
from stimrig.app.widgets.controls import choose_file, row
from stimrig.exchange.folders import FolderImport, find_recordings, holds_many, import_each
from stimrig.exchange.formats import file_filter
from stimrig.exchange.importing import preview, run_import
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Progress
from stimrig.exchange.summary import ImportSummary
from stimrig.presentation.formats import field_label
from stimrig.presentation.options import for_window

_TABS = {
    "Stimuli": ("trigger", "stimulus_at", "window", "log", "intensity", "duration"),
    "Signals": ("value", "unit", "rate", "span", "threshold", "dead_time"),
    "Tables and arrays": ("time", "sweep", "channel", "axes"),
}
_TYPING_MS, _POLL_MS = 400, 50
_FRAME = QSize(16, 48)  # room for the title bar and borders


def _unquoted(text: str) -> str:
    """A value as it is pasted from a message or a file manager."""
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def _button(text: str, action: Callable[[], None]) -> QPushButton:
    button = QPushButton(text)
    button.setAutoDefault(False)
    button.clicked.connect(action)
    return button


def _with_button(edit: QLineEdit, action: Callable[[], None]) -> QHBoxLayout:
    return row(edit, _button("Browse…", action), grow=edit)


class ImportDialog(QDialog):
    """Once it is accepted, `session_path` is the new session. After a folder it stays open."""

    def __init__(self, parent: QWidget | None = None, path: Path | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Import a recording")
        self.session_path: Path | None = None
        self._job: ImportJob | None = None
        self._writing: Path | None = None
        #: The recordings of the folder that is chosen; None for one recording.
        self._folder: FolderImport | None = None
        self._shown = 0
        self._typing = QTimer(self, singleShot=True, interval=_TYPING_MS)
        self._polling = QTimer(self, interval=_POLL_MS)
        self.file, self.out = QLineEdit(), QLineEdit()
        self.file.setPlaceholderText("a recording, or a folder of them")
        self.out_label = QLabel("&New session")
        self.out_label.setBuddy(self.out)
        self.file_button = _button("&File…", self._browse_file)
        self.folder_button = _button("F&older…", self._browse_folder)
        self.out_button = _button("Browse…", self._browse_out)
        self.trigger = QComboBox()
        self.trigger.setEditable(True)
        self.edits: dict[str, QLineEdit] = {}
        self.tabs = self._option_tabs()
        self.plot = ImportPlot()
        self.report = QPlainTextEdit(
            readOnly=True, placeholderText="Choose a recording to see what it holds."
        )
        self.report.setTabChangesFocus(True)
        self.bar = QProgressBar(textVisible=False)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.import_button = buttons.addButton("Import", QDialogButtonBox.ButtonRole.AcceptRole)
        self.import_button.setDefault(True)
        self.cancel_button = buttons.button(QDialogButtonBox.StandardButton.Cancel)
        self.cancel_button.setAutoDefault(False)
        self.import_button.setEnabled(False)
        self._lay_out(buttons)

        buttons.accepted.connect(self._import)
        buttons.rejected.connect(self._cancel)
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
                between = "commas" if name == "value" else "semicolons"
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
        label = QLabel("&Recording")
        label.setBuddy(self.file)
        paths.addRow(label, row(self.file, self.file_button, self.folder_button, grow=self.file))
        paths.addRow(self.out_label, row(self.out, self.out_button, grow=self.out))
        self.bar.setMaximumHeight(6)
        grid = QGridLayout(self)
        grid.addLayout(paths, 0, 0, 1, 2)
        grid.addWidget(self.tabs, 1, 0)
        grid.addWidget(self.plot, 1, 1)
        grid.addWidget(self.report, 2, 0, 1, 2)
        grid.addWidget(self.bar, 3, 0, Qt.AlignmentFlag.AlignVCenter)
        grid.addWidget(buttons, 3, 1)
        grid.setColumnStretch(0, 2)
        grid.setColumnStretch(1, 3)
        grid.setRowStretch(1, 3)
        grid.setRowStretch(2, 2)
        self.resize(QSize(1060, 660).boundedTo(self.screen().availableSize() - _FRAME))

    def _browse_file(self) -> None:
        choose_file(self, "Recording", file_filter(), lambda path: self.file.setText(str(path)))

    def _choose_folder(self, title: str, edit: QLineEdit) -> None:
        dialog = choose_file(self, title, "", lambda path: edit.setText(str(path)))
        dialog.setFileMode(QFileDialog.FileMode.Directory)

    def _browse_folder(self) -> None:
        self._choose_folder("Folder of recordings", self.file)

    def _browse_log(self) -> None:
        log = self.edits["log"]
        dialog = choose_file(self, "Log of intensities", "All (*)", lambda path: log.setText(str(path)))
        dialog.setDirectory(str(self._path().parent))

    def _browse_out(self) -> None:
        if self._many():
            self._choose_folder("Folder for the sessions", self.out)
            return
        name = self.out.text() or "session.h5"
        dialog = choose_file(self, "New session", "*.h5", lambda path: self.out.setText(str(path)), name)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # The import refuses a name that is taken.

    def _path(self) -> Path:
        return Path(_unquoted(self.file.text()))

    def _many(self) -> bool:
        try:
            return bool(self._path().name) and holds_many(self._path())
        except OSError:  # such as a name that is too long
            return False

    def _suggest_name(self) -> None:
        path, many = self._path(), self._many()
        self.out_label.setText("&New sessions in" if many else "&New session")
        if path.stem and not self.out.isModified():
            self.out.setText(str(path / "sessions" if many else path.parent / f"{path.stem}.h5"))

    def options(self) -> ImportOptions:
        texts = {name: _unquoted(edit.text()) for name, edit in self.edits.items()}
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
        folder = self._folder = FolderImport() if self._many() else None

        def look(report: Progress) -> ImportSummary:
            if folder is None:
                return preview(path, options, report)
            options.check()
            found = find_recordings([path], options)
            folder.recordings, folder.passed_over = found.recordings, found.passed_over
            return preview(next(iter(found.recordings)), options, report)

        if path.name:
            self._start(ImportJob(look))

    def _import(self) -> None:
        path, out, options = self._path(), Path(self.out.text().strip()), self.options()
        if not self.out.text().strip():
            self.report.setPlainText("Say where the import is to be saved.")
            self.out.setFocus()
            return
        folder = self._folder = replace(self._folder, outcomes=[]) if self._folder else None

        def write(report: Progress) -> ImportSummary:
            if folder is None:
                return run_import(path, out, options, progress=report)
            import_each(folder, out, options, progress=report)
            return ImportSummary()

        self._shown = -1
        self._set_writing(out)
        self._start(ImportJob(write))

    def _cancel(self) -> None:
        """A folder's import stops, and its summary stays in view."""
        if self._writing and self._folder and self._job:
            self._job.cancel()
        else:
            self.reject()

    def _set_writing(self, out: Path | None) -> None:
        self._writing = out
        self.cancel_button.setText("Cancel" if out or not self._folder else "Close")
        self.cancel_button.setFocus()
        for widget in (self.file, self.file_button, self.folder_button, self.out, self.out_button, self.tabs):
            widget.setEnabled(out is None)

    def _poll(self) -> None:
        job = self._job
        if job and job.result is None:
            self.bar.setRange(0, 100 if job.done else 0)
            self.bar.setValue(round(100 * job.done))
            if self._writing and self._folder and self._shown != len(self._folder.outcomes):
                self._shown = len(self._folder.outcomes)
                self._say(describe_progress(self._folder))
            return
        self._polling.stop()
        self.bar.setRange(0, 100)
        self.bar.reset()
        self._job = None
        if job and job.result:
            self._finished(job.result)

    def _say(self, text: str) -> None:
        path = self._path()
        text = text.replace(f"{path}{os.sep}", "") if self._folder else text.replace(str(path), path.name)
        self.report.setPlainText(for_window(text, self.edits, rig_hint=False))

    def _written(self, summary: ImportSummary) -> None:
        if not self._folder and not summary.problem:
            self.session_path = self._writing
            self.accept()
            return
        self._say(describe_outcomes(self._folder, summary.problem) if self._folder else summary.problem)
        self.import_button.setEnabled(True)
        self._set_writing(None)

    def _finished(self, summary: ImportSummary) -> None:
        if self._writing:
            self._written(summary)
            return
        several = self._folder if self._folder and self._folder.recordings else None
        self._say(describe_folder(several, summary) if several else describe(summary))
        self.import_button.setEnabled(bool(several) or not summary.problem)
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
