"""A station carries out steps on one kind of rig. This is what they all share, and what they may ask for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any, Protocol

import numpy as np

from stimrig.analysis.measures import Window
from stimrig.engine.messages import NOT_SAFE, SAFE, Monitor
from stimrig.engine.publisher import EventPublisher
from stimrig.errors import Fault, Refusal
from stimrig.protocol.steps import Ask, Reply, Step
from stimrig.record.events import Note, Samples
from stimrig.rig.clock import Clock
from stimrig.rig.instruments import Instruments
from stimrig.rig.safety.check import Checklist
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.pulses import Shot
from stimrig.rig.streams import Streams, Tap
from stimrig.rig.sweeps import muscles_in
from stimrig.trace import Trace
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


class EngineServices(Protocol):
    """The engine, as a station sees it."""

    publisher: EventPublisher
    clock: Clock
    hooks: SimulationHooks
    window: Window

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
        """Raise a `Fault` if the client does not answer."""

    def computing(self) -> AbstractContextManager[None]:
        """Around work that may take long, so that it is not taken for a hang."""

    def say(self, activity: str) -> None: ...

    def ask(
        self, ask: Ask, until: Callable[[], bool] | None = None, interruptible: bool = True
    ) -> Reply | None:
        """None once `until` holds, or if nobody is left to answer."""

    def report(self, fault: Fault) -> None:
        """Record a fault that the station deals with itself."""


class RigController(ABC):
    """`voltage`, `safe`, `armed` and `ready` go into the engine's status."""

    def __init__(self, guard: Guard, instruments: Instruments, services: EngineServices) -> None:
        self.guard, self.rig, self.instruments, self.services = guard, guard.rig, instruments, services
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
        self._live = {"monitor": ExitStack(), "continuous": ExitStack()}
        self._live_taps: dict[str, list[Tap]] = {}

    @property
    def voltage(self) -> float | None:
        return None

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
            self.stop_streaming()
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
        self.services.publisher.emit(trial)
        if lost := trial.labels.get("lost_samples"):
            self.warn(f"Trial {trial.number} lost {lost} samples, and is left out of the fits.")

    def warn(self, text: str) -> None:
        """Record a warning, unless it has been given before."""
        if text not in self._warnings:
            self._warnings.add(text)
            self.services.publisher.emit_anyway(Note(self.services.publisher.now(), text, "stimrig"))

    def check(self) -> None:
        """Raise if an armed rig's outputs have gone to rest, or must."""
        if self.armed:
            asked_at = self.services.clock.now()
            self.services.permit()
            self.instruments.check()
            self.armed_at = asked_at

    def watch(self) -> None:
        """Look for trouble. Called several times a second while the engine waits."""
        self.check()

    def stream(self, monitor: bool) -> Monitor | None:
        """Empty the samplers' buffers, keep the continuous recording, and return the monitor's samples."""
        if self.suspect:
            return None
        for name, wanted in (("monitor", monitor), ("continuous", self.rig.recording.continuous)):
            if wanted and name not in self._live_taps:
                self._live_taps[name] = self._live[name].enter_context(self.streams.taps(self.rig.muscles))
            elif not wanted and self._live_taps.pop(name, None) is not None:
                self._live[name].close()
        self.streams.pump()
        self._keep_continuous()
        traces = {}
        for tap in self._live_taps.get("monitor", ()):
            for name in muscles_in(tap, self.rig) if tap.count else ():
                volts = (tap.signal(name) / self.rig.amplifier.gain).astype(np.float32)
                traces[name] = Trace(volts, tap.rate, self.services.publisher.at(tap.time))
            tap.take()
        return Monitor(traces) if traces else None

    def _keep_continuous(self) -> None:
        for tap in self._live_taps.get("continuous", ()):
            signals = [name for name in tap.stream.signals if name in (*self.rig.muscles, "sync")]
            rows = [tap.stream.signals.index(name) for name in signals]
            gains = np.array([[1.0 if name == "sync" else self.rig.amplifier.gain] for name in signals])
            time = self.services.publisher.at(tap.time)
            for chunk in tap.take():
                time += chunk.lost / tap.rate
                volts = (chunk.samples[rows] / gains).astype(np.float32)
                self.services.publisher.emit(Samples(time, tuple(signals), tap.rate, volts, chunk.lost))
                time += volts.shape[1] / tap.rate

    def stop_streaming(self) -> None:
        with suppress(Fault):
            self._keep_continuous()
        self._live_taps.clear()
        for stack in self._live.values():
            stack.close()

    def close(self) -> None:
        self.stop_streaming()
