"""The main window. It is `idle`, `live` on an open rig, or in `replay` of a recorded session."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QByteArray, QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QShowEvent
from PySide6.QtWidgets import QApplication, QMainWindow, QSplitter

from stimrig.app import sound, theme
from stimrig.app.background.jobs import Jobs
from stimrig.app.dialogs.common import BlockDialog
from stimrig.app.file_actions import Filing
from stimrig.app.menus import Menus
from stimrig.app.pages import PAGES, Pages, preload
from stimrig.app.panels.control_bar import Console
from stimrig.app.panels.replay_bar import ReplayBar
from stimrig.app.panels.sidebar import Side
from stimrig.app.run_controls import Operating
from stimrig.app.session_model import Desk
from stimrig.app.views.base import View
from stimrig.app.views.setup import SetupPage
from stimrig.app.widgets.controls import column, holding, row
from stimrig.engine.messages import NOT_SAFE, SAFE, AddNote, Exclude, Message, Monitor, Refused, Watch
from stimrig.errors import StimrigError
from stimrig.record.events import Event, Queued, Started
from stimrig.record.session import Session, is_session
from stimrig.results.analysis import Analysis

if TYPE_CHECKING:
    from stimrig.launch.engine_config import Order

_FIRST_PAINT_MS = 100
_SIZE = (1366, 700)  # what a 1366 × 768 laptop leaves


class Window(QMainWindow):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.settings = settings
        theme.apply(str(settings.value("theme", "system")))
        self.desk = desk = Desk(self)
        self.replay, self.side, self.setup = ReplayBar(desk), Side(desk), SetupPage(desk, settings)
        self.console, self.pages = Console(self.replay), Pages(desk, self.setup)
        self.operating = Operating(desk, self.console, self.side)
        self.filing = Filing(self, desk, settings, self.replay, self.side.prompt)
        self.menus = Menus(self)
        self.error: StimrigError | None = None
        self._leaving = False
        body = row(self.side, self.pages, grow=self.pages)
        self.setCentralWidget(holding(column(self.console, body, margin=6, grow=body)))
        self.setAcceptDrops(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._connect()
        self.resize(*_SIZE)
        if isinstance(geometry := settings.value("geometry"), QByteArray):
            self.restoreGeometry(geometry)
        self._arrange()

    def _connect(self) -> None:
        self.setup.opening.connect(self.start)
        self.filing.resuming.connect(lambda order: self.start(self.setup.clocked(order)))
        self.filing.opened.connect(self.show_session)
        self.operating.told.connect(self._told)
        self.operating.alerted.connect(self._alert)
        self.operating.ended.connect(self._ended)
        self.pages.made.connect(self._made)
        self.pages.currentChanged.connect(self._begin_page)
        self.side.log.asked.connect(self._annotate)
        self.side.queue.adding.connect(self._add_block)
        self.side.start.chosen.connect(self.filing.open)
        for panel in (self.side.start, self.side.facts):
            panel.wanted.connect(lambda name: self.menus.actions[name].trigger())
        self.desk.added.connect(self._added)
        self.desk.written.connect(lambda: self._leaving and self.close())

    @property
    def mode(self) -> str:
        return "live" if self.desk.live else "replay" if self.desk.opened else "idle"

    def welcome(self) -> None:
        self.setup.begin()
        self.filing.offer_unfinished()

    def showEvent(self, event: QShowEvent) -> None:
        if not self.console.loaded:
            load = partial(self.desk.threads.submit, "load", preload, done=self._loaded)
            QTimer.singleShot(_FIRST_PAINT_MS, self, load)

    def _loaded(self, _: None) -> None:
        self.pages.view("Experiment")
        self._make_pages()
        self.operating.loaded()

    def _make_pages(self) -> None:
        """Before the rig can be armed, so that turning to one does not stall a run."""
        for title in PAGES if self.desk.live else ():
            self.pages.view(title)

    def _begin_page(self) -> None:
        if self.isVisible() and self.pages.title == "Set-up":
            self.setup.begin()

    def start(self, order: "Order", unattended: bool = False) -> None:
        """Open the rig, disarmed, and the session's file."""
        if self.desk.live:
            return
        self.side.message.hide()
        self.side.prompt.dismiss("resume")
        self.replay.load([])
        self.error = None
        self.operating.start(order, unattended)
        self._arrange()
        if self.console.loaded:
            self._make_pages()

    def show_session(self, analysis: Analysis) -> None:
        """Replay a recorded session, from its end."""
        if self.desk.live:
            self.desk.say("End the session before opening another.", "warning")
            return
        self.side.prompt.dismiss("resume")
        self.desk.show(analysis)
        self.desk.settings = analysis.settings
        self._arrange()

    def close_session(self) -> None:
        if self.desk.live:
            self.operating.close()
        else:
            self.side.prompt.dismiss("resume")
            self.desk.show(Session())
            self._arrange()

    def _arrange(self) -> None:
        desk, mode, path = self.desk, self.mode, self.desk.session.path
        self.menus.enter(mode)
        self.replay.load(desk.session.events if mode == "replay" else [])
        if mode == "replay":
            self._describe(desk.session)
        elif mode == "idle":
            self.console.idle()
            self.side.start.offer(self.filing.recent())
        self.side.arrange()
        self.pages.arrange()
        if "Experiment" in self.pages.views:
            self.pages.experiment.trials.forget()
        self.setWindowTitle(f"{path.name} – stimrig".replace("[*]", "[*][*]") if path else "stimrig")
        self.setFocus()

    def _describe(self, session: Session) -> None:
        from stimrig.launch.prepare import unfinished

        header, resumable = session.header, unfinished(session)
        self.console.replaying(
            "simulated rig" if header.simulated else "real rig" if header.rig else "imported"
        )
        self.side.facts.describe(session, resumable)
        self.menus.actions["resume"].setEnabled(resumable)
        if session.path:
            self.filing.remember(session.path)
        if not resumable and self.settings.value("unfinished") == str(session.path):
            self.settings.remove("unfinished")

    def _added(self, event: Event) -> None:
        if isinstance(event, Started) and self.desk.live:
            self.settings.setValue("unfinished", str(self.desk.session.path))
            self.settings.sync()
        elif isinstance(event, Queued):
            for dialog in self.findChildren(BlockDialog):
                dialog.queued()

    def _told(self, message: Message) -> None:
        if isinstance(message, Monitor) and (monitor := self.pages.views.get("Monitor")):
            monitor.take(message)  # type: ignore[attr-defined]
        elif isinstance(message, Refused):
            for dialog in self.findChildren(BlockDialog):
                dialog.refused(message.message)

    def _ended(self, error: StimrigError | None) -> None:
        self.error = error
        if not self.desk.opened:
            self.desk.show(Session())
        self._arrange()
        self.setup.suggest_name()
        if error:
            self._leaving = False  # It may say that the rig is still charged.
            self.desk.say(str(error), "bad")
            self._alert("fault")
            if self.desk.session.path:
                self.filing.open(self.desk.session.path)
        elif self._leaving:
            self.close()
        elif (words := self.operating.last_words) not in ("", SAFE):
            self.desk.say(words, "bad" if words == NOT_SAFE else "warning")

    def _alert(self, name: str) -> None:
        QApplication.alert(self)
        if self.menus.actions["sound"].isChecked():
            sound.play(name)

    def _annotate(self, command: AddNote | Exclude) -> None:
        (self.operating.send if self.desk.live else self.filing.annotate)(command)

    def _add_block(self) -> None:
        from stimrig.app.background.setup_job import block_schemas

        def show(kinds: dict[str, dict[str, object]]) -> None:
            if self.desk.live and self.desk.opened:
                blocks = self.desk.session.header.protocol.get("block", [])
                BlockDialog(self, kinds, blocks, self.operating.send).show()

        self.desk.jobs.submit("blocks", block_schemas, done=show)

    def _made(self, view: View) -> None:
        if view.title == "Experiment":
            self.pages.experiment.trials.asked.connect(self._annotate)
        elif view.title == "Monitor":
            view.watching.connect(lambda on: self.operating.send(Watch(on)))  # type: ignore[attr-defined]
        for splitter in view.findChildren(QSplitter):
            if isinstance(state := self.settings.value(f"layout/{splitter.objectName()}"), QByteArray):
                splitter.restoreState(state)
            splitter.splitterMoved.connect(lambda _, __, moved=splitter: self._keep_layout(moved))

    def _keep_layout(self, splitter: QSplitter) -> None:
        self.settings.setValue(f"layout/{splitter.objectName()}", splitter.saveState())

    def reset_layout(self) -> None:
        self.settings.remove("layout")
        for splitter in self.pages.findChildren(QSplitter):
            splitter.setSizes(splitter.property("shares") or [100] * splitter.count())

    def choose_theme(self, choice: str) -> None:
        self.settings.setValue("theme", choice)
        theme.apply(choice)

    def turn_to(self, place: int) -> None:
        for title in list(self.pages.shown())[place : place + 1]:
            self.pages.go(title)

    def exclude(self) -> None:
        self.pages.go("Experiment")
        self.pages.experiment.trials.begin()

    def save_plot(self) -> None:
        if save := getattr(self.focusWidget(), "ask_to_save", None):
            save()
        else:
            self.desk.say("Click a plot first, or right-click it.")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(not self.desk.live and any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        path = Path(next(url for url in event.mimeData().urls() if url.isLocalFile()).toLocalFile())
        recording = path.suffix.lower() in (".nwb", ".mat") or not is_session(path)
        (self.filing.import_recording if recording else self.filing.open)(path)

    def closeEvent(self, event: QCloseEvent) -> None:
        """The window stays until the rig is measured safe, for that may need the hand switch."""
        if self.desk.live or self.desk.writing:
            self._leaving = True
            self.operating.close()
            doing = "the rig is safe and the file is complete" if self.desk.live else "the file is written"
            self.desk.say(f"The window closes once {doing}.")
            event.ignore()
            return
        self.settings.setValue("geometry", self.saveGeometry())
        self.settings.sync()
        self.replay.halt()
        for jobs in self.findChildren(Jobs):
            jobs.close()
        event.accept()
