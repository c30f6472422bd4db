"""The arithmetic of filling and emptying the capacitor, shared by the charger, the guard and the dry run."""

import math
from dataclasses import dataclass

from stimrig.rig.config import RigFile

#: The charge relay is closed for no longer than this at a time, so a stalled program overshoots little.
LONGEST_CLOSURE = 0.25
SHORTEST_CLOSURE = 1e-3
#: A reading averages over this long, after the relays have had `SETTLING` to move.
READING = 0.02
SETTLING = 4e-3
_NARROWEST = 0.4
_TOP_UPS = 4


def tolerance(voltage: float) -> float:
    """How far the reading may be from the set voltage when the pulse fires."""
    return max(0.01 * voltage, 1.0)


@dataclass(frozen=True)
class Band:
    """The readings at which a pulse may fire."""

    low: float
    high: float

    def __contains__(self, reading: float) -> bool:
        return self.low <= reading <= self.high

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    def settled(self, reading: float) -> bool:
        """Well inside, so that a little leak does not call for another closure."""
        return self.low + 0.2 * (self.high - self.low) <= reading <= self.high

    def under(self, top: float) -> "Band":
        """Cut off at `top`, or moved down to it where too little would be left."""
        if top >= self.high:
            return self
        return Band(self.low if top - self.low >= _NARROWEST else top - tolerance(top), top)


@dataclass(frozen=True)
class Charging:
    """The charger of `rig` with this capacitance."""

    rig: RigFile
    capacitance: float

    @property
    def time_constant(self) -> float:
        return self.rig.charger.resistance * self.capacitance

    @property
    def dump_time_constant(self) -> float:
        return self.rig.charger.dump_resistance * self.capacitance

    @property
    def reach(self) -> float:
        """The highest voltage that can be set: the bottom of its band lies 0.5 % under the supply's."""
        return self.rig.charger.supply * 1.005

    def band(self, voltage: float, ceiling: float) -> Band:
        """Never above `ceiling`, and as far below it as the divider's error asks and the tolerance allows."""
        low, high = voltage - tolerance(voltage), min(voltage + tolerance(voltage), ceiling)
        cautious = max(ceiling - self.rig.divider.error, low + _NARROWEST)
        return Band(low, min(high, cautious, (low + self.rig.charger.supply) / 2))

    def rise(self, start: float, seconds: float) -> float:
        return (self.rig.charger.supply - start) * -math.expm1(-seconds / self.time_constant)

    def closure(self, start: float, end: float) -> float:
        """How long the charge relay must be closed."""
        supply = self.rig.charger.supply
        return self.time_constant * math.log((supply - start) / (supply - end)) if start < end else 0.0

    def dumping(self, start: float, end: float) -> float:
        """How long the dump relay must be closed."""
        return self.dump_time_constant * math.log(abs(start) / end) if abs(start) > end else 0.0

    def time_to(self, start: float, band: Band) -> float:
        """How long the charger takes, with its readings. Going down needs the dump relay."""
        if start in band:
            return READING
        closed = self.closure(start, band.middle)
        falling = self.dumping(max(start, 0.0), band.middle) if self.rig.dump_relay else 0.0
        rounds = (closed + falling) // LONGEST_CLOSURE + _TOP_UPS
        return closed + falling + rounds * (READING + 2 * SETTLING)

    def charge_heat(self, start: float, end: float) -> float:
        """The joules in the charging resistor within one averaging time."""
        seconds = min(self.closure(start, end), self.rig.charger.averaging)
        return _spent(self.capacitance, self.rig.charger.supply - start, seconds / self.time_constant)

    def dump_heat(self, start: float, end: float = 1e-3) -> float:
        """The same for the dump resistor."""
        if not self.rig.dump_relay:
            return 0.0
        seconds = min(self.dumping(start, end), self.rig.charger.averaging)
        return _spent(self.capacitance, start, seconds / self.dump_time_constant)


def _spent(capacitance: float, volts: float, time_constants: float) -> float:
    return capacitance * volts**2 / 2 * -math.expm1(-2 * time_constants)
