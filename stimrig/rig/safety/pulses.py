"""What the checks of a capacitor stimulator are shown: the pulses asked for, and what came of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from stimrig.errors import Fault
from stimrig.model.circuit import Discharge, discharge
from stimrig.rig.config import RigFile
from stimrig.rig.divider import shortfall
from stimrig.rig.safety.check import Check
from stimrig.rig.safety.measurement import PulseMeasures
from stimrig.trial import Conditions, Trial
from stimrig.units import show

#: Comparisons with a limit allow for this much rounding.
ROUNDING = 1 + 1e-9
_RESISTOR_TOLERANCE = 0.05
#: A voltage factor under this is within its own scatter. It moves the band near a limit, and nothing else.
_RESOLVED = 1.01


@dataclass(frozen=True)
class Shot:
    """One discharge, `delay` after the first of its train."""

    conditions: Conditions
    voltage: float
    duration: float | None
    delay: float = 0.0

    def __str__(self) -> str:
        length = "" if self.duration is None else f" for {show(self.duration, 's')}"
        return f"{show(self.voltage, 'V')}{length} with coil {self.conditions.coil}"


@dataclass(frozen=True)
class PulseRequest:
    """One pulse, or a train."""

    shots: Sequence[Shot]
    #: The time that the protocol asks for since the pulse before.
    interval: float | None = None
    #: Each shot has a charge of its own.
    recharge: bool = False
    #: It goes on with a train that has begun.
    in_train: bool = False
    #: The charge is only held, for a meter's reading.
    held: bool = False

    @property
    def first(self) -> Shot:
        return self.shots[0]

    @property
    def coil(self) -> str:
        return self.first.conditions.coil

    @property
    def period(self) -> float:
        return self.shots[1].delay if len(self.shots) > 1 else 0.0


@dataclass(frozen=True)
class TrialOutcome:
    """A trial as it was recorded, before any check has judged it."""

    trial: Trial
    #: None for an external stimulator's pulse.
    measures: PulseMeasures | None = None
    #: The volts a second by which the capacitor rises afterwards.
    rise: float = 0.0
    #: A recorder of muscles that holds no mark of the pulse, though it lost no samples.
    unmarked: str | None = None
    #: The block gives the verdict on the waveform, so a wrong one is only a `Departure`.
    validating: bool = False
    #: The dump relay may have taken some of the final voltage.
    dumped: bool = False


class Departure(Fault):
    """It marks its trial as faulty, and does not stop the run."""


PulseCheck = Check[PulseRequest, TrialOutcome]


class PulseModel:
    """Predicts pulses from the rig file, and from what charging has shown of the parts."""

    def __init__(self, rig: RigFile) -> None:
        self.rig = rig
        self.arrangement = cache(rig.arrangement)
        self.coil_facts = cache(rig.coil_facts)
        self.circuit = cache(rig.circuit_under)
        #: The share by which the divider reads low, by its stated source resistance.
        self.shortfall = shortfall(rig)
        #: The true voltage may be this many times the reading.
        self.voltage_factor = 1 / (1 - self.shortfall)
        #: The capacitor measures this many times the stated one.
        self.capacitance_factor = 1.0

    def predict(self, shot: Shot) -> Discharge:
        return discharge(self.circuit(shot.conditions), shot.voltage, shot.duration)

    def as_measured(self, conditions: Conditions) -> Conditions:
        return replace(conditions, capacitance=conditions.capacitance * self.capacitance_factor)

    def worst(self, shot: Shot) -> Shot:
        """The strongest pulse that a reading of this shot's voltage may stand for."""
        conditions = shot.conditions
        if self.capacitance_factor > 1:  # It was measured through a resistor that may be low.
            largest = conditions.capacitance * self.capacitance_factor / (1 - _RESISTOR_TOLERANCE)
            conditions = replace(conditions, capacitance=largest)
        voltage = shot.voltage * self.voltage_factor
        if self.voltage_factor < _RESOLVED:
            voltage = shot.voltage
        return replace(shot, conditions=conditions, voltage=voltage)
