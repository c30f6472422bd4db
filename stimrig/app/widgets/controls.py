"""Small parts. Qt reads markup in labels and tooltips and mnemonics in buttons; these never do."""

import html
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QRectF, QSignalBlocker, Qt
from PySide6.QtGui import QColor, QKeyEvent, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QSplitter,
    QSplitterHandle,
    QToolTip,
    QVBoxLayout,
    QWidget,
)

from stimrig.app import theme
from stimrig.app.widgets.file_chooser import FileChooser

Box = TypeVar("Box", bound=QBoxLayout)
Part = QWidget | QLayout | None


class Label(QLabel):
    """Plain text. `role` is `muted`, `heading` or nothing."""

    def __init__(self, text: str = "", role: str = "", wrap: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setText(text)
        self.setWordWrap(wrap)
        self.tone = role
        if role == "heading":
            embolden(self)
        theme.switch.changed.connect(self._colour)
        self._colour()

    def toned(self, tone: str) -> None:
        if tone != self.tone:
            self.tone = tone
            self._colour()

    def _colour(self) -> None:
        self.setStyleSheet(f"QLabel {{ color: {theme.now().tone(self.tone)}; }}")


class Line(Label):
    """One line that is cut short where it does not fit, and so never widens the window."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__(text, role)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(self.fontMetrics().height() + 2)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.now().tone(self.tone)))
            text = " ".join(self.text().split())
            shown = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, self.width())
            painter.drawText(self.rect(), self.alignment(), shown)


class Card(QWidget):
    """A rounded panel, tinted if it has a tone."""

    def __init__(self) -> None:
        super().__init__()
        self.tone = ""

    def toned(self, tone: str) -> None:
        self.tone = tone
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        colours = theme.now()
        edge = colours.tone(self.tone) if self.tone in theme.TONES else None
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(edge or colours.surface))
            painter.setBrush(QColor(colours.tint(edge) if edge else colours.surface))
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 4, 4)


class ChoiceBox(QComboBox):
    """A drop-down list that a wheel passing over it does not change."""

    def __init__(self, *items: str) -> None:
        super().__init__()
        self.addItems(items)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()

    def offer(self, items: list[str], index: int) -> None:
        """Show these items with one chosen, and signal nothing."""
        with QSignalBlocker(self):
            if items != [self.itemText(place) for place in range(self.count())]:
                self.clear()
                self.addItems(items)
            self.setCurrentIndex(index)


def embolden(widget: QWidget, scale: float = 1.0) -> None:
    font = widget.font()
    font.setBold(True)
    font.setPointSizeF(font.pointSizeF() * scale)
    widget.setFont(font)


def literal(text: str) -> str:
    """`text` for a button, tab or menu, where & would mark a mnemonic."""
    return text.replace("&", "&&")


def tooltip(text: str) -> str:
    """`text` for a tooltip, which Qt would otherwise read as markup if it looked so."""
    return f'<p style="white-space: pre-wrap">{html.escape(text)}</p>' if text else ""


def tip(widget: QWidget, text: str) -> None:
    widget.setToolTip(tooltip(text))


_PRESSING = (Qt.Key.Key_Space, Qt.Key.Key_Select, Qt.Key.Key_Return, Qt.Key.Key_Enter)


class _Button(QPushButton):
    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() not in _PRESSING:
            super().keyPressEvent(event)
        elif not event.isAutoRepeat():
            self.click()


class GuardedButton(QPushButton):
    """It arms, runs, answers or fires, so no single key presses it. The window's Ctrl+Enter does."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in _PRESSING:
            QToolTip.showText(self.mapToGlobal(self.rect().bottomLeft()), "Press Ctrl+Enter", self)
        else:
            super().keyPressEvent(event)


def button(
    text: str, action: Callable[[], object], role: str = "", hint: str = "", guarded: bool = False
) -> QPushButton:
    """Tab reaches it, but a click leaves the focus where it was. `role` is `primary` or `danger`."""
    made = (GuardedButton if guarded else _Button)(literal(text))
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if not any(letter.isalpha() for letter in text):
        made.setAccessibleName(hint)
    made.setAutoDefault(False)
    made.setProperty("role", role)
    made.clicked.connect(lambda: action())
    tip(made, hint)
    return made


def _filled(box: Box, parts: tuple[Part, ...], margin: int, grow: Part) -> Box:
    box.setContentsMargins(margin, margin, margin, margin)
    box.setSpacing(6)
    for part in parts:
        if part is None:
            box.addStretch(1)
        elif isinstance(part, QLayout):
            box.addLayout(part, int(part is grow))
        else:
            box.addWidget(part, int(part is grow))
    return box


def row(*parts: Part, margin: int = 0, grow: Part = None) -> QHBoxLayout:
    """Side by side. None is a stretch, and `grow` is the part that takes spare room."""
    return _filled(QHBoxLayout(), parts, margin, grow)


def column(*parts: Part, margin: int = 0, grow: Part = None) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, margin, grow)


def holding(layout: QLayout, widget: QWidget | None = None) -> QWidget:
    widget = widget or QWidget()
    widget.setLayout(layout)
    return widget


class _Handle(QSplitterHandle):
    """The arrow keys move it."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if self.orientation() == Qt.Orientation.Horizontal:
            place, steps = self.x(), {Qt.Key.Key_Left: -20, Qt.Key.Key_Right: 20}
        else:
            place, steps = self.y(), {Qt.Key.Key_Up: -20, Qt.Key.Key_Down: 20}
        if step := next((step for key, step in steps.items() if key == event.key()), 0):
            self.moveSplitter(place + step)
        else:
            super().keyPressEvent(event)


class _Splitter(QSplitter):
    def createHandle(self) -> QSplitterHandle:
        handle = _Handle(self.orientation(), self)
        handle.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        handle.setAccessibleName("Divider")
        return handle


def splitter(name: str, parts: dict[QWidget, int], vertical: bool = False) -> QSplitter:
    """Parts with their shares. The window remembers the position under `name`."""
    made = _Splitter(Qt.Orientation.Vertical if vertical else Qt.Orientation.Horizontal)
    made.setObjectName(name)
    made.setHandleWidth(6)
    for index, (part, share) in enumerate(parts.items()):
        made.addWidget(part)
        made.setStretchFactor(index, share)
    made.setProperty("shares", [100 * share for share in parts.values()])
    made.setSizes(made.property("shares"))
    return made


def choose_file(
    parent: QWidget, title: str, patterns: str, then: Callable[[Path], object], save: str | None = None
) -> QFileDialog:
    """Ask for a file to open, or with a suggested name for one to `save`; replacing one is confirmed.

    The dialog is Qt's own and blocks nothing, so that Esc and the stop button go on working.
    """
    dialog = FileChooser(parent, title, patterns)
    if save is None:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    else:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(Path(save).suffix)
        dialog.selectFile(save)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.show()
    return dialog
