"""What the window has open: one session, being recorded or replayed, its analysis, and the selected trial."""

import itertools
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from stimrig.analysis.measures import MEASURES, SIZES, Measure
from stimrig.app.background.file_job import measured
from stimrig.app.background.jobs import Jobs
from stimrig.app.exclusion_queue import ExclusionQueue
from stimrig.app.undo import AnalysisEdit, AnalysisHistory, differences, rebased, settings_text, trials_text
from stimrig.app.views.redraw_scheduler import RedrawScheduler
from stimrig.engine.messages import Exclude
from stimrig.errors import InputError
from stimrig.record.events import Event, Started
from stimrig.record.session import Session
from stimrig.results.analysis import Analysis
from stimrig.results.curves import Curve
from stimrig.results.settings import Settings
from stimrig.results.windows import check_windows
from stimrig.trial import Trial

SHOWN_CHANNELS = 4


def _reanalysed(session: Session, settings: Settings) -> Analysis:
    check_windows(session, settings)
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
    #: Says why a re-analysis was refused.
    refused = Signal(str)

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
        self.exclusions = ExclusionQueue(self, lambda: self.rig_open)
        self.history = AnalysisHistory(self, self.exclusions)
        #: The settings before the first edit.
        self._unedited: Settings | None = None
        self._measuring = False
        self.added.connect(self.exclusions.hear)
        self.history.moved.connect(self._moved)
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
        place = None if self.chosen is None else self.place_of(self.chosen)
        return newest if place is None else self.trials[place]

    def place_of(self, number: int) -> int | None:
        """Where this trial stands in `trials`."""
        trials = self.trials
        if 0 < number <= len(trials) and trials[number - 1].number == number:
            return number - 1
        place = bisect_left(trials, number, key=lambda trial: trial.number)
        return place if place < len(trials) and trials[place].number == number else None

    @property
    def selection(self) -> list[Trial]:
        """Every selected trial, in the session's order."""
        places = map(self.place_of, self.selected_numbers)
        return [self.trials[place] for place in places if place is not None]

    @property
    def selected_numbers(self) -> tuple[int, ...]:
        """Those of `selection`. While that stays, several are the same object."""
        if self.chosen is not None and self._together and self.place_of(self._together[-1]) is not None:
            return self._together
        return (self.trial.number,) if self.trial else ()

    def show(self, session: Session | Analysis) -> None:
        """Show another session, with its own settings."""
        self.threads.forget("analyse")
        self._unedited, self._measuring = None, False
        self.history.clear()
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

    @property
    def wanted(self) -> Settings:
        """The settings with every change made so far, although the sweeps may still be being measured."""
        return self._after(self.history.done)

    def _after(self, edits: Iterable[AnalysisEdit]) -> Settings:
        settings = self._unedited or self.analysis.settings
        for edit in edits:
            if edit.changes:
                with suppress(InputError):  # It rests on a refused edit, and is about to be refused too.
                    settings = replace(settings, **edit.changes)
        return settings

    @property
    def measure(self) -> Measure:
        """The one that the curves show. Only `analysis.settings.size` is fitted."""
        return next((each for each in MEASURES if each.name == self._unfitted), self.analysis.settings.size)

    @property
    def _unfitted(self) -> str:
        return next((edit.unfitted for edit in reversed(self.history.done) if edit.unfitted is not None), "")

    def reanalyse(self, settings: Settings) -> None:
        """Make the changes that these settings make to those shown. Any still under way are kept."""
        try:
            self.adopt(rebased(settings, self.analysis.settings, self.wanted))
        except InputError as error:
            self._refuse(str(error))

    def change(self, **changes: Any) -> None:
        """Re-analyse with other values for these fields of `Settings`."""
        try:
            self.adopt(replace(self.wanted, **changes))
        except InputError as error:
            self._refuse(str(error))

    def adopt(self, settings: Settings) -> None:
        """Measure every sweep with just these settings, in a thread. If they are refused, nothing changes."""
        if changes := differences(self.wanted, settings):
            unfitted = "" if "measure" in changes else None
            self._push(AnalysisEdit(settings_text(self.wanted, settings), changes, unfitted))

    def plot(self, measure: Measure) -> None:
        """Show this measure on the curves. One of a response's size is also fitted."""
        if measure.name in SIZES and measure.name != self.wanted.measure:
            self.change(measure=measure.name)
        elif (unfitted := "" if measure.name in SIZES else measure.name) != self._unfitted:
            self._push(AnalysisEdit(f"plotting the {measure.title}", unfitted=unfitted))

    def excluded(self, numbers: Iterable[int]) -> list[int]:
        """Those of these trials that are excluded, or will be once all that was asked is done."""
        wanted, recorded = self.wanted, self.session.exclusions
        asked = {
            n: each.excluded for request in self.exclusions.waiting for n, each in request.unrecorded.items()
        }
        return [
            number
            for number in numbers
            if number not in wanted.include
            and (number in wanted.exclude or asked.get(number, number in recorded))
        ]

    def _on_record(self, number: int) -> Exclude:
        reasons = self.session.exclusions
        return self.exclusions.latest(number) or Exclude(number, reasons.get(number, ""), number in reasons)

    def exclude(self, numbers: Sequence[int], reason: str = "", excluded: bool = True) -> None:
        """Take trials out of the fits, or put them back, in one step. Those that are so already stay so."""
        wanted, out = self.wanted, set(self.excluded(numbers))
        numbers = [number for number in numbers if (number in out) != excluded]
        if not numbers:
            return
        # A saved analysis would overrule the record.
        freed = replace(wanted, exclude=wanted.exclude - {*numbers}, include=wanted.include - {*numbers})
        edit = AnalysisEdit(
            f"{'excluding' if excluded else 'including'} {trials_text(numbers)}",
            differences(wanted, freed),
            exclusions=[Exclude(number, reason, excluded) for number in numbers],
            reversal=[self._on_record(number) for number in numbers],
        )
        self._push(edit)

    def _push(self, edit: AnalysisEdit) -> None:
        self._unedited = self._unedited or self.analysis.settings
        self.history.push(edit)

    def _moved(self) -> None:
        self._measure()
        self.changed.emit()

    def _measure(self) -> None:
        """New edits are tried one by one, so that it is known which of them is refused."""
        if self._measuring:
            return
        edits = self.history.done
        tried = next((edit for edit in edits if edit.changes and not edit.accepted), None)
        settings = self._after(edits[: edits.index(tried)] if tried else edits)
        if tried is None and settings == self.analysis.settings:
            return
        session, other, changes = self.session, self.other, tried.changes if tried else {}

        def work() -> tuple[Analysis, Analysis | None]:
            chosen = replace(settings, **changes)
            return _reanalysed(session, chosen), measured(other.session, alike(chosen)) if other else None

        def done(found: tuple[Analysis, Analysis | None]) -> None:
            self._measuring = False
            if tried:
                tried.accepted = True
            if session is self.session and other is self.other and found[0].settings == self.wanted:
                self.settings, self.other = found[0].settings, found[1]
                self.swap(found[0])
            self._measure()

        def refused(message: str) -> None:
            self._measuring = False
            if tried:
                self.history.withdraw(tried)
            self._refuse(message)

        self._measuring = True
        self.threads.submit("analyse", work, done=done, failed=refused)

    def _refuse(self, message: str) -> None:
        self.replaced.emit()
        self.say(message, "bad")
        self.refused.emit(message)


def alike(settings: Settings) -> Settings:
    """The same settings for another session, whose trials are other trials."""
    return replace(settings, exclude=frozenset(), include=frozenset())
