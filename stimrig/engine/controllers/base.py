"""A controller carries out steps on one kind of rig. This is what all share, and what they may ask for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, Protocol

from stimrig.analysis.windows import WindowSet
from stimrig.engine.controllers.live_signals import LiveSignals
from stimrig.engine.messages import NOT_SAFE, SAFE, Inject, Mend, Monitor
from stimrig.engine.publisher import EventPublisher
from stimrig.errors import Fault, Refusal
from stimrig.protocol.steps import Ask, Reply, Step
from stimrig.record.events import Note
from stimrig.rig.clock import Clock
from stimrig.rig.instruments import Instruments
from stimrig.rig.safety.check import Checklist
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.pulses import Shot
from stimrig.rig.streams import Streams
from stimrig.trial import Conditions, Trial


class Interrupt(Exception):
    """Raised inside a wait when the operator stops, pauses or skips."""


class NoLongerSafe(Interrupt):
    """Raised inside a wait when a rig that was called safe has ceased to be."""


class SimulationHooks:
    """What happens around the rig. Around a real one people do it all, so these do nothing."""

    def before(self, trial: int, step: Step) -> None:
        """Just before the work for a trial begins."""

    def charged(self) -> None:
        """The stimulus is ready, and the guard's clearance and the intent's sync come next."""

    def writing(self) -> None:
        """An event is about to be synced to the journal."""

    def called_safe(self) -> None:
        """The engine begins to call the rig safe."""

    def answered(self, ask: Ask, reply: Reply, conditions: Conditions) -> Reply:
        """A prompt was answered, and `conditions` now hold."""
        return reply

    def get_ready(self, durations: Iterable[float | None]) -> None:
        """Pulses of these durations are coming."""

    def rehearse(self, command: Inject | Mend, record: Callable[[str], None]) -> None:
        """Have `record` keep what is about to be done to the bench, and then do it."""
        raise Refusal("A fault can be rehearsed only on a simulated rig.")


class EngineServices(Protocol):
    """The engine, as a controller sees it."""

    publisher: EventPublisher
    clock: Clock
    hooks: SimulationHooks
    windows: WindowSet

    def wait(
        self, seconds: float, activity: str | None = None, interruptible: bool = True, stop_only: bool = False
    ) -> None:
        """Let time pass while commands are taken and `RigController.watch` is called. May raise `Interrupt`.

        `{}` in `activity` stands for the time left.
        """

    def checkpoint(self, stop_only: bool = False) -> None:
        """Take commands without waiting. May raise `Interrupt`."""

    def permit(self) -> None:
        """Raise if no output may act: after a stop, or a gap in time."""

    def check_client(self) -> None:
        """Hold back while the client is late, and raise a `Fault` if it stays silent."""

    def computing(self) -> AbstractContextManager[None]:
        """Around work that may take long, so that it is not taken for a hang."""

    def say(self, activity: str) -> None: ...

    def ask(
        self, ask: Ask, until: Callable[[], bool] = lambda: False, interruptible: bool = True
    ) -> Reply | None:
        """None once `until` holds, or if nobody is left to answer."""

    def report(self, fault: Fault) -> None:
        """Record a fault that the controller deals with itself."""


class RigController(ABC):
    """`voltage`, `safe`, `armed` and `ready` go into the engine's status."""

    def __init__(self, guard: Guard, instruments: Instruments, services: EngineServices) -> None:
        self.guard, self.rig, self.instruments, self.services = guard, guard.rig, instruments, services
        self.publisher, self.hooks, self.clock = services.publisher, services.hooks, services.clock
        self.now, self.least_interval = self.publisher.now, self.rig.limits.interval
        self.streams = Streams(instruments, services.clock)
        instruments.permit = services.permit
        self.armed = self.safe = False
        #: When, by the clock, the outputs were last seen to be armed.
        self.armed_at = -math.inf
        #: A manual charge that waits to be fired.
        self.ready: Shot | None = None
        #: After a fault the instruments are opened afresh before they are armed.
        self.suspect = False
        self._warnings: set[str] = set()
        self._live_signals = LiveSignals(self.rig, self.streams, self.publisher)

    @property
    def voltage(self) -> float | None:
        return None

    @property
    def dumping(self) -> bool:
        """A closed dump relay has yet to bring the capacitor down."""
        return False

    @property
    def checklist(self) -> Checklist[Any, Any]:
        """The checks that this rig's stimuli pass."""
        return self.guard.checklist

    @property
    def untested(self) -> bool:
        """It reads empty, but it has not been armed, so its divider has yet to be seen to work."""
        return False

    @property
    def divider_follows(self) -> bool:
        return False

    @property
    def last_words(self) -> str:
        """What the operator must know as the session ends."""
        return SAFE if self.safe else NOT_SAFE

    @abstractmethod
    def perform(self, step: Step, trial: Trial, interval: float) -> Any:
        """Carry out a step, and record its trials. `trial` holds the next number and the step's place."""

    @abstractmethod
    def secure(self, strict: bool) -> None:
        """Put the outputs at rest, and make sure of it. Unless `strict`, faults are only reported."""

    def idle(self) -> None:  # noqa: B027
        """Nothing will fire for a while, though the rig stays armed."""

    def get_ready(self, conditions: Conditions, durations: Iterable[float | None]) -> None:  # noqa: B027
        """Pulses of these durations are coming."""

    def hands_were_on(self) -> None:  # noqa: B027
        """The operator has had the chance to move the coil."""

    def restore(self, trials: list[Trial]) -> None:
        """Take up what a resumed session had learnt."""
        self.checklist.restore(trials)

    def charge(self, shot: Shot) -> None:
        """Make a manual pulse `ready`."""
        raise Refusal("this rig has no capacitor to charge")

    def arm(self) -> None:
        if self.armed:
            return
        self.services.check_client()
        self.services.permit()
        if self.suspect:
            self._live_signals.stop()
            with self.services.computing():
                self.instruments.close()
                self.instruments.open()
            self.suspect = False
        self.safe = False
        self.instruments.arm()
        self.armed = True

    def rest(self) -> Fault | None:
        """Put every output at rest at once. Returns the first failure."""
        self.armed, self.ready = False, None
        return self.instruments.rest()

    def distrust(self, fault: Fault) -> None:
        """Take note of a fault."""
        self.suspect = True

    def record(self, trial: Trial) -> None:
        self.publisher.emit(trial)
        if lost := trial.labels.get("lost_samples"):
            self.warn(f"Trial {trial.number} lost {lost} samples, and is left out of the fits.")

    def warn(self, text: str) -> None:
        """Record a warning, unless it has been given before."""
        if text not in self._warnings:
            self._warnings.add(text)
            self.publisher.emit_anyway(Note(self.now(), text, "stimrig"))

    def check(self) -> None:
        """Raise if an armed rig's outputs have gone to rest, or must."""
        if self.armed:
            asked_at = self.clock.now()
            self.services.permit()
            self.instruments.check()
            self.armed_at = asked_at

    def attend(self) -> None:
        """Called often while the engine is held up by a pulse, a train or a slow scope."""
        self.streams.pump()
        self.check()
        self.services.checkpoint(stop_only=True)

    def save_heat(self, coil: str, rise: float) -> None:
        try:
            with self.publisher.writing():
                self.guard.save_heat(coil, rise)
        except OSError as error:
            self.warn(f"The coil's heat cannot be kept for the next session, so let it cool first: {error}")

    def watch(self) -> None:
        """Look for trouble. Called several times a second while the engine waits."""
        self.check()

    def stream(self, monitor: bool) -> Monitor | None:
        """Keep the continuous recording, and return the monitor's samples."""
        return None if self.suspect else self._live_signals.collect(monitor)

    def close(self) -> None:
        self._live_signals.stop()
