"""The choices above the sweeps: how they are shown, and of which trials."""

from PySide6.QtCore import Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QLayout, QWidget

from stimrig.app.widgets.controls import ChoiceBox, column, row, tip
from stimrig.app.widgets.linked_plots import Scales
from stimrig.app.widgets.scale_bar import ScaleFields, tool_button

MODES = SINGLE, SUPERIMPOSED, STACKED, AVERAGED = "One sweep", "Superimposed", "Stacked", "Averaged"
SCOPES = CONDITION, BLOCK, SELECTION = "Condition", "Block", "Selection"
_ONE_ROW = 640  # pixels


class SweepControls(QWidget):
    """Two rows of small controls, or one where there is room."""

    #: Other sweeps are to be shown, or in another way.
    changed = Signal()

    def __init__(self, scales: Scales) -> None:
        super().__init__()
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.88)
        self.mode, self.scope = ChoiceBox(*MODES), ChoiceBox(*SCOPES)
        for choice, name, hint in (
            (
                self.mode,
                "How the sweeps are shown",
                "A stack has a row for each stimulus, the weakest lowest.",
            ),
            (self.scope, "Which sweeps are shown", "A condition is the trial's block and stimulus."),
        ):
            choice.setAccessibleName(name)
            choice.setMinimumWidth(50)
            choice.setMinimumContentsLength(9)
            choice.setMaximumWidth(130)
            tip(choice, f"{name}. {hint}")
        self.whole_page = tool_button("Enlarge", "Let the sweeps have the whole page (F11)")
        self.rectify = tool_button("Rectify", "Rectify each sweep about its mean before the stimulus")
        self.cursors = tool_button(
            "Cursors", "Two cursors. Drag one; or in a sweep press A or B, then ← or →."
        )
        self.fields = ScaleFields(scales)
        first = (self.mode, self.scope, self.whole_page)
        second = (self.rectify, self.cursors, *self.fields.buttons)
        self._rows = column(row(*first), row(*second, None))
        self._rows.addStretch(1)
        for part in (*first, *second):
            part.setFont(font)
            part.setFixedHeight(part.fontMetrics().height() + 8)
        self.whole_page.setMinimumWidth(self.whole_page.sizeHint().width())
        self.setLayout(column(self._rows, self.fields))
        for layout in self.findChildren(QLayout):
            layout.setSpacing(2)
        self.setContentsMargins(0, 0, 0, 2)
        self.scope.setEnabled(False)
        self.mode.currentTextChanged.connect(self._choose_mode)
        self.scope.currentTextChanged.connect(self.changed)
        self.rectify.toggled.connect(self.changed)

    @property
    def selecting(self) -> bool:
        """Whether the sweeps shown are those selected in the trial table."""
        return self.scope.isEnabled() and self.scope.currentText() == SELECTION

    def _choose_mode(self, mode: str) -> None:
        """A condition has one intensity, so a stack begins with the block."""
        self.scope.setEnabled(mode != SINGLE)
        if mode == STACKED and self.scope.currentText() == CONDITION:
            self.scope.setCurrentText(BLOCK)
        self.changed.emit()

    def resizeEvent(self, event: QResizeEvent) -> None:
        wide, direction = self.width() >= _ONE_ROW, QBoxLayout.Direction
        self._rows.setDirection(direction.LeftToRight if wide else direction.TopToBottom)
