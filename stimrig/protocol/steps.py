"""What a protocol may ask for. It yields a step, and is sent that step's result."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any

STOP = "Stop"


@dataclass(frozen=True)
class Pulse:
    """Charge to `voltage` and fire for `duration` (None on a thyristor rig). The result is the `Trial`."""

    voltage: float
    duration: float | None = None
    #: The least time since the pulse before; None for the protocol's interval.
    interval: float | None = None
    #: The coil is away from the animal, so the model neither predicts nor learns.
    away: bool = False
    #: Record the thermistor from 1 s before the pulse to this long after it.
    cooling: float = 0.0
    #: The block judges the current itself: a wrong waveform is recorded, and only a dangerous one is a fault.
    validating: bool = False
    labels: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Burst:
    """A train of `count` pulses, `period` apart. The result lists the trials.

    From one charge, the gate's hardware times it and the voltage falls with each pulse. With `recharge`,
    each pulse starts from the set voltage, and the computer times it.
    """

    pulse: Pulse
    count: int
    period: float
    recharge: bool = False


@dataclass(frozen=True)
class Wait:
    """Let time pass. The result is None."""

    seconds: float


@dataclass(frozen=True)
class Ask:
    """Put a question to the operator. The result is a `Reply`. The first choice is the default.

    The choice `STOP` stops the run; the question is put again when the run goes on.
    """

    text: str
    #: Says what the question is about, to the record and to the simulated operator.
    topic: str = "prompt"
    choices: tuple[str, ...] = ("Done",)
    #: Text to fill in: label -> default.
    fields: Mapping[str, str] = field(default_factory=dict)
    #: Hands go near the coil, so the question appears only once the rig is measured safe.
    hands_on: bool = True
    #: Fields of `Conditions` that the first choice changes, such as `{"coil": "previous"}`.
    change: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Reply:
    """The operator's answer: one of the choices, and the text of each field."""

    choice: str
    values: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Hold:
    """Charge to `voltage` without firing, and ask `ask` meanwhile, as for a reading of an outside meter.

    The result is a `Reply` whose values also hold `measured`: the rig's own reading, in volts.
    """

    voltage: float
    ask: Ask


@dataclass(frozen=True)
class Listen:
    """Record with the rig safe. The result is a `Trial`.

    Untriggered, the sweep is `seconds` long. Triggered, it is cut around the next pulse that an outside
    stimulator puts on the sync line; if none comes within `seconds`, the result is None.
    """

    seconds: float
    triggered: bool = False
    intensity: float | None = None
    #: Shown to the operator while waiting.
    text: str = ""
    labels: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class SampleInputs:
    """Run every sampler at once for `seconds`, and record each input's levels. The result is None."""

    seconds: float


@dataclass(frozen=True)
class Report:
    """Record a conclusion and show it. If `ok` is False the run's exit code is 1. The result is None."""

    kind: str
    summary: str
    ok: bool | None = None
    data: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Judge:
    """Compare the session's last controls with its first, and record the verdict. The result is None."""


@dataclass(frozen=True)
class Fetch:
    """Ask the client for step `index` of a protocol that lives there. The result is that step, or None."""

    index: int
    result: Any


@dataclass(frozen=True)
class Drive:
    """A micro-coil rig's stimulus: a square train, or one pulse, with the cell recorded throughout.

    `amplitude` is the generator's. A `frequency` of 0 is one pulse of `length`. The result is the `Trial`.
    """

    amplitude: float
    frequency: float
    length: float
    before: float
    after: float
    interval: float | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)


Step = Pulse | Burst | Wait | Ask | Hold | Listen | SampleInputs | Report | Judge | Fetch | Drive
Steps = Generator[Step, Any, None]
