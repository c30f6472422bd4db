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
from stimrig.app.file_actions import FileActions
from stimrig.app.menus import Menus
from stimrig.app.pages import PAGES, Pages, preload
from stimrig.app.panels.control_bar import ControlBar
from stimrig.app.panels.replay_bar import ReplayBar
from stimrig.app.panels.sidebar import Sidebar
from stimrig.app.run_controls import RunControls
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.setup import SetupPage
from stimrig.app.widgets.controls import column, holding, row
from stimrig.engine.messages import NOT_SAFE, SAFE, AddNote, Exclude, Message, Monitor, Refused, SetMonitor
from stimrig.errors import StimrigError
from stimrig.record.events import Event, Queued, Started
from stimrig.record.session import Session, is_session
from stimrig.results.analysis import Analysis

if TYPE_CHECKING:
    from stimrig.launch.engine_config import EngineConfig

_FIRST_PAINT_MS = 100
_SIZE = (1366, 700)  # what a 1366 × 768 laptop leaves


class MainWindow(QMainWindow):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.settings = settings
        theme.apply(str(settings.value("theme", "system")))
        self.session_model = session_model = SessionModel(self)
        self.replay, self.side, self.setup = (
            ReplayBar(session_model),
            Sidebar(session_model),
            SetupPage(session_model, settings),
        )
        self.control_bar, self.pages = ControlBar(self.replay), Pages(session_model, self.setup)
        self.run_controls = RunControls(session_model, self.control_bar, self.side)
        self.file_actions = FileActions(self, session_model, settings, self.replay, self.side.prompt)
        self.menus = Menus(self)
        self.error: StimrigError | None = None
        self._leaving = False
        body = row(self.side, self.pages, grow=self.pages)
        self.setCentralWidget(holding(column(self.control_bar, body, margin=6, grow=body)))
        self.setAcceptDrops(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._connect()
        self.resize(*_SIZE)
        if isinstance(geometry := settings.value("geometry"), QByteArray):
            self.restoreGeometry(geometry)
        self._arrange()

    def _connect(self) -> None:
        self.setup.opening.connect(self.start)
        self.file_actions.resuming.connect(lambda config: self.start(self.setup.clocked(config)))
        self.file_actions.opened.connect(self.show_session)
        self.run_controls.told.connect(self._told)
        self.run_controls.alerted.connect(self._alert)
        self.run_controls.ended.connect(self._ended)
        self.pages.made.connect(self._made)
        self.pages.currentChanged.connect(self._begin_page)
        self.side.log.asked.connect(self._annotate)
        self.side.queue.adding.connect(self._add_block)
        self.side.start.chosen.connect(self.file_actions.open)
        for panel in (self.side.start, self.side.facts):
            panel.wanted.connect(lambda name: self.menus.actions[name].trigger())
        self.session_model.added.connect(self._added)
        self.session_model.written.connect(lambda: self._leaving and self.close())

    @property
    def mode(self) -> str:
        return "live" if self.session_model.live else "replay" if self.session_model.opened else "idle"

    def welcome(self) -> None:
        self.setup.begin()
        self.file_actions.offer_unfinished()

    def showEvent(self, event: QShowEvent) -> None:
        if not self.control_bar.loaded:
            load = partial(self.session_model.threads.submit, "load", preload, done=self._loaded)
            QTimer.singleShot(_FIRST_PAINT_MS, self, load)

    def _loaded(self, _: None) -> None:
        self.pages.view("Experiment")
        self._make_pages()
        self.run_controls.loaded()

    def _make_pages(self) -> None:
        """Before the rig can be armed, so that turning to one does not stall a run."""
        for title in PAGES if self.session_model.live else ():
            self.pages.view(title)

    def _begin_page(self) -> None:
        if self.isVisible() and self.pages.title == "Set-up":
            self.setup.begin()

    def start(self, config: "EngineConfig", unattended: bool = False) -> None:
        """Open the rig, disarmed, and the session's file."""
        if self.session_model.live:
            return
        self.side.message.hide()
        self.side.prompt.dismiss("resume")
        self.replay.load([])
        self.error = None
        self.run_controls.start(config, unattended)
        self._arrange()
        if self.control_bar.loaded:
            self._make_pages()

    def show_session(self, analysis: Analysis) -> None:
        """Replay a recorded session, from its end."""
        if self.session_model.live:
            self.session_model.say("End the session before opening another.", "warning")
            return
        self.side.prompt.dismiss("resume")
        self.session_model.show(analysis)
        self.session_model.settings = analysis.settings
        self._arrange()

    def close_session(self) -> None:
        if self.session_model.live:
            self.run_controls.close()
        else:
            self.side.prompt.dismiss("resume")
            self.session_model.show(Session())
            self._arrange()

    def _arrange(self) -> None:
        session_model, mode, path = self.session_model, self.mode, self.session_model.session.path
        self.menus.enter(mode)
        self.replay.load(session_model.session.events if mode == "replay" else [])
        if mode == "replay":
            self._describe(session_model.session)
        elif mode == "idle":
            self.control_bar.idle()
            self.side.start.offer(self.file_actions.recent())
        self.side.arrange()
        self.pages.arrange()
        if "Experiment" in self.pages.views:
            self.pages.experiment.trials.forget()
        self.setWindowTitle(f"{path.name} – stimrig".replace("[*]", "[*][*]") if path else "stimrig")
        self.setFocus()

    def _describe(self, session: Session) -> None:
        from stimrig.launch.prepare import unfinished

        header, resumable = session.header, unfinished(session)
        self.control_bar.replaying(
            "simulated rig" if header.simulated else "real rig" if header.rig else "imported"
        )
        self.side.facts.describe(session, resumable)
        self.menus.actions["resume"].setEnabled(resumable)
        if session.path:
            self.file_actions.remember(session.path)
        if not resumable and self.settings.value("unfinished") == str(session.path):
            self.settings.remove("unfinished")

    def _added(self, event: Event) -> None:
        if isinstance(event, Started) and self.session_model.live:
            self.settings.setValue("unfinished", str(self.session_model.session.path))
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
        if not self.session_model.opened:
            self.session_model.show(Session())
        self._arrange()
        self.setup.suggest_name()
        if error:
            self._leaving = False  # It may say that the rig is still charged.
            self.session_model.say(str(error), "bad")
            self._alert("fault")
            if self.session_model.session.path:
                self.file_actions.open(self.session_model.session.path)
        elif self._leaving:
            self.close()
        elif (words := self.run_controls.last_words) not in ("", SAFE):
            self.session_model.say(words, "bad" if words == NOT_SAFE else "warning")

    def _alert(self, name: str) -> None:
        QApplication.alert(self)
        if self.menus.actions["sound"].isChecked():
            sound.play(name)

    def _annotate(self, command: AddNote | Exclude) -> None:
        (self.run_controls.send if self.session_model.live else self.file_actions.annotate)(command)

    def _add_block(self) -> None:
        from stimrig.app.background.setup_job import block_schemas

        def show(kinds: dict[str, dict[str, object]]) -> None:
            if self.session_model.live and self.session_model.opened:
                blocks = self.session_model.session.header.protocol.get("block", [])
                BlockDialog(self, kinds, blocks, self.run_controls.send).show()

        self.session_model.jobs.submit("blocks", block_schemas, done=show)

    def _made(self, view: View) -> None:
        if view.title == "Experiment":
            self.pages.experiment.trials.asked.connect(self._annotate)
        elif view.title == "Monitor":
            view.watching.connect(lambda on: self.run_controls.send(SetMonitor(on)))  # type: ignore[attr-defined]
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
            self.session_model.say("Click a plot first, or right-click it.")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(
            not self.session_model.live and any(url.isLocalFile() for url in event.mimeData().urls())
        )

    def dropEvent(self, event: QDropEvent) -> None:
        path = Path(next(url for url in event.mimeData().urls() if url.isLocalFile()).toLocalFile())
        recording = path.suffix.lower() in (".nwb", ".mat") or not is_session(path)
        (self.file_actions.import_recording if recording else self.file_actions.open)(path)

    def closeEvent(self, event: QCloseEvent) -> None:
        """The window stays until the rig is measured safe, for that may need the hand switch."""
        if self.session_model.live or self.session_model.writing:
            self._leaving = True
            self.run_controls.close()
            doing = (
                "the rig is safe and the file is complete"
                if self.session_model.live
                else "the file is written"
            )
            self.session_model.say(f"The window closes once {doing}.")
            event.ignore()
            return
        self.settings.setValue("geometry", self.saveGeometry())
        self.settings.sync()
        self.replay.halt()
        for jobs in self.findChildren(Jobs):
            jobs.close()
        event.accept()
