"""The menus and shortcuts. Arming and running need a chord of three keys, and firing by hand has no key."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QUrl
from PySide6.QtGui import QAction, QActionGroup, QDesktopServices, QKeySequence

from stimrig import __version__, log
from stimrig.app import theme
from stimrig.app.dialogs.common import AnalysisDialog, show_text

if TYPE_CHECKING:
    from stimrig.app.main_window import MainWindow

_ABOUT = f"""stimrig {__version__}

Runs, records, fits and models magnetic nerve stimulation experiments.
It is research equipment, and not a medical device."""


@dataclass(frozen=True)
class Entry:
    """`when` lists the window's modes in which it works: `idle`, `live` and `replay`."""

    menu: str
    text: str
    keys: str
    when: str
    action: Callable[[], object]


def _open_log_folder(window: "MainWindow") -> None:
    if not QDesktopServices.openUrl(QUrl.fromLocalFile(log.folder().absolute())):
        show_text(window, "Log", log.where())


def entries(window: "MainWindow") -> dict[str, Entry]:
    """By name. An entry with no menu has only its keys."""
    session_model, file_actions, control_bar, bar = (
        window.session_model,
        window.file_actions,
        window.control_bar,
        window.replay,
    )
    always, closed, session = "idle live replay", "idle replay", "live replay"
    file, analysis = "&Session", "&Analysis"
    pages = {
        f"page {n}": Entry("", f"Tab {n}", f"Ctrl+{n}", always, partial(window.turn_to, n - 1))
        for n in range(1, 5)
    }
    return {
        "new": Entry(file, "New session", "Ctrl+N", closed, lambda: window.pages.go("Set-up")),
        "open": Entry(file, "Open…", "Ctrl+O", closed, file_actions.ask_to_open),
        "import": Entry(file, "Import a recording…", "Ctrl+I", closed, file_actions.import_recording),
        "resume": Entry(file, "Resume…", "", "replay", file_actions.ask_to_resume),
        "report": Entry(file, "Report…", "", session, file_actions.ask_to_report),
        "cohort": Entry(file, "Report across animals…", "", closed, file_actions.ask_for_cohort),
        "export": Entry(file, "Export…", "", session, file_actions.ask_to_export),
        "close": Entry(file, "Close the session", "", session, window.close_session),
        "quit": Entry(file, "Quit", "Ctrl+Q", always, window.close),
        "settings": Entry(
            analysis, "Re-analyse…", "Ctrl+K", session, lambda: AnalysisDialog(window, session_model).show()
        ),
        "save": Entry(analysis, "Save the analysis in the session", "", "replay", file_actions.save_analysis),
        "overlay": Entry(analysis, "Overlay another session…", "", session, file_actions.ask_to_overlay),
        "alone": Entry(analysis, "Remove the overlay", "", session, lambda: file_actions.overlay(None)),
        "exclude": Entry(analysis, "Exclude or include the trial", "Ctrl+E", session, window.exclude),
        "undo": Entry(
            analysis, "Undo that", "Ctrl+Z", session, lambda: window.pages.experiment.trials.undo()
        ),
        "note": Entry(analysis, "Write a note", "Ctrl+M", session, window.side.log.note.setFocus),
        "newest": Entry(
            "&View", "Follow the newest trial", "Ctrl+End", session, lambda: session_model.select(None)
        ),
        "plot": Entry("&View", "Save the plot last clicked…", "Ctrl+S", always, window.save_plot),
        "layout": Entry("&View", "Reset the layout", "", always, window.reset_layout),
        "doctor": Entry("&Help", "Check the instruments", "", closed, window.setup.examine),
        "log": Entry("&Help", "Open the log folder", "", always, lambda: _open_log_folder(window)),
        "keys": Entry(
            "&Help", "Shortcuts", "F1", always, lambda: show_text(window, "Shortcuts", listing(window))
        ),
        "about": Entry("&Help", "About", "", always, lambda: show_text(window, "About", _ABOUT)),
        "arm": Entry("", "Arm", "Ctrl+Shift+A", "live", control_bar.arm.click),
        "run": Entry("", "Run", "Ctrl+Shift+R", "live", control_bar.run.click),
        "pause": Entry("", "Pause", "Ctrl+P", "live", control_bar.pause.click),
        "answer": Entry(
            "", "Give a question's first answer", "Ctrl+Return", always, window.side.prompt.answer
        ),
        "play": Entry("", "Play or pause a replay", "Ctrl+Space", "replay", bar.toggle),
        "back": Entry("", "One trial back", "Ctrl+Left", "replay", bar.back.click),
        "forward": Entry("", "One trial on", "Ctrl+Right", "replay", bar.forward.click),
    } | pages


def listing(window: "MainWindow") -> str:
    rows = [("Esc", "Stop: make the rig safe and disarm it")]
    rows += [(entry.keys, entry.text.rstrip("…")) for entry in entries(window).values() if entry.keys]
    return "\n".join(f"{keys:14}{text}" for keys, text in rows)


class Menus:
    def __init__(self, window: "MainWindow") -> None:
        self.actions: dict[str, QAction] = {}
        self._entries = entries(window)
        titles = dict.fromkeys(entry.menu for entry in self._entries.values() if entry.menu)
        menus = {title: window.menuBar().addMenu(title) for title in titles}
        for name, entry in self._entries.items():
            action = self.actions[name] = QAction(entry.text, window)
            keys = dict.fromkeys([entry.keys, entry.keys.replace("Return", "Enter")])  # The keypad's too.
            action.setShortcuts([QKeySequence(each) for each in keys if each])
            action.setAutoRepeat(name in ("back", "forward"))
            action.triggered.connect(lambda _=False, entry=entry: entry.action())
            menus.get(entry.menu, window).addAction(action)
        view, group = menus["&View"], QActionGroup(window)
        view.addSeparator()
        for choice in theme.CHOICES:
            action = self.actions[choice] = group.addAction(f"{choice.capitalize()} theme")
            action.setCheckable(True)
            action.setChecked(choice == window.settings.value("theme", "system"))
            action.triggered.connect(lambda _=False, choice=choice: window.choose_theme(choice))
            view.addAction(action)
        view.addSeparator()
        sound = self.actions["sound"] = view.addAction("Sound for questions and faults")
        sound.setCheckable(True)
        sound.setChecked(window.settings.value("sound", "on") != "off")
        sound.toggled.connect(lambda on: window.settings.setValue("sound", "on" if on else "off"))

    def enter(self, mode: str) -> None:
        for name, entry in self._entries.items():
            self.actions[name].setEnabled(mode in entry.when.split())
