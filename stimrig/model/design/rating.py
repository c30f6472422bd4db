"""What a coil, a capacitor and a duration need to reach threshold."""

import math
from dataclasses import dataclass, replace
from typing import Any

from stimrig.model.arrangement import Arrangement
from stimrig.model.circuit import Circuit, discharge
from stimrig.model.coil import Coil
from stimrig.model.design.requirements import Bounds, DesignRequirements
from stimrig.model.heat import COPPER_HEAT_CAPACITY
from stimrig.model.scenarios.base import scaled

#: The quick thresholds of the search may be this much too low.
_QUICK_MARGIN = 1.006


@dataclass(frozen=True)
class Rating:
    """One pulse at threshold, in SI units. `warming` is that of the copper, if it keeps all the heat."""

    arrangement: Arrangement
    duration: float | None
    voltage: float
    energy: float
    heat: float
    peak_current: float
    switch_peak: float
    warming: float
    loads: dict[str, float]
    """For each of the rig's limits, the share of it that is used with the required headroom."""

    @property
    def circuit(self) -> Circuit:
        return self.arrangement.circuit

    @property
    def load(self) -> float:
        return max(self.loads.values())

    @property
    def allowed(self) -> bool:
        return self.load <= 1

    def cost(self, aim: str) -> float:
        return {"energy": self.energy, "heat": self.heat, "temperature": self.warming}[aim]

    def as_json(self) -> dict[str, Any]:
        circuit = self.circuit
        return {
            "inductance_uh": scaled(circuit.inductance, 1e6),
            "resistance_mohm": scaled(circuit.coil_resistance, 1e3),
            "capacitance_uf": scaled(circuit.capacitance, 1e6),
            "duration_us": scaled(self.duration, 1e6),
            "threshold_v": scaled(self.voltage, 1),
            "energy_j": scaled(self.energy, 1),
            "coil_heat_j": scaled(self.heat, 1),
            "peak_current_a": scaled(self.peak_current, 1),
            "switch_peak_v": scaled(self.switch_peak, 1),
            "warming_degc": scaled(self.warming, 1),
            "within_limits": self.allowed,
            "tightest_limit": max(self.loads, key=self.loads.__getitem__),
        }


def with_coil(arrangement: Arrangement, coil: Coil, capacitance: float) -> Arrangement:
    """The same stimulator and place, with another coil and capacitor."""
    circuit = replace(
        arrangement.circuit,
        capacitance=capacitance,
        inductance=coil.inductance,
        coil_resistance=coil.resistance,
    )
    return replace(arrangement, coil=coil, circuit=circuit)


def rate(
    arrangement: Arrangement,
    duration: float | None,
    spec: DesignRequirements,
    bounds: Bounds,
    *,
    quick: bool = False,
    **fibre: Any,
) -> Rating:
    """`fibre` overrides the arguments of `thresholds`. One that never fires has infinite needs."""
    from stimrig.model.nerve import rat_thresholds

    found = rat_thresholds.thresholds(
        arrangement, duration, **{"diameter": spec.fibre, **fibre}, coarse=quick, threads=1
    )
    voltage, unit = float(found.threshold[0]), discharge(arrangement.circuit, 1.0, duration)
    warming = unit.coil_heat / (arrangement.coil.copper_mass * COPPER_HEAT_CAPACITY)
    highest = voltage * (1 + spec.headroom) * (_QUICK_MARGIN if quick else 1)
    loads = {
        "voltage": highest / bounds.voltage,
        "peak_current": highest * unit.peak_current / bounds.peak_current,
        "temperature_rise": highest**2 * warming / bounds.temperature_rise,
    }
    if arrangement.circuit.switch != "thyristor":
        loads["switch_voltage"] = highest * unit.switch_peak / bounds.switch_voltage
        # A pulse that rang on would seem to give energy back, and would ruin an electrolytic capacitor.
        if (lowest := float(unit.capacitor_voltage.min())) < 0:
            loads["capacitor_reversal"] = 1 - lowest
    if not math.isfinite(voltage):
        loads = {"voltage": math.inf}
    squared = voltage**2
    return Rating(
        arrangement, duration, voltage, unit.energy * squared, unit.coil_heat * squared,
        unit.peak_current * voltage, unit.switch_peak * voltage, warming * squared, loads,
    )  # fmt: skip
