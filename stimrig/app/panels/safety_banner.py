"""The warning that a rig was left without being measured safe. It outlasts its session."""

from typing import TYPE_CHECKING

from stimrig.app.panels.prompts import MessageCard
from stimrig.engine.messages import MADE_SAFE, MAY_BE_CHARGED, NOT_SAFE, SAFE, UNTESTED, Status
from stimrig.errors import StimrigError

if TYPE_CHECKING:
    from stimrig.rig.config import RigFile


class SafetyBanner(MessageCard):
    """It stays until dismissed or a rig is measured safe. A simulated rig never speaks for a real one."""

    def __init__(self) -> None:
        super().__init__()
        self.text.setMaximumHeight(self.fontMetrics().lineSpacing() * 3)
        self._rig: RigFile | None = None
        self._status: Status | None = None
        self._of_real_rig = False

    def opening(self, rig: "RigFile") -> None:
        self._rig, self._status = rig, None

    @property
    def _outranked(self) -> bool:
        return not self.isHidden() and self._of_real_rig and bool(self._rig and self._rig.simulated)

    def follow(self, status: Status) -> None:
        self._status = status
        if status.safe and not self._outranked:
            self.hide()

    def ended(self, last_words: str, error: StimrigError | None) -> bool:
        """True if it now says what `last_words` do."""
        if self._rig is None or last_words.startswith(SAFE) or self._outranked:
            return False
        if last_words == UNTESTED:
            if self._rig.simulated or not self.isHidden():
                return False
            self._warn(self._rig, UNTESTED, "warning")
        elif last_words or MAY_BE_CHARGED in str(error) or (self._status and MADE_SAFE not in str(error)):
            self._warn(self._rig, last_words or NOT_SAFE, "bad")
        else:
            return False
        return True

    def _warn(self, rig: "RigFile", words: str, tone: str) -> None:
        self._of_real_rig = not rig.simulated
        self.say(f"{words} ({'Simulated rig' if rig.simulated else 'Rig'} “{rig.name}”)", tone)
