"""Excitable membranes, and the tables through which the cable solver reads them.

Rates take the absolute potential in volts and are per second. Currents are in A/m², outward positive.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from stimrig.trace import Floats

FARADAY = 96485.33212
GAS_CONSTANT = 8.314462618
SURVIVED = 0.5
"""No membrane survives being driven this many volts from rest."""
TABLE_SPAN = 0.512
"""Tables reach this many volts to either side of the leak's reversal."""
TABLE_ROWS = 5120

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Membrane:
    """Sodium, potassium and leak currents, with the gates m, h and n."""

    rates: Callable[[Floats], tuple[Floats, Floats]]
    """Opening and closing rates, each with a row for m, h and n."""
    sodium: Curve
    potassium: Curve
    """Current densities with every gate open."""
    cubic_m: bool
    """Sodium is gated by m³h, or else by m²h."""
    quartic_n: bool
    """Potassium is gated by n⁴, or else by n²."""
    leak: float
    reversal: float
    """The leak's conductance in S/m², and its reversal potential."""
    capacitance: float

    def steady(self, potential: float) -> Floats:
        """m, h and n after a long time at `potential`."""
        opening, closing = self.rates(np.array([potential]))
        return np.asarray((opening / (opening + closing))[:, 0])

    def rest(self) -> float:
        """The lowest potential at which no steady current flows."""
        low, high = -0.1, -0.05
        for _ in range(4):
            v = np.linspace(low, high, 200)
            opening, closing = self.rates(v)
            m, h, n = opening / (opening + closing)
            current = (
                m ** (3 if self.cubic_m else 2) * h * self.sodium(v)
                + n ** (4 if self.quartic_n else 2) * self.potassium(v)
                + self.leak * (v - self.reversal)
            )
            above = int(np.argmax(current > 0))
            low, high = v[above - 1], v[above]
        return (low + high) / 2


def aligned(shape: tuple[int, ...], kind: type[np.floating[Any]]) -> Floats:
    """Zeros that begin on a cache line."""
    size = math.prod(shape)
    room = np.zeros(size + 16, kind)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size].reshape(shape)


@lru_cache(maxsize=16)
def table(membrane: Membrane, step: float) -> Floats:
    """One time step of the membrane, as straight lines in the potential above the leak's reversal.

    A row holds intercept and slope for each of eight curves: a gate gains `rise - loss * gate` (for m, h
    and n), then the open sodium and potassium currents.
    """
    knots = np.linspace(-TABLE_SPAN, TABLE_SPAN, TABLE_ROWS + 1)
    v = knots + membrane.reversal
    opening, closing = membrane.rates(v)
    loss = -np.expm1(-step * (opening + closing))
    rise = opening / (opening + closing) * loss
    curves = np.column_stack(
        [rise[0], loss[0], rise[1], loss[1], rise[2], loss[2], membrane.sodium(v), membrane.potassium(v)]
    )
    slope = np.diff(curves, axis=0) / np.diff(knots)[:, None]
    rows = aligned((TABLE_ROWS, 16), np.float32)
    rows[:, ::2], rows[:, 1::2] = curves[:-1] - slope * knots[:-1, None], slope
    return rows


def _ramp(z: Floats) -> Floats:
    """z / (1 - exp(-z)), which is 1 at zero."""
    z = np.where(np.abs(z) < 1e-9, 1e-9, z)
    return np.asarray(-z / np.expm1(-z))


def _constant_field(permeability: float, inside: float, outside: float) -> Curve:
    def current(v: Floats) -> Floats:
        xi = v * FARADAY / (GAS_CONSTANT * 310.15)
        return permeability * FARADAY * (inside * _ramp(xi) - outside * _ramp(-xi))

    return current


@cache
def rat_node(cubic_m: bool = False, warming: float = 17.0) -> Membrane:
    """The rat's node of Ranvier: Frankenhaeuser and Huxley's forms with Schwarz and Eikhof's constants.

    The rates were measured at 20 °C, and are scaled to `warming` degrees above that.
    """
    speed = 1e3 * np.array([[2.2], [2.9], [3.0]]) ** (warming / 10)

    def rates(v: Floats) -> tuple[Floats, Floats]:
        u = v * 1e3 + 78
        opening = [
            0.49 * 6.06 * _ramp((u - 25.41) / 6.06),
            0.09 * 9.06 * _ramp((-27.74 - u) / 9.06),
            0.02 * 10 * _ramp((u - 35) / 10),
        ]
        closing = [
            1.04 * 9.41 * _ramp((21 - u) / 9.41),
            3.7 / (1 + np.exp((56 - u) / 12.5)),
            0.05 * 10 * _ramp((10 - u) / 10),
        ]
        return speed * np.array(opening), speed * np.array(closing)

    sodium, potassium = _constant_field(7.32e-5, 8.71, 154.0), _constant_field(0.288e-5, 155.0, 5.9)
    return Membrane(rates, sodium, potassium, cubic_m, False, leak=614.0, reversal=-0.078, capacitance=0.02)


def _hodgkin_huxley(speeds: list[float], beta_n_offset: float, leak: float, reversal: float) -> Membrane:
    speed = 1e3 * np.array(speeds)[:, None]

    def rates(volts: Floats) -> tuple[Floats, Floats]:
        v = volts * 1e3
        opening = [_ramp((v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20), 0.1 * _ramp((v + 55) / 10)]
        closing = [
            4 * np.exp(-(v + 65) / 18),
            1 / (1 + np.exp(-(v + 35) / 10)),
            0.125 * np.exp(-(v + beta_n_offset) / 80),
        ]
        return speed * np.array(opening), speed * np.array(closing)

    return Membrane(
        rates, lambda v: 1200 * (v - 0.05), lambda v: 360 * (v + 0.077), True, True, leak, reversal, 0.01
    )


@cache
def squid() -> Membrane:
    """Hodgkin and Huxley's squid axon at 18.5 °C."""
    return _hodgkin_huxley([3 ** ((18.5 - 6.3) / 10)] * 3, 65.0, leak=3.0, reversal=-0.054387)


@cache
def aplysia(printed: bool) -> Membrane:
    """Ye's slowed Hodgkin-Huxley membrane, with βn offset by the printed 85 mV or the classic 65 mV."""
    return _hodgkin_huxley([1 / 3.0, 1 / 1.7, 1 / 5.6], 85.0 if printed else 65.0, leak=2.8, reversal=-0.065)
