"""Joins the commissioning page to the window: its steps' sessions, and the rig file that it hands over."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject

from stimrig.app.pages import COMMISSIONING, load_commissioning
from stimrig.errors import InputError

if TYPE_CHECKING:
    from stimrig.app.main_window import MainWindow
    from stimrig.app.views.commissioning import CommissioningPage
    from stimrig.launch.engine_config import EngineConfig


class CommissioningControls(QObject):
    def __init__(self, window: "MainWindow") -> None:
        super().__init__(window)
        self._window = window

    def show(self, rig_file: Path | None = None) -> None:
        """Turn to the commissioning page, which a thread loads first."""

        def loaded(kind: type["CommissioningPage"]) -> None:
            if (page := self._window.pages.commissioning) is None:
                page = kind(self._window.session_model, self._window.setup.seed.value)
                page.opening.connect(partial(self._start_check, page))
                page.handing_over.connect(self._take_rig)
                self._window.pages.add_commissioning(page)
            if rig_file:
                page.take_up(rig_file)
            self._window.pages.go(COMMISSIONING)

        self._window.session_model.threads.submit("commissioning", load_commissioning, done=loaded)

    def _start_check(self, page: "CommissioningPage", config: "EngineConfig") -> None:
        if self._window.confirmations.session_unsaved:
            page.ended(InputError("Save or discard the open session's changes, and take the step again."), "")
            self._window.close_session()
        else:
            self._window.start(self._window.setup.clocked(config), check=True)

    def _take_rig(self, path: Path) -> None:
        self._window.setup.take_rig(path)
        self._window.pages.go("Set-up")
