"""What a coil design must do, and the coils, capacitors and durations that it may use."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stimrig.errors import InputError
from stimrig.files.schema import ConfigModel, Farads, Metres, Unit
from stimrig.model.coil import BUILTIN_COILS, MAX_TURNS
from stimrig.model.scenarios.base import Within
from stimrig.units import show

#: The coil that designs are compared with, and whose size they have unless they are allowed more.
REFERENCE = BUILTIN_COILS["new"]
#: The copper's diameter in American Wire Gauges 40 to 8, to the micrometre.
WIRES = tuple(round(0.127e-3 * 92 ** ((36 - gauge) / 39), 6) for gauge in range(40, 7, -1))
_E6 = tuple(float(f"{digits}e{power}") for power in range(-7, 0) for digits in (10, 15, 22, 33, 47, 68))
_BORES = 32
_DURATIONS = 16

Size = Annotated[Metres, Within(0.5e-3, 0.1, "m")]
Capacitance = Annotated[Farads, Within(1e-6, 1.0, "F")]
Share = Annotated[float, Unit("%", "non-negative")]


class DesignRequirements(ConfigModel):
    """The aim of a search, and its bounds. The rig gives the limits on voltage, current and duration."""

    minimise: Literal["energy", "heat", "temperature"] = "energy"
    """The `energy` drawn, the `heat` in the coil or its rise in `temperature`, for one threshold pulse."""
    max_diameter: Size = REFERENCE.windings[0].outer_diameter
    """Across the whole coil; for a figure-8, across both windings."""
    max_height: Size = REFERENCE.windings[0].height
    """Along the coil's axis."""
    min_bore: Annotated[Metres, Within(0.1e-3, 0.1, "m")] = REFERENCE.windings[0].inner_diameter
    """The thinnest former that you can wind on."""
    min_wire: Metres = 0.2e-3
    """The thinnest copper."""
    max_wire: Metres = 2.1e-3
    """The thickest copper."""
    enamel: Annotated[Share, Within(0.0, 1.0, "%")] = 0.1
    """What insulation and slack add to the wire's diameter."""
    shape: Literal["any", "solenoid", "spiral", "figure-8"] = "any"
    """`solenoid`, `spiral`, `figure-8` or `any`."""
    min_capacitance: Capacitance = 10e-6
    """The smallest capacitor. Give both ends one value to fix it."""
    max_capacitance: Capacitance = 6.8e-3
    """The largest capacitor."""
    headroom: Annotated[Share, Within(0.0, 10.0, "%")] = 0.25
    """The rig's limits must hold this far above the threshold voltage, to leave room for recruitment."""
    fibre: Annotated[Metres, Within(1e-6, 30e-6, "m")] = 13e-6
    """The diameter of the fibre whose threshold a design must reach."""
    tries: int = Field(2000, ge=50, le=1_000_000)
    """How many designs to try before the best are refined."""
    seed: int = Field(0, ge=0)
    """The seed of the search's random choices."""

    @property
    def heating(self) -> str:
        """The measure of heating that is traded against energy."""
        return "temperature" if self.minimise == "temperature" else "heat"

    @model_validator(mode="after")
    def _leaves_a_choice(self) -> Self:
        if self.min_capacitance > self.max_capacitance:
            raise InputError("min_capacitance is more than max_capacitance")
        if self.min_wire > self.max_wire:
            raise InputError("min_wire is more than max_wire")
        return self


@dataclass(frozen=True)
class Bounds:
    """A rig's limits, in SI units."""

    voltage: float
    peak_current: float
    switch_voltage: float
    temperature_rise: float
    shortest: float
    longest: float


class DesignChoice(NamedTuple):
    """A place in the `Space`. `turns` are one layer's; wire, bore, capacitor and duration are indices."""

    shape: str
    wire: int
    bore: int
    layers: int
    turns: int
    capacitor: int
    duration: int


def _count(room: float, pitch: float) -> int:
    return math.floor(room / pitch + 1e-9)


@dataclass(frozen=True)
class Space:
    """Every design that the requirements allow. A switch that cannot be opened has the one duration None."""

    requirements: DesignRequirements
    bounds: Bounds
    own_capacitance: float
    timed: bool

    @cached_property
    def capacitors(self) -> list[float]:
        """The E6 series and the rig's own, within the range; failing those, its ends."""
        low, high = self.requirements.min_capacitance, self.requirements.max_capacitance
        return sorted({each for each in (*_E6, self.own_capacitance) if low <= each <= high} or {low, high})

    @cached_property
    def durations(self) -> list[float | None]:
        if not self.timed:
            return [None]
        low, high = self.bounds.shortest, self.bounds.longest
        between = (float(f"{each:.2g}") for each in np.geomspace(low, high, _DURATIONS)[1:-1])
        return [*sorted({low, high, *(each for each in between if low < each < high)})]

    def _across(self, shape: str) -> float:
        return self.requirements.max_diameter / (2 if shape == "figure-8" else 1)

    def _pitch(self, wire: float) -> float:
        return round(wire * (1 + self.requirements.enamel), 6)

    def wires(self, shape: str) -> list[float]:
        """The gauges of which one turn fits; where the range holds no gauge, its ends."""
        requirements = self.requirements
        room = min((self._across(shape) - requirements.min_bore) / 2, requirements.max_height)
        allowed = [each for each in WIRES if requirements.min_wire <= each <= requirements.max_wire]
        allowed = allowed or sorted({requirements.min_wire, requirements.max_wire})
        return [each for each in allowed if each >= 1e-5 and _count(room, self._pitch(each)) > 0]

    @cached_property
    def shapes(self) -> list[str]:
        """A spiral is a solenoid one wire high, so it needs no search of its own."""
        requirements = self.requirements
        wanted = ["solenoid", "figure-8"] if requirements.shape == "any" else [requirements.shape]
        if fitting := [shape for shape in wanted if self.wires(shape)]:
            return fitting
        raise InputError(
            f"no turn of {show(requirements.min_wire, 'm')} wire fits around a bore of "
            f"{show(requirements.min_bore, 'm')} within {show(self._across(wanted[0]), 'm')} by "
            f"{show(requirements.max_height, 'm')}; allow a larger coil, a smaller bore or thinner wire"
        )

    def _winding(self, choice: DesignChoice) -> tuple[float, float, float]:
        """The wire, its pitch, and the bore, which always leaves room for the layers."""
        wire = self.wires(choice.shape)[choice.wire]
        pitch, least = self._pitch(wire), self.requirements.min_bore
        most = self._across(choice.shape) - 2 * pitch * choice.layers
        step = (self._across(choice.shape) - least) / _BORES
        return wire, pitch, max(math.floor(min(least + choice.bore * step, most) * 1e6 + 1e-6) / 1e6, least)

    def most(self, shape: str, wire: int) -> tuple[int, int]:
        """How many layers, and turns in a layer, fit."""
        pitch = self._pitch(self.wires(shape)[wire])
        layers = _count((self._across(shape) - self.requirements.min_bore) / 2, pitch)
        return layers, 1 if shape == "spiral" else _count(self.requirements.max_height, pitch)

    def fitted(self, choice: DesignChoice) -> DesignChoice:
        """The nearest choice that exists."""

        def held(value: int, low: int, high: int) -> int:
            return min(max(value, low), high)

        shape = choice.shape
        wire = held(choice.wire, 0, len(self.wires(shape)) - 1)
        most_layers, most_turns = self.most(shape, wire)
        in_all = MAX_TURNS // (2 if shape == "figure-8" else 1)
        layers = held(choice.layers, 1, min(most_layers, in_all))
        spare = self._across(shape) - self.requirements.min_bore
        used = 2 * self._pitch(self.wires(shape)[wire]) * layers
        return DesignChoice(
            shape,
            wire,
            held(choice.bore, 0, math.ceil(_BORES * (1 - used / spare) - 1e-9)),
            layers,
            held(choice.turns, 1, min(most_turns, in_all // layers)),
            held(choice.capacitor, 0, len(self.capacitors) - 1),
            held(choice.duration, 0, len(self.durations) - 1),
        )

    def at(self, shape: str, shares: list[float]) -> DesignChoice:
        """The choice at six shares, from 0 to 1, of the room that each of its numbers has."""
        wire, bore, layers, turns, capacitor, duration = (min(share, 1 - 1e-9) for share in shares)
        gauge = int(wire * len(self.wires(shape)))
        most_layers, most_turns = self.most(shape, gauge)
        # Few turns matter as much as many, so their shares are of a logarithm.
        count = int((most_layers + 1) ** layers)
        bore_index = round(bore * _BORES * (1 - (count - 1) / most_layers))
        per_layer = int((most_turns + 1) ** turns)
        bank, length = int(capacitor * len(self.capacitors)), int(duration * len(self.durations))
        return self.fitted(DesignChoice(shape, gauge, bore_index, count, per_layer, bank, length))

    def coil(self, choice: DesignChoice) -> dict[str, Any]:
        """The coil's table, as a file holds it."""
        wire, pitch, bore = self._winding(choice)
        flat = choice.shape != "figure-8" and choice.turns == 1 and choice.layers > 1
        sizes = {
            "outer_diameter": bore + 2 * pitch * choice.layers,
            "inner_diameter": bore,
            "height": pitch * choice.turns,
            "wire": wire,
            "film": REFERENCE.film,
        }
        return {
            "name": "designed",
            "shape": "spiral" if flat else choice.shape,
            "turns": choice.turns * choice.layers,
            "layers": choice.layers,
            **{key: f"{size * 1e3:.9g} mm" for key, size in sizes.items()},
        }
