"""One discharge of the capacitor through the coil.

Every circuit here is linear in the initial voltage, so a discharge is solved once for 1 V and scaled.
"""

import cmath
import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Literal

import numpy as np

from stimrig.errors import InputError
from stimrig.model.piecewise import Array, Piecewise

Switch = Literal["igbt", "thyristor", "cutoff"]

_STEP = 0.1e-6
_MOST_STEPS = 50_000
_SETTLED = 1e-4
_LONGEST_FALL = 20e-3
_DIODE_RESISTANCE = 1e-4


@dataclass(frozen=True)
class Circuit:
    """The discharge circuit, in SI units. The defaults are those of Kagan 2017, chapter 4.

    `igbt` is the whole truncating circuit with its snubbers. `thyristor` is a series RLC that conducts
    until the current is zero, whatever the duration. `cutoff` is that RLC opened after the duration,
    when the current decays through the freewheel resistor alone. A `freewheel_resistance` of None is
    a broken freewheel path: the snubbers of the IGBT then take all the coil's energy.
    """

    capacitance: float
    inductance: float
    coil_resistance: float
    extra_resistance: float = 75e-3
    shunt: float = 5e-3
    switch: Switch = "igbt"
    freewheel_resistance: float | None = 1.0
    switch_resistance: float = 1e-3
    bus_capacitance: float = 5e-6
    switch_capacitance: float = 0.68e-6
    snubber_capacitance: float = 3e-6
    snubber_resistance: float = 2.0

    def __post_init__(self) -> None:
        if self.switch not in ("igbt", "thyristor", "cutoff"):
            raise InputError(f'"{self.switch}" is no switch; use igbt, thyristor or cutoff')
        if self.switch == "cutoff" and self.freewheel_resistance is None:
            raise InputError("a plain cut-off needs a freewheel resistance")
        for name in (field.name for field in fields(self) if field.name != "switch"):
            value = getattr(self, name)
            if value is None or (value == 0 and name in ("extra_resistance", "shunt")):
                continue
            if not 1e-12 <= value <= 1e6:
                raise InputError(f"the circuit's {name} is {value:g} in SI units; use 1e-12 to 1e6")

    @property
    def loop_resistance(self) -> float:
        """All the resistance in series with the coil while the switch conducts."""
        switch = self.switch_resistance if self.switch == "igbt" else 0.0
        return self.coil_resistance + self.extra_resistance + self.shunt + switch


@dataclass(frozen=True, eq=False)
class Discharge:
    """A pulse on an even grid from 0 until the current has settled; after that the current is zero.

    `energy` is C (Vi² - Vf²) / 2, or C Vi² / 2 for a thyristor. `switch_peak` is the largest voltage
    across the open switch. `fall_time` runs from turn-off to the current's first zero (to 1 % of its value
    at turn-off where it has no zero), and is 0 where the current had ended by itself.
    """

    time: Array
    current: Array
    capacitor_voltage: Array
    peak_current: float
    final_voltage: float
    energy: float
    coil_heat: float
    switch_peak: float
    fall_time: float
    time_to_peak: float


def discharge(circuit: Circuit, voltage: float, duration: float | None = None) -> Discharge:
    """The pulse from a capacitor at `voltage`. With no `duration` the switch is never opened."""
    if not abs(voltage) <= 1e12:
        raise InputError(f"a discharge from {voltage:g} V cannot be computed")
    if duration is not None and not 1e-9 <= duration < math.inf:
        raise InputError(f"a pulse must last at least 1 ns; found {duration:g} s")
    unit = _unit_discharge(circuit, None if circuit.switch == "thyristor" else duration)
    return Discharge(
        time=unit.time,
        current=unit.current * voltage,
        capacitor_voltage=unit.capacitor_voltage * voltage,
        peak_current=unit.peak_current * abs(voltage),
        final_voltage=unit.final_voltage * voltage,
        energy=unit.energy * voltage**2,
        coil_heat=unit.coil_heat * voltage**2,
        switch_peak=unit.switch_peak * abs(voltage),
        fall_time=unit.fall_time,
        time_to_peak=unit.time_to_peak,
    )


def exponents(damping: float, natural: float) -> tuple[complex, complex]:
    """The slow and the fast exponent of a second-order network; never quite equal."""
    spread = cmath.sqrt(damping**2 - natural**2)
    fast = -damping - (spread if abs(spread) > 1e-5 * natural else 1e-5 * natural)
    return natural**2 / fast, fast


def _roots(circuit: Circuit) -> tuple[complex, complex]:
    natural = 1 / math.sqrt(circuit.inductance * circuit.capacitance)
    return exponents(circuit.loop_resistance / (2 * circuit.inductance), natural)


def _conduction_grid(circuit: Circuit, span: float) -> Array:
    step = min(_STEP, math.sqrt(circuit.inductance * circuit.capacitance) / 100)
    return np.linspace(0, span, min(max(math.ceil(span / step - 1e-6), 10), _MOST_STEPS) + 1)


def _lifetime(circuit: Circuit) -> float:
    return math.log(_SETTLED / 10) / _roots(circuit)[0].real


def _series(circuit: Circuit, duration: float | None) -> tuple[Array, Array, Array, float, float]:
    """Time, current, capacitor voltage, switch peak and fall time for a one-way switch."""
    slow, fast = _roots(circuit)
    end = min(_lifetime(circuit), math.pi / abs(slow.imag) if slow.imag else math.inf)
    time = _conduction_grid(circuit, min(end, duration or math.inf))
    first, second = np.exp(slow * time), np.exp(fast * time)
    current = ((first - second) / (circuit.inductance * (slow - fast))).real
    voltage = ((slow * second - fast * first) / (slow - fast)).real
    if duration is None or duration >= end:
        current[-1] = 0.0
        return time, current, voltage, abs(voltage[-1]), 0.0
    freewheel = circuit.freewheel_resistance or 0.0
    constant = circuit.inductance / (circuit.coil_resistance + circuit.shunt + freewheel)
    after = np.linspace(0, -math.log(_SETTLED) * constant, 1001)[1:]
    return (
        np.append(time, duration + after),
        np.append(current, current[-1] * np.exp(-after / constant)),
        np.append(voltage, np.full(after.size, voltage[-1])),
        voltage[-1] + current[-1] * freewheel,
        constant * math.log(100),
    )


def _state_matrix(circuit: Circuit, closed: bool, freewheeling: bool, clamping: bool) -> Array:
    """d(state)/dt for the voltages on the main, bus, switch and snubber capacitors, and the current."""
    main, bus, switch, snubber, coil = np.eye(5)
    emitter = bus - switch
    supplied = (main - bus) / max(circuit.extra_resistance, 1e-6)
    conducted = switch / circuit.switch_resistance if closed else np.zeros(5)
    freewheel = -emitter / (circuit.freewheel_resistance or math.inf) if freewheeling else np.zeros(5)
    diode = 1 / _DIODE_RESISTANCE if clamping else 0.0
    snubbed = (switch - snubber) * (1 / circuit.snubber_resistance + diode)
    return np.array(
        [
            -supplied / circuit.capacitance,
            (supplied + freewheel - coil) / circuit.bus_capacitance,
            (coil - conducted - snubbed - freewheel) / circuit.switch_capacitance,
            snubbed / circuit.snubber_capacitance,
            (emitter - (circuit.coil_resistance + circuit.shunt) * coil) / circuit.inductance,
        ]
    )


def _fall_time(time: Array, current: Array) -> float:
    for level in (0.0, 0.01):
        above = current * np.sign(current[0]) - level * abs(current[0])
        index = int(np.argmax(above <= 0))
        if index:
            return float(np.interp(0, above[[index, index - 1]], time[[index, index - 1]]))
    return 0.0


def _truncating(circuit: Circuit, duration: float | None) -> tuple[Array, Array, Array, float, float]:
    """The same for the IGBT circuit, which is linear between the switchings of its two diodes."""
    freewheel_bias, clamp_bias = np.array([[0.0, -1, 1, 0, 0], [0, 0, 1, -1, 0]])
    time = _conduction_grid(circuit, min(_lifetime(circuit), duration or math.inf))
    # The closed switch shorts its own capacitor in a nanosecond and keeps the clamp diode off.
    closed = Piecewise(lambda on: _state_matrix(circuit, True, on[0], False), [freewheel_bias], time[1])
    during = closed.run(np.array([1.0, 1, 0, 1, 0]), time.size - 1)

    step = min(_STEP / 2, math.sqrt(circuit.inductance * circuit.switch_capacitance) / 16)
    floor = circuit.inductance * (_SETTLED * np.abs(during[:, 4]).max()) ** 2

    def settled(state: Array) -> bool:
        ringing = circuit.snubber_capacitance * np.sum((state[1:4] - state[0]) ** 2)
        return bool(circuit.inductance * state[4] ** 2 + ringing < floor)

    opened = Piecewise(
        lambda on: _state_matrix(circuit, False, on[0], on[1]), [freewheel_bias, clamp_bias], step
    )
    after = opened.run(during[-1], min(round(_LONGEST_FALL / step), 8 * _MOST_STEPS), settled)
    since = np.arange(len(after), dtype=np.float64) * step
    states = np.vstack([during, after[1:]])
    fall = 0.0 if settled(during[-1]) else _fall_time(since, after[:, 4])
    return np.append(time, time[-1] + since[1:]), states[:, 4], states[:, 0], np.abs(after[:, 2]).max(), fall


@lru_cache(maxsize=64)
def _unit_discharge(circuit: Circuit, duration: float | None) -> Discharge:
    solve = _truncating if circuit.switch == "igbt" else _series
    time, current, voltage, switch_peak, fall_time = solve(circuit, duration)
    step = max(time[1], time[-1] / (2 * _MOST_STEPS))
    even = np.arange(math.ceil(time[-1] / step - 1e-6) + 1) * step
    even.flags.writeable = False
    peak = int(np.argmax(np.abs(current)))
    left = 0.0 if circuit.switch == "thyristor" else voltage[-1]
    return Discharge(
        time=even,
        current=np.interp(even, time, current),
        capacitor_voltage=np.interp(even, time, voltage),
        peak_current=float(abs(current[peak])),
        final_voltage=float(voltage[-1]),
        energy=float(circuit.capacitance * (1 - left**2) / 2),
        coil_heat=float(circuit.coil_resistance * np.trapezoid(current**2, time)),
        switch_peak=float(switch_peak),
        fall_time=float(fall_time),
        time_to_peak=float(time[peak]),
    )
