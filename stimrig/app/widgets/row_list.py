"""A list of rows of plain text, one of which can be chosen by a double click or Enter."""

import re
from collections.abc import Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent
from PySide6.QtWidgets import QFrame, QTreeWidget, QTreeWidgetItem

from stimrig.app import theme
from stimrig.app.widgets.controls import tooltip

_WIDEST = 36  # letters


def _in_order(text: str) -> list[tuple[str, int]]:
    """So that rat 2 comes before rat 10."""
    return [(words, int(digits or -1)) for words, digits in re.findall(r"(\D*)(\d{0,18})", text.casefold())]


class ListRow(QTreeWidgetItem):
    """`key` says what it stands for. Resting the pointer on a cell gives the `hint`, or its whole text."""

    def __init__(self, key: object, cells: Sequence[str], hint: str = "", tone: str = "") -> None:
        super().__init__([" ".join(cell.split()) for cell in cells])
        self.key, self._order = key, list(map(_in_order, cells))
        for place, cell in enumerate(cells):
            self.setToolTip(place, tooltip(hint or cell))
            if tone:
                self.setForeground(place, QColor(theme.now().tone(tone)))

    def __lt__(self, other: QTreeWidgetItem) -> bool:
        rows = self.treeWidget()
        place = rows.sortColumn() if rows else 0
        return isinstance(other, ListRow) and self._order[place] < other._order[place]


class RowList(QTreeWidget):
    #: Carries the row's key.
    chosen = Signal(object)

    def __init__(self, name: str, header: Sequence[str]) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setHeaderLabels(list(header))
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setAllColumnsShowFocus(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.itemDoubleClicked.connect(self.choose)

    @property
    def rows(self) -> list[ListRow]:
        items = map(self.topLevelItem, range(self.topLevelItemCount()))
        return [item for item in items if isinstance(item, ListRow)]

    def choose(self) -> None:
        if isinstance(row := self.currentItem(), ListRow):
            self.chosen.emit(row.key)

    def fit_columns(self) -> None:
        letter = self.fontMetrics().horizontalAdvance("0")
        for place in range(self.columnCount() - 1):
            self.resizeColumnToContents(place)
            self.setColumnWidth(place, min(self.columnWidth(place) + letter, _WIDEST * letter))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.choose()
        else:
            super().keyPressEvent(event)
