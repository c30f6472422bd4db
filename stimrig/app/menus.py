"""The menus and shortcuts. Arming and running need a chord of three keys, and firing has no shortcut."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby

from PySide6.QtCore import QSettings, QUrl
from PySide6.QtGui import QAction, QActionGroup, QDesktopServices, QKeySequence
from PySide6.QtWidgets import QMainWindow, QMenu

from stimrig import __version__, log
from stimrig.app import theme
from stimrig.app.dialogs.common import show_text

_ABOUT = f"""stimrig {__version__}

Runs, records, fits and models magnetic nerve stimulation experiments.
It is research equipment, and not a medical device."""


@dataclass(frozen=True)
class MenuEntry:
    """`when` lists the window's modes in which it works. An entry with no menu has only its keys."""

    menu: str
    text: str
    command: Callable[[], object]
    keys: str = ""
    when: str = "idle online replay"


def _add_mnemonics(menu: QMenu) -> None:
    """Each entry gets a letter of its own, one that begins a word if it can. Short entries choose first."""
    taken: set[str] = set()
    for action in sorted(menu.actions(), key=lambda action: len(action.text())):
        text = re.sub("(&&)|&", r"\1", action.text())
        letters = (*re.finditer(r"\b[A-Za-z]", text), *re.finditer(r"[A-Za-z0-9]", text))
        if free := next((letter for letter in letters if letter[0].lower() not in taken), None):
            taken.add(free[0].lower())
            action.setText(f"{text[: free.start()]}&{text[free.start() :]}")


class Menus:
    def __init__(self, window: QMainWindow, settings: QSettings, entries: dict[str, MenuEntry]) -> None:
        self._window, self._settings = window, settings
        self.actions: dict[str, QAction] = {}
        self._entries = entries | {
            "log": MenuEntry("&Help", "Open the log folder", self._open_log_folder),
            "keys": MenuEntry("&Help", "Shortcuts", self._show_shortcuts, "F1"),
            "about": MenuEntry("&Help", "About", lambda: show_text(window, "About", _ABOUT)),
        }
        titles = dict.fromkeys(entry.menu for entry in self._entries.values() if entry.menu)
        menus = {title: window.menuBar().addMenu(title) for title in titles}
        for name, entry in self._entries.items():
            action = self.actions[name] = QAction(entry.text, window)
            keys = dict.fromkeys([entry.keys, entry.keys.replace("Return", "Enter")])  # The keypad's too.
            action.setShortcuts([QKeySequence(each) for each in keys if each])
            action.setAutoRepeat(name in ("back", "forward"))
            action.triggered.connect(lambda _=False, entry=entry: entry.command())
            menus.get(entry.menu, window).addAction(action)
        view, group = menus["&View"], QActionGroup(window)
        view.addSeparator()
        for choice in theme.CHOICES:
            action = self.actions[choice] = group.addAction(f"{choice.capitalize()} theme")
            action.setCheckable(True)
            action.setChecked(choice == settings.value("theme", "system"))
            action.triggered.connect(lambda _=False, choice=choice: self._choose_theme(choice))
            view.addAction(action)
        view.addSeparator()
        sound = self.actions["sound"] = view.addAction("Sound for questions and faults")
        sound.setCheckable(True)
        sound.setChecked(settings.value("sound", "on") != "off")
        sound.toggled.connect(lambda on: settings.setValue("sound", "on" if on else "off"))
        for menu in menus.values():
            _add_mnemonics(menu)
            menu.aboutToShow.connect(partial(_add_mnemonics, menu))  # Some entries change their words.

    def _choose_theme(self, choice: str) -> None:
        self._settings.setValue("theme", choice)
        theme.apply(choice)

    def shortcuts(self) -> list[tuple[str, str]]:
        """Keys and what they do, for F1 and the manual. Numbered entries share a row."""
        rows = [("Esc", "Stop: make the rig safe and disarm it")]
        keyed = (entry for entry in self._entries.values() if entry.keys)
        for text, group in groupby(keyed, key=lambda entry: re.sub(r" \d$", "", entry.text)):
            first, *others = (entry.keys for entry in group)
            words = text.replace("&", "").rstrip("…")
            rows.append((f"{first} to {others[-1]}", f"{words} by number") if others else (first, words))
        return rows

    def _show_shortcuts(self) -> None:
        show_text(self._window, "Shortcuts", "\n".join(f"{keys:18}{text}" for keys, text in self.shortcuts()))

    def _open_log_folder(self) -> None:
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(log.folder().absolute())):
            show_text(self._window, "Log", log.where())

    def enter(self, mode: str) -> None:
        for name, entry in self._entries.items():
            self.actions[name].setEnabled(mode in entry.when.split())
