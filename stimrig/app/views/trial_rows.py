"""The trial table's rows, kept in order as trials arrive."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor

from stimrig.app import theme
from stimrig.app.session_model import SessionModel
from stimrig.app.views.trial_columns import DIRTY, TrialColumn, findings, trial_columns
from stimrig.app.widgets.controls import tooltip
from stimrig.record.events import Event, Exclusion
from stimrig.trial import Trial

Index = QModelIndex | QPersistentModelIndex
#: Which end a missing value goes to, the value, and the trial's place in the session, which settles ties.
SortKey = tuple[bool, Any, int]
_ROOT = QModelIndex()
_TEXT, _ALIGNMENT, _COLOUR, _TIP = (
    getattr(Qt.ItemDataRole, f"{name}Role").value
    for name in ("Display", "TextAlignment", "Foreground", "ToolTip")
)
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_TIME, _STATUS = 1, 3
_STEP = 100  # rows between two pauses, and the most that are inserted one by one
_KEPT_ROWS = 300


@lru_cache(1024)
def _natural(text: str) -> tuple[Any, ...]:
    """So that `block 2` comes before `Block 10`."""
    parts = re.split(r"([0-9]{1,18})", text.casefold())
    return tuple(int(part) if place % 2 else part for place, part in enumerate(parts))


class TrialModel(QAbstractTableModel):
    """Empty cells come last and equal ones stay in the session's order, whichever way it is sorted."""

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.session_model = session_model
        self.columns: list[TrialColumn] = []
        #: The column and whether it descends: as the rows stand, and as `follow` is to make them.
        self.sorting = self.wanted_sorting = (0, False)
        self._trials: list[Trial] = []
        #: By place in the session; and the same, rising.
        self._keys: list[SortKey] = []
        self._ranked: list[SortKey] = []
        self._cells: dict[int, tuple[list[str], QColor | None]] = {}
        self._analysis: object = None
        self._look: object = None
        #: How many exclusions and inclusions have come, and how many of them the rows show.
        self._heard = self._followed = 0
        self._units: dict[str, str] = {}
        self._scanned, self._durations, self._intensities = 0, False, False
        session_model.added.connect(self._hear)
        session_model.replaced.connect(self._scan_anew)

    def _hear(self, event: Event) -> None:
        if isinstance(event, Exclusion):
            self._heard += 1

    def _scan_anew(self) -> None:
        self._units, self._scanned, self._durations, self._intensities = {}, 0, False, False

    def _wanted(self) -> list[TrialColumn]:
        for trial in self.session_model.trials[self._scanned :]:
            self._scanned += 1
            self._durations |= bool(trial.duration)
            self._intensities |= trial.intensity is not None
            for name in trial.sweeps.keys() - self._units.keys():
                self._units[name] = trial.sweeps[name].unit
        return trial_columns(self.session_model, self._units, self._durations, self._intensities)

    def follow(self) -> Iterator[None]:
        """Catch up with the session, in steps."""
        analysis, columns = self.session_model.analysis, self._wanted()
        titles, old = [each.title for each in columns], [each.title for each in self.columns]
        asked = by, descending = self.wanted_sorting
        if titles != old:
            by, descending = (titles.index(old[by]), descending) if old and old[by] in titles else (0, False)
        heard, excluded = self._heard, self._heard != self._followed
        anew = analysis is not self._analysis or titles != old or asked != self.sorting
        anew |= excluded and by == _STATUS
        first = 0 if anew else len(self._trials)
        trials, keys = list(self.session_model.trials[first:]), []
        for place, trial in enumerate(trials, first):
            value = columns[by].known(trial)
            rank = _natural(value) if isinstance(value, str) else value or 0
            keys.append(((value is None) != descending, rank, -place if descending else place))
            if len(keys) % _STEP == 0:
                yield
        if self.wanted_sorting == asked:
            self.wanted_sorting = by, descending
        if anew or len(keys) > _STEP:
            self._reorder(columns, (by, descending), self._trials[:first] + trials, self._keys[:first] + keys)
        else:
            for trial, key in zip(trials, keys, strict=True):
                self._insert(trial, key)
        self._analysis, self._followed = analysis, heard
        if anew or excluded or self._look is not theme.now():
            self._look, self._cells = theme.now(), {}
            if self._trials:
                self.dataChanged.emit(self.index(0, 0), self.index(len(self._trials) - 1, len(columns) - 1))

    def _reorder(
        self, columns: list[TrialColumn], sorting: tuple[int, bool], trials: list[Trial], keys: list[SortKey]
    ) -> None:
        self.beginResetModel()
        self.columns, self.sorting, self._cells = columns, sorting, {}
        self._trials, self._keys, self._ranked = trials, keys, sorted(keys)
        self.endResetModel()

    def _insert(self, trial: Trial, key: SortKey) -> None:
        rank = bisect_left(self._ranked, key)
        row = len(self._ranked) - rank if self.sorting[1] else rank
        self.beginInsertRows(_ROOT, row, row)
        self._trials.append(trial)
        self._keys.append(key)
        self._ranked.insert(rank, key)
        self.endInsertRows()

    def trial(self, row: int) -> Trial:
        return self._trials[abs(self._ranked[-1 - row if self.sorting[1] else row][2])]

    def row(self, number: int) -> int | None:
        place = self.session_model.place_of(number)
        if place is None or place >= len(self._keys):
            return None
        rank = bisect_left(self._ranked, self._keys[place])
        return len(self._ranked) - 1 - rank if self.sorting[1] else rank

    def rowCount(self, parent: Index = _ROOT) -> int:
        return len(self._trials)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(self.columns)

    def _alignment(self, column: int) -> Qt.AlignmentFlag:
        if column == _TIME:
            return Qt.AlignmentFlag.AlignCenter
        return _LEFT if self.columns[column].words else _RIGHT

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _TEXT) -> Any:
        if role not in (_TEXT, _ALIGNMENT, _TIP) or orientation != Qt.Orientation.Horizontal:
            return None
        column = self.columns[section]
        if role == _ALIGNMENT:
            return self._alignment(section)
        if role == _TIP:
            return tooltip(f"{column.title}\nClick to sort, or press Alt+Up or Alt+Down in the column.")
        name, bracket, unit = column.title.rpartition(" (")
        arrow = ("▼" if self.sorting[1] else "▲") if section == self.sorting[0] else ""
        return f"{name}\n{arrow}({unit}" if bracket else f"{column.title}\n{arrow}"

    def data(self, index: Index, role: int = _TEXT) -> Any:
        if role == _ALIGNMENT:
            return self._alignment(index.column())
        if role not in (_TEXT, _COLOUR, _TIP):
            return None
        trial, session_model = self.trial(index.row()), self.session_model
        if role == _TIP or trial.number not in self._cells:
            if session_model.place_of(trial.number) is None:
                return None  # The replay has gone back, and `follow` is about to hear of it.
            if role == _TIP:
                reason = session_model.session.exclusions.get(trial.number)
                return tooltip(
                    reason
                    or findings(session_model.analysis, trial)
                    or session_model.analysis.block_label(trial.block)
                )
            if len(self._cells) > _KEPT_ROWS:
                del self._cells[next(iter(self._cells))]
            texts = [column.text(trial) for column in self.columns]
            tone = {"ok": "", DIRTY: "warning", "excluded": "muted"}.get(texts[_STATUS], "bad")
            self._cells[trial.number] = texts, QColor(theme.now().tone(tone)) if tone else None
        texts, colour = self._cells[trial.number]
        return texts[index.column()] if role == _TEXT else colour
