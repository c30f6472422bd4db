"""How the window's parts stand, and how the keyboard moves among them. Only the top bar never scrolls."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QMainWindow, QWidget

from stimrig.app import keyboard
from stimrig.app.panels.sidebar import Sidebar
from stimrig.app.placement import Placement
from stimrig.app.widgets.controls import GuardedButton, column, holding, row
from stimrig.app.widgets.scrolling import ScrollingHolder

_LEAST_SIZE = (800, 450)


class WindowFrame(QMainWindow):
    def lay_out(self, control_bar: QWidget, banner: QWidget, sidebar: Sidebar, pages: QWidget) -> None:
        self._parts, self._prompt = (sidebar, pages, control_bar, banner), sidebar.prompt
        self._side, self._side_width = ScrollingHolder(sidebar), sidebar.maximumWidth()
        sidebar.setMinimumWidth(1)
        body = row(self._side, pages, grow=pages)
        self.setCentralWidget(holding(column(control_bar, banner, body, margin=6, grow=body)))
        self.setMinimumSize(*_LEAST_SIZE)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.placement, self.focus_ring = Placement(self, control_bar), keyboard.FocusRing(self)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """In a small window the side column gives up a seventh, and it never takes more than two fifths."""
        wanted = min(self._side_width, max(self._side_width * 6 // 7, self.width() * 2 // 9))
        self._side.setFixedWidth(min(wanted, self.width() * 2 // 5))

    def focusNextPrevChild(self, forward: bool) -> bool:
        return keyboard.move_focus(self, forward)

    def focus_next_part(self) -> None:
        keyboard.focus_next_part(self._parts)

    def confirm(self) -> None:
        """While a question shows, this answers it, and never presses another button."""
        focus = self.focusWidget()
        if isinstance(focus, GuardedButton) and (
            self._prompt.isAncestorOf(focus) or not self._prompt.question
        ):
            focus.click()
        else:
            self._prompt.answer()
