"""A block of a protocol file, and what it may know about the rig and the session so far."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Protocol

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from stimrig.errors import InputError
from stimrig.files.schema import ConfigModel, Seconds, Unit, Volts, fold
from stimrig.model.arrangement import Arrangement
from stimrig.protocol.steps import Steps
from stimrig.trial import Conditions, Trial

#: The most pulses that one protocol may hold.
MAX_PULSES = 20_000


class RigFacts(Protocol):
    """The rig as a protocol sees it."""

    @property
    def muscles(self) -> tuple[str, ...]: ...

    @property
    def instruments(self) -> tuple[str, ...]: ...

    @property
    def dump_relay(self) -> bool:
        """Without one, a voltage below what the last pulse left needs the operator's hand switch."""

    @property
    def stimulator(self) -> str: ...

    @property
    def temperature_limit(self) -> float: ...

    @property
    def current_limit(self) -> float: ...

    @property
    def volts_per_ampere(self) -> float: ...

    def has(self, part: str) -> bool:
        """Whether the rig has a `scope`, or samples a signal such as `thermistor`."""

    def arrangement(self, conditions: Conditions) -> Arrangement:
        """The coil, circuit and placement, for `model.circuit.discharge` and the fibre models."""

    def highest_voltage(self, conditions: Conditions, duration: float | None) -> float:
        """The most that the guard would allow and the supply can reach."""

    def too_hot(self, conditions: Conditions, voltage: float, duration: float | None) -> bool:
        """Whether one such pulse would take a cold coil past its temperature limit."""


@dataclass
class Context:
    """The engine keeps this current. A block's steps must follow from it and from their results alone.

    That is what lets a resumed session derive the same steps again.
    """

    rig: RigFacts
    conditions: Conditions
    #: The block's own generator, seeded by the session.
    rng: np.random.Generator
    #: Every trial that protocol blocks have made so far, without its samples.
    history: list[Trial] = field(default_factory=list)
    #: True in `stimrig check`. Results are then the circuit's predictions, with no amplitudes and no samples;
    #: a block that adapts yields its longest and most demanding course, and none yields a `Report`.
    dry: bool = False


#: How many more values the ranges of the protocol that is being read may stand for.
_values_left: ContextVar[int | None] = ContextVar("values_left", default=None)


@contextmanager
def limiting_ranges() -> Iterator[None]:
    """Count all ranges together, before each is written out, since that is slow."""
    token = _values_left.set(2 * MAX_PULSES)
    try:
        yield
    finally:
        _values_left.reset(token)


def _count_range(values: int) -> None:
    if (left := _values_left.get()) is not None:
        _values_left.set(left - values)
        if values > left:
            raise InputError(f"the ranges so far have more values than the limit of {MAX_PULSES} pulses")


def series_of(unit: Unit) -> BeforeValidator:
    """Lets a tuple of quantities be written as one value, a list, or `{from, to, step}`."""

    def expand(value: Any) -> Any:
        if not isinstance(value, dict):
            return value if isinstance(value, list | tuple) else [value]
        span = {fold(key): text for key, text in value.items()}
        if sorted(span) != ["from", "step", "to"]:
            raise InputError(f"a range needs the keys from, to and step; found {', '.join(value)}")
        first, last = unit.read(span["from"]), unit.read(span["to"])
        steps = abs(last - first) / Unit(unit.unit).read(span["step"])
        if steps >= MAX_PULSES:
            raise InputError(f"this range has more values than the limit of {MAX_PULSES} pulses")
        if abs(steps - round(steps)) > 1e-6:
            raise InputError(f"steps of {span['step']} from {span['from']} do not land on {span['to']}")
        _count_range(round(steps) + 1)
        return [unit.write(point) for point in np.linspace(first, last, round(steps) + 1).tolist()]

    return BeforeValidator(expand)


Voltages = Annotated[tuple[Volts, ...], series_of(Unit("V")), Field(min_length=1)]
Durations = Annotated[tuple[Seconds, ...], series_of(Unit("s")), Field(min_length=1)]
Count = Annotated[int, Field(ge=1, le=MAX_PULSES)]


class Block(ConfigModel):
    """One `[[block]]`. A subclass narrows `kind` to a literal with a default, and defines `steps`."""

    #: The built-in simulated rig that suits a protocol with this block; None for the usual one.
    default_rig: ClassVar[str | None] = None

    kind: str
    name: str = ""
    """Names the block in the record; the default is its kind."""
    interval: Seconds | None = None
    """The least time between this block's pulses; the default is the protocol's."""

    def steps(self, context: Context) -> Steps:
        raise NotImplementedError

    def pulses(self) -> int:
        """At most how many pulses the block holds, found without running it."""
        return 0

    def model_durations(self) -> tuple[float | None, ...]:
        """The durations that will be used on the animal, so that the model can be ready for them."""
        return ()

    @model_validator(mode="after")
    def _within_limit(self) -> "Block":
        if self.pulses() > MAX_PULSES:
            raise InputError(f"{self.pulses()} pulses are more than the limit of {MAX_PULSES}")
        return self
