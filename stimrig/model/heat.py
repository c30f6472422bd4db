"""A body that takes heat in lumps and cools with one time constant: a coil, or a resistor."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

#: J/(kg K)
COPPER_HEAT_CAPACITY = 385.0


@dataclass
class ThermalMass:
    """`level` stood at `time`, in whatever unit the lumps have."""

    time_constant: float
    level: float = 0.0
    time: float = -math.inf

    def at(self, time: float) -> float:
        return self.level * math.exp(min(self.time - time, 0.0) / self.time_constant)

    def add(self, time: float, lump: float) -> None:
        self.level, self.time = self.at(time) + lump, max(time, self.time)

    def earliest(self, lumps: Iterable[tuple[float, float]], limit: float) -> float:
        """When a series of (delay, lump) may start and never pass `limit`; infinite if it never may."""
        own, room = ThermalMass(self.time_constant), math.inf
        for delay, lump in lumps:
            own.add(delay, lump)
            if own.level >= limit:
                return math.inf
            room = min(room, math.log(limit - own.level) + delay / self.time_constant)
        if self.level <= 0 or math.log(self.level) <= room:
            return -math.inf
        return self.time + self.time_constant * (math.log(self.level) - room)
