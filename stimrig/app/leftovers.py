"""Clears away what one session leaves in the window, before the next takes its place."""

from PySide6.QtWidgets import QFileDialog

from stimrig.app.dialogs.common import Dialog
from stimrig.app.panels.sidebar import Sidebar


def clear_leftovers(sidebar: Sidebar) -> None:
    """All that spoke of the session before, or waited on it. Only the safety banner outlasts it."""
    sidebar.prompt.clear()
    clear_messages(sidebar)
    sidebar.log.note.clear()
    for key in ("resume", "blocks"):
        sidebar.session_model.jobs.forget(key)
    sidebar.session_model.threads.forget("overlay")
    for dialog in sidebar.window().children():
        if isinstance(dialog, QFileDialog) or (isinstance(dialog, Dialog) and dialog.of_session):
            dialog.close()


def clear_messages(sidebar: Sidebar) -> None:
    sidebar.message.hide()
    sidebar.news.hide()
