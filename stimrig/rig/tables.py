"""The tables inside a rig file. Their defaults describe the truncating stimulator of Kagan 2017."""

import datetime
import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stimrig.errors import InputError
from stimrig.files import schema
from stimrig.model.coil import CoilTable
from stimrig.rig.micro_coil import SimulatedCell
from stimrig.trace import Floats

_Resistance = Annotated[float, schema.Unit("Ohm", "non-negative")]
_SmallVolts = Annotated[float, schema.Unit("V", "non-negative")]
_Heating = Annotated[float, schema.Unit("K/J")]
_Correction = Annotated[float, Field(ge=0.5, le=2)]
_KELVIN, _RATED_AT = 273.15, 298.15


class CircuitTable(schema.ConfigModel):
    """The discharge circuit, less the coil and the capacitor."""

    extra_resistance: _Resistance = 75e-3
    """The resistance of the capacitor and the leads."""
    shunt: _Resistance = 5e-3
    """The current shunt in series with the coil."""
    freewheel_resistance: schema.Ohms = 1.0
    """In series with the diode through which the coil's current dies."""
    switch_resistance: schema.Ohms = 1e-3
    """The resistance of the closed IGBT."""
    bus_capacitance: schema.Farads = 5e-6
    """Across the supply rails, at the switch."""
    switch_capacitance: schema.Farads = 0.68e-6
    """Across the switch."""
    snubber_capacitance: schema.Farads = 3e-6
    """The capacitance of the switch's clamp."""
    snubber_resistance: schema.Ohms = 2.0
    """The resistor through which the clamp discharges."""


class ChargerTable(schema.ConfigModel):
    """The supply, and the resistors that fill and empty the capacitor."""

    supply: schema.Volts = 410.0
    """The supply's voltage. The capacitor only approaches it, so it must exceed the highest pulse's."""
    resistance: schema.Ohms = 3000.0
    """The charging resistor."""
    power: schema.Watts = 50.0
    """Its power rating."""
    dump_resistance: schema.Ohms = 1000.0
    """The resistor behind the dump relay."""
    dump_power: schema.Watts = 50.0
    """Its power rating."""
    averaging: schema.Seconds = 10.0
    """The time over which both ratings are averages."""


class Limits(schema.ConfigModel):
    """What the guard enforces. A pulse beyond a limit is refused, never clamped."""

    voltage: schema.Volts = 400.0
    """The highest voltage on the capacitor."""
    shortest: schema.Seconds = 10e-6
    """The shortest gate pulse."""
    longest: schema.Seconds = 300e-6
    """The longest gate pulse."""
    interval: schema.Seconds = 1.0
    """The least time between pulses."""
    train_interval: Annotated[schema.Seconds, Field(ge=0.05)] = 0.1
    """The least time between the pulses of a train; 50 ms or more."""
    peak_current: schema.Amperes = 1600.0
    """The highest predicted current."""
    switch_voltage: schema.Volts = 1200.0
    """The highest predicted voltage across the opening switch."""
    sensor_voltage: schema.Volts = 10.0
    """The highest predicted voltage at the input that reads the current sensor."""
    temperature_rise: schema.Kelvins | None = None
    """How far the coil may warm. The default follows `coil_in`; a real rig must state one of the two."""
    circuit_tolerance: schema.Fraction = 0.2
    """A pulse whose inductance or resistance is further than this from the expected one is a fault."""
    safe_voltage: Annotated[schema.Volts, Field(ge=1, le=50)] = 10.0
    """The rig is safe once the capacitor is measured under this, with every output at rest."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.shortest > self.longest:
            raise InputError("shortest must not exceed longest")
        if self.safe_voltage >= self.voltage:
            raise InputError("voltage must exceed safe_voltage")
        return self


class Divider(schema.ConfigModel):
    """The voltage divider through which the capacitor's voltage is read."""

    ratio: float = Field(100.0, ge=1, le=1e5)
    """Volts on the capacitor for each volt at the input."""
    source_resistance: _Resistance | None = None
    """What the input sees: the divider's two resistors in parallel, or a buffer's output resistance."""
    gain: _Correction = 1.0
    """From calibration: the voltage is the reading times `gain`, plus `offset`."""
    offset: Annotated[float, schema.Unit("V", "any"), Field(ge=-20, le=20)] = 0.0
    """From calibration."""
    error: _SmallVolts = 2.3
    """How wrong a reading may be. The charger aims this far under a limit, where the set value allows."""
    calibrated_rate: schema.Hertz | None = None
    """From calibration: the input's sampling rate, on which its settling error depends."""
    calibrated_inputs: str | None = None
    """From calibration: what its instrument sampled, in order, such as `capacitor, current`."""

    def volts(self, reading: Floats) -> Floats:
        return reading * (self.ratio * self.gain) + self.offset


class Sensor(schema.ConfigModel):
    """The coil's current sensor."""

    sensitivity: Annotated[float, schema.Unit("V/A")] | None = None
    """A current probe's sensitivity. The default is the circuit's shunt."""
    gain: _Correction = 1.0
    """From calibration: the current is the reading times this."""


class Amplifier(schema.ConfigModel):
    """The EMG amplifier. Sweeps are stored as volts at the electrodes."""

    gain: float = Field(100.0, gt=0, le=1e6)
    """Volts at the recorder for each volt at the electrodes."""
    output_range: schema.Volts = 5.0
    """The output at which it clips."""
    low_cut: schema.Hertz = 10.0
    """The lower edge of its pass band."""
    high_cut: schema.Hertz = 1000.0
    """The upper edge of its pass band."""

    @property
    def mid_band(self) -> float:
        return math.sqrt(self.low_cut * self.high_cut)


class Thermistor(schema.ConfigModel):
    """An NTC thermistor between the input and ground, fed through a resistor."""

    resistance: schema.Ohms = 100e3
    """At 25 °C."""
    beta: float = Field(4250.0, ge=100, le=20000)
    """Its B constant, in kelvins."""
    series: schema.Ohms = 100e3
    """The resistor that feeds it."""
    supply: schema.Volts = 5.0
    """The voltage across both."""
    ambient: Annotated[float, Field(ge=-20, le=45)] | None = None
    """The coil's temperature at rest, in °C. The default is the lowest that is read, and 38 at most."""

    def celsius(self, volts: Floats) -> Floats:
        """NaN for an open or shorted thermistor."""
        share = np.where((volts > 0.01 * self.supply) & (volts < 0.99 * self.supply), volts, np.nan)
        ohms = self.series * share / (self.supply - share)
        return np.asarray(1 / (1 / _RATED_AT + np.log(ohms / self.resistance) / self.beta) - _KELVIN)


class CoilFacts(schema.ConfigModel):
    """What is known of one coil, beyond its shape."""

    geometry: CoilTable | None = None
    """For a coil of your own: its shape, with the keys of a `coil` table."""
    inductance: schema.Henries | None = None
    """The whole loop's inductance, as measured at the bench."""
    loop_resistance: schema.Ohms | None = None
    """The whole loop's resistance, as measured at the bench."""
    heating: _Heating | None = None
    """Its temperature rise for each joule left in the winding. The default is that of its bare copper."""
    cooling: schema.Seconds = 300.0
    """Its cooling time constant."""
    energy_limit: schema.Joules | None = None
    """The most that one pulse may draw."""

    @property
    def most_energy(self) -> float:
        return self.energy_limit or math.inf


class Wiring(schema.ConfigModel):
    """Which instrument plays which role. A role that only one instrument can play needs no entry."""

    relays: str | None = None
    """Switches the charge and dump relays."""
    gate: str | None = None
    """Times the switch's gate."""
    scope: str | None = None
    """Captures every pulse."""
    generator: str | None = None
    """Drives a micro-coil's amplifier."""
    supply: str | None = None
    """Feeds that amplifier."""
    muscles: tuple[str, ...] = ()
    """The inputs that carry EMG. The default is each one not named capacitor, current, sync or thermistor."""


class RecordingTable(schema.ConfigModel):
    """What is kept besides each trial's sweeps."""

    continuous: bool = False
    """Keep the muscles and the sync line for the whole session."""


class StepRecord(schema.ConfigModel):
    """The last result of one step of `stimrig commission`, which writes it."""

    date: datetime.date
    """When the step was taken."""
    passed: bool
    """Whether its result was the expected one."""
    simulated: bool = False
    """It was a rehearsal, which counts for nothing on a real rig."""
    finding: str = Field("", max_length=5000)
    """What was found."""
    session: str | None = None
    """The session that recorded it, from the rig file's folder."""
    rests_on: str = ""
    """A checksum of each key on which the result rests. If one changes, the step lapses."""


class Actual(schema.ConfigModel):
    """Parts on the simulated bench that differ from what the rest of the rig file states."""

    capacitance: schema.Farads | None = None
    """The first bank's capacitance. A bank that is switched in later is wrong by the same factor."""
    coil: str | None = Field(None, min_length=1)
    """The name of the coil that is mounted, until a prompt asks for another."""
    inductance: schema.Henries | None = None
    """That coil's inductance."""
    divider_ratio: float | None = Field(None, ge=0.1, le=1e6)
    """Volts on the capacitor for each volt at the input."""
    divider_source_resistance: _Resistance | None = None
    """What its input sees. Where neither this nor the rig file states it, the divider is buffered."""
    shunt: _Resistance | None = None
    """The current shunt. The sensor's output changes with it."""
    shunt_inductance: Annotated[float, schema.Unit("H", "non-negative")] | None = None
    """The shunt's own inductance, whose voltage adds to the current's."""
    sensitivity: Annotated[float, schema.Unit("V/A")] | None = None
    """A current probe's sensitivity."""
    supply: Annotated[schema.Volts, Field(le=1e5)] | None = None
    """The charging supply's voltage."""
    charge_resistance: schema.Ohms | None = None
    """The charging resistor."""
    dump_resistance: schema.Ohms | None = None
    """The resistor behind the dump relay."""
    amplifier_gain: float | None = Field(None, gt=0, le=1e7)
    """The EMG amplifier's gain."""
    amplifier_range: schema.Volts | None = None
    """The output at which it clips."""
    coil_resistance: schema.Ohms | None = None
    """A micro-coil's resistance, with its leads and shunt."""
    cards: dict[str, str] | None = None
    """By NI instrument: the model that is plugged in, such as `emg = "USB-6008"`."""
    usb_overflow_after: schema.Seconds | None = None
    """An NI card on USB that takes over 200 kS/s in all overflows so long after each start."""


class Simulation(schema.ConfigModel):
    """The simulated bench. The engine and the live model never read this table."""

    animal: Literal["typical", "two-stage", "outliers", "jitter", "drift"] = "typical"
    """The kind of animal."""
    responses: str | None = None
    """A table of stimulus and amplitude whose trials take the animal's place, relative to the rig file."""
    recording: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """Which scan, subject or animal of that table, if it holds several."""
    stimulus_column: str | None = None
    """Its stimulus, as `COL` or `COL:UNIT`, where the name does not tell."""
    amplitude_column: str | None = None
    """Its amplitude, likewise."""
    threshold: schema.Volts | None = None
    """Scales its stimulus, to put the lowest threshold here. Unless that is in volts or joules, 150 V."""
    noise: _SmallVolts = 8e-6
    """The root mean square noise at the electrodes."""
    hum: _SmallVolts = 10e-6
    """The amplitude of the mains hum at the electrodes."""
    mains: schema.Hertz = 60.0
    """Its frequency."""
    artefact_tail: Annotated[schema.Volts, Field(ge=0, le=1)] | None = None
    """A slow tail to the artefact: its height 2 ms after a pulse from 400 V. It grows with the stimulus."""
    tail_decay: Annotated[schema.Seconds, Field(ge=0.5e-3, le=20e-3)] = 3e-3
    """Its time constant."""
    dead_nerve: bool = False
    """The nerve does not conduct, so the sweeps hold only the artefact, noise and hum."""
    dead: tuple[str, ...] = ()
    """Muscles whose amplifier channel is dead."""
    heating: _Heating | None = None
    """The coil's true rise for each joule, where it differs from what the guard assumes."""
    cooling: schema.Seconds | None = None
    """Its true cooling time constant, likewise."""
    cell: SimulatedCell | None = None
    """A micro-coil rig's cell."""
    trigger_width: Annotated[schema.Seconds, Field(le=0.1)] = 1e-3
    """The width of the external stimulator's trigger on the sync line."""
    actual: Actual | None = None
    """Parts that differ from the stated ones."""
