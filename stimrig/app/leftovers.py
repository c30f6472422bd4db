"""Clears away what one session leaves in the window, before the next takes its place."""

from typing import TYPE_CHECKING

from PySide6.QtWidgets import QFileDialog

from stimrig.app.dialogs.common import Dialog

if TYPE_CHECKING:
    from stimrig.app.main_window import MainWindow


def clear_leftovers(window: "MainWindow") -> None:
    """All that spoke of the session before, or waited on it. Only the safety banner outlasts it."""
    window.sidebar.prompt.clear()
    clear_messages(window)
    window.sidebar.log.note.clear()
    for key in ("resume", "blocks"):
        window.session_model.jobs.forget(key)
    window.session_model.threads.forget("overlay")
    for dialog in window.children():
        if isinstance(dialog, QFileDialog) or (isinstance(dialog, Dialog) and dialog.of_session):
            dialog.close()


def clear_messages(window: "MainWindow") -> None:
    window.sidebar.message.hide()
    window.sidebar.news.hide()
