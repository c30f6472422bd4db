"""What the simulated switch and coil make of a charge, working or faulty."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from stimrig.model.circuit import Circuit, Discharge, discharge
from stimrig.sim.faults import BenchFault

_LATE = 40e-6


def conduct(
    circuit: Circuit, faults: Container[str], voltage: float, width: float, cut_off: float
) -> tuple[Discharge, float | None]:
    """The pulse for a gate of `width`, and how long the switch conducted; None if it did not open."""
    if BenchFault.SHORTED_TURN in faults:
        circuit = replace(
            circuit, inductance=0.6 * circuit.inductance, coil_resistance=0.9 * circuit.coil_resistance
        )
    if circuit.switch == "thyristor":
        return discharge(circuit, voltage), None
    if BenchFault.NO_FREEWHEEL in faults:
        circuit = replace(circuit, freewheel_resistance=None)
    if BenchFault.SWITCH_SHORTED in faults:
        return discharge(circuit, voltage), None
    width = round(width + _LATE if BenchFault.LATE_TURN_OFF in faults else width, 7)
    pulse = discharge(circuit, voltage, width)
    trip = 0.7 * pulse.peak_current if BenchFault.OVER_CURRENT in faults else cut_off
    if pulse.peak_current > trip:
        width = round(float(pulse.time[np.argmax(pulse.current > trip)]) + 1e-6, 6)
        pulse = discharge(circuit, voltage, width)
    return pulse, width
