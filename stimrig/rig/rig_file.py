"""The rig file's keys: the stimulator, its coil, its limits and its wiring."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from stimrig.errors import InputError
from stimrig.files.schema import Farads, fold, suggest, validate
from stimrig.files.toml import read_toml, spelling
from stimrig.model.arrangement import Arrangement, Placement
from stimrig.model.circuit import Circuit
from stimrig.model.coil import BUILTIN_COILS, Coil, CoilSpec, resolve_coil
from stimrig.model.heat import COPPER_HEAT_CAPACITY
from stimrig.rig import tables
from stimrig.rig.micro_coil import MicroCoil
from stimrig.trial import Conditions

#: In °C. The limit in tissue is that of Kagan 2017; the one in air is our own reading.
RISE_IN_TISSUE, HOTTEST_IN_AIR = 2.0, 41.0
_ROOM = 21.0


class HeatConstants(NamedTuple):
    heating: float
    cooling: float


#: In °C/J and seconds (Kagan 2017). The guard never assumes them.
NEW_COIL_IN_WATER = HeatConstants(0.058, 55.0)


class RigFile(Placement):
    """A whole rig. Make one with `load_rig`, which also checks the instruments and the wiring."""

    name: str = Field("rig", min_length=1, max_length=200)
    """Shown in the window and kept in the record."""
    simulated: bool = False
    """The drivers talk to simulators, and never to hardware."""
    stimulator: Literal["igbt", "thyristor", "micro-coil"] = "igbt"
    """An IGBT ends the pulse on command; a thyristor conducts until the current is zero."""
    coil: CoilSpec = "new"
    """The mounted coil: new, previous, C1 to C4, A to I, a name from `coils`, or a table of your own."""
    coil_in: Literal["tissue", "air"] | None = None
    """Where the coil lies, which sets how far it may warm: by 2 °C in tissue, and to 41 °C in air."""
    capacitance: Farads = 680e-6
    """The capacitance of the capacitor, or of the bank that is switched in."""
    dump_relay: bool = False
    """A normally closed relay empties the capacitor. Without one, a person holds the hand switch."""
    limits: tables.Limits = Field(default_factory=tables.Limits)
    circuit: tables.CircuitTable = Field(default_factory=tables.CircuitTable)
    charger: tables.ChargerTable = Field(default_factory=tables.ChargerTable)
    divider: tables.Divider = Field(default_factory=tables.Divider)
    sensor: tables.Sensor = Field(default_factory=tables.Sensor)
    amplifier: tables.Amplifier = Field(default_factory=tables.Amplifier)
    thermistor: tables.Thermistor = Field(default_factory=tables.Thermistor)
    micro_coil: MicroCoil | None = None
    """A micro-coil and its limits, which take the place of the coil, the capacitor and theirs."""
    coils: dict[str, tables.CoilFacts] = Field(default_factory=dict)
    """By name: each coil's fitted circuit, heat constants and energy limit."""
    instruments: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By name: each instrument's `driver`, and that driver's keys."""
    wiring: tables.Wiring = Field(default_factory=tables.Wiring)
    recording: tables.RecordingTable = Field(default_factory=tables.RecordingTable)
    simulation: tables.Simulation = Field(default_factory=tables.Simulation)
    commissioning: dict[str, tables.StepRecord] | None = None
    """By step: what `stimrig commission` found."""

    @model_validator(mode="before")
    @classmethod
    def _own_coil_by_name(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        key, coils = spelling(data, "coil"), data.get(spelling(data, "coils"))
        if isinstance(name := data.get(key), str) and isinstance(coils, Mapping):
            facts = coils.get(spelling(coils, name))
            shape = facts.get(spelling(facts, "geometry")) if isinstance(facts, Mapping) else None
            if isinstance(shape, Mapping):
                return {**data, key: {**shape, spelling(shape, "name"): spelling(coils, name)}}
        return data

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if (self.stimulator == "micro-coil") != (self.micro_coil is not None):
            raise InputError('stimulator = "micro-coil" and a [micro_coil] table go together')
        if self.micro_coil and not self.sensor.sensitivity:
            raise InputError('a micro-coil rig must state sensor.sensitivity, such as "1 V/A"')
        if not (self.simulated or self.micro_coil or self.coil_in or self.limits.temperature_rise):
            raise InputError(
                "a real rig must state limits.temperature_rise, or where its coil lies: "
                f'coil_in = "tissue" allows a rise of {RISE_IN_TISSUE:g} °C, '
                f'and coil_in = "air" allows the coil to reach {HOTTEST_IN_AIR:g} °C'
            )
        if self.temperature_limit <= 0:
            raise InputError(
                f"a coil in air may reach {HOTTEST_IN_AIR:g} °C, "
                f"so it cannot warm at all from a thermistor.ambient of {self.room_temperature:g} °C"
            )
        if not self.simulated and self.name.startswith("Simulated "):
            raise InputError(f'a real rig cannot be called "{self.name}"; give it a name of its own')
        if not self.sensor.sensitivity and not self.circuit.shunt:
            raise InputError('with no shunt, state sensor.sensitivity, such as "1 mV/A"')
        if len({fold(name) for name in self.coils}) < len(self.coils):
            raise InputError("coils: a name is given twice, in different letter case")
        for name in self.coils:
            try:
                self.find_coil(name)
            except InputError as error:
                raise InputError(
                    f"coils.{name} is not the mounted coil, so it needs a `geometry` of its own: {error}"
                ) from None
        return self

    @property
    def conditions(self) -> Conditions:
        """How the rig stands when a session begins."""
        name = self.stimulator if self.micro_coil else resolve_coil(self.coil).name
        return Conditions(name, self.capacitance, self.gap, self.offset, self.reversed)

    @property
    def muscles(self) -> tuple[str, ...]:
        return self.wiring.muscles

    @property
    def volts_per_ampere(self) -> float:
        """At the current sensor's output."""
        return (self.sensor.sensitivity or self.circuit.shunt) / self.sensor.gain

    @property
    def room_temperature(self) -> float:
        """In °C: where a coil in air starts from."""
        return _ROOM if self.thermistor.ambient is None else self.thermistor.ambient

    @property
    def rise_in_air(self) -> float:
        return round(HOTTEST_IN_AIR - self.room_temperature, 9)

    @property
    def temperature_limit(self) -> float:
        """How far the coil may warm: as stated, or else as its place allows."""
        by_place = {"tissue": RISE_IN_TISSUE, "air": self.rise_in_air, None: HOTTEST_IN_AIR - _ROOM}
        return self.limits.temperature_rise or by_place[self.coil_in]

    @property
    def temperature_key(self) -> str:
        """What sets that limit, as a message names it."""
        by_place = self.coil_in and not self.limits.temperature_rise
        return f'coil_in = "{self.coil_in}"' if by_place else "limits.temperature_rise"

    def heat_is_stated(self, coil: str) -> bool:
        """Whether the file gives this coil's heating, as a measurement would."""
        stated = self.coils.get(spelling(self.coils, coil))
        return bool(stated and stated.heating)

    def heat_is_published(self, coil: str) -> bool:
        found = self.find_coil(coil)
        facts = _builtin_facts().get(found.name if found.chapter else "")
        return bool(facts and facts.heating)

    def find_coil(self, name: str) -> Coil:
        """The coil of this name: the mounted one, one of `coils`, or a built-in."""
        own = {key: facts.geometry for key, facts in self.coils.items() if facts.geometry}
        mounted = resolve_coil(self.coil)
        if fold(self.conditions.coil) == fold(name):
            return mounted
        if shape := own.get(key := spelling(own, name)):
            return replace(resolve_coil(shape), name=key)
        if coil := BUILTIN_COILS.get(spelling(BUILTIN_COILS, name)):
            return coil
        known = list(dict.fromkeys([mounted.name, *own, *BUILTIN_COILS]))
        raise InputError(f'the rig knows no coil "{name}"; {suggest(name, known)}')

    def coil_facts(self, name: str) -> tables.CoilFacts:
        """The file's facts over the built-in ones. Unless stated, the heat stays in the copper."""
        coil = self.find_coil(name)
        facts = _builtin_facts().get(coil.name if coil.chapter else "", tables.CoilFacts())
        if stated := self.coils.get(spelling(self.coils, name)):
            facts = facts.model_copy(update={key: getattr(stated, key) for key in stated.model_fields_set})
        heating = facts.heating or 1 / (COPPER_HEAT_CAPACITY * coil.copper_mass)
        return facts.model_copy(update={"heating": heating})

    def circuit_under(self, conditions: Conditions) -> Circuit:
        """The discharge circuit with this coil and bank. Unlike `arrangement`, it reads no file."""
        coil, facts = self.find_coil(conditions.coil), self.coil_facts(conditions.coil)
        circuit = Circuit(
            conditions.capacitance,
            facts.inductance or coil.inductance,
            coil.resistance,
            switch="thyristor" if self.stimulator == "thyristor" else "igbt",
            **vars(self.circuit),
        )
        if facts.loop_resistance:
            extra = circuit.extra_resistance + facts.loop_resistance - circuit.loop_resistance
            circuit = replace(
                circuit, extra_resistance=max(extra, 0.0), coil_resistance=coil.resistance + min(extra, 0.0)
            )
        return circuit

    def arrangement(self, conditions: Conditions) -> Arrangement:
        """The coil, circuit and placement under these conditions."""
        placed = self.arrange(self.find_coil(conditions.coil), self.circuit_under(conditions))
        return replace(placed, gap=conditions.gap, offset=conditions.offset, reversed=conditions.reversed)

    def to_table(self) -> dict[str, Any]:
        table = super().to_table()
        # A default written out for a built-in coil would override what is known of it.
        table["coils"] = {
            name: {key: value for key, value in facts.to_table().items() if key in facts.model_fields_set}
            for name, facts in self.coils.items()
        }
        return table


@cache
def _builtin_facts() -> dict[str, tables.CoilFacts]:
    file = Path(__file__).with_name("coils.toml")
    return {name: validate(tables.CoilFacts, table, file.name) for name, table in read_toml(file).items()}
