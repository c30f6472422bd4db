"""The rig file's `[micro_coil]` table, and the guard's rules for what may be put through that coil."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stimrig.errors import InputError, Refusal
from stimrig.files.schema import Amperes, ConfigModel, Fraction, Hertz, Metres, Ohms, Seconds, Unit, Volts
from stimrig.rig.sources import Waveform
from stimrig.units import show

#: Ye and Barrett's coil is destroyed by about this current.
DESTROYS = 10.0
#: The most that is recorded on either side of a stimulus.
LONGEST_RECORDING = 300.0
#: About how long it takes to load the generator and power the amplifier; and with switching both off again.
POWERING_UP, SETTING_UP = 3.0, 4.0
#: The current's level can be measured only in a phase at least this many samples long.
SAMPLES_PER_PHASE = 5


class MicroCoil(ConfigModel):
    """A micro-coil and the amplifier that drives it. The defaults are Ye and Barrett's."""

    resistance: Ohms = 2.0
    """The coil with its leads and shunt, as the amplifier sees it."""
    gain: Annotated[float, Field(gt=0, le=100)] = 0.216
    """The amplifier's volts for each of the generator's. Its volume knob changes this."""
    current_limit: Amperes = 1.25
    """More is refused, and a stimulus that is measured above it is cut off."""
    longest_train: Seconds = 10.0
    """At 1.08 A, 10 s warms the coil by under 3 °C."""
    rest: Annotated[float, Unit("s", "non-negative")] = 5.0
    """From a stimulus's end to the next one. A briefer stimulus needs only its own length."""
    highest_frequency: Hertz = 2000.0
    """A cycle must span ten samples. Half a cycle of this is also the shortest pulse."""
    tolerance: Annotated[Fraction, Field(lt=1)] = 0.2
    """How far the measured impedance may lie from resistance."""
    supply_voltage: Volts = 12.0
    """What the amplifier is fed."""
    supply_current: Amperes = 1.5
    """The supply's own current limit, which holds whatever the computer does."""
    distance: Metres = 300e-6
    """From the coil's axis to the cell's, for the model."""

    @model_validator(mode="after")
    def _sane(self) -> Self:
        if self.current_limit >= DESTROYS:
            raise InputError(f"current_limit must be under the {DESTROYS:g} A that destroys a micro-coil")
        if self.longest_train > LONGEST_RECORDING:
            raise InputError(f"longest_train must be at most {LONGEST_RECORDING:g} s")
        return self

    def current(self, amplitude: float) -> float:
        """The coil's amperes for the generator's volts."""
        return amplitude * self.gain / self.resistance

    def rest_after(self, length: float) -> float:
        return min(self.rest, length)

    def waveform(self, amplitude: float, frequency: float, length: float) -> Waveform:
        """A train, or with a frequency of 0 a single pulse; a `Refusal` if the coil must not have it."""
        if not (amplitude > 0 and frequency >= 0 and length > 0):
            raise Refusal("a stimulus needs an amplitude and a length above zero, and no negative frequency")
        if self.current(amplitude) > self.current_limit * (1 + 1e-9):
            raise Refusal(
                f"{show(amplitude, 'V')} would put {show(self.current(amplitude), 'A')} through the "
                f"micro-coil, over its current_limit of {show(self.current_limit, 'A')}; use at most "
                f"{show(self.current_limit / self.current(1.0), 'V')}"
            )
        if length > self.longest_train * (1 + 1e-9):
            raise Refusal(
                f"{show(length, 's')} is longer than the micro-coil's longest_train of "
                f"{show(self.longest_train, 's')}"
            )
        if (frequency or 0.5 / length) > self.highest_frequency * (1 + 1e-9):
            asked = show(frequency, "Hz") if frequency else f"a pulse of {show(length, 's')}"
            raise Refusal(
                f"{asked} is too quick to record; the micro-coil's highest_frequency is "
                f"{show(self.highest_frequency, 'Hz')}, and its shortest pulse "
                f"{show(0.5 / self.highest_frequency, 's')}"
            )
        if not frequency:
            return Waveform.pulse(amplitude, length)
        train = Waveform.train(amplitude, frequency, length)
        if not train.cycles or train.length > self.longest_train * (1 + 1e-9):
            raise Refusal(
                f"{show(length, 's')} at {show(frequency, 'Hz')} cannot be made of whole cycles within the "
                "micro-coil's longest_train; change the length"
            )
        return train


class SimulatedCell(ConfigModel):
    """The simulated micro-coil rig's cell. It is empirical, and not what the coil's field does to a model."""

    firing: Literal["steady", "evoked", "potassium"] = "steady"
    """5-7 Hz under a steady current, 1 Hz evoked, or near 3 Hz in high potassium."""
    coupling: Annotated[float, Field(ge=0, le=1000)] = 1.25
    """The effect of 1.08 A at 400 Hz, as a multiple of what just silences the cell. 0 is no effect."""
    pulse_threshold: Amperes | None = None
    """The current from which a single pulse evokes a spike. By default none does."""
