"""What the simulated generator and supply put out, for whatever is simulated as wired to them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench


@dataclass(eq=False)
class Played:
    """A run of cycles from `start` to `end` by the bench's clock. `levels`: one cycle's volts at the load."""

    start: float
    end: float
    frequency: float
    levels: Floats

    @property
    def amplitude(self) -> float:
        return float(np.abs(self.levels).max())


@dataclass
class Outputs:
    """Read it while holding the bench's lock."""

    #: In order. A run's `end` moves earlier when the output is switched off in mid-train.
    played: list[Played] = field(default_factory=list)
    #: Called as each run starts.
    listeners: list[Callable[[Played], None]] = field(default_factory=list)
    #: The supply's set voltage and current limit, until `supply_until` on the bench's clock.
    supply_voltage: float = 0.0
    supply_limit: float = 0.0
    supply_until: float = -math.inf
    #: Called whenever the supply is found switched off.
    on_supply_off: list[Callable[[], None]] = field(default_factory=list)
    #: The amperes that the load would draw from the supply at a time. The load's simulator replaces this.
    demand: Callable[[float], float] = field(default=lambda time: 0.0)

    def supply_at(self, time: float) -> float:
        """The supply's set voltage, or zero if it is off."""
        return self.supply_voltage if time < self.supply_until else 0.0


_outputs: "WeakKeyDictionary[Bench, Outputs]" = WeakKeyDictionary()


def outputs_of(bench: "Bench") -> Outputs:
    return _outputs.setdefault(bench, Outputs())
