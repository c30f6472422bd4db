"""A small table with remarks beneath it, to stand beside a plot."""

from collections.abc import Sequence
from html import escape

from PySide6.QtGui import QTextOption
from PySide6.QtWidgets import QFrame, QTextBrowser

from stimrig.app import theme

#: Text, and its tone.
Toned = tuple[str, str]
_CELL = 'style="white-space: pre; padding-right: 7px"'


def _coloured(text: str, tone: str) -> str:
    return f'<span style="color: {theme.now().tone(tone)}">{escape(text)}</span>'


class Readout(QTextBrowser):
    """It can be scrolled and copied. What it is given is never read as markup."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setTabChangesFocus(True)
        self.setWordWrapMode(QTextOption.WrapMode.WordWrap)
        self.setMinimumSize(60, 20)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.88)
        self.setFont(font)
        self._markup = ""

    def present(
        self, headings: Sequence[str] = (), rows: Sequence[Sequence[Toned]] = (), notes: Sequence[Toned] = ()
    ) -> None:
        table = [[(heading, "muted") for heading in headings], *rows] if rows else []
        lines = ("".join(f"<td {_CELL}>{_coloured(*cell)}</td>" for cell in row) for row in table)
        markup = "".join(f"<tr>{line}</tr>" for line in lines)
        markup = f'<table width="98%" cellspacing="0">{markup}</table>' if markup else ""
        markup += "".join(f'<p style="margin: 2px 0 0 0">{_coloured(*note)}</p>' for note in notes)
        if markup != self._markup:
            place, self._markup = self.verticalScrollBar().value(), markup
            self.setHtml(markup)
            self.verticalScrollBar().setValue(place)
