"""Joins the commissioning page to the window: its steps' sessions, and the rig file that it hands over."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from stimrig.app.confirmations import Confirmations
from stimrig.app.pages import COMMISSIONING, Pages, load_commissioning
from stimrig.app.views.setup import SetupPage
from stimrig.errors import InputError

if TYPE_CHECKING:
    from stimrig.app.views.commissioning import CommissioningPage
    from stimrig.launch.engine_config import EngineConfig


class CommissioningControls(QObject):
    #: Carries the `EngineConfig` of a step.
    opening = Signal(object)
    #: The recorded session that is open stands in a step's way.
    closing = Signal()

    def __init__(self, pages: Pages, setup: SetupPage, confirmations: Confirmations) -> None:
        super().__init__(pages)
        self._session_model, self._pages = pages.session_model, pages
        self._setup, self._confirmations = setup, confirmations

    def show(self, rig_file: Path | None = None) -> None:
        """Turn to the commissioning page, which a thread loads first."""

        def loaded(kind: type["CommissioningPage"]) -> None:
            if (page := self._pages.commissioning) is None:
                page = kind(self._session_model, self._setup.seed.value)
                page.opening.connect(partial(self._start_check, page))
                page.handing_over.connect(self._take_rig)
                self._pages.add_commissioning(page)
            if rig_file:
                page.take_up(rig_file)
            self._pages.go(COMMISSIONING)

        self._session_model.threads.submit("commissioning", load_commissioning, done=loaded)

    def _start_check(self, page: "CommissioningPage", config: "EngineConfig") -> None:
        if self._confirmations.session_unsaved:
            page.ended(InputError("Save or discard the open session's changes, and take the step again."), "")
            self.closing.emit()
        else:
            self.opening.emit(self._setup.clocked(config))

    def _take_rig(self, path: Path) -> None:
        self._setup.take_rig(path)
        self._pages.go("Set-up")
