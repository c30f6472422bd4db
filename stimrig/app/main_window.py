"""The main window. It is `idle`, `online` with an open rig, or in `replay` of a recorded session."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QSettings, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QShowEvent
from PySide6.QtWidgets import QApplication

from stimrig.app import sound, theme
from stimrig.app.background.jobs import Jobs
from stimrig.app.closing import Closing
from stimrig.app.commissioning_controls import CommissioningControls
from stimrig.app.confirmations import Confirmations
from stimrig.app.dialogs.common import BlockDialog
from stimrig.app.file_actions import FileActions
from stimrig.app.kept_layout import KeptLayout
from stimrig.app.leftovers import clear_leftovers, clear_messages
from stimrig.app.menu_entries import menu_entries
from stimrig.app.menus import Menus
from stimrig.app.notebook_controls import NotebookControls
from stimrig.app.pages import COMMISSIONING, PAGES, SESSIONS, Pages, preload
from stimrig.app.panels.control_bar import ControlBar
from stimrig.app.panels.replay_bar import ReplayBar
from stimrig.app.panels.safety_banner import SafetyBanner
from stimrig.app.panels.sidebar import Sidebar
from stimrig.app.run_controls import RunControls
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.sessions import SessionsPage
from stimrig.app.views.setup import SetupPage
from stimrig.app.window_frame import WindowFrame
from stimrig.engine.messages import NOT_SAFE, SAFE, AddNote, Message, Refused, SetMonitor, Status
from stimrig.errors import StimrigError
from stimrig.presentation.terms import origin
from stimrig.record.events import Event, Queued, Started
from stimrig.record.session import Session, is_session
from stimrig.results.analysis import Analysis

if TYPE_CHECKING:
    from stimrig.launch.engine_config import EngineConfig

_FIRST_PAINT_MS = 100


class MainWindow(WindowFrame):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.settings = settings
        theme.apply(str(settings.value("theme", "system")))
        self.session_model = session_model = SessionModel(self)
        self.replay, self.sidebar = ReplayBar(session_model), Sidebar(session_model)
        self.setup, self._prompt = SetupPage(session_model, settings), self.sidebar.prompt
        self.control_bar, self.pages = ControlBar(self.replay), Pages(session_model, self.setup)
        self.run_controls = RunControls(session_model, self.control_bar, self.sidebar)
        self.file_actions = FileActions(self, session_model, settings, self.replay, self._prompt)
        self.notebook = NotebookControls(self.run_controls, self.file_actions, self.pages, settings)
        self.sessions = SessionsPage(session_model, settings)
        self.pages.hold(SESSIONS, self.sessions)
        self.safety_banner = SafetyBanner()
        self.confirmations = Confirmations(
            self.run_controls, self.file_actions, self.pages, self.setup, self.notebook
        )
        self.closing = Closing(self, session_model, self.run_controls, self.confirmations)
        self._commissioning = CommissioningControls(self.pages, self.setup, self.confirmations)
        self.commission: Callable[..., None] = self._commissioning.show
        self.kept_layout = KeptLayout(self, settings)
        self.menus = Menus(self, settings, menu_entries(self))
        self.error: StimrigError | None = None
        self.lay_out(self.control_bar, self.safety_banner, self.sidebar, self.pages)
        self.setAcceptDrops(True)
        self._connect()
        self.kept_layout.restore()
        self._arrange()

    def _connect(self) -> None:
        self.setup.opening.connect(self.start)
        self.setup.commissioning_wanted.connect(self.commission)
        self._commissioning.opening.connect(lambda config: self.start(config, check=True))
        self._commissioning.closing.connect(self.close_session)
        self.file_actions.resuming.connect(lambda config: self.start(self.setup.clocked(config)))
        self.file_actions.opened.connect(self.show_session)
        self.run_controls.received.connect(self._received)
        self.run_controls.alerted.connect(self._alert)
        self.run_controls.ended.connect(self._ended)
        self.notebook.alerted.connect(self._alert)
        self.sessions.opening.connect(self.file_actions.open)
        self.sessions.reporting.connect(self.file_actions.report_cohort)
        self.pages.made.connect(self._made)
        self.pages.currentChanged.connect(self._begin_page)
        self.session_model.exclusions.sending.connect(self.run_controls.send)
        self.session_model.exclusions.writing.connect(self.file_actions.exclude)
        self.session_model.history.label(self.menus.actions["undo"], self.menus.actions["redo"])
        self.sidebar.noted.connect(self._annotate)
        self.sidebar.ending.connect(self.close_session)
        self.sidebar.adding.connect(self._add_block)
        self.sidebar.chosen.connect(self.file_actions.open)
        self.sidebar.wanted.connect(lambda name: self.menus.actions[name].trigger())
        self.session_model.added.connect(self._added)
        self.sidebar.facts.follow(self.session_model, self.replay)

    @property
    def mode(self) -> str:
        if self.session_model.rig_open:
            return "online"
        return "replay" if self.session_model.opened else "idle"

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
        """Before the rig can be armed, so that changing to one does not stall a run."""
        if self.session_model.rig_open:
            for title in PAGES:
                self.pages.view(title)

    def _begin_page(self) -> None:
        if self.isVisible() and self.pages.title == "Set-up":
            self.setup.begin()
        elif self.pages.commissioning and self.pages.title == COMMISSIONING:
            self.pages.commissioning.begin()

    def list_sessions(self) -> None:
        self.pages.go(SESSIONS)
        self.sessions.list.setFocus()

    def start(self, config: "EngineConfig", unattended: bool = False, check: bool = False) -> None:
        """Open the rig, disarmed, and the session's file. A `check` is a step of commissioning."""
        if not self.session_model.rig_open:
            self.confirmations.leave_session(partial(self._start, config, unattended, check))

    def _start(self, config: "EngineConfig", unattended: bool, check: bool) -> None:
        clear_leftovers(self.sidebar)
        self.safety_banner.opening(config.rig)
        self.replay.load([])
        self.error = None
        self.session_model.jobs.forget("attached")  # Devices are not listed while a rig is open.
        goes_on = config.resume and config.out == self.session_model.path
        saved = self.confirmations.kept if goes_on else None
        self.confirmations.keep(saved)
        self.run_controls.start(config, unattended, check)
        if saved:
            self.session_model.settings = saved
            self.session_model.swap(Analysis(self.session_model.session, saved))
        self._arrange()
        if self.control_bar.loaded:
            self._make_pages()

    def show_session(self, analysis: Analysis) -> None:
        """Replay a recorded session, from its end."""
        if self.session_model.rig_open:
            self.session_model.say("End the session before opening another.", "warning")
        elif analysis.session.path and analysis.session.path == self.session_model.path:
            changed = self.session_model.settings if self.confirmations.analysis_unsaved else None
            self._prompt.dismiss("resume")
            self._show(analysis)
            if changed:
                self.session_model.reanalyse(changed)
        else:
            self.confirmations.leave_session(partial(self._replace_session, analysis))

    def _replace_session(self, analysis: Analysis | None) -> None:
        clear_leftovers(self.sidebar)
        self._show(analysis)

    def _show(self, analysis: Analysis | None) -> None:
        self.session_model.show(analysis or Session())
        self.session_model.settings = analysis.settings if analysis else None
        self.confirmations.keep(self.session_model.settings)
        self._arrange()

    def new_session(self) -> None:
        clear_messages(self.sidebar)
        self.pages.go("Set-up")

    def close_session(self) -> None:
        if self.session_model.rig_open:
            self.confirmations.end_session()
        else:
            self.confirmations.leave_session(partial(self._replace_session, None))

    def _arrange(self) -> None:
        session_model, mode, path = self.session_model, self.mode, self.session_model.path
        self.menus.enter(mode)
        link = self.run_controls.link
        self.menus.actions["rehearse"].setEnabled(bool(link and link.config.rig.simulated))
        self.replay.load(session_model.session.events if mode == "replay" else [])
        if mode == "replay":
            self._describe(session_model.session)
        elif mode == "idle":
            self.control_bar.idle()
            self.sidebar.offer(self.file_actions.recent())
        self.sidebar.arrange()
        self.notebook.arrange()
        self.pages.arrange(checking=self.run_controls.check is not None)
        self.setWindowTitle(f"{path.name} – stimrig".replace("[*]", "[*][*]") if path else "stimrig")
        self.setFocus()

    def _describe(self, session: Session) -> None:
        from stimrig.launch.prepare import unfinished

        resumable = unfinished(session)
        self.control_bar.replaying(origin(session.header))
        self.sidebar.describe(session, resumable)
        self.menus.actions["resume"].setEnabled(resumable)
        if session.path:
            self.file_actions.remember(session.path)
        if not resumable and self.settings.value("unfinished") == str(session.path):
            self.settings.remove("unfinished")

    def _added(self, event: Event) -> None:
        if isinstance(event, Started) and self.session_model.rig_open and not self.run_controls.check:
            self.settings.setValue("unfinished", str(self.session_model.path))
            self.settings.sync()
        elif isinstance(event, Queued):
            for dialog in self.findChildren(BlockDialog):
                dialog.queued()

    def _received(self, message: Message) -> None:
        if monitor := self.pages.views.get("Monitor"):
            monitor.take(message)  # type: ignore[attr-defined]
        if isinstance(message, Status):
            self.safety_banner.follow(message)
        elif isinstance(message, Refused):
            self.session_model.exclusions.refused()
            for dialog in self.findChildren(BlockDialog):
                dialog.refused(message.message)

    def _ended(self, error: StimrigError | None) -> None:
        self.error, words = error, self.run_controls.last_words
        in_banner = self.safety_banner.ended(words, error)
        for dialog in self.findChildren(BlockDialog):
            dialog.close()
        page = self.pages.commissioning if self.run_controls.check else None
        if page or not self.session_model.opened:
            self.session_model.show(Session())
        self._arrange()
        self.session_model.exclusions.dispatch()
        if page:
            page.ended(error, words)
        self.setup.suggest_name()
        if error:
            self.closing.call_off()  # It may say that the rig is still charged.
            self.session_model.say(str(error), "bad")
            self._alert("fault")
            if self.session_model.path:
                self.file_actions.open(self.session_model.path)
        elif self.closing.under_way:
            self.close()
        elif words not in ("", SAFE) and not in_banner:
            self.session_model.say(words, "bad" if words == NOT_SAFE else "warning")

    def _alert(self, name: str) -> None:
        QApplication.alert(self)
        if self.menus.actions["sound"].isChecked():
            sound.play(name)

    def _annotate(self, command: AddNote) -> None:
        if self.session_model.rig_open:
            self.run_controls.send(command)
        else:
            self.file_actions.annotate(command)

    def rehearse_fault(self) -> None:
        from stimrig.app.dialogs.fault_rehearsal import FaultRehearsalDialog

        if link := self.run_controls.link:
            for earlier in self.findChildren(FaultRehearsalDialog):
                earlier.close()
            FaultRehearsalDialog(self, self.session_model, link.config.rig, self.run_controls.send).show()

    def _add_block(self) -> None:
        from stimrig.app.background.setup_job import block_schemas

        def show(kinds: dict[str, dict[str, object]]) -> None:
            session = self.session_model.session
            if self.session_model.rig_open and session.events:
                protocol = session.header.protocol
                BlockDialog(self, kinds, protocol.get("block", []), self.run_controls.send).show()

        if self.run_controls.check:
            self.session_model.say("A step of commissioning takes no other block.")
        else:
            self.session_model.jobs.submit("blocks", block_schemas, done=show)

    def _made(self, view: View) -> None:
        if view.title == "Monitor":
            view.watching.connect(lambda on: self.run_controls.send(SetMonitor(on)))  # type: ignore[attr-defined]
        self.kept_layout.follow(view)

    def save_plot(self) -> None:
        if save := getattr(self.focusWidget(), "ask_to_save", None):
            save()
        else:
            self.session_model.say("Click a plot first, or go to it with Tab.")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        local = any(url.isLocalFile() for url in event.mimeData().urls())
        event.setAccepted(local and not self.session_model.rig_open)

    def dropEvent(self, event: QDropEvent) -> None:
        path = Path(next(url for url in event.mimeData().urls() if url.isLocalFile()).toLocalFile())
        if path.suffix.lower() in (".nwb", ".mat") or not is_session(path):
            self.file_actions.import_recording(path)
        else:
            self.file_actions.open(path)

    def closeEvent(self, event: QCloseEvent) -> None:
        event.setAccepted(self.closing.may_close())
        if event.isAccepted():
            self._shut_down()

    def _shut_down(self) -> None:
        self.kept_layout.save()
        self.replay.halt()
        for jobs in self.findChildren(Jobs):
            jobs.close()
