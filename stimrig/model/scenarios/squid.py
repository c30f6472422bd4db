"""A squid axon under a large coil: in open tissue (Roth and Basser 1990), and in an arm (Cretu et al.)."""

import cmath
import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from stimrig.errors import InputError
from stimrig.files.schema import Farads, Henries, Metres, Offset, Unit
from stimrig.model.field import large_coil
from stimrig.model.nerve.membrane import squid
from stimrig.model.scenarios.base import Scenario, Threshold, Within, circle
from stimrig.model.solver import cable
from stimrig.model.solver.cable import UNMYELINATED, Cables, FieldDrive
from stimrig.trace import Floats
from stimrig.units import show

DIAMETER = 476e-6
RESISTIVITY = 0.354
_SPACING = 0.5e-3
_HALF_LENGTH = 0.15
_DETECTOR = 0.07
_STEP = 2e-6
_VARIATION, _WAVELENGTH = 0.1, 0.05


class RothBasser(Scenario):
    """The fibre in unbounded tissue, under 30 turns of radius 2.5 cm."""

    name: ClassVar[str] = "roth-basser"
    summary: ClassVar[str] = "a squid axon under a large coil, overdamped or ringing"
    typical_amplitude: ClassVar[float] = 7500.0
    ceiling: ClassVar[float] = 1e8
    timed_between: ClassVar[tuple[float, float]] = (0.08, 0.12)
    middle_part: ClassVar[float] = 0.13

    resistance: Annotated[float, Unit("Ohm", "non-negative"), Within(0.0, 1e3, "Ohm")] = 3.0
    """Of the series circuit, which may ring."""
    inductance: Annotated[Henries, Within(1e-6, 1e-2, "H")] = 0.165e-3
    """Of the series circuit."""
    capacitance: Annotated[Farads, Within(1e-6, 1e-2, "F")] = 200e-6
    """Of the series circuit."""
    depth: Annotated[Metres, Within(1e-3, 0.1, "m")] = 0.01
    """From the coil's plane down to the fibre."""
    offset: Annotated[Offset, Within(-0.1, 0.1, "m")] = 0.025
    """From the coil's axis sideways to the fibre."""
    membrane: Literal["active", "passive"] = "active"
    """Hodgkin and Huxley's membrane, or its leak alone."""
    reversed: bool = False
    """The current runs clockwise."""

    def _anticlockwise_field(self, x: Floats) -> Floats:
        return large_coil.coil_field(x, np.asarray(self.offset), np.asarray(self.depth))[0]

    def field(self, x: Floats) -> Floats:
        return (-1 if self.reversed else 1) * self._anticlockwise_field(x)

    def _vary(self, x: Floats, sites: Floats) -> None:
        """Make the membrane differ along the fibre."""

    def cables(self) -> Cables:
        x = np.linspace(-_HALF_LENGTH, _HALF_LENGTH, round(2 * _HALF_LENGTH / _SPACING) + 1)
        potential = np.append(0.0, np.cumsum(self.field(x[1:] - _SPACING / 2)) * _SPACING)
        lengths, diameters = np.full_like(x, _SPACING), np.full_like(x, DIAMETER)
        sites = cable.cylinders(squid(), lengths, diameters, RESISTIVITY, potential)
        sites[[0, -1], cable.SOURCE] = 0.0
        self._vary(x, sites)
        if self.membrane == "passive":
            sites[:, [cable.SODIUM, cable.POTASSIUM]] = 0.0
        start = squid().reversal if self.membrane == "passive" else -0.065
        return cable.unmyelinated(squid(), start, x, sites, cable.nearest(x, -_DETECTOR, _DETECTOR))

    def drive(self) -> FieldDrive:
        natural = 1 / math.sqrt(self.inductance * self.capacitance)
        damping = self.resistance / (2 * self.inductance)
        spread = cmath.sqrt(damping**2 - natural**2) or 1e-6 * natural
        step = _STEP / min(math.ceil(10 * _STEP * natural), 8)
        times = np.arange(round(max(8e-3, 4e-3 + 8 / natural) / step) + 1) * step
        rising = np.exp((spread - damping) * times) - np.exp((-spread - damping) * times)
        return FieldDrive(step, np.diff((rising / (2 * spread * self.inductance)).real) / step)

    def outline(self) -> tuple[list[Floats], Floats]:
        fibre = np.array([[-_HALF_LENGTH, 0.0], [_HALF_LENGTH, 0.0]])
        return [circle(large_coil.COIL_RADIUS, 0.0, -self.offset)], fibre

    def energy(self, amplitude: float) -> float:
        return self.capacitance * amplitude**2 / 2

    def threshold(self) -> Threshold:
        from stimrig.model.solver.search import search

        if self.membrane == "passive":
            return Threshold(message='a passive fibre never fires; set membrane = "active" for a threshold')
        found = search(self.cables(), self.drive(), UNMYELINATED, ceiling=self.ceiling)
        return self._reported(found, 0, self.energy(1.0))


class Cretu(RothBasser):
    """The same fibre under the top of a cylindrical arm, whose skin gathers charge."""

    name: ClassVar[str] = "cretu"
    summary: ClassVar[str] = "a squid axon in a cylindrical arm, with a membrane that may vary along it"
    typical_amplitude: ClassVar[float] = 11000.0

    clearance: Annotated[Metres, Within(2e-3, 0.05, "m")] = 3.75e-3
    """From the coil's plane down to the skin. The fibre lies `depth` less this under the skin."""
    varied: Literal["none", "gna", "gk", "cm", "all"] = "none"
    """What varies by 10 % along the fibre, as a sine of 50 mm."""

    @model_validator(mode="after")
    def _inside_the_arm(self) -> Self:
        if not self.clearance < self.depth < self.clearance + 2 * large_coil.ARM_RADIUS:
            raise InputError(
                f"a depth of {show(self.depth, 'm')} under the coil's plane is outside the arm; use more "
                f"than {show(self.clearance, 'm')} (the clearance) and less than "
                f"{show(self.clearance + 2 * large_coil.ARM_RADIUS, 'm')}"
            )
        return self

    def _anticlockwise_field(self, x: Floats) -> Floats:
        return super()._anticlockwise_field(x) + large_coil.charge_field(
            x, self.offset, self.clearance, self.depth
        )

    def _vary(self, x: Floats, sites: Floats) -> None:
        for name, column in (("gna", cable.SODIUM), ("gk", cable.POTASSIUM), ("cm", cable.CAPACITANCE)):
            if self.varied in (name, "all"):
                sites[:, column] *= 1 + _VARIATION * np.sin(2 * np.pi * x / _WAVELENGTH)
