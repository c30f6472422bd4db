"""Fitting a circuit to a pulse: a series RLC while the switch conducts, and a fall once it has opened.

The fall is that of any second-order network, from a ringing snubber to a plain exponential, so a broken
stimulator is measured as well as a healthy one. The whole circuit model then corrects what this leaves out.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stimrig.model.circuit import Circuit, discharge, exponents
from stimrig.trace import Floats
from stimrig.validation.outline import SMOOTHING, Outline, first

_MICRO = 1e-6
#: The fall is fitted until this share of the current is left; later it depends on the snubbers' diodes.
_LEFT = 0.3
_RANGES = {
    "inductance": (1e-9, 1.0),
    "resistance": (1e-5, 1e3),
    "fall": (1e-8, 1e-2),
    "damping": (0.02, 30.0),
}


@dataclass(frozen=True)
class Shape:
    """`start` and `off` are on the record's times; `off` is None while no turn-off has been found."""

    start: float
    inductance: float
    resistance: float
    off: float | None = None
    #: The fall's 1 / ω and damping ratio.
    fall: float = 4e-6
    damping: float = 0.6


def with_loop(circuit: Circuit, inductance: float, loop_resistance: float) -> Circuit:
    """`circuit` with these two values. A change of resistance is put down to the coil, if it can be."""
    others = circuit.loop_resistance - circuit.coil_resistance
    if loop_resistance > 1.02 * others:
        return replace(circuit, inductance=inductance, coil_resistance=loop_resistance - others)
    share = loop_resistance / circuit.loop_resistance
    names = ("coil_resistance", "extra_resistance", "shunt", "switch_resistance")
    return replace(circuit, inductance=inductance, **{name: share * getattr(circuit, name) for name in names})


class Fitter:
    """Least squares against one outline, of a capacitor at a known voltage."""

    def __init__(self, outline: Outline, circuit: Circuit, voltage: float) -> None:
        self.outline, self.circuit, self.voltage = outline, circuit, voltage
        self.times = outline.times
        self.interval = float(self.times[1] - self.times[0])
        self.begin = max(0, outline.rise - max(10, outline.top - outline.rise))
        #: The least current whose fall can be told from noise.
        self.visible = max(0.02 * outline.peak, 9 * outline.smooth_noise)
        self._correction: Floats = np.zeros(len(self.times))

    def _roots(self, shape: Shape) -> tuple[complex, complex]:
        natural = 1 / math.sqrt(shape.inductance * self.circuit.capacitance)
        return exponents(shape.resistance / (2 * shape.inductance), natural)

    def time_to_peak(self, shape: Shape) -> float:
        slow, fast = self._roots(shape)
        return abs((cmath.log(fast / slow) / (slow - fast)).real)

    def conducting(self, shape: Shape, part: slice = slice(None)) -> Floats:
        """The current if the switch stayed closed until its first zero."""
        slow, fast = self._roots(shape)
        zero = math.pi / abs(slow.imag) if slow.imag else math.inf
        since = np.clip(self.times[part] - shape.start, 0, zero)
        current = ((np.exp(slow * since) - np.exp(fast * since)) / (shape.inductance * (slow - fast))).real
        return np.asarray(self.voltage * current + self._correction[part])

    def current(self, shape: Shape, part: slice) -> Floats:
        current = self.conducting(shape, part)
        if shape.off is not None:
            after = self.times[part] > shape.off
            since = self.times[part][after] - shape.off
            slow, fast = exponents(shape.damping / shape.fall, 1 / shape.fall)
            current[after] *= (
                (slow * np.exp(fast * since) - fast * np.exp(slow * since)) / (slow - fast)
            ).real
        return current

    def errors(self, shape: Shape, end: int) -> Floats:
        part = slice(self.begin, end)
        return np.asarray((self.current(shape, part) - self.outline.values[part])[self.outline.valid[part]])

    def _solve(self, shape: Shape, names: Sequence[str], end: int) -> Shape:
        from scipy.optimize import least_squares

        def moved(steps: Floats) -> Shape:
            values = {}
            for name, step in zip(names, steps.tolist(), strict=True):
                if name in _RANGES:
                    value = getattr(shape, name) * math.exp(min(max(step, -30), 30))
                    values[name] = min(max(value, _RANGES[name][0]), _RANGES[name][1])
                else:
                    values[name] = getattr(shape, name) + step * 10 * _MICRO
            if "off" in values:  # the current rises no further once the switch has opened
                values["off"] = max(values["off"], float(self.times[self.outline.top]) - 2 * SMOOTHING)
            return replace(shape, **values)

        def residuals(steps: Floats) -> Floats:
            return self.errors(moved(steps), end) / self.outline.peak

        if self.outline.valid[self.begin : end].sum() <= len(names):
            return shape
        return moved(least_squares(residuals, np.zeros(len(names)), ftol=1e-6, max_nfev=40).x)

    def _guess(self) -> Shape:
        outline = self.outline
        half = max(first(outline.smooth > 0.6 * outline.peak, outline.rise) or 0, outline.rise + 1)
        gain = outline.smooth[min(half, len(self.times) - 1)] - outline.smooth[outline.rise]
        slope = max(gain, 0.1 * outline.peak) / ((half - outline.rise) * self.interval)
        inductance = float(np.clip(0.7 * self.voltage / slope, *_RANGES["inductance"]))
        start = float(self.times[outline.rise] - 0.7 * outline.smooth[outline.rise] / slope)
        return Shape(
            start, inductance, float(np.clip(0.6 * self.voltage / outline.peak, *_RANGES["resistance"]))
        )

    def _departure(self, shape: Shape, share: float) -> int | None:
        """Where, after the peak, less than `share` is left of a current that should still be visible."""
        expected = self.conducting(shape)
        gone = (self.outline.smooth < share * expected) & (expected > self.visible)
        return first(gone & (self.outline.smooth < 0.9 * self.outline.peak), self.outline.top)

    def _faded(self, shape: Shape) -> int:
        return first(self.conducting(shape) < self.visible, self.outline.top + 1) or len(self.times)

    def _correct(self, shape: Shape, end: int) -> None:
        """Add what the whole circuit does beyond a series RLC while it conducts."""
        self._correction = np.zeros(len(self.times))
        since = self.times - shape.start
        if self.circuit.switch == "igbt" and since[end - 1] > _MICRO:
            circuit = with_loop(self.circuit, shape.inductance, shape.resistance)
            pulse = discharge(circuit, self.voltage, float(since[end - 1]) + _MICRO)
            whole = np.interp(since[:end], pulse.time, pulse.current, left=0)
            self._correction[:end] = whole - self.conducting(shape, slice(end))

    def fit(self) -> tuple[Shape, int]:
        """The best shape, and the index before which it holds."""
        names = ["start", "inductance", "resistance"]
        outline = self.outline
        rising = max(outline.top - round(2 * SMOOTHING / self.interval), (outline.rise + outline.top) // 2)
        shape = self._solve(self._guess(), names, rising + 1)
        halved = None if self.circuit.switch == "thyristor" else self._departure(shape, 0.5)
        if halved is not None:
            # The rise alone foretells the decay poorly, so what surely lies before the fall is added.
            sure = (outline.top + halved) // 2 - round(10 * _MICRO / self.interval)
            shape = self._solve(shape, names, max(rising + 1, sure))
            halved = self._departure(shape, 0.5)
        if halved is None:
            end = self._faded(shape)
            shape = self._solve(shape, names, end)
            halved = None if self.circuit.switch == "thyristor" else self._departure(shape, 0.5)
        if halved is not None:
            end = min(len(self.times), (self._departure(shape, _LEFT) or len(self.times)) + 1)
            shown = np.minimum(self.conducting(shape, slice(halved)), outline.peak)
            whole = np.flatnonzero(outline.smooth[:halved] >= 0.9 * shown)
            span = float(self.times[halved] - self.times[whole[-1] if len(whole) else outline.top])
            shape = replace(shape, off=float(self.times[halved]) - 1.6 * span, fall=span)
            names += ["off", "fall", "damping"]
            shape = self._solve(shape, names, end)
        self._correct(shape, end)
        shape = self._solve(shape, names, end)
        return self._with_own_fall(shape, end), end

    def _with_own_fall(self, shape: Shape, end: int) -> Shape:
        """Time the turn-off by the circuit's own fall, which is sharper, if that fits the capture as well."""
        if shape.off is None or not shape.off - shape.start > 10 * _MICRO:
            return shape
        off = shape.off
        part = slice(int(np.searchsorted(self.times, off - 5 * _MICRO)), end)
        values, valid = self.outline.values[part], self.outline.valid[part]
        if valid.sum() < 5:
            return shape
        shifts = np.arange(-300, 301) * 0.01 * _MICRO
        times, conducting = self.times[part], self.conducting(shape, part)
        best, least = off, 1.1 * np.sum((self.current(shape, part) - values)[valid] ** 2)
        # A freer curve also follows some of the noise, and the steps of a quiet converter.
        least += 12 * self.outline.noise**2 + valid.sum() * (0.002 * self.outline.peak) ** 2
        circuit = with_loop(self.circuit, shape.inductance, shape.resistance)
        pulse = discharge(circuit, self.voltage, off - shape.start)
        wider = np.linspace(times[0], times[-1] + shifts[-1], 300)
        own = np.interp(wider - shape.start, pulse.time, pulse.current)
        course = np.polyfit(times - off, conducting, 2)
        left = own / np.maximum(np.polyval(course, wider - off), self.visible / 2)
        for shift in shifts:
            share = np.interp(times - shift, wider, left)
            squares = np.sum((conducting * share - values)[valid] ** 2)
            if squares < least:
                best, least = off + float(shift), squares
        return replace(shape, off=best)
