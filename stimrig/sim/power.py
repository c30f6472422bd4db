"""The simulated capacitor and coil: slow charging, leak, dump, discharges and heat, as functions of time."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from stimrig.model.circuit import Discharge
from stimrig.trace import Floats

#: How far back the signals can be read.
MEMORY = 30.0


@dataclass(frozen=True)
class _Piece:
    """From `start` on, the value moves from `value` towards `target`."""

    start: float
    value: float
    target: float
    time_constant: float


class Relaxing:
    """A quantity that relaxes exponentially between jumps, and remembers its recent course."""

    def __init__(self, time: float, time_constant: float) -> None:
        self._pieces = [_Piece(time, 0.0, 0.0, time_constant)]

    def at(self, time: float) -> float:
        piece = next((each for each in reversed(self._pieces) if each.start <= time), self._pieces[0])
        decay = math.exp(min(piece.start - time, 0) / piece.time_constant)
        return piece.target + (piece.value - piece.target) * decay

    def steer(self, time: float, target: float, time_constant: float, value: float | None = None) -> None:
        self._pieces.append(_Piece(time, self.at(time) if value is None else value, target, time_constant))
        while self._pieces[1].start < time - MEMORY:
            del self._pieces[0]

    def course(self, times: Floats) -> Floats:
        values, done = np.empty(len(times)), 0
        first = max(bisect.bisect_right(self._pieces, times[0], key=lambda piece: piece.start) - 1, 0)
        ends = [*(piece.start for piece in self._pieces[first + 1 :]), math.inf]
        for piece, end in zip(self._pieces[first:], ends, strict=True):
            upto = int(np.searchsorted(times, end))
            decay = np.exp(np.minimum(piece.start - times[done:upto], 0) / piece.time_constant)
            values[done:upto], done = piece.target + (piece.value - piece.target) * decay, upto
        return values


class Soakage:
    """The charge that a capacitor's dielectric keeps, and gives back once the capacitor has been emptied."""

    TIME_CONSTANT = 20.0
    _CHARGED, _FIRST, _KEPT = 50.0, 25.0, 0.35

    def __init__(self) -> None:
        #: The voltage to which it creeps back now, and after the next emptying.
        self.target = self._next = 0.0

    def held(self, voltage: float) -> None:
        if voltage > self._CHARGED:
            self.target, self._next = 0.0, self._FIRST

    def emptied(self) -> None:
        self.target, self._next = self._next, self._next * self._KEPT


class Discharges:
    """The recent pulses, laid over the slow signals."""

    def __init__(self) -> None:
        self._recent: list[tuple[float, Discharge]] = []

    def add(self, time: float, pulse: Discharge) -> None:
        self._recent = [*(each for each in self._recent if each[0] > time - MEMORY), (time, pulse)]

    def overlay(self, values: Floats, times: Floats, what: str, lead: float = 0.0) -> Floats:
        """`values`, with the pulses' `current` or `capacitor_voltage` wherever one is under way.

        `lead` times its slope is added, on the pulse's own fine grid, so that turn-off keeps its edge.
        """
        for start, pulse in self._recent:
            if times[0] <= start + pulse.time[-1] and start <= times[-1]:
                first, last = np.searchsorted(times, (start, start + pulse.time[-1]))
                course = getattr(pulse, what)
                if lead:
                    course = course + lead * np.gradient(course, pulse.time)
                    course[0] = 0.0  # the switch takes one step to close
                values[first:last] = np.interp(times[first:last] - start, pulse.time, course)
        return values
