"""What a client and the engine say to each other, beside the recorded events, and the engine's states."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from stimrig.errors import StimrigError
from stimrig.protocol.steps import Ask, Reply, Step
from stimrig.record.events import Event
from stimrig.trace import Trace
from stimrig.trial import Conditions


class State(StrEnum):
    DISARMED = "disarmed"
    ARMED = "armed"
    RUNNING = "running"
    PAUSED = "paused"
    SECURING = "securing"
    FAULT = "fault"
    CLOSED = "closed"


#: Where each state may lead. The way out of every armed state is through SECURING.
TRANSITIONS: dict[State, set[State]] = {
    State.DISARMED: {State.ARMED, State.SECURING},
    State.ARMED: {State.RUNNING, State.SECURING},
    State.RUNNING: {State.PAUSED, State.SECURING},
    State.PAUSED: {State.RUNNING, State.SECURING},
    State.SECURING: {State.DISARMED, State.FAULT, State.CLOSED},
    State.FAULT: {State.ARMED, State.DISARMED, State.SECURING},
    State.CLOSED: set(),
}


@dataclass(frozen=True)
class Arm:
    """A person confirms which coil is fitted."""

    coil: str


@dataclass(frozen=True)
class Run:
    """Start the queue of blocks, or go on after a pause or a stop. No pulse is repeated."""


@dataclass(frozen=True)
class Pause:
    """Hold before the next pulse. The rig stays armed; a dump relay empties the capacitor."""


@dataclass(frozen=True)
class Stop:
    """Make the rig safe and disarm it. The session stays open."""


@dataclass(frozen=True)
class Close:
    """Make the rig safe, complete the file and end the engine. A second one gives up on the hand switch."""


@dataclass(frozen=True)
class Charge:
    """Charge for one manual pulse, and hold the charge until `Fire`, for a minute at most."""

    voltage: float
    duration: float | None


@dataclass(frozen=True)
class Fire:
    """Fire what `Charge` made ready. It is refused, never kept for later, unless `Status.ready`."""


@dataclass(frozen=True)
class Respond:
    """The answer to the `Prompt` of this number."""

    prompt: int
    reply: Reply


@dataclass(frozen=True)
class AddNote:
    text: str


@dataclass(frozen=True)
class EditSubject:
    """Give or change some of the animal's details. A blank takes one away."""

    values: Mapping[str, str]


@dataclass(frozen=True)
class LogAnaesthesia:
    """Add an entry to the anaesthesia log, or put one in the place of entry `corrects`.

    `observed` is the session's time of the observation; None for now, or for that of the entry corrected.
    """

    values: Mapping[str, str]
    observed: float | None = None
    corrects: int | None = None


@dataclass(frozen=True)
class Exclude:
    trial: int
    reason: str = ""
    excluded: bool = True


@dataclass(frozen=True)
class Enqueue:
    """Add blocks, as their tables, at the end of the queue or at its head. They get a dry run first."""

    blocks: tuple[Mapping[str, Any], ...]
    first: bool = False


@dataclass(frozen=True)
class Skip:
    """Drop the block at this place in `Status.queue`; with None, the rest of the block under way.

    A `key` from the status names the block instead, wherever it is by the time that the command arrives.
    """

    place: int | None = None
    key: int | None = None


@dataclass(frozen=True)
class Move:
    """Put a queued block before another, or with None last. Both are `Status.keys`. A dry run comes first."""

    key: int
    before: int | None = None


@dataclass(frozen=True)
class Inject:
    """Rehearse a fault of a simulated rig: now, or from this phase of the next pulse, until `Mend`."""

    fault: str
    phase: str | None = None


@dataclass(frozen=True)
class Mend:
    """Put right every fault of a simulated rig, and call off those injected that have yet to begin."""


@dataclass(frozen=True)
class Repeat:
    """Run the block under way, or else the last one, again before the rest of the queue."""


@dataclass(frozen=True)
class SetMonitor:
    """Switch the `Monitor` messages on or off."""

    on: bool = True


@dataclass(frozen=True)
class Alive:
    """A client that once sends this must go on doing so: `SILENCE` seconds without it stop the rig."""


SILENCE = 5.0
SAFE = "The rig is safe."
CREEPS = "An emptied capacitor can creep back, so hold the hand switch again before you touch it."
NOT_SAFE = "The rig was NOT measured safe: treat it as charged."
UNTESTED = "The rig was never armed, so its divider was not tested: use the hand switch and a meter."
#: After the engine's death, one of these follows.
MADE_SAFE = "The rig has been made safe, and measured so."
MAY_BE_CHARGED = "THE RIG MAY STILL BE CHARGED: switch off the supply, hold the hand switch, and use a meter."
#: How the refusal of a `Skip` or a `Move` begins.
NOT_SKIPPED, NOT_MOVED = "Not skipped: ", "Not moved: "
ENGINE_SILENT = (
    "The engine does not answer, and nothing is being measured. Treat the rig as charged: "
    "switch off the supply and hold the hand switch."
)


@dataclass(frozen=True)
class Supplied:
    """The answer to `Wanted`: a step, or None at the end."""

    index: int
    step: Step | None


Command = (
    Arm | Run | Pause | Stop | Close | Charge | Fire | Respond | AddNote | Exclude | Enqueue | Skip | Repeat
    | Move | Inject | Mend | SetMonitor | Alive | Supplied | EditSubject | LogAnaesthesia
)  # fmt: skip

#: The states in which a command is taken. One that is not listed is taken in all.
ALLOWED: dict[type, set[State]] = {
    Arm: {State.DISARMED},
    Run: {State.ARMED, State.PAUSED},
    Pause: {State.RUNNING},
    Charge: {State.ARMED, State.PAUSED},
    Fire: {State.ARMED, State.PAUSED},
}


@dataclass(frozen=True)
class Status:
    """The engine now. The first one comes after the session's events so far, once the rig is open."""

    state: State
    time: float
    conditions: Conditions
    #: The last reading of the capacitor; None if there is none to trust.
    voltage: float | None = None
    #: Disarmed, and measured under the safe voltage by a divider that has been seen to work.
    safe: bool = False
    #: It reads empty, but the divider is tested only when the rig is first armed.
    untested: bool = False
    #: The divider has been seen to follow the capacitor, and nothing has cast doubt on it since.
    divider_follows: bool = False
    #: The outputs may act. False during a run while hands are near the coil.
    armed: bool = False
    #: A manual charge is waiting for `Fire`.
    ready: bool = False
    #: In words, such as "Waiting 12 s for the coil to cool". Once closed, the session's last words.
    activity: str = ""
    #: The guard's estimate for the fitted coil.
    temperature_rise: float = 0.0
    #: The block under way, and the names of those still to come.
    block: str = ""
    queue: tuple[str, ...] = ()
    #: Pulses of the protocol. An adaptive block counts as its whole budget until it ends.
    done: int = 0
    total: int = 0
    seconds_left: float = 0.0
    #: The least and the most seconds to expect.
    range_left: tuple[float, float] = (0.0, 0.0)
    #: Of the block under way, and of those in `queue`. A block keeps its key while the engine runs.
    block_key: int | None = None
    keys: tuple[int, ...] = ()
    #: Such as `coil new instead of coil previous`, if the block under way was planned for another set-up.
    departure: str = ""


@dataclass(frozen=True)
class Prompt:
    """A question that stands until `Dismissed`. Beside a protocol's topics are `fault` and `bleed`."""

    number: int
    ask: Ask


@dataclass(frozen=True)
class Dismissed:
    number: int


@dataclass(frozen=True)
class Monitor:
    """The muscles' newest samples, in volts at the electrodes. `start` is the session's time."""

    traces: dict[str, Trace] = field(default_factory=dict)


@dataclass(frozen=True)
class Refused:
    """A command was not carried out."""

    message: str


@dataclass(frozen=True)
class Halted:
    """The rig is disarmed again. `outcome` is `finished`, `stopped`, `refused` (by the guard) or `fault`."""

    outcome: str
    message: str = ""


@dataclass(frozen=True)
class Wanted:
    """A protocol that lives in the client is asked for step `index`, given the last result."""

    index: int
    result: Any


@dataclass(frozen=True)
class Busy:
    """The engine is computing. It may say nothing for this long, or for `SILENCE` if that is longer."""

    seconds: float


@dataclass(frozen=True)
class Silent:
    """From the client's own end: the engine has ceased to answer, or with False answers again."""

    silent: bool = True


@dataclass(frozen=True)
class Exited:
    """The last message. `error` is why the engine could not start or go on."""

    error: StimrigError | None = None


Message = Event | Status | Prompt | Dismissed | Monitor | Refused | Halted | Wanted | Busy | Silent | Exited
