"""What the window has open: one session, being recorded or replayed, its analysis, and the selected trial."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from stimrig.app.background.file_job import measured
from stimrig.app.background.jobs import Jobs
from stimrig.app.views.redraw_scheduler import RedrawScheduler
from stimrig.errors import InputError
from stimrig.record.events import Event, Started
from stimrig.record.session import Session
from stimrig.results.analysis import Analysis
from stimrig.results.curves import Curve
from stimrig.results.settings import Settings
from stimrig.trial import Trial

SHOWN_CHANNELS = 4


def _reanalysed(session: Session, settings: Settings) -> Analysis:
    for window in settings.window_set.every:
        traces = [t for trial in session.trials for c, t in trial.sweeps.items() if window.channel in ("", c)]
        if traces and not any(window.span(len(t.samples), t.rate, t.start) for t in traces):
            raise InputError(f"The window {window} must lie within the sweeps, and hold two samples.")
    return measured(session, settings)


class SessionModel(QObject):
    """Views read it and draw; they never talk to one another."""

    #: An event was added, or another trial or curve was chosen.
    changed = Signal()
    #: The session or its analysis is another object.
    replaced = Signal()
    added = Signal(object)
    said = Signal(str, str)
    written = Signal()

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.analysis = Analysis()
        #: Another session, drawn beneath this one.
        self.other: Analysis | None = None
        #: The settings of a re-analysis; None for the session's own.
        self.settings: Settings | None = None
        #: Whether an engine runs, and adds to this session.
        self.rig_open = False
        self.rig_path: Path | None = None
        #: Whether that engine is on the simulator's fast clock.
        self.fast_clock = False
        #: The trial that the user chose; None follows the newest.
        self.chosen: int | None = None
        #: The trials selected together, if there are several. The chosen one is among them.
        self._together: tuple[int, ...] = ()
        #: The blocks whose curves are shown; None for that of the selected trial.
        self.blocks: tuple[str, ...] | None = None
        self.first_channel = 0
        self.writing = 0
        self._serial = itertools.count()
        self.scheduler = RedrawScheduler(self)
        self.jobs = Jobs(self)
        self.threads = Jobs(self, process=False)
        for jobs in (self.jobs, self.threads):
            jobs.trouble.connect(lambda message: self.say(message, "bad"))

    @property
    def session(self) -> Session:
        return self.analysis.session

    @property
    def header(self) -> Started:
        return self.session.header

    @property
    def trials(self) -> Sequence[Trial]:
        return self.session.trials

    @property
    def path(self) -> Path | None:
        return self.session.path

    @property
    def opened(self) -> bool:
        return bool(self.session.events)

    @property
    def channels(self) -> tuple[str, ...]:
        """Those on screen."""
        return self.analysis.channels[self.first_channel :][:SHOWN_CHANNELS]

    @property
    def trial(self) -> Trial | None:
        """The selected trial."""
        newest = self.trials[-1] if self.trials else None
        if self.chosen is None:
            return newest
        return next((trial for trial in self.trials if trial.number == self.chosen), newest)

    @property
    def selection(self) -> list[Trial]:
        """Every selected trial, in the session's order."""
        together = set(self._together)
        several = [trial for trial in self.trials if trial.number in together] if together else []
        return several or ([self.trial] if self.trial else [])

    def show(self, session: Session | Analysis) -> None:
        """Show another session, with its own settings."""
        self.threads.forget("analyse")
        self.settings, self.chosen, self._together, self.other = None, None, (), None
        self.blocks, self.first_channel, self.rig_path = None, 0, None
        self.swap(session if isinstance(session, Analysis) else Analysis(session))

    def swap(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.replaced.emit()

    def add(self, events: Sequence[Event]) -> None:
        for event in events:
            self.session.add(event)
            self.added.emit(event)
        self.changed.emit()

    def select(self, number: int | None, among: Iterable[int] = ()) -> None:
        """Choose a trial, `among` others selected with it. Choosing the newest alone follows it again."""
        together = tuple(sorted({number, *among})) if number is not None else ()
        self._together = together if len(together) > 1 else ()
        newest = not self.trials or number == self.trials[-1].number
        self.chosen = None if newest and not self._together else number
        self.changed.emit()

    def say(self, text: str, tone: str = "plain") -> None:
        self.said.emit(text, tone)

    def pooled(self, curves: Iterable[Curve]) -> bool:
        """Whether these curves' pooled fits are made. If not, a thread makes them, and `changed` follows."""
        pools = {curve.pool for curve in curves if curve.pool and "fit" not in vars(curve.pool)}
        if pools:
            self.threads.submit(
                "pools", lambda: [pool.fit for pool in pools], done=lambda _: self.changed.emit()
            )
        return not pools

    def write(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        done: Callable[[Any], object],
        failed: Callable[[str], object] | None = None,
    ) -> None:
        """A job that writes a file. None replaces another, and the window does not close before it ends."""

        def ended(then: Callable[[Any], object], value: Any) -> None:
            self.writing -= 1
            then(value)
            self.written.emit()

        self.writing += 1
        failed = partial(ended, failed or self.jobs.trouble.emit)
        self.jobs.submit(
            f"write {next(self._serial)}", function, *arguments, done=partial(ended, done), failed=failed
        )

    def reanalyse(self, settings: Settings) -> None:
        """Measure every sweep again, in a thread. Settings that are refused change nothing."""
        session, other = self.session, self.other

        def work() -> tuple[Analysis, Analysis | None]:
            analysis = _reanalysed(session, settings)
            return analysis, measured(other.session, alike(settings)) if other else None

        def done(found: tuple[Analysis, Analysis | None]) -> None:
            if session is self.session and other is self.other:
                self.settings, self.other = settings, found[1]
                self.swap(found[0])
            else:
                self.reanalyse(settings)

        def refused(message: str) -> None:
            self.replaced.emit()
            self.say(message, "bad")

        self.threads.submit("analyse", work, done=done, failed=refused)


def alike(settings: Settings) -> Settings:
    """The same settings for another session, whose trials are other trials."""
    return replace(settings, exclude=frozenset(), include=frozenset())
