"""Everything about a rig that decides the field at the nerve, and the fibre model that responds to it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stimrig.errors import InputError
from stimrig.files.schema import Angle, ConfigModel, Gap, Metres, Offset, Unit
from stimrig.files.toml import spelling
from stimrig.model.circuit import Circuit
from stimrig.model.coil import Coil, is_coil_file
from stimrig.model.field.nerve_path import NervePath
from stimrig.model.nerve.fibre_model import FibreModel
from stimrig.model.nerve.myelinated import MyelinatedFibre
from stimrig.model.tissue.section import Section, builtin_section
from stimrig.units import show

DEPTH = 0.3e-3
_NO_CIRCUIT = Circuit(1.0, 1.0, 1.0)
_DEFAULT_FIBRE = MyelinatedFibre()
_Conductivity = Annotated[float, Unit("S/m"), Field(ge=1e-6, le=100)]


class Conductivities(ConfigModel):
    """Of the nerve's tissues. The defaults are those of Kagan 2017, with the fascicles homogenised."""

    muscle: _Conductivity = 0.5
    sheath: _Conductivity = 0.02
    epineurium: _Conductivity = 0.1
    perineurium: _Conductivity = 0.01
    fascicle_along: _Conductivity = 0.33
    fascicle_across: _Conductivity = 0.065


@dataclass(frozen=True)
class Arrangement:
    """A coil, its circuit and its place, in SI units. The keys of `Placement` say what each value means."""

    coil: Coil
    circuit: Circuit
    gap: float = 0.0
    offset: float = 0.0
    reversed: bool = False
    tissue: str = "homogeneous"
    along: float = 0.0
    tilt: float = 0.0
    rotation: float = 0.0
    depth: float = DEPTH
    path: NervePath = field(default_factory=NervePath)
    section: Section | None = None
    resolve_axons: bool = False
    across: float = 0.0
    cell: float | None = None
    conductivity: Conductivities = field(default_factory=Conductivities)
    fibre_model: FibreModel = _DEFAULT_FIBRE

    def __post_init__(self) -> None:
        _check_place(self.gap, self.coil.film, self.offset, self.along, self.across, self.depth)

    @property
    def nerve_section(self) -> Section:
        """The user's cross-section, or else the built-in one."""
        return self.section or builtin_section()

    @property
    def geometry(self) -> "Arrangement":
        """Only what shapes the field, so that arrangements with one field are equal."""
        coil = Coil("", self.coil.windings, 1.0, 1.0, self.coil.film, self.coil.focus)
        return replace(self, coil=coil, circuit=_NO_CIRCUIT, reversed=False, fibre_model=_DEFAULT_FIBRE)


def _check_place(gap: float, film: float, *lengths: float) -> None:
    if gap + film < 0:
        raise InputError(
            f"a gap of {show(gap, 'm')} puts the coil inside the tissue; the gap is the air under the "
            "coil's lowest point, so it must not be negative"
        )
    if not all(abs(length) <= 1 for length in (gap, *lengths)):
        raise InputError("gap, offset, along, across and depth must each be within 1 m")


class Placement(ConfigModel):
    """The keys that place a coil over a nerve; the base of rig files' and scenarios' tables."""

    gap: Offset = 0.0
    """The air between the coil's lowest point and the tissue."""
    offset: Offset = 0.0
    """Moves the nerve sideways from mid-winding, away from the coil's axis."""
    along: Offset = 0.0
    """Moves the coil along the nerve."""
    tilt: Angle = 0.0
    """Tips the coil about the nerve's direction; a negative tilt lowers the side over the nerve."""
    rotation: Angle = 0.0
    """Turns the tilted coil about the vertical through its centre."""
    reversed: bool = False
    """The current runs the other way."""
    depth: Metres | None = None
    """The fibre's depth in the tissue: by default 0.3 mm, or amid a cross_section's largest fascicle."""
    across: Offset = 0.0
    """The fibre's distance to the side of the nerve's centre line."""
    tissue: Literal["homogeneous", "nerve"] = "homogeneous"
    """`nerve` solves for the field in the sheath, epineurium, perineurium and fascicles."""
    cross_section: str | None = None
    """A file of outlines or a labelled image, in place of the built-in rat sciatic nerve."""
    pixel_size: Metres | None = None
    """The side of one pixel of that image."""
    conductivity: Conductivities | None = None
    """Other conductivities for the nerve's tissues."""
    cell: Metres | None = None
    """The grid's spacing across the nerve: by default 10 µm, or 20 µm where the nerve is not straight."""
    resolve_axons: bool = False
    """Resolves single axons and their myelin in a patch around the fibre."""
    bend: Angle = 0.0
    """The angle through which the nerve turns under the coil; positive is away from the coil's axis."""
    bend_radius: Metres = 5e-3
    """The radius of that turn."""
    undulation: Gap = 0.0
    """How far the nerve swings to either side."""
    wavelength: Metres = 10e-3
    """The length of nerve in one whole swing."""

    @property
    def fibre_model(self) -> FibreModel:
        """The one place where a rig's or a scenario's fibre model is chosen."""
        return _DEFAULT_FIBRE

    @property
    def _path(self) -> NervePath:
        return NervePath(self.bend, self.bend_radius, self.undulation, self.wavelength)

    @model_validator(mode="after")
    def _can_be_placed(self) -> Self:
        _check_place(self.gap, 0.0, self.offset, self.along, self.across, self.depth or DEPTH)
        for key in ("cross_section", "pixel_size", "conductivity", "cell", "resolve_axons"):
            if self.tissue != "nerve" and getattr(self, key):
                raise InputError(f'{key} needs tissue = "nerve"')
        if not self._path.straight and self.resolve_axons:
            raise InputError("resolve_axons needs a straight nerve, with no bend or undulation")
        return self

    def arrange(self, coil: Coil, circuit: Circuit) -> Arrangement:
        """The arrangement of this place. It reads the cross-section's file, if there is one."""
        names = ("gap", "offset", "reversed", "tissue", "along", "tilt", "rotation", "resolve_axons")
        values: dict[str, Any] = {name: getattr(self, name) for name in (*names, "across", "cell")}
        values["depth"] = self.depth or DEPTH
        if self.conductivity:
            values["conductivity"] = self.conductivity
        if self.cross_section:
            from stimrig.model.tissue.section_file import read_section

            values["section"] = read_section(Path(self.cross_section), self.pixel_size)
            if self.depth is None:
                across, values["depth"] = values["section"].middle
                values["across"] = self.across or across
        return Arrangement(coil, circuit, path=self._path, fibre_model=self.fibre_model, **values)


def beside(table: dict[str, Any], file: Path) -> dict[str, Any]:
    """A file's `table` with the paths of the files that it names taken from that file's folder."""
    names = {spelling(table, key) for key in ("cross_section", "measured_current")}
    if is_coil_file(table.get(coil := spelling(table, "coil"))):
        names.add(coil)
    folder = file.parent.absolute()
    return {key: str(folder / v) if key in names and isinstance(v, str) else v for key, v in table.items()}
