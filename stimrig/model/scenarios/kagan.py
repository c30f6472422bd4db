"""The rat's sciatic nerve under Kagan's coils and stimulators."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from stimrig.errors import InputError
from stimrig.files.schema import Farads, Henries, Metres, Ohms, Seconds, Unit, Volts, fold
from stimrig.model.arrangement import Arrangement, Placement
from stimrig.model.circuit import Circuit, discharge
from stimrig.model.coil import Coil, CoilSpec, resolve_coil
from stimrig.model.field.induced import field_along
from stimrig.model.field.primary import Source
from stimrig.model.nerve.fibre_model import HALF_LENGTH, FibreModel
from stimrig.model.nerve.rat_thresholds import drive_of, fibres_under, thresholds, unit_current
from stimrig.model.scenarios.base import Scenario, Threshold, Within
from stimrig.model.solver.cable import Cables, FieldDrive
from stimrig.trace import Floats, Trace

if TYPE_CHECKING:
    from stimrig.model.solver.cable_solver import SolverRun

Duration = Annotated[Seconds, Within(1e-6, 10e-3, "s")]
Capacitance = Annotated[Farads, Within(1e-7, 1.0, "F")]
Resistance = Annotated[float, Unit("Ohm", "non-negative"), Within(0.0, 1e3, "Ohm")]

_THYRISTOR_LEADS = 27.7e-3
_TRUNCATING_CAPACITANCE = 680e-6


class Kagan(Scenario, Placement):
    """The keys that the two rat scenarios share."""

    timed_between: ClassVar[tuple[float, float]] = (0.020, 0.035)
    middle_part: ClassVar[float] = 0.036
    _measured: Trace | None = PrivateAttr(None)

    coil: CoilSpec = "new"
    """new, previous, C1 to C4, A to I, or a table of your own."""
    inductance: Annotated[Henries, Within(1e-8, 1e-2, "H")] | None = None
    """The whole loop's inductance, in place of the coil's own."""
    duration: Duration | None = None
    diameter: Annotated[Metres, Within(1e-6, 30e-6, "m")] = 13e-6
    """The fibre's outer diameter."""
    node_shift: float = Field(0.0, ge=-1, le=1)
    """Moves the nodes along the fibre, in node spacings. At 0 a node lies under the coil's centre."""
    myelin: Literal["capacitive", "insulating"] = "capacitive"
    """Capacitive myelin (model M), or perfectly insulating myelin (model I)."""
    myelin_permittivity: float = Field(7.0, ge=1, le=100)
    """The relative permittivity of capacitive myelin."""
    sodium_gating: Literal["m2h", "m3h"] = "m2h"
    """The power of m in the sodium current."""
    node_length: Annotated[Metres, Within(0.2e-6, 5e-6, "m")] = 1e-6
    """The length of a node of Ranvier."""
    temperature_scaling: bool = True
    """Scales the gates' rates from 20 °C to 37 °C."""
    measured_current: str | None = None
    """A table of time and coil current that drives the fibre in place of the circuit."""
    measured_voltage: Volts | None = None
    """The capacitor's voltage when that current was measured."""
    shunt: Resistance = 0.0

    @model_validator(mode="before")
    @classmethod
    def _model_letters(cls, data: Any) -> Any:
        letters = {"m": "capacitive", "i": "insulating"}
        if not isinstance(data, dict):
            return data
        return {key: letters.get(fold(v), v) if fold(key) == "myelin" else v for key, v in data.items()}

    @field_validator("measured_current")
    @classmethod
    def _is_a_file(cls, name: str | None) -> str | None:
        if name is not None and not Path(name.partition("#")[0]).is_file() and not Path(name).is_file():
            raise InputError(f"there is no file {name}")
        return name

    @model_validator(mode="after")
    def _measurement_is_whole(self) -> Self:
        if (self.measured_current is None) != (self.measured_voltage is None):
            raise InputError(
                "measured_current and measured_voltage go together: the file of the current, and the "
                "capacitor's voltage that gave it"
            )
        return self

    def _circuit(self, coil: Coil) -> Circuit:
        raise NotImplementedError

    @property
    def arrangement(self) -> Arrangement:
        coil = resolve_coil(self.coil)
        coil = replace(coil, inductance=self.inductance or coil.inductance)
        return self.arrange(coil, self._circuit(coil))

    @property
    def circuit(self) -> Circuit:
        return self.arrangement.circuit

    @property
    def fibre_model(self) -> FibreModel:
        return super().fibre_model.configured(vars(self))

    def driven_by(self, current: Trace, voltage: float, source: str = "the measured current") -> Self:
        """A copy in which `current`, measured from a capacitor at `voltage`, takes the circuit's place.

        A trace in volts is taken across the `shunt`. `source` names it in messages.
        """
        from stimrig.model.measured_current import pulse_in

        if not 1e-3 <= voltage <= 1e6:
            raise InputError(f"{source} cannot come from a capacitor at {voltage:g} V; use 1 mV to 1000000 V")
        pulse, driven = pulse_in(current, self.shunt, source), self.model_copy()
        driven._measured = replace(pulse, samples=pulse.samples / voltage)
        return driven

    def current(self) -> Trace:
        """The coil's current for each volt on the capacitor."""
        if self._measured is not None:
            return self._measured
        if self.measured_current is None or self.measured_voltage is None:
            return unit_current(self.circuit, self.duration)
        from stimrig.model.measured_current import read_current

        record = read_current(Path(self.measured_current))
        return self.driven_by(record, self.measured_voltage, self.measured_current).current()

    def energy(self, amplitude: float) -> float | None:
        circuit = self.circuit
        if circuit.switch != "thyristor" and (self.measured_current or self._measured):
            return None  # The coil's current does not say when the capacitor was disconnected.
        return discharge(circuit, 1.0, self.duration).energy * amplitude**2

    def cables(self) -> Cables:
        return fibres_under(self.arrangement, np.array([self.diameter]), np.array([self.node_shift]))

    def drive(self) -> FieldDrive:
        return drive_of(self.current(), self.fibre_model, self.diameter)

    def _record(self, cables: Cables, drive: FieldDrive, amplitude: float, every: int) -> "SolverRun":
        return self.fibre_model.record(cables, drive, amplitude, every)

    def field(self, x: Floats) -> Floats:
        return field_along(self.arrangement, x.ravel()).reshape(x.shape)

    def outline(self) -> tuple[list[Floats], Floats]:
        arrangement = self.arrangement
        turns = Source.of(arrangement).elements(48)[0][..., :2].reshape(-1, 48, 2)
        distinct = np.unique(turns.round(7), axis=0)
        nerve = arrangement.path.place(np.linspace(-HALF_LENGTH, HALF_LENGTH, 353))
        return [np.vstack([turn, turn[:1]]) for turn in distinct], np.column_stack(nerve)

    @property
    def family(self) -> Scenario:
        return self.model_copy(update={"diameter": 0.0, "node_shift": 0.0})

    def family_thresholds(self, members: Sequence[Self], threads: int | None) -> list[Threshold]:
        found = thresholds(
            self.arrangement, self.duration, [each.diameter for each in members],
            [each.node_shift for each in members], coarse=False, current=self.current(),
            threads=threads,
        )  # fmt: skip
        per_square_volt = self.energy(1.0) or 0.0
        return [self._reported(found, index, per_square_volt) for index in range(len(members))]

    def threshold(self) -> Threshold:
        return self.family_thresholds([self], 1)[0]


class KaganIgbt(Kagan):
    """The truncating stimulator, with its snubbers."""

    name: ClassVar[str] = "kagan-igbt"
    summary: ClassVar[str] = "a rat fibre under the truncating stimulator, with its whole circuit"
    typical_amplitude: ClassVar[float] = 300.0

    duration: Duration = 300e-6
    """How long the IGBT conducts."""
    capacitance: Capacitance = _TRUNCATING_CAPACITANCE
    """The main capacitor's capacitance."""
    extra_resistance: Resistance = 75e-3
    """The resistance of the capacitor, switch and leads."""
    shunt: Resistance = 5e-3
    """In series with the coil. It also turns a measured_current in volts into amperes."""
    freewheel_resistance: Annotated[Ohms, Within(1e-3, 1e3, "Ohm")] = 1.0
    """Takes the coil's current after turn-off."""

    def _circuit(self, coil: Coil) -> Circuit:
        return Circuit(
            self.capacitance, coil.inductance, coil.resistance, self.extra_resistance, self.shunt, "igbt",
            self.freewheel_resistance,
        )  # fmt: skip


class KaganRlc(Kagan):
    """The plain series circuit of Kagan's own simulations."""

    name: ClassVar[str] = "kagan-rlc"
    summary: ClassVar[str] = "a rat fibre under a plain RLC discharge, whole or cut off"
    typical_amplitude: ClassVar[float] = 250.0

    duration: Duration | None = None
    """Opens the switch; the current then decays through 1 Ω. By default it runs until it is zero."""
    capacitance: Capacitance | None = None
    """By default that of the coil's chapter, and 680 µF for a coil of your own."""
    extra_resistance: Resistance | None = None
    """By default 27.7 mΩ for the coils of chapters 2 and 3, and none for the others."""
    shunt: Resistance = 0.0
    """In series with the coil. It also turns a measured_current in volts into amperes."""

    def _circuit(self, coil: Coil) -> Circuit:
        thyristor = coil.chapter in (2, 3)
        leads = _THYRISTOR_LEADS if thyristor else 0.0
        extra = leads if self.extra_resistance is None else self.extra_resistance
        return Circuit(
            self.capacitance or coil.capacitance or _TRUNCATING_CAPACITANCE, coil.inductance, coil.resistance,
            extra, self.shunt, "thyristor" if thyristor and self.duration is None else "cutoff",
        )  # fmt: skip
