"""The keys of a National Instruments card in a rig file."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from stimrig.errors import InputError, Refusal
from stimrig.files.schema import Hertz, Volts, fold
from stimrig.rig.devices import RIG_SIGNALS, InstrumentSettings
from stimrig.rig.ni_cards import Card, card_named
from stimrig.units import show

#: The counter's output rests low for this long before the first pulse, and after a single one.
LEAD = 10e-6
#: Stands for an unknown card, as the one that leaves an input the least time to settle.
_FASTEST = Card("unknown card", total_rate=math.inf)


def _named(pattern: str, example: str) -> AfterValidator:
    def check(name: str) -> str:
        if not re.fullmatch(pattern, name.strip(), re.IGNORECASE | re.ASCII):
            raise InputError(f'"{name[:60]}" must name one terminal, like "{example}"')
        return name.strip().lower()

    return AfterValidator(check)


_Input = Annotated[str, _named(r"ai\d{1,3}", "ai0")]
_Line = Annotated[str, _named(r"port\d/line\d{1,2}", "port0/line0")]


class NiDaqSettings(InstrumentSettings):
    """One NI device."""

    device: str = Field(pattern=r"^[A-Za-z0-9][\w-]{0,63}$")
    """Its name in NI MAX, such as myDAQ1 or Dev1."""
    model: str | None = Field(None, coerce_numbers_to_str=True, pattern=r"^\w[\w ()/.+-]{0,63}$")
    """Its product type, such as USB-6211. The card must answer as this, and a simulated one is this."""
    inputs: dict[str, _Input] = Field(default_factory=dict)
    """Such as `capacitor = "ai0"`. A signal is capacitor, current, sync, thermistor or a muscle."""
    rate: Annotated[Hertz, Field(ge=100, le=2e6)] = 30_000.0
    """Samples a second on each input."""
    range: Volts = 10.0
    """The inputs read this far either side of zero."""
    terminals: Literal["differential", "rse", "nrse"] = "differential"
    """How the inputs are referenced. A myDAQ's are differential."""
    charge: _Line | None = None
    """The line that closes the charge relay when high."""
    dump: _Line | None = None
    """The line that opens the dump relay when high."""
    interlock: _Line | None = None
    """The line that reads high while the interlock is closed."""
    gate: Annotated[str, _named(r"ctr\d", "ctr0")] | None = None
    """The counter that times the gate. A myDAQ's ctr0 comes out on DIO3."""

    @model_validator(mode="after")
    def _each_terminal_once(self) -> Self:
        used = [*self.inputs.values(), *filter(None, (self.charge, self.dump, self.interlock))]
        if twice := [terminal for terminal in used if used.count(terminal) > 1]:
            raise InputError(f"the terminal {twice[0]} is used twice")
        if not all(re.fullmatch(r"\w[\w .+-]{0,39}", name) for name in self.inputs):
            raise InputError("inputs: name each signal with up to 40 letters, digits and spaces")
        if "sync" in self.signals() and self.rate < 2e3:
            raise InputError("a sync pulse lasts 1 ms, so an input named sync needs a rate of 2 kHz or more")
        card = card_named(self.model) if self.model else None
        if card and (objection := self.objection(card)):
            raise InputError(objection)
        return self

    def objection(self, card: Card) -> str | None:
        """What this table asks that the card cannot do; None if there is nothing."""
        lines = {key: line for key in ("charge", "dump", "interlock") if (line := getattr(self, key))}
        return card.line_objection(lines, self.gate) or card.input_objection(
            list(self.inputs.values()), self.terminals, self.range, self.rate
        )

    def resources(self) -> list[str]:
        return [self.device]

    def signals(self) -> list[str]:
        return [fold(name) if fold(name) in RIG_SIGNALS else name for name in self.inputs]

    def input_range(self) -> float:
        return self.range

    def input_rate(self) -> float:
        return self.rate

    def convert_interval(self, rate: float) -> float:
        if len(self.inputs) < 2:
            return 0.0
        card = card_named(self.model or self.device) or _FASTEST
        return card.convert_interval(rate, len(self.inputs))

    def warnings(self) -> list[str]:
        if self.model and not card_named(self.model):
            return [
                f'stimrig does not know the card "{self.model}", so it is checked only once it is opened.'
            ]
        if not self.model and (card := card_named(self.device)) and (objection := self.objection(card)):
            return [f"If {self.device} is the card that its name suggests, it will be refused: {objection}."]
        return []

    def outputs_wired(self) -> set[str]:
        return {name for name in ("charge", "dump", "gate") if getattr(self, name)}

    def check_pulse(self, width: float, count: int, period: float) -> None:
        if not 1e-7 <= width <= 5e-3 or count < 1 or (count > 1 and period < width + LEAD):
            raise Refusal(
                f"the counter cannot time {count} pulses of {show(width, 's')}, {show(period, 's')} apart"
            )
