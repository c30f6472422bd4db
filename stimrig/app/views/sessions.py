"""The Sessions page: a folder's sessions, to open one or to report on several."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QSettings, Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QAbstractItemView, QFileDialog, QLineEdit, QWidget

from stimrig.app.session_model import SessionModel
from stimrig.app.widgets.controls import ChoiceBox, Label, Line, button, column, row
from stimrig.app.widgets.row_list import ListRow, RowList
from stimrig.presentation.formats import date
from stimrig.record.summary import IN_USE, UNREADABLE, SessionSummary, session_files, summarise
from stimrig.units import counted

_HEADER = ("Animal", "Date", "Protocol", "Outcome", "File")
_FOLDER, _JOB = "sessions_folder", "sessions"
#: Files read in one job, so that the first rows come soon and no other job waits long.
_BATCH = 40
_TONES = {
    UNREADABLE: "muted",
    IN_USE: "accent",
    "fault": "bad",
    "crashed": "bad",
    "finished": "",
    "imported": "",
}


def _summaries(paths: list[Path]) -> list[SessionSummary]:
    return list(map(summarise, paths))


class SessionsPage(QWidget):
    """The folder is read in the worker's process, each time the page comes into view."""

    opening = Signal(Path)
    #: Carries the paths of a cohort's sessions.
    reporting = Signal(list)

    def __init__(self, session_model: SessionModel, settings: QSettings) -> None:
        super().__init__()
        self._jobs, self._settings = session_model.jobs, settings
        self._found: dict[Path, SessionSummary] = {}
        self._listed: Path | None = None
        #: How many files are still to be read; None before the folder has been listed.
        self._left: int | None = 0
        self._problem = ""
        self.folder = QLineEdit()
        self.folder.setAccessibleName("Folder")
        self.folder.returnPressed.connect(lambda: self.take(Path(self.folder.text().strip()).expanduser()))
        self.browse = button("Choose…", self._ask_for_folder, hint="List another folder")
        self.again = button("Refresh", self.refresh, hint="Read the folder again")
        self.list = RowList("Sessions", _HEADER)
        self.list.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.list.setSortingEnabled(True)
        self.list.chosen.connect(self.opening)
        self.list.itemSelectionChanged.connect(self._describe)
        self.order = ChoiceBox(*_HEADER)
        self.order.setAccessibleName("Sort by")
        self.order.setMinimumContentsLength(8)
        self.order.activated.connect(self._sort)
        self.list.header().sortIndicatorChanged.connect(self.order.setCurrentIndex)
        self._sort(_HEADER.index("Date"))
        self.words = Line(role="muted")
        self.open = button("Open", self.list.choose, "primary", "Replay the session (Enter)")
        self.cohort = button(
            "Cohort report…",
            lambda: self.reporting.emit(self._chosen()),
            hint="One report of the selected sessions. Ctrl or Shift selects several",
        )
        top = row(Label("Folder"), self.folder, self.browse, self.again, grow=self.folder)
        bottom = row(Label("Sort by"), self.order, self.words, self.cohort, self.open, grow=self.words)
        self.setLayout(column(top, self.list, bottom, margin=6, grow=self.list))
        self._describe()

    @property
    def busy(self) -> bool:
        return self._left != 0

    def showEvent(self, event: QShowEvent) -> None:
        if not event.spontaneous():
            self.refresh()

    def take(self, folder: Path) -> None:
        self._settings.setValue(_FOLDER, str(folder.absolute()))
        self.refresh()

    def refresh(self) -> None:
        """Until a folder is chosen, it is the one in which the last session was recorded."""
        folder = Path(str(self._settings.value(_FOLDER) or self._settings.value("folder", ""))).absolute()
        self.folder.setText(str(folder))
        if folder != self._listed:
            self._keep([])
        self._listed, self._left, self._problem = folder, None, ""
        self._jobs.forget(_JOB)
        self._jobs.submit(_JOB, session_files, folder, done=self._begin, failed=self._refused, late=True)
        self._describe()

    def _ask_for_folder(self) -> None:
        dialog = QFileDialog(self.window())
        dialog.setOptions(QFileDialog.Option.DontUseNativeDialog | QFileDialog.Option.ReadOnly)
        dialog.setWindowTitle("Choose the folder of the sessions")
        dialog.setFileMode(QFileDialog.FileMode.Directory)
        dialog.setDirectory(self.folder.text())
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda name: self.take(Path(name)))
        dialog.show()

    def _refused(self, message: str) -> None:
        self._problem = message
        self._begin([])

    def _begin(self, paths: list[Path]) -> None:
        self._keep(paths)
        self._read(paths, _BATCH)

    def _keep(self, paths: list[Path]) -> None:
        """The other rows go. Those that stay keep their selection."""
        wanted = set(paths)
        self._found = {path: summary for path, summary in self._found.items() if path in wanted}
        for each in reversed(self.list.rows):
            if each.key not in wanted:
                self.list.takeTopLevelItem(self.list.indexOfTopLevelItem(each))

    def _read(self, paths: list[Path], batch: int) -> None:
        self._left = len(paths)
        if paths:
            done, failed = partial(self._show, paths[batch:]), partial(self._failed, paths, batch)
            self._jobs.submit(_JOB, _summaries, paths[:batch], done=done, failed=failed, late=True)
        self._describe()

    def _failed(self, paths: list[Path], batch: int, message: str) -> None:
        """A file that ends the reader's process is found by halving, and costs only its own row."""
        if batch > 1:
            self._read(paths, batch // 2)
        else:
            self._show(paths[1:], [SessionSummary(paths[0], UNREADABLE, message)])

    def _show(self, rest: list[Path], summaries: list[SessionSummary]) -> None:
        new = {each.path: each for each in summaries if each != self._found.get(each.path)}
        self._keep([path for path in self._found if path not in new])
        self._found |= new
        self.list.addTopLevelItems([self._row(each) for each in new.values()])
        if new:
            self.list.fit_columns()
        self._read(rest, _BATCH)

    def _row(self, summary: SessionSummary) -> ListRow:
        protocol = summary.protocol + (" (simulated)" if summary.simulated else "")
        cells = (summary.animal, date(summary.created), protocol, summary.outcome, summary.path.name)
        return ListRow(summary.path, cells, summary.remark, _TONES.get(summary.outcome, "warning"))

    def _sort(self, place: int) -> None:
        newest_first = _HEADER[place] == "Date"
        order = Qt.SortOrder.DescendingOrder if newest_first else Qt.SortOrder.AscendingOrder
        self.list.sortByColumn(place, order)

    def _selected(self) -> list[SessionSummary]:
        keys = {each.key for each in self.list.selectedItems() if isinstance(each, ListRow)}
        return [summary for path, summary in self._found.items() if path in keys]

    def _chosen(self) -> list[Path]:
        """The selected sessions that can be read, the earliest first."""
        readable = (each for each in self._selected() if each.outcome != UNREADABLE)
        return [each.path for each in sorted(readable, key=lambda each: each.created)]

    def _describe(self) -> None:
        selected, chosen = self._selected(), len(self._chosen())
        self.open.setEnabled(len(selected) == chosen == 1)
        self.cohort.setEnabled(chosen > 1)
        words = counted(len(self._found), "file") if self._found else "This folder holds no sessions"
        if self.busy:
            words = f"Reading {counted(self._left, 'file')}…" if self._left else "Reading…"
        elif len(selected) == 1 and selected[0].remark:
            words = selected[0].remark
        elif len(selected) > 1:
            skipped = len(selected) - chosen
            words = f"{chosen} selected" + (f", without {skipped} unreadable" if skipped else "")
        self.words.toned("bad" if self._problem else "muted")
        self.words.setText(self._problem or words)
