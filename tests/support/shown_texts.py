"""Every text that a widget shows, and those among them that show a missing value."""

import re

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QComboBox,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QTextEdit,
    QWidget,
)

from stimrig.app.widgets.legend import SharedLegend
from stimrig.app.widgets.plot import Plot
from stimrig.app.widgets.reading_strip import ReadingStrip

#: Also a unit that has lost its number.
NO_VALUE = re.compile(r"(?<![A-Za-z])(nan|NaN|inf|None)(?![a-z]{3})|(^|[:,·] |[a-z] ) (mV|ms|V|J|A|µs)\b")
ROLES = (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole)


def texts(widget):
    yield widget.toolTip()
    if isinstance(widget, QLabel | QLineEdit | QAbstractButton | ReadingStrip):
        yield widget.text()
    elif isinstance(widget, QPlainTextEdit | QTextEdit):
        yield widget.toPlainText()
    elif isinstance(widget, QComboBox):
        yield from map(widget.itemText, range(widget.count()))
    elif isinstance(widget, SharedLegend):
        yield from (name for name, _, _ in widget.entries)
    elif isinstance(widget, Plot):
        yield from (widget.title, *(text for text, _ in widget.captions()), *(each[0] for each in widget.key))
        yield from (text for _, text in getattr(widget, "rows", ()))
        yield widget.explain() if widget.explain else ""
    elif isinstance(widget, QAbstractItemView) and (model := widget.model()):
        cells = (model.index(row, place) for row in range(model.rowCount()) for place in range(40))
        yield from (str(cell.data(role) or "") for cell in cells if cell.isValid() for role in ROLES)


def texts_in(holder):
    shown = [each for each in holder.findChildren(QWidget) if each.isVisibleTo(holder)]
    return {text for widget in shown for text in texts(widget)}


def assert_no_missing_value(holder):
    seen = texts_in(holder)
    assert len(seen) > 10 and [text for text in seen if NO_VALUE.search(text)] == []
