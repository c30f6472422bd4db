"""The buttons that lock linked plots' scales or let them go, and the fields in which they are typed."""

from collections.abc import Callable

from PySide6.QtWidgets import QLineEdit, QToolButton, QWidget

from stimrig.app.widgets.controls import ChoiceBox, Label, column, row, tip
from stimrig.app.widgets.linked_plots import LinkedPlot, Scales
from stimrig.errors import InputError
from stimrig.presentation.formats import capitalised
from stimrig.presentation.sweeps import read_scale, scale_text


def tool_button(text: str, hint: str, checkable: bool = True) -> QToolButton:
    """A small button that Tab reaches and Space presses. It may be squeezed in a narrow pane."""
    made = QToolButton()
    made.setText(text)
    made.setCheckable(checkable)
    made.setAccessibleName(text)
    made.setAccessibleDescription(hint)
    made.setMinimumWidth(24)
    tip(made, hint)
    return made


class ScaleFields(QWidget):
    """Hidden until the first of its `buttons`, which its owner places, is pressed."""

    def __init__(self, scales: Scales) -> None:
        super().__init__()
        self.scales = scales
        self.opener = tool_button("Scales", "Type the scales of time and amplitude")
        self.lock = tool_button("Lock", "Hold the scales as they are now")
        self.automatic = tool_button("Auto", "Let every scale follow the data again (Home)", checkable=False)
        self.buttons = (self.opener, self.lock, self.automatic)
        self.time, self.amplitude, self.channel = QLineEdit(), QLineEdit(), ChoiceBox()
        self.problem = Label(role="bad", wrap=True)
        for field, name, example, typed in (
            (self.time, "Time scale", "-2 ms to 20 ms", self._hold_time),
            (self.amplitude, "Amplitude scale", "± 5 mV, or -1 mV to 8 mV", self._hold_amplitudes),
        ):
            field.setAccessibleName(name)
            field.setMinimumWidth(40)
            tip(field, f"{name}, such as {example}; then Enter. Empty for automatic.")
            field.returnPressed.connect(lambda field=field, typed=typed: self._enter(field, typed))
        self.channel.setAccessibleName("Channel whose amplitude scale is typed")
        self.channel.setMinimumContentsLength(3)
        time = Label("Time", "muted")
        time.setMinimumWidth(self.channel.sizeHint().width())
        self.setLayout(column(row(time, self.time), row(self.channel, self.amplitude), self.problem))
        self.setMaximumWidth(420)
        self.problem.hide()
        self.hide()
        self.opener.toggled.connect(self._open)
        self.lock.toggled.connect(self._lock)
        self.automatic.clicked.connect(scales.release)
        self.channel.activated.connect(self._follow)
        scales.changed.connect(self._follow)
        self._follow()

    def _open(self, shown: bool) -> None:
        self.setVisible(shown)
        self.problem.hide()
        for field in (self.time, self.amplitude):
            field.setModified(False)
        self._follow()
        if shown:
            self.time.setFocus()
            self.time.selectAll()

    def _lock(self, locked: bool) -> None:
        if locked != self.scales.locked:
            (self.scales.lock if locked else self.scales.release)()

    @property
    def _plots(self) -> list[LinkedPlot]:
        return [plot for plot in self.scales.plots if not plot.isHidden()]

    @property
    def _chosen(self) -> list[LinkedPlot]:
        index = self.channel.currentIndex()
        return self._plots[index - 1 : index] if index > 0 else self._plots

    def _follow(self) -> None:
        """A field that is being edited is left alone."""
        self.lock.setChecked(self.scales.locked)
        self.automatic.setEnabled(self.scales.held)
        if self.isHidden() or not (plots := self._plots):
            return
        index = self.channel.currentIndex()
        self.channel.offer(["All", *(plot.title for plot in plots)], index if 0 < index <= len(plots) else 0)
        amplitudes = {scale_text(plot.shown_range(1), plot.unit) for plot in self._chosen}
        self.amplitude.setPlaceholderText("each its own")
        for field, text in (
            (self.time, scale_text(plots[0].shown_range(0), self.scales.time_unit)),
            (self.amplitude, amplitudes.pop() if len(amplitudes) == 1 else ""),
        ):
            if not field.isModified() and field.text() != text:
                field.setText(text)

    def _enter(self, field: QLineEdit, typed: Callable[[str], None]) -> None:
        try:
            typed(field.text().strip())
        except InputError as error:
            self.problem.setText(capitalised(str(error)))
            self.problem.show()
        else:
            self.problem.hide()
            field.setModified(False)
            self._follow()

    def _hold_time(self, text: str) -> None:
        self.scales.hold_time(read_scale(text, self.scales.time_unit) if text else None)

    def _hold_amplitudes(self, text: str) -> None:
        """Of several channels, those in another kind of unit keep their scale."""
        refusals = []
        for plot in self._chosen:
            try:
                self.scales.hold_amplitude(plot, read_scale(text, plot.unit) if text else None)
            except InputError as error:
                refusals.append(error)
        if refusals and len(refusals) == len(self._chosen):
            raise refusals[0]
