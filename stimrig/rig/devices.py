"""What the rig needs from an instrument. A driver subclasses `Instrument` and each role that it can play.

Every call has a deadline, and every failure is a `stimrig.errors.Fault`. A value that the instrument cannot
take is a `Refusal`; nothing is clamped. One thread at a time calls a driver, and a stop may
call `make_safe` from another thread than the engine's.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from stimrig.files.schema import ConfigModel
from stimrig.rig.clock import Clock
from stimrig.rig.sources import Waveform
from stimrig.trace import Floats, Trace

#: Inputs with these names serve the rig itself. Every other input is a muscle.
RIG_SIGNALS = ("capacitor", "current", "sync", "thermistor")
_PAUSE_STEP = 0.01


class InstrumentSettings(ConfigModel):
    """An `[instruments.NAME]` table of the rig file, less its `driver` key."""

    def resources(self) -> list[str]:
        """The ports or devices that only one program may hold."""
        return []

    def signals(self) -> list[str]:
        """For a `Sampler`: the rig's names for its inputs, such as `capacitor`, `sync` or a muscle."""
        return []

    def input_range(self) -> float:
        """For a `Sampler` whose key `range` sets it: the volts at which its inputs clip."""
        return math.inf

    def input_rate(self) -> float:
        """Likewise, its key `rate`."""
        return math.inf

    def convert_interval(self, rate: float) -> float:
        """For a `Sampler` with a multiplexer: the seconds that an input has to settle, at this rate."""
        return 0.0

    def warnings(self) -> list[str]:
        """Whole sentences on what a person should know of this table before relying on it."""
        return []

    def outputs_wired(self) -> set[str] | None:
        """Which of `charge`, `dump` and `gate` are wired; None where the instrument fixes that itself."""
        return None

    def check_pulse(self, width: float, count: int, period: float) -> None:
        """For a `Gate`: raise `Refusal` if it cannot time such pulses. No instrument is needed."""

    def check_waveform(self, waveform: Waveform) -> None:
        """Likewise, for a `Generator`."""

    def check_output(self, voltage: float, current_limit: float) -> None:
        """Likewise, for a `Supply`."""


class Instrument(ABC):
    """A driver. Its constructor touches no hardware, and its vendor's library is imported in `open`."""

    Settings: ClassVar[type[InstrumentSettings]]
    #: Its outputs go to rest when it cannot be reached.
    has_watchdog: ClassVar[bool] = False

    def __init__(self, settings: Any, clock: Clock) -> None:
        self.settings = settings
        self.clock = clock
        #: Drivers pass each line of their conversation here; `doctor` saves them as a transcript.
        self.log: Callable[[str], None] = lambda line: None
        #: A slow call calls this often, and lets what it raises pass, so that a stop does not wait for it.
        self.waiting: Callable[[], None] = lambda: None

    def pause(self, seconds: float) -> None:
        """Sleep, unless a stop cuts it short by raising. For waits with an output switched on."""
        end = self.clock.now() + seconds
        while (left := end - self.clock.now()) > _PAUSE_STEP:
            self.clock.sleep(_PAUSE_STEP)
            self.waiting()
        self.clock.sleep(left)

    @abstractmethod
    def open(self) -> None:
        """Connect, with every output at rest."""

    @abstractmethod
    def close(self) -> None:
        """Put the outputs at rest and disconnect. Never raises; safe to call twice, and `open` may follow."""

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """Identity and settings as read back, as JSON values, for the session file."""

    def warnings(self) -> list[str]:
        """What the operator should know of how `open` found or changed it. They go into the session."""
        return []

    def arm(self) -> None:  # noqa: B027
        """Allow the outputs to act. Called only for an instrument that is wired to a role."""

    def make_safe(self) -> None:  # noqa: B027
        """Put every output at rest, until the next `arm`."""

    def check(self) -> None:  # noqa: B027
        """Raise a `Fault` if the instrument has tripped or gone. Called often while armed, so it is quick."""


class Relays(ABC):
    """The charge relay, open at rest, and the dump relay, closed at rest."""

    @abstractmethod
    def charge(self, seconds: float) -> None:
        """Close the charge relay for `seconds` (1 ms to 0.25 s); return once it has been opened again."""

    @abstractmethod
    def dump(self, closed: bool) -> None:
        """Close or open the dump relay. After `arm` it stays closed until it is opened here."""


class Gate(ABC):
    """Times the switch's gate in hardware."""

    @abstractmethod
    def prepare(self, width: float, count: int, period: float) -> None:
        """Get ready for `count` pulses, `period` apart (0 for a single one). Nothing fires."""

    @abstractmethod
    def fire(self) -> None:
        """Start what was prepared, once, and return at once. Never repeats a command that may have fired."""


@dataclass(frozen=True)
class Chunk:
    """Volts at the inputs, as (signals, samples). `lost` samples are missing just before the first."""

    samples: Floats
    lost: int = 0


class Sampler(ABC):
    """Samples the inputs of `settings.signals()`, in that order, on one clock."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """The true samples per second, known once open."""

    @abstractmethod
    def full_scale(self, signal: str) -> float:
        """The volts at which that input clips."""

    @abstractmethod
    def start(self) -> None:
        """Begin to keep samples. Nothing from before this call is returned."""

    @abstractmethod
    def read(self) -> Chunk:
        """All that has come since the last read, perhaps nothing. Does not wait."""

    @abstractmethod
    def stop(self) -> None:
        """Stop keeping samples; `start` may follow."""


@dataclass(frozen=True)
class Capture:
    """Volts across the current sensor, with time zero at the trigger."""

    trace: Trace
    clipped: bool


class Scope(ABC):
    """Captures the current sensor's signal in one shot."""

    @abstractmethod
    def expect(self, peak: float, length: float) -> None:
        """Choose ranges for `peak` volts lasting `length`; return once a trigger would count."""

    def is_ready(self) -> bool:
        """Whether it still waits for its trigger. A driver that cannot tell leaves this as it is."""
        return True

    @abstractmethod
    def fetch(self) -> Capture:
        """The shot taken since `expect`; a `Fault` named `scope-no-trigger` if there is none."""
