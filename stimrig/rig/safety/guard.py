"""The one guard. Every stimulus passes its checks, in a run and in a dry run. It touches no instrument."""

import math
from collections.abc import Sequence
from functools import cached_property

from stimrig.errors import Refusal
from stimrig.model.arrangement import Arrangement
from stimrig.model.circuit import Discharge
from stimrig.rig.charging import Band, Charging
from stimrig.rig.config import RigFile
from stimrig.rig.safety.animal import AmplifierInRange, MusclesRespond
from stimrig.rig.safety.check import Checklist
from stimrig.rig.safety.diagnosis import PulseHappened, SensorsAgree, SweepsAligned, WaveformAsPredicted
from stimrig.rig.safety.heat import CoilHeat
from stimrig.rig.safety.limits import (
    ChargerLoad,
    DividerSettles,
    DurationLimits,
    GateTiming,
    PulseSpacing,
    VoltageLimits,
)
from stimrig.rig.safety.micro_coil import MicroCoilGuard
from stimrig.rig.safety.pulses import PulseModel, PulseRequest, Shot
from stimrig.rig.wiring import sampled_signals
from stimrig.trial import Conditions
from stimrig.units import show

#: A train from one charge is recorded whole, in memory.
LONGEST_BURST = 30.0
MOST_IN_TRAIN = 20_000


class Guard:
    """Holds the checks, and works out when and at what reading a pulse will pass them."""

    def __init__(self, rig: RigFile) -> None:
        self.rig = rig
        # A protocol sees the rig through these, and through the methods that `RigFacts` names.
        self.muscles, self.dump_relay, self.stimulator = rig.muscles, rig.dump_relay, rig.stimulator
        self.temperature_limit, self.volts_per_ampere = rig.temperature_limit, rig.volts_per_ampere
        self.current_limit, self.train_interval = rig.limits.peak_current, rig.limits.train_interval
        self.instruments = tuple(rig.instruments)
        self.model = model = PulseModel(rig)
        self._durations, self._voltages = DurationLimits(model), VoltageLimits(model)
        self.spacing, self.heat = PulseSpacing(model), CoilHeat(model)
        self.charger_load = ChargerLoad(model, self._voltages)
        #: A rig's controller adds the checks that need an instrument.
        self.checklist = Checklist(
            [
                self._durations,
                self._voltages,
                DividerSettles(model, self._voltages),
                self.spacing,
                GateTiming(rig),
                self.charger_load,
                self.heat,
                PulseHappened(),
                SensorsAgree(rig.limits),
                WaveformAsPredicted(rig.limits),
                SweepsAligned(),
                AmplifierInRange(),
                MusclesRespond(),
            ]
        )

    @cached_property
    def micro_coil(self) -> MicroCoilGuard:
        if self.rig.micro_coil is None:
            raise Refusal("this rig has no micro-coil; use one that has, such as simulated-micro-coil")
        return MicroCoilGuard(self.rig)

    def has(self, part: str) -> bool:
        if part == "scope":
            return self.rig.wiring.scope is not None
        return part in sampled_signals(self.rig)

    def arrangement(self, conditions: Conditions) -> Arrangement:
        return self.model.arrangement(conditions)

    def highest_voltage(self, conditions: Conditions, duration: float | None) -> float:
        self._durations.allow(duration)
        return min(
            self._voltages.ceiling(conditions, duration), Charging(self.rig, conditions.capacitance).reach
        )

    def too_hot(self, conditions: Conditions, voltage: float, duration: float | None) -> bool:
        return voltage > self._voltages.heat_limit(conditions, duration).highest_voltage

    def band(self, shot: Shot) -> Band:
        return self._voltages.band(shot)

    def predict(self, shot: Shot) -> Discharge:
        return self.model.predict(shot)

    def review(self, shot: Shot, interval: float | None = None) -> None:
        """Refuse a pulse that no wait would make safe."""
        self.checklist.review(PulseRequest([shot], interval))

    def holding(self, conditions: Conditions, voltage: float) -> Shot:
        """The reviewed stand-in for a charge that is only held: the mildest pulse that it could give."""
        shot = Shot(conditions, voltage, None if self.stimulator == "thyristor" else self.rig.limits.shortest)
        self.checklist.review(PulseRequest([shot], held=True))
        return shot

    def train(
        self, first: Shot, count: int, period: float, recharge: bool = False, interval: float | None = None
    ) -> list[Shot]:
        """The reviewed shots of a train, or of one pulse."""
        self.review(first, interval)
        if count == 1:
            return [first]
        if not 1 <= count <= MOST_IN_TRAIN:
            raise Refusal(f"a train needs one pulse or more, and {MOST_IN_TRAIN} at most; found {count}")
        left = 1.0 if recharge else self.predict(first).final_voltage / first.voltage
        shots = [
            Shot(first.conditions, first.voltage * left**i, first.duration, i * period) for i in range(count)
        ]
        if not recharge:
            self._review_one_charge(shots)
        self.checklist.review(PulseRequest(shots, interval, recharge))
        self.earliest(shots, self.rig.limits.interval)
        return shots

    def _review_one_charge(self, shots: Sequence[Shot]) -> None:
        least = self.rig.limits.safe_voltage
        for index, shot in enumerate(shots):
            if shot.voltage < least:
                raise Refusal(
                    f"one charge of {show(shots[0].voltage, 'V')} gives only {index} such pulses above "
                    f"{show(least, 'V')}, not {len(shots)}; shorten the train, or set recharge = true"
                )
        if shots[-1].delay > LONGEST_BURST:
            raise Refusal(
                f"a train from one charge may last {LONGEST_BURST:g} s at most; set recharge = true"
            )

    def heat_margin(self, shot: Shot) -> float:
        """How many times its heat a shot gives from the top of its band."""
        return (self.band(shot).high / shot.voltage) ** 2

    def earliest(self, shots: Sequence[Shot], interval: float) -> tuple[float, str]:
        """When the first shot may fire, even from the top of its band, and what it waits for."""
        margin = self.heat_margin(shots[0])
        cool = self.heat.cool_enough(shots, margin)
        if cool == math.inf:
            raise self.heat.too_warming(shots, margin)
        spaced = self.spacing.last_pulse + interval
        return (cool, "the coil to cool") if cool > spaced else (spaced, "the interval")

    def fired(self, shot: Shot, time: float) -> tuple[float, float]:
        """Count a pulse that fired or may have. Returns the heat left in the winding, and the coil's rise."""
        joules = self.predict(self.model.worst(shot)).coil_heat
        return joules, self.discharged(shot.conditions.coil, joules, time)

    def discharged(self, coil: str, joules: float, time: float) -> float:
        """Count a discharge that left these joules in the winding. Returns the coil's rise."""
        self.spacing.pulsed(time)
        return self.heat.count(coil, joules, time)

    def save_heat(self, coil: str, rise: float) -> None:
        self.heat.save(coil, rise)

    def rise(self, coil: str, time: float) -> float:
        return self.heat.rise(coil, time)
