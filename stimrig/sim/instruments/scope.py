"""What the simulated oscilloscopes share: settings, arming, the trigger, and the bench's faults."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stimrig.sim.faults import BenchFault
from stimrig.sim.instruments import scpi
from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench, Fired

NOISE_DIVISIONS = 0.03
CLICK, CLICK_SHARE = 0.15, 0.002  # what a relay puts on the trace: divisions, and for what share of it
ARMING = 0.03  # seconds until it is ready, besides the time to fill the record before the trigger

#: Header -> how its argument is read, and its value when stimrig finds it.
ScopeKeys = dict[str, tuple[Callable[[str], Any], Any]]


def sequence(low: float, high: float, *steps: float) -> list[float]:
    """Each of `steps` in every decade, from `low` to `high`."""
    every = (float(f"{step}e{power}") for power in range(-10, 11) for step in steps)
    return [value for value in every if low <= value <= high]


def closest(allowed: Iterable[float], wanted: float) -> float:
    return min(allowed, key=lambda value: abs(value - wanted))


def nearest(allowed: list[float]) -> Callable[[str], float]:
    return lambda text: closest(allowed, scpi.number(text, -1e30, 1e30))


def between(low: float, high: float) -> Callable[[str], float]:
    return lambda text: scpi.number(text, low, high)


def whole(low: int, high: int) -> Callable[[str], int]:
    return lambda text: int(scpi.number(text, low, high))


def block(data: bytes, digits: int = 0) -> bytes:
    """IEEE 488.2's definite-length form, with the count padded to `digits`."""
    count = str(len(data)).zfill(digits)
    return f"#{len(count)}{count}".encode() + data


@dataclass(frozen=True, kw_only=True)
class SweepSetup:
    """What an instrument's settings come to, for the input that is wired."""

    points: int
    interval: float
    #: How many points come before the trigger.
    before: int
    #: Volts a division; the volts that lie `position` divisions above the middle of the screen.
    scale: float
    offset: float
    position: float = 0.0
    #: The volts shown for one at the socket: negative if inverted, and 0 if grounded.
    gain: float
    blocks_dc: bool
    level: float
    rising: bool
    #: Whether one edge on this input completes an acquisition, whether none is needed, and whether it
    #: stops afterwards.
    triggers: bool
    automatic: bool
    single: bool


@dataclass(frozen=True)
class ScopeShot:
    """Divisions from the middle of the screen, before they are rounded to codes."""

    divisions: Floats
    setup: SweepSetup


class SimulatedScope(scpi.Device):
    """The current sensor reaches input `wired` through `gain`: a probe's, and negative if it is reversed."""

    discards_unread = True

    def __init__(self, bench: "Bench", wired: str, gain: float, keys: ScopeKeys) -> None:
        super().__init__()
        self.bench, self.wired, self.gain, self.keys = bench, wired, gain, keys
        self.real_time = bench.clock.real_time
        self.values = {header: value for header, (_, value) in keys.items()}
        self.shot: ScopeShot | None = None
        self._ready_at: float | None = None  # None while stopped
        self._discharged_at: float | None = None
        self._noise = np.random.default_rng(3014)
        bench.on_discharge(self._discharged)

    def setup(self) -> SweepSetup:
        raise NotImplementedError

    def are(self, wanted: Mapping[str, object]) -> bool:
        """Whether each of these settings that the model has is as wanted."""
        return all(self.values.get(header, value) == value for header, value in wanted.items())

    @property
    def running(self) -> bool:
        return self._ready_at is not None

    @property
    def ready(self) -> bool:
        return self._ready_at is not None and self.bench.now() >= self._ready_at

    def run(self) -> None:
        setup = self.setup()
        filling = ARMING + max(0, setup.before) * setup.interval
        self._ready_at, self._discharged_at = self.bench.now() + filling, None

    def stop(self) -> None:
        self._ready_at = self._discharged_at = None

    def transferring(self) -> None:
        """The next reply is a record, which the bench's faults may spoil."""
        if BenchFault.SCOPE_LATE_REPLY in self.bench.faults:
            self.late += 1
        self.cut |= BenchFault.SCOPE_DROPPED in self.bench.faults

    def click(self) -> None:
        """Trigger on a relay, and keep a record with next to nothing in it."""
        setup = self.setup()
        volts = np.zeros(setup.points)
        volts[setup.before :][: round(CLICK_SHARE * setup.points)] = (
            math.copysign(CLICK, self.gain) * setup.scale
        )
        self._keep(volts, setup)

    def acquire(self) -> None:
        """Finish the shot, if its trigger has come and its record has passed."""
        if self._triggers_falsely() and self.bench.clicked > (self._ready_at or 0.0):
            self._trigger_falsely()
        if not self.ready:
            return
        setup = self.setup()
        points, before = setup.points, setup.before
        if self._discharged_at is None:
            if setup.automatic and (setup.single or self.shot is None):
                self._keep(np.zeros(points), setup)  # it triggers by itself, on nothing
            return
        if self.bench.now() < self._discharged_at + 2 * points * setup.interval:
            return
        lead = max(0, before)
        start, self._discharged_at = self._discharged_at - lead * setup.interval, None
        volts = self.bench.signal("current", start, 1 / setup.interval, 2 * points + lead - before)
        volts = volts * self.gain * setup.gain
        if setup.blocks_dc:
            volts -= volts.mean()
        beyond = (volts[lead : lead + points] > setup.level).astype(int)
        edges = np.flatnonzero(np.diff(beyond) == (1 if setup.rising else -1))
        if len(edges) and setup.triggers:
            if BenchFault.SCOPE_CLIPPED in self.bench.faults:  # a hand on the position knob
                setup = replace(setup, position=setup.position + math.copysign(3, self.gain))
            self._keep(volts[edges[0] + lead - before :][:points], setup)

    def _discharged(self, fired: "Fired") -> None:
        self.acquire()
        if self._triggers_falsely():  # none of the rig's relays has moved, so one elsewhere does it
            self._trigger_falsely()
        if self._waiting() and BenchFault.SCOPE_NO_TRIGGER not in self.bench.faults:
            self._discharged_at = fired.time  # a real clock has moved on since

    def _waiting(self) -> bool:
        return self.ready and self._discharged_at is None

    def _triggers_falsely(self) -> bool:
        return self._waiting() and BenchFault.SCOPE_EARLY_TRIGGER in self.bench.faults

    def _trigger_falsely(self) -> None:
        self.bench.faults.discard(BenchFault.SCOPE_EARLY_TRIGGER)
        self.click()

    def _keep(self, volts: Floats, setup: SweepSetup) -> None:
        noise = self._noise.normal(0, NOISE_DIVISIONS, len(volts))
        self.shot = ScopeShot((volts - setup.offset) / setup.scale + setup.position + noise, setup)
        if setup.single:
            self._ready_at = None


class SimulatedScpiScope(SimulatedScope):
    """One with SCPI's error queue, and with no headers on its replies."""

    #: The headers that are no settings, and how an error is written.
    others: tuple[str, ...]
    error_format: str

    def __init__(self, bench: "Bench", wired: str, gain: float, keys: ScopeKeys) -> None:
        super().__init__(bench, wired, gain, keys)
        self.errors = [(-113, "Undefined header")]  # the last user's

    def command(self, header: str, argument: str) -> None:
        raise NotImplementedError

    def query(self, header: str) -> bytes | None:
        raise NotImplementedError

    def interrupted(self) -> None:
        self.complain(-410, "Query INTERRUPTED")

    def complain(self, code: int, text: str) -> None:
        self.errors = [*self.errors, (code, text)][:30]

    def answer(self, message: bytes) -> bytes | None:
        self.acquire()
        replies = []
        try:
            for word, query, argument in scpi.commands(message):
                header = scpi.lookup(word, (*self.keys, *self.others, "*CLS", "SYSTem:ERRor"))
                if header == "*CLS" and not query:
                    self.errors.clear()
                elif header == "SYSTem:ERRor" and query:
                    error = self.errors.pop(0) if self.errors else (0, "No error")
                    replies.append(self.error_format.format(*error).encode())
                elif not query:
                    self.command(header, argument)
                elif (reply := self.query(header)) is not None:
                    replies.append(reply)
        except scpi.Unknown:
            self.complain(-113, "Undefined header")
        except scpi.OutOfRange:
            self.complain(-222, "Data out of range")
        return b";".join(replies) if replies else None
