"""The side column's two lines on the animal: which it is, and when the next anaesthesia entry is due."""

import math
import time

from PySide6.QtCore import Signal

from stimrig.app.widgets.controls import Card, Line, button, column, row

#: While an entry is due, the sound comes again after so many of the session's seconds.
_AGAIN = 120.0
#: On a simulation's fast clock those pass in no time, so this many real seconds lie between two sounds.
QUIET = 20.0


class ReminderCard(Card):
    """Its size never changes, so that a question's buttons do not move when an entry falls due."""

    wanted, sounded = Signal(), Signal()

    def __init__(self) -> None:
        super().__init__()
        self.due = self._waiting = False
        self._timing = ""
        self._next_sound = self._quiet_until = -math.inf
        self.animal, self.words = Line(), Line(role="muted")
        self.log = button("Log…", self.wanted.emit, hint="The animal's details and anaesthesia log (Ctrl+L)")
        lines = column(self.animal, self.words)
        lines.setSpacing(0)
        self.setLayout(row(lines, self.log, margin=5, grow=lines))
        self.hide()

    def name(self, animal: str) -> None:
        self.animal.setText(f"Animal: {animal}" if animal else "Animal: not entered")
        self.animal.toned("plain" if animal else "muted")

    def rest(self, words: str) -> None:
        """No entry is due."""
        self._show(words, due=False)
        self._next_sound = -math.inf

    def count(self, now: float, last: float, interval: float, silent: bool) -> None:
        """`last` is the time of the last entry. While `silent`, the sound waits."""
        since = now - last
        if since < interval:
            self.rest(f"Anaesthesia: next in {math.ceil((interval - since) / 60)} min")
            return
        late = (since - interval) // 60
        self._show(f"Anaesthesia: {late:.0f} min overdue" if late else "Anaesthesia: due NOW", due=True)
        if not silent and now >= self._next_sound and time.monotonic() >= self._quiet_until:
            self._next_sound, self._quiet_until = now + _AGAIN, time.monotonic() + QUIET
            self.sounded.emit()

    def wait_for_entry(self, waiting: bool) -> None:
        """An entry is typed, but not recorded. That is said in place of the time."""
        self._waiting = waiting
        self._show(self._timing, self.due)

    def _show(self, timing: str, due: bool) -> None:
        self._timing, words = timing, "Anaesthesia entry waiting" if self._waiting else timing
        if (words, due) != (self.words.text(), self.due):
            self.due = due
            self.words.setText(words)
            self.words.toned("warning" if due or self._waiting else "muted")
            self.toned("warning" if due else "")
