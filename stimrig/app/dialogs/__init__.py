"""Dialogs. None is modal, so the stop button can always be reached."""
