"""The window's tabs. Each page is made when first needed, so that the window is up before its plots load."""

import pkgutil
from collections.abc import Iterator
from typing import TYPE_CHECKING

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QTabWidget, QWidget

from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.scrolling import ScrollingHolder
from stimrig.record.events import BlockStarted, Event, Started

if TYPE_CHECKING:
    from stimrig.app.views.commissioning import CommissioningPage
    from stimrig.app.views.experiment import ExperimentPage
    from stimrig.app.views.trial_table import TrialTable

PAGES = {
    "Experiment": "stimrig.app.views.experiment:ExperimentPage",
    "Monitor": "stimrig.app.views.monitor:MonitorView",
    "Model": "stimrig.app.views.model:ModelView",
}
COMMISSIONING, SESSIONS, NOTEBOOK = "Commissioning", "Sessions", "Notebook"
#: Views that only some sessions need. Each gets a tab once its `suits` says so.
OPTIONAL_VIEWS = ("stimrig.app.views.bench:BenchView", "stimrig.app.views.micro_coil:MicroCoilView")
#: Loaded in a thread once the window is up, rather than in the middle of a run.
_LATER = (
    "stimrig.launch.prepare",
    "stimrig.launch.client",
    "stimrig.analysis.adaptive.mmax_reference",
    "stimrig.analysis.adaptive.single",
    "scipy.special",
)


def load_commissioning() -> type["CommissioningPage"]:
    from stimrig.app.views.commissioning import CommissioningPage

    return CommissioningPage


def preload() -> None:
    for name in (*PAGES.values(), *OPTIONAL_VIEWS, *_LATER):
        pkgutil.resolve_name(name)


class Pages(QTabWidget):
    made = Signal(View)

    def __init__(self, session_model: SessionModel, setup: QWidget) -> None:
        super().__init__()
        self.session_model = session_model
        self.views: dict[str, View] = {}
        titles = ("Set-up", SESSIONS, COMMISSIONING, "Experiment", "Monitor", NOTEBOOK, "Model")
        self._holders = {title: ScrollingHolder() for title in titles}
        self.hold("Set-up", setup)
        self.commissioning: CommissioningPage | None = None
        #: Whether the open session is a step of commissioning, whose page then stays in view.
        self._checking = False
        self._suited: set[str] = set()
        self.tabBar().setAccessibleName("Pages")
        for title, holder in self._holders.items():
            self.addTab(holder, title)
        self.currentChanged.connect(self._make_current)
        session_model.added.connect(self._heard)

    @property
    def title(self) -> str:
        return self.tabText(self.currentIndex())

    @property
    def experiment(self) -> "ExperimentPage":
        from stimrig.app.views.experiment import ExperimentPage

        page = self.view("Experiment")
        assert isinstance(page, ExperimentPage)
        return page

    @property
    def _trials(self) -> "TrialTable":
        return self.experiment.trials

    def view(self, title: str) -> View:
        if title not in self.views:
            self._place(pkgutil.resolve_name(PAGES[title])(self.session_model))
        return self.views[title]

    def _make_current(self) -> None:
        if self.title in PAGES:
            self.view(self.title)

    def _place(self, view: View) -> None:
        if view.title not in self._holders:
            self._holders[view.title] = ScrollingHolder()
            self.insertTab(self.count() - 1, self._holders[view.title], view.title)
        self.views[view.title] = view
        layout = self._holders[view.title].box
        layout.setContentsMargins(0, 6, 0, 0)
        layout.addWidget(view)
        self.made.emit(view)

    def hold(self, title: str, page: QWidget) -> None:
        self._holders[title].box.addWidget(page)

    def add_commissioning(self, page: "CommissioningPage") -> None:
        self.commissioning, holder = page, self._holders[COMMISSIONING]
        holder.box.addWidget(page)
        self.setTabVisible(self.indexOf(holder), not self.session_model.rig_open)

    def go(self, title: str) -> None:
        if self.isTabVisible(self.indexOf(self._holders[title])):
            self.setCurrentWidget(self._holders[title])

    def go_to_tab(self, place: int) -> None:
        for title in list(self.shown())[place : place + 1]:
            self.go(title)

    def exclude_trial(self) -> None:
        self.go("Experiment")
        if self._trials.isHidden():
            self.experiment.sweeps.controls.whole_page.setChecked(False)
        self._trials.begin()

    def shown(self) -> Iterator[str]:
        return (self.tabText(index) for index in range(self.count()) if self.isTabVisible(index))

    def arrange(self, checking: bool = False) -> None:
        """For a session that has just been opened or closed. If `checking`, it is a commissioning step."""
        rig_open, opened = self.session_model.rig_open, self.session_model.opened
        wanted = {"Set-up": not rig_open, "Experiment": rig_open or opened, "Monitor": rig_open}
        wanted |= {SESSIONS: not rig_open, NOTEBOOK: wanted["Experiment"] and not checking}
        wanted[COMMISSIONING] = self.commissioning is not None and (checking or not rig_open)
        self._checking = checking
        self._suited.clear()
        with QSignalBlocker(self):
            for title, holder in self._holders.items():
                self.setTabVisible(self.indexOf(holder), wanted.get(title, title == "Model"))
            usual = "Experiment" if wanted["Experiment"] else "Set-up"
            self.go(COMMISSIONING if checking else usual)
        self.currentChanged.emit(self.currentIndex())
        if opened:
            self._add_optional()

    def _heard(self, event: Event) -> None:
        if isinstance(event, Started | BlockStarted):
            self._add_optional()

    def _add_optional(self) -> None:
        for kind in map(pkgutil.resolve_name, OPTIONAL_VIEWS):
            if kind.title not in self._suited and kind.suits(self.session_model.session):
                self._suited.add(kind.title)
                if kind.title not in self.views:
                    self._place(kind(self.session_model))
                self.setTabVisible(self.indexOf(self._holders[kind.title]), True)
                if not (self._checking and self.session_model.rig_open):
                    self.go(kind.title)
