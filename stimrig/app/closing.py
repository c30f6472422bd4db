"""When the window may close: once the rig is measured safe, files are written, and no work would be lost."""

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QWidget

from stimrig.app.confirmations import Confirmations
from stimrig.app.run_controls import RunControls
from stimrig.app.session_model import SessionModel

_RIG = "the rig is safe and the file is complete"


class Closing(QObject):
    def __init__(
        self,
        window: QWidget,
        session_model: SessionModel,
        run_controls: RunControls,
        confirmations: Confirmations,
    ) -> None:
        super().__init__(window)
        self._window, self._session_model = window, session_model
        self._run_controls, self._confirmations = run_controls, confirmations
        #: It was agreed, and waits for the rig or for a file.
        self.under_way = False
        self._unasked = False
        session_model.written.connect(self._written)

    def unasked(self) -> None:
        """With no question but the hand switch's, for a signal or a desktop's shutdown cannot wait."""
        self._unasked = True
        self._confirmations.withdraw()
        self._window.close()

    def call_off(self) -> None:
        self.under_way = self._unasked = False

    def may_close(self) -> bool:
        """If not, what must come first has been begun."""
        if self._session_model.rig_open and self._unasked:
            self._run_controls.close()
            self._wait_until(_RIG)
        elif self._session_model.rig_open:
            self._confirmations.end_session(lambda: self._wait_until(_RIG), "End it, and close the window")
        elif self._session_model.writing:
            self._wait_until("the file is written")
        elif self._confirmations.anything_unsaved and not self._unasked:
            self.under_way = False
            self._confirmations.leave_everything(self.unasked)
        else:
            return True
        return False

    def _wait_until(self, what: str) -> None:
        self.under_way = True
        self._session_model.say(f"The window closes once {what}.")

    def _written(self) -> None:
        if self.under_way and not self._session_model.rig_open:
            self._window.close()
