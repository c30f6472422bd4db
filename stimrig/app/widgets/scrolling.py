"""A holder that scrolls where its content does not fit, so that no page sets the window's least size."""

from PySide6.QtCore import QSize
from PySide6.QtWidgets import QFrame, QScrollArea, QWidget

from stimrig.app.widgets.controls import column


class _Content(QWidget):
    def heightForWidth(self, width: int) -> int:
        """With a wrapped label inside, Qt would scroll as soon as the preferred height did not fit."""
        return self.minimumSizeHint().height()


class ScrollingHolder(QScrollArea):
    """Put the content into `box`."""

    def __init__(self, *content: QWidget) -> None:
        super().__init__(widgetResizable=True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.box, inner = column(*content), _Content()
        inner.setLayout(self.box)
        self.setWidget(inner)

    def minimumSizeHint(self) -> QSize:
        return QSize(1, 1)
