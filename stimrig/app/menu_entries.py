"""Every command of the menus and the keyboard, by name."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Protocol

from stimrig.app.dialogs.common import AnalysisDialog
from stimrig.app.file_actions import FileActions
from stimrig.app.kept_layout import KeptLayout
from stimrig.app.keyboard import open_context_menu
from stimrig.app.menus import MenuEntry
from stimrig.app.notebook_controls import NotebookControls
from stimrig.app.pages import Pages
from stimrig.app.panels.control_bar import ControlBar
from stimrig.app.panels.replay_bar import ReplayBar
from stimrig.app.panels.sidebar import Sidebar
from stimrig.app.session_model import SessionModel
from stimrig.app.views.setup import SetupPage

if TYPE_CHECKING:
    from stimrig.app.views.sweeps import SweepsView


class MenuTargets(Protocol):
    """What the entries need of the main window."""

    session_model: SessionModel
    file_actions: FileActions
    pages: Pages
    replay: ReplayBar
    control_bar: ControlBar
    sidebar: Sidebar
    setup: SetupPage
    notebook: NotebookControls
    kept_layout: KeptLayout
    commission: Callable[..., None]

    def new_session(self) -> None: ...
    def list_sessions(self) -> None: ...
    def close_session(self) -> None: ...
    def rehearse_fault(self) -> None: ...
    def save_plot(self) -> None: ...
    def confirm(self) -> None: ...
    def focus_next_part(self) -> None: ...
    def close(self) -> bool: ...


def menu_entries(window: MenuTargets) -> dict[str, MenuEntry]:
    model, files, pages, replay = window.session_model, window.file_actions, window.pages, window.replay
    bar, offline, session = window.control_bar, "idle replay", "online replay"
    file, analysis, view, key = (partial(MenuEntry, to) for to in ("&Session", "&Analysis", "&View", ""))

    def sweeps() -> "SweepsView":
        pages.go("Experiment")
        return pages.experiment.sweeps

    return {
        "new": file("New session", window.new_session, "Ctrl+N", offline),
        "open": file("Open…", files.ask_to_open, "Ctrl+O", offline),
        "sessions": file("List a folder's sessions", window.list_sessions, "Ctrl+Shift+O", offline),
        "import": file("Import a recording…", files.import_recording, "Ctrl+I", offline),
        "commission": file("Commission a rig…", window.commission, "Ctrl+G", offline),
        "resume": file("Resume…", files.ask_to_resume, when="replay"),
        "subject": file("The animal's details", window.notebook.begin_subject, "Ctrl+D", session),
        "anaesthesia": file("Log the anaesthesia", window.notebook.begin_entry, "Ctrl+L", session),
        "report": file("Report…", files.ask_to_report, when=session),
        "cohort": file("Report across animals…", files.ask_for_cohort, when=offline),
        "export": file("Export…", files.ask_to_export, when=session),
        "rehearse": file("Rehearse a fault…", window.rehearse_fault, when="online"),
        "close": file("Close the session", window.close_session, when=session),
        "quit": file("Quit", window.close, "Ctrl+Q"),
        "undo": analysis("Undo", model.history.stack.undo, "Ctrl+Z", session),
        "redo": analysis("Redo", model.history.stack.redo, "Ctrl+Shift+Z", session),
        "settings": analysis("Re-analyse…", lambda: AnalysisDialog(pages, model).show(), "Ctrl+K", session),
        "save": analysis("Save the analysis in the session", files.save_analysis, when="replay"),
        "overlay": analysis("Overlay another session…", files.ask_to_overlay, when=session),
        "alone": analysis("Remove the overlay", lambda: files.overlay(None), when=session),
        "exclude": analysis("Exclude or include the trial", pages.exclude_trial, "Ctrl+E", session),
        "note": analysis("Write a note", window.sidebar.begin_note, "Ctrl+M", session),
        "newest": view("Follow the newest trial", lambda: model.select(None), "Ctrl+End", session),
        "sweeps": view("Go to the sweeps", lambda: sweeps().plots[0].setFocus(), "F7", session),
        "cursors": view("Show or hide the cursors", lambda: sweeps().switch_cursors(), "F8", session),
        "enlarge": view(
            "Enlarge the sweeps, or go back", lambda: sweeps().controls.whole_page.toggle(), "F11", session
        ),
        "plot": view("Save the marked plot…", window.save_plot, "Ctrl+S"),
        "layout": view("Reset the layout", window.kept_layout.reset),
        "doctor": MenuEntry("&Help", "Check the instruments", window.setup.examine, when=offline),
        "arm": key("Arm", bar.arm.click, "Ctrl+Shift+A", "online"),
        "run": key("Run", bar.run.click, "Ctrl+Shift+R", "online"),
        "pause": key("Pause", bar.pause.click, "Ctrl+P", "online"),
        "answer": key(
            "Give the marked answer or the first; or press the marked button", window.confirm, "Ctrl+Return"
        ),
        **{
            f"answer {n}": key(
                f"Give an answer {n}", partial(window.sidebar.prompt.answer_at, n - 1), f"Alt+{n}"
            )
            for n in range(1, 6)
        },
        "part": key("Go to the side column, the page or the top bar", window.focus_next_part, "F6"),
        "context": key("Open the marked plot's or field's menu", open_context_menu, "Shift+F10"),
        "play": key("Play or pause a replay", replay.toggle, "Ctrl+Space", "replay"),
        "back": key("One trial back", replay.back.click, "Ctrl+Left", "replay"),
        "forward": key("One trial on", replay.forward.click, "Ctrl+Right", "replay"),
    } | {
        f"page {n}": key(f"Choose a tab {n}", partial(pages.go_to_tab, n - 1), f"Ctrl+{n}")
        for n in range(1, 7)
    }
