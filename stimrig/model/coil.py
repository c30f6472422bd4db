"""Coils: the fifteen of Kagan 2017, and the user's own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from stimrig.errors import InputError
from stimrig.files.schema import Angle, ConfigModel, Gap, Henries, Metres, Offset, Ohms, fold, validate
from stimrig.files.toml import read_toml, spelling
from stimrig.model.field import winding
from stimrig.model.field.winding import Winding
from stimrig.units import show

MAX_TURNS = 1000
_COPPER_DENSITY = 8960.0


@dataclass(frozen=True)
class Coil:
    """Windings in series, in SI units. The circuit uses `inductance` and `resistance` as they stand here.

    `film` is the insulation under the coil. `focus` is how far to the side of the coil's centre the nerve
    runs. A built-in coil also has its `chapter` of Kagan 2017 and the `capacitance` used there.
    """

    name: str
    windings: tuple[Winding, ...]
    inductance: float
    resistance: float
    film: float = 0.1e-3
    focus: float = 0.0
    chapter: int | None = None
    capacitance: float | None = None

    @property
    def computed_inductance(self) -> float:
        return winding.inductance(self.windings)

    @property
    def computed_resistance(self) -> float:
        return winding.resistance(self.windings)

    @property
    def outer_diameter(self) -> float:
        """Of the widest winding."""
        return max(winding.outer_diameter for winding in self.windings)

    @property
    def copper_mass(self) -> float:
        return _COPPER_DENSITY * sum(part.wire_length * part.wire_area for part in self.windings)

    def as_computed(self) -> "Coil":
        """The same windings with the inductance and resistance of their geometry."""
        return replace(self, inductance=self.computed_inductance, resistance=self.computed_resistance)


# Chapter; outer and inner diameter and height in mm; turns per layer; layers; wire in mm; µH; mΩ; mF.
_KAGAN = {
    "new": (4, 9.7, 2, 6.4, 10, 6, 0.644, 5, 123, 0.68),
    "previous": (4, 16.4, 8, 13.3, 10, 3, 1.15, 4, 25, 0.68),
    "C1": (2, 16.4, 8, 13.3, 9, 3, 1.15, 4.28, 17.3, 6.85),
    "C2": (2, 16, 3, 10.7, 8, 5, 1.02, 5.34, 28, 6.85),
    "C3": (2, 11.7, 7, 27.4, 23, 2, 1.02, 5.27, 39, 6.85),
    "C4": (2, 11.8, 2.24, 16.8, 13, 4, 1.02, 4.38, 26, 6.85),
    "A": (3, 11.6, 2.2, 16.8, 13, 4, 1.02, 4.6, 34, 6.6),
    "B": (3, 11.7, 7, 27.4, 23, 2, 1.02, 5.3, 33, 6.6),
    "C": (3, 16, 3, 10.7, 8, 5, 1.02, 5.4, 35, 6.6),
    "D": (3, 16.4, 8, 13.3, 9, 3, 1.15, 4.3, 17, 6.6),
    "E": (3, 23.5, 9.4, 8.8, 6, 5, 1.15, 10.3, 30, 6.6),
    "F": (3, 24.7, 9.7, 11, 6, 5, 1.02, 12.6, 32, 6.6),
    "G": (3, 5, 4.6, 9, 19, 1, 0.4, 0.491, 40, 0.73),
    "H": (3, 5, 4.6, 9, 20, 1, 0.38, 0.538, 42, 0.73),
    "I": (3, 5, 4.6, 9, 18, 1, 0.4, 0.422, 39, 0.73),
}


def _builtin(name: str) -> Coil:
    def si(value: float, exponent: int) -> float:
        return float(f"{value}e{exponent}")

    chapter, outer, inner, height, turns, layers, wire, henries, ohms, farads = _KAGAN[name]
    part = Winding(si(outer, -3), si(inner, -3), si(height, -3), turns, layers, si(wire, -3))
    film = 0.1e-3 if chapter == 4 else 0.013e-3
    focus = (part.outer_diameter + part.inner_diameter) / 4
    return Coil(name, (part,), si(henries, -6), si(ohms, -3), film, focus, chapter, si(farads, -3))


BUILTIN_COILS = {name: _builtin(name) for name in _KAGAN}


class _CoilShape(ConfigModel):
    shape: Literal["solenoid", "spiral", "figure-8"] = "solenoid"
    """A spiral is one wire high. A figure-8 is two equal windings that touch, with opposite currents."""
    outer_diameter: Metres | None = None
    """Across the outside of one winding."""
    inner_diameter: Gap | None = None
    """Across its bore."""
    wire: Metres | None = None
    """The diameter of the copper."""
    turns: int | None = Field(None, ge=1, le=MAX_TURNS)
    """All the turns of one winding."""
    layers: int | None = Field(None, ge=1, le=MAX_TURNS)
    """Concentric layers that share the turns equally. By default 1, or for a spiral one per turn."""
    height: Metres | None = None
    """Along the axis. By default the turns of a layer touch."""

    def _windings(self) -> tuple[Winding, ...]:
        outer, inner, wire, turns = self.outer_diameter, self.inner_diameter, self.wire, self.turns
        if outer is None or inner is None or wire is None or turns is None:
            keys = ("outer_diameter", "inner_diameter", "wire", "turns")
            raise InputError(f"a winding needs {', '.join(k for k in keys if getattr(self, k) is None)}")
        layers = self.layers or (turns if self.shape == "spiral" else 1)
        if self.shape == "spiral" and layers != turns:
            raise InputError('a spiral has one turn in each layer; leave out "layers"')
        if turns % layers:
            raise InputError(f"{turns} turns do not divide into {layers} equal layers; turns counts them all")
        if inner >= outer:
            raise InputError(f"inner_diameter must be less than outer_diameter, {show(outer, 'm')}")
        height = self.height or wire * (turns // layers)
        if max(outer, height) > 1 or wire < 1e-6:
            raise InputError("a winding must be at most 1 m across and high, of wire at least 1 µm thick")
        # Measured coils are a little smaller than their wire allows, and a lone layer has no neighbour.
        across = (outer - inner) / 2 if layers > 1 else (outer + inner) / 2
        for count, room, way in ((layers, across, "across"), (turns // layers, height, "along")):
            if count * wire > 1.25 * room:
                raise InputError(
                    f"{count} wires of {show(wire, 'm')} do not fit into {show(room, 'm')} {way} the winding"
                )
        one = Winding(outer, inner, height, turns // layers, layers, wire)
        if self.shape != "figure-8":
            return (one,)
        half = max(outer, 2 * one.radii[-1] + wire) / 2
        return replace(one, position=(0, -half, 0)), replace(one, position=(0, half, 0), reversed=True)


class CoilPart(_CoilShape):
    """One of several coils in series. x runs along the nerve, y across it and z up."""

    x: Offset = 0.0
    y: Offset = 0.0
    z: Offset = 0.0
    """x, y and z place the centre of its lower face."""
    tilt: Angle = 0.0
    """About x."""
    rotation: Angle = 0.0
    """About z, after the tilt."""
    reversed: bool = False
    """The current runs clockwise."""

    def _placed(self) -> list[Winding]:
        if max(abs(self.x), abs(self.y), abs(self.z)) > 1:
            raise InputError("a part must lie within 1 m of the coil's centre")
        frame = winding.turned(self.tilt, self.rotation)
        return [
            replace(
                one,
                position=tuple((frame @ one.position + (self.x, self.y, self.z)).tolist()),
                tilt=self.tilt,
                rotation=self.rotation,
                reversed=one.reversed != self.reversed,
            )
            for one in self._windings()
        ]


def _refuse_collisions(windings: tuple[Winding, ...]) -> None:
    for index, one in enumerate(windings):
        points, _ = one.elements(256)
        for other in windings[:index] + windings[index + 1 :]:
            x, y, z = ((points - other.position) @ other.frame).T
            rho, reach = np.hypot(x, y), 0.35 * (one.wire + other.wire)
            radial = (rho > other.radii[0] - reach) & (rho < other.radii[-1] + reach)
            if np.any(radial & (z > other.heights[0] - reach) & (z < other.heights[-1] + reach)):
                raise InputError("two of the coil's parts run through each other; move one with x, y or z")


class CoilTable(_CoilShape):
    """A coil of the user's own: one shape, or several `parts` in series."""

    name: str = Field("own", min_length=1, max_length=80)
    parts: tuple[CoilPart, ...] | None = Field(None, min_length=1, max_length=16)
    """Several coils in series, in place of one shape. The nerve runs under y = 0."""
    film: Gap = 0.1e-3
    """The insulation between the winding and the tissue."""
    inductance: Henries | None = None
    """As measured. By default it is computed from the geometry."""
    resistance: Ohms | None = None
    """As measured. By default it is computed from the geometry."""

    def _all_windings(self) -> tuple[Winding, ...]:
        if self.parts is None:
            return self._windings()
        if stray := [key for key in _CoilShape.model_fields if getattr(self, key) not in (None, "solenoid")]:
            raise InputError(f'with "parts", {", ".join(stray)} belongs in each part')
        return tuple(one for part in self.parts for one in part._placed())

    @model_validator(mode="after")
    def _can_be_wound(self) -> Self:
        windings = self._all_windings()
        if sum(one.turns * one.layers for one in windings) > MAX_TURNS:
            raise InputError(f"a coil may have at most {MAX_TURNS} turns in all")
        if self.parts:
            _refuse_collisions(windings)
        return self


def is_coil_file(value: object) -> bool:
    return isinstance(value, str) and value.lower().endswith(".toml")


def _read_file(path: Path) -> CoilTable:
    """The file's `[coil]` table, or else its own keys."""
    data = read_toml(path)
    table = data.get(spelling(data, "coil"), data)
    if not isinstance(table, Mapping):
        raise InputError(
            f"{path} must hold a [coil] table with outer_diameter, inner_diameter, wire and turns"
        )
    # A rig keeps what it measured under the coil's name, so two files must not both be "own".
    if fold(path.stem) not in map(fold, BUILTIN_COILS):
        table = {spelling(table, "name"): path.stem[:80], **table}
    return validate(CoilTable, table, str(path))


def _read_spec(value: Any) -> "str | CoilTable":
    if is_coil_file(value):
        return _read_file(Path(value))
    if isinstance(value, Mapping | CoilTable):
        return CoilTable.model_validate(value)
    for name in BUILTIN_COILS:
        if isinstance(value, str) and fold(name) == fold(value):
            return name
    raise InputError(
        f'"{str(value)[:60]}" is no built-in coil; use one of {", ".join(BUILTIN_COILS)}, '
        "a coil's .toml file, or a table with outer_diameter, inner_diameter, wire and turns"
    )


CoilSpec = Annotated[
    str | CoilTable,
    PlainValidator(_read_spec),
    PlainSerializer(lambda spec: spec if isinstance(spec, str) else spec.to_table()),
    WithJsonSchema({"type": "string", "enum": list(BUILTIN_COILS)}),
]


@lru_cache(maxsize=64)
def _own(table: CoilTable) -> Coil:
    windings = table._all_windings()
    first = windings[0]
    alone = table.parts is None and len(windings) == 1
    inductance = table.inductance or winding.inductance(windings)
    resistance = table.resistance or winding.resistance(windings)
    focus = (first.outer_diameter + first.inner_diameter) / 4 if alone else 0.0
    coil = Coil(table.name, windings, inductance, resistance, table.film, focus)
    if not 0 < coil.inductance < math.inf:
        raise InputError(f'the inductance of the coil "{table.name}" cannot be computed; give "inductance"')
    return coil


def resolve_coil(spec: "str | CoilTable | Coil") -> Coil:
    """The coil that a file's `coil` key names or describes."""
    if isinstance(spec, Coil):
        return spec
    read = _read_spec(spec)
    return BUILTIN_COILS[read] if isinstance(read, str) else _own(read)
