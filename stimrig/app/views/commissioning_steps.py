"""The list of commissioning's steps, and the panel that shows the chosen one."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QFrame, QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from stimrig.app import theme
from stimrig.app.background.commissioning_job import StepGuide
from stimrig.app.views.commissioning_forms import EntryForm, NoticeCard, key_button, set_primary
from stimrig.app.views.commissioning_wiring import WiringForm
from stimrig.app.widgets.controls import Label, column, embolden, holding, row
from stimrig.app.widgets.forms import scroller
from stimrig.rig.commissioning import Standing, StepStatus

_TONES = {Standing.PASSED: "good", Standing.FAILED: "bad", Standing.LAPSED: "warning"}


def next_open(statuses: Sequence[StepStatus], taken: str = "") -> str | None:
    """The step to go on with. An optional one that was left out before the step `taken` comes last."""
    names = [each.step.name for each in statuses]
    earlier = names[: names.index(taken)] if taken in names else []
    waiting = [each.step for each in statuses if each.open]
    waiting.sort(key=lambda step: step.optional and step.name in earlier)
    return waiting[0].name if waiting else None


class StepList(QTreeWidget):
    def __init__(self) -> None:
        super().__init__()
        self._statuses: Sequence[StepStatus] = ()
        self.setHeaderLabels(["Step", "Result", "Date"])
        self.setRootIsDecorated(False)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setStyleSheet("QTreeView::item { padding: 3px 0; }")
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        theme.switch.changed.connect(self._colour)

    @property
    def chosen(self) -> str:
        place = self.currentIndex().row()
        return self._statuses[place].step.name if place >= 0 else ""

    def fill(self, statuses: Sequence[StepStatus], chosen: str) -> None:
        """Signals nothing."""
        self._statuses = statuses
        with QSignalBlocker(self):
            self.clear()
            for place, each in enumerate(statuses):
                date = str(each.record.date) if each.record else ""
                item = QTreeWidgetItem(self, [each.step.title, str(each.standing), date])
                if place == 0 or each.step.name == chosen:
                    self.setCurrentItem(item)
        self._colour()

    def _colour(self) -> None:
        for place, each in enumerate(self._statuses):
            if item := self.topLevelItem(place):
                item.setForeground(1, QColor(theme.now().tone(_TONES.get(each.standing, "muted"))))


class StepPanel(QWidget):
    """It keeps no form: one that is taken out stays as it was typed, for whoever holds it."""

    def __init__(self, act: Callable[[], object]) -> None:
        super().__init__()
        self.form: EntryForm | WiringForm | None = None
        self.title, self.standing = Label(), Label(wrap=True)
        embolden(self.title, 1.15)
        self.instructions, self.expected = Label(wrap=True), Label(wrap=True)
        self.error, self.action = NoticeCard(), key_button("", act, "primary")
        self._body, self.area = column(self.standing, self.instructions, self.expected, None), scroller()
        self.area.setWidget(holding(self._body))
        self.setLayout(column(self.title, self.area, self.error, row(None, self.action), grow=self.area))

    def present(
        self, title: str, instructions: str, form: EntryForm | WiringForm | None, action: str
    ) -> None:
        self.title.setText(title)
        for label, text in ((self.instructions, instructions), (self.standing, ""), (self.expected, "")):
            _fill(label, text)
        self.error.say("")
        self.action.setText(action)
        set_primary(self.action, True)
        self.action.setVisible(bool(action))
        if form is not self.form:
            if self.form:
                self._body.removeWidget(self.form)
                self.form.hide()
            self.form = form
            if form:
                self._body.insertWidget(3, form, 1000)
                form.show()

    def present_step(self, guide: StepGuide, form: EntryForm | WiringForm | None) -> None:
        status = guide.status
        if guide.refusal:
            action = ""
        elif form:
            action = "Save"
        else:
            action = "Start this step" if status.standing is Standing.TO_DO else "Take this step again"
        title = f"{status.step.title} (optional)" if status.step.optional else status.step.title
        self.present(title, guide.refusal or guide.instructions, form, action)
        _fill(self.expected, f"Expected: {guide.expected}" if guide.expected else "")
        set_primary(self.action, status.open)
        if status.record:
            _fill(self.standing, f"{status.standing.capitalize()}. {status.detail}")
            self.standing.toned(_TONES.get(status.standing, "muted"))

    def tab_stops(self) -> list[QWidget]:
        return [*(self.form.tab_stops() if self.form else ()), self.action]


def _fill(label: Label, text: str) -> None:
    label.setText(text)
    label.setVisible(bool(text))
