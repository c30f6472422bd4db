"""What the set-up page asks of rigs and protocols. It loads drivers, so it runs in the worker's process."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimrig.errors import InputError

if TYPE_CHECKING:
    from stimrig.engine.dry_run import RunEstimate
    from stimrig.protocol.file import Protocol
    from stimrig.rig.config import RigFile

Table = dict[str, Any]


@dataclass(frozen=True)
class Catalogue:
    """The built-in names, and JSON schemas: of the two files, and of each kind of block."""

    rigs: list[str]
    protocols: list[str]
    rig: Table
    protocol: Table
    blocks: dict[str, Table]


def block_schemas() -> dict[str, Table]:
    from stimrig.protocol.blocks.registry import BLOCKS

    return {kind: block.model_json_schema() for kind, block in BLOCKS.items()}


def catalogue() -> Catalogue:
    from stimrig.protocol.file import Protocol, builtin_protocols
    from stimrig.rig.config import RigFile, builtin_rigs

    schemas = RigFile.model_json_schema(), Protocol.model_json_schema()
    return Catalogue(builtin_rigs(), builtin_protocols(), *schemas, block_schemas())


def driver_schemas() -> dict[str, Table]:
    from stimrig.rig.wiring import driver_class, plugins

    schemas = {}
    for name in sorted(plugins("drivers")):
        with suppress(InputError):
            schemas[name] = driver_class(name).Settings.model_json_schema()
    return schemas


def read_rig(name: str) -> Table:
    from stimrig.rig.config import load_rig

    return load_rig(name).to_table()


def read_protocol(name: str) -> tuple[Table, str]:
    """Its table, and the built-in rig that suits it."""
    from stimrig.protocol.file import load_protocol

    protocol = load_protocol(name)
    return protocol.to_table(), protocol.default_rig


def dry_run(
    rig_table: Table, protocol_table: Table, seed: int
) -> tuple["RigFile", "Protocol", "RunEstimate"]:
    from stimrig.engine.dry_run import estimate_run
    from stimrig.protocol.file import protocol_from
    from stimrig.rig.config import rig_from

    rig, protocol = rig_from(rig_table, "Rig"), protocol_from(protocol_table, "Protocol")
    return rig, protocol, estimate_run(rig, protocol, seed)


def save(what: str, table: Table, path: Path, loaded: Table | None = None) -> None:
    """Write a rig or a protocol, unless it could not be read again.

    `loaded` is the table that was read from this same file. Of a rig, only what differs is then changed.
    """
    from stimrig.files.output import writing
    from stimrig.files.toml import to_toml
    from stimrig.protocol.file import protocol_from
    from stimrig.rig.config import rig_from
    from stimrig.rig.edits import save_edits

    check = rig_from if what == "rig" else protocol_from
    check(table, f"The {what} was not saved")
    if what == "rig" and loaded:
        save_edits(path, loaded, table)
        return
    with writing(path, overwrite=True) as scratch:
        scratch.write_text(to_toml(table), encoding="utf-8")


def examine(rig_table: Table) -> str:
    """What `stimrig doctor` says of this rig."""
    from stimrig.launch import doctor
    from stimrig.rig.config import rig_from

    findings = doctor.examine(rig_from(rig_table, "Rig"))
    return "\n".join(f"{each.mark:6}{each.name}: {each.detail}  {each.advice}".strip() for each in findings)
