"""The nerve's course, seen from above."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.units import show

Array = NDArray[np.float64]

SHARPEST = 2e-3


@dataclass(frozen=True)
class NervePath:
    """A level curve through the origin, where its mean direction is x. Places on it are arc lengths.

    It turns through the angle `bend` (towards +y, at both ends alike) on an arc of `bend_radius` centred
    on the origin, and swings to either side by `undulation` once in each `wavelength` of arc.
    """

    bend: float = 0.0
    bend_radius: float = 5e-3
    undulation: float = 0.0
    wavelength: float = 10e-3

    def __post_init__(self) -> None:
        if abs(self.bend) > np.pi * (1 + 1e-9):
            raise InputError("bend must be between -180 deg and 180 deg")
        if self.undulation and (self.wavelength < 2e-3 or self._swing > 1):
            raise InputError("wavelength must be at least 2 mm, and at least 2π times the undulation")
        if self.sharpest_curvature > (1 + 1e-9) / SHARPEST:
            raise InputError(
                f"the nerve would turn on a radius of {show(1 / self.sharpest_curvature, 'm')}, and cannot "
                f"turn on less than {show(SHARPEST, 'm')}; raise bend_radius or wavelength"
            )

    @property
    def _swing(self) -> float:
        return 2 * np.pi * self.undulation / self.wavelength

    @property
    def straight(self) -> bool:
        return self.bend == 0 and self.undulation == 0

    @property
    def sharpest_curvature(self) -> float:
        return (1 / self.bend_radius if self.bend else 0.0) + self._swing * 2 * np.pi / self.wavelength

    def heading(self, s: Array) -> Array:
        """The angle from x of the nerve's direction."""
        half = abs(self.bend) / 2
        arc = np.sign(self.bend) * np.clip(s / self.bend_radius, -half, half)
        return np.asarray(arc + self._swing * np.cos(2 * np.pi * s / self.wavelength))

    def curvature(self, s: Array, over: float | Array = 1e-4) -> Array:
        """The mean turning per length, over a stretch centred on `s`."""
        return (self.heading(s + over / 2) - self.heading(s - over / 2)) / over

    def place(self, s: Array, across: float | Array = 0.0) -> tuple[Array, Array]:
        """x and y of the points at `across` to the left of the centre line; the two broadcast."""
        if self.straight:
            return s + 0 * across, across + 0 * s
        fine = np.linspace(-1, 1, 20_001) * (np.abs(s).max() + 1e-3)
        steps = np.exp(1j * self.heading((fine[1:] + fine[:-1]) / 2)) * (fine[1] - fine[0])
        line = np.append(0, np.cumsum(steps))
        point = np.interp(s, fine, line - line[10_000]) + 1j * across * np.exp(1j * self.heading(s))
        return point.real, point.imag
