"""Loading a rig from its file, a built-in name or a session's header."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from stimrig.errors import InputError
from stimrig.files.schema import fold, validate
from stimrig.files.toml import builtin_names, locate, overridden, read_toml, spelling
from stimrig.model.arrangement import beside
from stimrig.rig.rig_file import RigFile as RigFile
from stimrig.rig.wiring import wired

BUILTIN = Path(__file__).parent / "builtin"
#: The built-in rig that a file with no instruments of its own builds on.
_SIMULATED = {"igbt": "simulated", "thyristor": "simulated-thyristor", "micro_coil": "simulated-micro-coil"}


def builtin_rigs() -> list[str]:
    return builtin_names(BUILTIN)


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes` over `base`. A key that `changes` spells twice stays twice, to be refused."""
    merged = {key: value for key, value in base.items() if spelling(changes, key) not in changes}
    for key, value in changes.items():
        below = base.get(spelling(base, key))
        merged[key] = _merged(below, value) if isinstance(below, dict) and isinstance(value, dict) else value
    return merged


def with_instruments(table: Mapping[str, Any], source: str, usual: str = "simulated") -> Mapping[str, Any]:
    if spelling(table, "block") in table:
        raise InputError(f"{source} has blocks, so it is a protocol; a rig file describes the stimulator")
    if table.get(spelling(table, "instruments")):
        return table
    if table.get(spelling(table, "simulated"), True) is not True:
        raise InputError(
            f"{source}: a real rig needs [instruments.NAME] tables; `stimrig init` writes examples"
        )
    base = read_toml(BUILTIN / f"{usual if usual in builtin_rigs() else 'simulated'}.toml")
    stated = fold(table.get(spelling(table, "stimulator"), ""))
    if stated in _SIMULATED and stated != fold(base.get("stimulator", "igbt")):
        base = read_toml(BUILTIN / f"{_SIMULATED[stated]}.toml")
    return _merged(base, table)


def rig_from(table: Mapping[str, Any], source: str = "rig") -> RigFile:
    """A checked rig, with its wiring filled in. A table with no instruments changes the simulated rig."""
    rig = validate(RigFile, with_instruments(table, source), source)
    try:
        rig.arrangement(rig.conditions)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return wired(rig, source)


def load_rig(name: str | Path = "simulated", overrides: Mapping[str, Any] | None = None) -> RigFile:
    """The rig of a file or of a built-in name, with dotted keys such as `limits.voltage` overridden."""
    return load_over("simulated", name, overrides)


def load_over(usual: str, name: str | Path, overrides: Mapping[str, Any] | None) -> RigFile:
    """As `load_rig`, where a file with no instruments changes the built-in rig `usual`."""
    path = locate(name, BUILTIN, "rig")
    if not (stated := read_toml(path)):
        raise InputError(f"{name} is empty; `stimrig init` writes example rig files")
    return rig_stated(stated, path, overrides or {}, str(name), usual)


def rig_stated(
    stated: dict[str, Any], path: Path, overrides: Mapping[str, Any], source: str, usual: str = "simulated"
) -> RigFile:
    """The rig of a file at `path` that holds these keys."""
    table = with_instruments(_responses_in(path.parent, beside(stated, path)), source, usual)
    table = _responses_in(Path(), overridden(table, overrides))
    return rig_from(table, f"{source} with --set" if overrides else source)


def _responses_in(folder: Path, table: dict[str, Any]) -> dict[str, Any]:
    """With the whole path of `simulation.responses`, so that a session can be resumed from anywhere."""
    simulation = table.get(spelling(table, "simulation"))
    name = simulation.get(spelling(simulation, "responses")) if isinstance(simulation, dict) else None
    if not name or not isinstance(name, str):
        return table
    path = Path.home() / name[2:] if name.startswith("~/") else Path(name)
    return overridden(table, {"simulation.responses": str((folder / path).resolve())})


class _Header(Protocol):
    @property
    def rig(self) -> dict[str, Any]: ...


def rig_of(header: _Header) -> RigFile | None:
    """The rig that a session was recorded on; None for an import. Its drivers need not be installed."""
    return validate(RigFile, header.rig, "the session's rig") if header.rig else None
