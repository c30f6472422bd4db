"""What the rig and the operator do in each check of first contact. `stimrig commission` judges the record."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from stimrig.errors import InputError
from stimrig.files.schema import Hertz, Seconds
from stimrig.protocol.blocks.base import Block, Context, Durations, Voltages
from stimrig.protocol.blocks.calibration import ask_until_valid, rig_and_meter
from stimrig.protocol.steps import STOP, Ask, Hold, Pulse, SampleInputs, Steps, Wait
from stimrig.units import parse, show

#: Followed by an instrument's name, the topic of the question that has its cable pulled.
PULL_CABLE = "pull-cable "
_CHOICES = ("Done", STOP)
_SINE_WAVE = 1.0


class FirstContact(Block):
    """One check of a new rig. `stimrig commission` runs these, and says whether each result is right."""

    kind: Literal["first-contact"] = "first-contact"
    check: Literal["inputs", "relays", "pulses", "interlock", "emergency-stop", "cable", "amplifier"] = (
        "inputs"
    )
    """Which check. After `interlock`, `emergency-stop` and `cable` a pulse is tried, which must not fire."""
    length: Annotated[Seconds, Field(le=3600)] = 30.0
    """For `inputs`: how long to sample. For `relays`: how long the dump is given."""
    voltages: Voltages = (20.0,)
    """The capacitor's voltages; for `amplifier`, the test signal's peak-to-peak amplitudes."""
    durations: Durations = (100e-6,)
    """The pulses' durations. A thyristor rig ignores them."""
    instrument: str = ""
    """For `cable`: whose cable is pulled."""
    frequency: Hertz = 100.0
    """For `amplifier`: the test signal's frequency."""

    def pulses(self) -> int:
        return (
            0 if self.check in ("inputs", "relays", "amplifier") else len(self.voltages) * len(self.durations)
        )

    def steps(self, context: Context) -> Steps:
        match self.check:
            case "inputs":
                yield SampleInputs(self.length)
            case "relays":
                yield from self._relays(context)
            case "amplifier":
                yield from self._amplifier()
            case "pulses":
                yield from self._pulses(context)
            case _:
                yield self._provocation(context)
                yield from self._pulses(context)

    def _relays(self, context: Context) -> Steps:
        text = 'Type what the multimeter across the capacitor reads, such as "19.8 V".'
        ask = Ask(text, "meter", _CHOICES, {"voltage": ""}, hands_on=False)
        for voltage in self.voltages:
            if context.dry:
                yield Hold(voltage, ask)
            else:
                yield from ask_until_valid(ask, rig_and_meter, voltage)
        yield Wait(self.length)
        text = 'The capacitor has been emptied. Type what the multimeter reads now, such as "0.4 V".'
        emptied = Ask(text, "meter-empty", _CHOICES, {"voltage": ""})
        if context.dry:
            yield emptied
        else:
            yield from ask_until_valid(emptied, lambda values: (0.0, parse(values.get("voltage", ""), "V")))

    def _amplifier(self) -> Steps:
        for volts in self.voltages:
            text = (
                f"Feed a sine wave of {show(self.frequency, 'Hz', 2)} to every muscle's amplifier input. "
                f"Set it to about {show(volts, 'V', 2)} peak-to-peak, and type the true peak-to-peak value."
            )
            ask = Ask(text, "test-signal", _CHOICES, {"amplitude": show(volts, "V", 2)})
            yield from ask_until_valid(ask, _amplitude)
            yield SampleInputs(_SINE_WAVE)

    def _provocation(self, context: Context) -> Ask:
        if self.check == "interlock":
            action, topic = "Open the enclosure's interlock, and leave it open.", "open-interlock"
        elif self.check == "emergency-stop":
            action, topic = "Press the emergency stop, and leave it pressed.", "press-stop"
        elif self.instrument in context.rig.instruments:
            action = f'Pull the cable between the computer and the instrument "{self.instrument}".'
            topic = PULL_CABLE + self.instrument
        else:
            raise InputError(f'the rig has no instrument "{self.instrument}"')
        text = (
            f"{action} If stimrig has not stopped by itself, confirm: it then tries a pulse, which must fail."
        )
        return Ask(text, topic, _CHOICES, hands_on=False)

    def _pulses(self, context: Context) -> Steps:
        durations = [None] if context.rig.stimulator == "thyristor" else sorted(self.durations)
        for voltage in sorted(self.voltages):
            for duration in durations:
                trial = yield Pulse(voltage, duration, away=True, validating=True)
                if trial.status != "ok":
                    return


def _amplitude(values: Mapping[str, str]) -> tuple[float, float]:
    if (volts := parse(values.get("amplitude", ""), "V")) <= 0:
        raise InputError("the amplitude must be more than zero")
    return 0.0, volts
