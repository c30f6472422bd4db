"""Keeps the model's curves in step with the session, without ever making the window wait."""

import time
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, QTimer, Signal

from stimrig.app.background.jobs import Jobs
from stimrig.app.background.model_curve_job import Case, ModelCurve, Observation, model_curves
from stimrig.app.session_model import SessionModel
from stimrig.trial import Trial

if TYPE_CHECKING:
    from stimrig.model.live import Estimates

#: Seconds from a change to asking the model, which leaves time to draw it; and the least between askings.
_PAUSE, _PERIOD = 0.08, 0.3


def _case(trial: Trial) -> Case:
    commanded = trial.commanded_duration is not None
    return trial.conditions, round(trial.duration or 0.0, 12) if commanded else None


def _observation(trial: Trial) -> Observation:
    clipped = trial.clipped
    amplitudes = {name: size for name, size in trial.evoked.items() if name not in clipped and size >= 0}
    return _case(trial), trial.initial_voltage or 0.0, amplitudes


class ModelCurveUpdater(QObject):
    """It learns from the trials that the run's own model predicted, less those since excluded."""

    arrived = Signal()
    #: A little after the session has changed, for other slow work to follow.
    learning = Signal()

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.session_model = session_model
        self.curves: dict[Case, ModelCurve] = {}
        self.estimates: Estimates | None = None
        self.jobs = Jobs(self)
        self._asked: object = None
        self._header: object = None
        self._observed: dict[int, Observation] = {}
        self._rested = 0.0
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._ask)
        self._timer.timeout.connect(self.learning)
        session_model.changed.connect(self.soon)
        session_model.replaced.connect(self.soon)

    @property
    def busy(self) -> bool:
        return self._timer.isActive() or self.jobs.busy

    def soon(self) -> None:
        header = self.session_model.header if self.session_model.opened else None
        if header is not self._header:
            self._header, self._asked, self._observed = header, None, {}
            self.curves, self.estimates = {}, None
            self.jobs.forget("model")
        if not self._timer.isActive():
            self._timer.start(round(1e3 * max(_PAUSE, self._rested - time.monotonic())))

    def _ask(self) -> None:
        self._rested = time.monotonic() + _PERIOD
        analysis = self.session_model.analysis
        trials = [trial for trial in analysis.usable() if trial.predicted and trial.initial_voltage]
        numbers = [trial.number for trial in trials]
        if not trials or numbers == self._asked:
            return
        self._asked = numbers
        self._observed |= {t.number: _observation(t) for t in trials if t.number not in self._observed}
        observations = [self._observed[number] for number in numbers]
        cases = list(dict.fromkeys(case for case, _, _ in observations))
        self.jobs.submit(
            "model", model_curves, self._header, observations, cases, done=self._take, failed=self._give_up
        )

    def _take(self, found: tuple[dict[Case, ModelCurve], "Estimates | None"]) -> None:
        self.curves, self.estimates = found
        self.arrived.emit()

    def _give_up(self, message: str) -> None:
        if message != self.property("failure"):
            self.setProperty("failure", message)
            self.session_model.say(f"The model's curves cannot be drawn: {message}", "warning")
