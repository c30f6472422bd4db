"""The trial table: sorting, selecting, copying, and excluding with a reason."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby

from PySide6.QtCore import QItemSelection, QItemSelectionModel, QModelIndex, Qt, QTimer
from PySide6.QtGui import QAction, QGuiApplication, QKeySequence, QResizeEvent
from PySide6.QtWidgets import QFrame, QHeaderView, QLineEdit, QTableView

from stimrig.app.session_model import SessionModel
from stimrig.app.undo import trials_text
from stimrig.app.views.base import View
from stimrig.app.views.trial_columns import spreadsheet_line
from stimrig.app.views.trial_rows import TrialModel
from stimrig.app.widgets.controls import Line, button, column, row
from stimrig.presentation.events import stimulus
from stimrig.presentation.formats import labelled
from stimrig.trial import Trial

_SELECT = QItemSelectionModel.SelectionFlag
_BLOCK = 2  # the column that takes the spare room
_PADDING = 8
_COPIED_AT_ONCE = 100


class TrialTable(View):
    """It only asks for an exclusion; the table changes once that is recorded."""

    patience = 60

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.model = TrialModel(session_model)
        self.table = self._table()
        self.caption = Line(role="heading")
        self.newest = button("Follow the newest", lambda: session_model.select(None), hint="Ctrl+End")
        self.reason = QLineEdit(placeholderText="Reason for excluding (Ctrl+E)", maxLength=500)
        self.reason.setAccessibleName("Reason for excluding")
        self.reason.setFixedWidth(200)
        self.reason.returnPressed.connect(lambda: None if self._all_excluded else self.toggle())
        self.reason.textEdited.connect(self.hold)
        self.exclude = button(
            "Exclude", self.toggle, hint="Takes the trials out of the fits. Their data stay."
        )
        self._following = False
        #: The session model's trial and selection, as the table last showed them; and the current column.
        self._shown: object = None
        self._column = 0
        self._counted: tuple[object, int] = (None, 0)
        self.model.modelReset.connect(self._reset)
        self.model.rowsInserted.connect(self._keep_in_view)
        bar = row(self.caption, self.newest, self.reason, self.exclude, grow=self.caption)
        self.setLayout(column(bar, self.table))

    def _table(self) -> QTableView:
        table = QTableView(showGrid=False, wordWrap=False)
        table.setAccessibleName("Trials")
        table.setTabKeyNavigation(False)
        table.setModel(self.model)
        table.setFrameShape(QFrame.Shape.NoFrame)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QTableView.SelectionMode.ExtendedSelection)
        table.setVerticalScrollMode(QTableView.ScrollMode.ScrollPerItem)
        table.setMinimumHeight(6 * self.fontMetrics().height())  # The headings, two rows and a scroll bar.
        side, top = table.verticalHeader(), table.horizontalHeader()
        side.hide()
        side.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        side.setMinimumSectionSize(1)
        side.setDefaultSectionSize(self.fontMetrics().height() + 4)
        top.setHighlightSections(False)
        top.setStyleSheet("QHeaderView::section { padding: 2px; }")
        # With the table's own, the header asks every row whether it is selected each time it is painted.
        top.setSelectionModel(QItemSelectionModel(self.model, top))
        top.sectionClicked.connect(lambda by: self.sort(by, self.model.wanted_sorting == (by, False)))
        table.selectionModel().selectionChanged.connect(self._chosen)
        table.selectionModel().currentChanged.connect(self._chosen)
        table.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        for text, keys, command in (
            ("&Copy", "Ctrl+C", self.copy),
            ("Select &all", "Ctrl+A", table.selectAll),
            ("&Exclude or include", "", self.begin),
            ("Sort by this column, &rising", "Alt+Up", lambda: self.sort(self._column, False)),
            ("Sort by this column, &falling", "Alt+Down", lambda: self.sort(self._column, True)),
        ):
            action = QAction(text, table)
            action.setShortcut(QKeySequence(keys))
            action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
            action.triggered.connect(lambda _=False, command=command: command())
            table.addAction(action)
        return table

    def sort(self, by: int, descending: bool) -> None:
        self.model.wanted_sorting, self._column = (by, descending), by
        self.refresh()

    def _selected_rows(self) -> list[int]:
        selection = self.table.selectionModel().selection()
        ranges = map(selection.at, range(selection.count()))
        return sorted({at for each in ranges for at in range(each.top(), each.bottom() + 1)})

    def _chosen(self) -> None:
        if self._following:
            return
        rows, current = self._selected_rows(), self.table.currentIndex()
        self._column = max(current.column(), 0)
        if rows:
            number = self.model.trial(current.row() if current.row() in rows else rows[-1]).number
            self.session_model.select(number, (self.model.trial(at).number for at in rows))
            self._shown = self.session_model.selected_numbers, number

    def _reset(self) -> None:
        self._shown = None
        self._fit_columns()

    def _keep_in_view(self, _: QModelIndex, first: int) -> None:
        """A row that arrives above those in view does not push them down."""
        bar = self.table.verticalScrollBar()
        if first <= bar.value() and bar.value():
            bar.setMaximum(bar.maximum() + 1)
            bar.setValue(bar.value() + 1)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit_columns()

    def _fit_columns(self) -> None:
        advance = self.fontMetrics().horizontalAdvance
        digit = advance("0")
        widths = [
            round(max(min(advance(each.title.partition(" (")[0]), 16 * digit), each.digits * digit))
            + _PADDING
            for each in self.model.columns
        ]
        spare = max(self.width() - self.table.verticalScrollBar().sizeHint().width() - sum(widths) - 2, 0)
        for_block = min(spare, 14 * digit)
        for place, width in enumerate(widths):
            share = min((spare - for_block) // len(widths), 3 * digit)
            self.table.setColumnWidth(place, width + share + (for_block if place == _BLOCK else 0))

    @property
    def _all_excluded(self) -> bool:
        numbers = self.session_model.selected_numbers
        return bool(numbers) and len(self.session_model.excluded(numbers)) == len(numbers)

    def hold(self) -> None:
        """Keep the selection where it is, so that a new trial does not take the reason meant for this one."""
        if self.session_model.trial:
            self.session_model.chosen = self.session_model.trial.number
            self.session_model.changed.emit()

    def begin(self) -> None:
        """From the keyboard: ask for the reason, or put excluded trials back."""
        if self._all_excluded:
            self.toggle()
        else:
            self.hold()
            self.reason.setFocus()

    def toggle(self) -> None:
        if not (numbers := self.session_model.selected_numbers):
            return
        if self._all_excluded:
            self.session_model.exclude(numbers, excluded=False)
        elif reason := self.reason.text().strip():
            self.session_model.exclude(numbers, reason)
            self.reason.clear()
            self.table.setFocus()
        else:
            self.begin()
            self.session_model.say(f"Type the reason for excluding {trials_text(numbers)}, then press Enter.")

    def copy(self) -> None:
        """The selected rows as they are sorted, under their headings."""
        lines = [spreadsheet_line([*(each.title for each in self.model.columns), "Reason for excluding"])]
        self._copy_on(self.analysis, [self.model.trial(at) for at in self._selected_rows()], lines)

    def _copy_on(self, analysis: object, trials: list[Trial], lines: list[str]) -> None:
        if analysis is not self.analysis:
            self.session_model.say("Nothing was copied, for the analysis changed meanwhile.", "warning")
            return
        for trial in trials[len(lines) - 1 :][:_COPIED_AT_ONCE]:
            cells = [each.copied(trial) for each in self.model.columns]
            lines.append(spreadsheet_line([*cells, self.session.exclusions.get(trial.number, "")]))
        if len(lines) <= len(trials):
            QTimer.singleShot(0, self, partial(self._copy_on, analysis, trials, lines))
        elif trials:
            QGuiApplication.clipboard().setText("".join(lines))
            if len(trials) > _COPIED_AT_ONCE:
                self.session_model.say(f"{len(trials)} trials are copied.")

    def draw(self) -> Iterator[None]:
        sorting = self.model.sorting
        steps = self.model.follow()
        while True:
            self._following = True  # Rows that move change Qt's selection, but not the user's.
            ended = next(steps, True)
            self._following = False
            if ended:
                break
            yield
        self._show_selection()
        if self.model.sorting != sorting and self.model.sorting != (0, False):
            self.table.scrollToTop()
        self._describe()
        yield

    def _show_selection(self) -> None:
        session_model, model, table = self.session_model, self.model, self.table
        trial, numbers = session_model.trial, session_model.selected_numbers
        if trial is None or self._shown == (numbers, trial.number):
            return
        if (current := model.row(trial.number)) is None:
            return
        self._shown, selection, last = (numbers, trial.number), QItemSelection(), model.columnCount() - 1
        rows = sorted(at for at in map(model.row, numbers) if at is not None)
        for _, pairs in groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
            run = [at for _, at in pairs]
            selection.select(model.index(run[0], 0), model.index(run[-1], last))
        self._following = True
        # In a table sorted by anything else, the newest trial would drag the view to and fro.
        table.setAutoScroll(session_model.chosen is not None or model.sorting[0] == 0)
        table.selectionModel().setCurrentIndex(
            model.index(current, min(self._column, last)), _SELECT.NoUpdate
        )
        table.selectionModel().select(selection, _SELECT.ClearAndSelect)
        table.setAutoScroll(True)
        self._following = False

    def _describe(self) -> None:
        session_model = self.session_model
        trial, numbers, words = session_model.trial, session_model.selected_numbers, ""
        basis = numbers, session_model.history.moves, len(self.session.exclusions), self.analysis
        if self._counted[0] != basis:
            self._counted = basis, len(session_model.excluded(numbers))
        excluded = self._counted[1]
        if trial:
            given = stimulus(trial, self.analysis.header.intensity_unit)
            words = labelled(f"Trial {trial.number}", ", ".join(given))
            if (status := self.analysis.status(trial.number)) != "ok":
                words += f" – {status} {self.session.exclusions.get(trial.number, '')}"
        if len(numbers) > 1:
            some = f", {excluded} of them excluded" if excluded else ""
            words = f"{len(numbers)} trials selected{some} · {words}"
        self.caption.setText(words)
        self.newest.setVisible(session_model.chosen is not None)
        back = bool(numbers) and excluded == len(numbers)
        count = len(numbers) if back else len(numbers) - excluded
        self.exclude.setText(("Include" if back else "Exclude") + (f" {count}" if len(numbers) > 1 else ""))
        self.exclude.setEnabled(trial is not None)
