"""The protocol file: a name, an interval, and blocks that run in order."""

from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from stimrig.analysis.measures import Window
from stimrig.errors import InputError
from stimrig.files.schema import ConfigModel, Seconds, Unit, fold, suggest, validate
from stimrig.files.toml import builtin_names, locate, read_toml, spelling
from stimrig.protocol.blocks.base import MAX_PULSES, Block, limiting_ranges
from stimrig.protocol.blocks.registry import BLOCKS
from stimrig.protocol.blocks.scripted import Scripted

MAX_BLOCKS = 1000
#: How far from the stimulus the analysis window may reach.
LONGEST_WINDOW = 0.5


def block_from(table: Any) -> Block:
    """The block that a `[[block]]` table describes."""
    if isinstance(table, Block):
        return table
    if not isinstance(table, Mapping):
        raise InputError("each block is a table that begins with [[block]]")
    kind = table.get(spelling(table, "kind"))
    if kind is None:
        raise InputError(f'"kind" is required; use one of: {", ".join(BLOCKS)}')
    if (key := spelling(BLOCKS, str(kind))) not in BLOCKS:
        raise InputError(
            f'unknown kind "{str(kind)[:60]}"; {suggest(fold(kind).replace("_", "-"), list(BLOCKS))}'
        )
    return validate(BLOCKS[key], table, "")


def recorded_blocks(tables: Iterable[Mapping[str, Any]]) -> list[Block]:
    """As `block_from`, for a session's own tables, which may stand for a Python protocol."""
    with limiting_ranges():
        return [validate(Scripted, t, "") if t.get("kind") == "script" else block_from(t) for t in tables]


_AnyBlock = Annotated[
    Block,
    PlainValidator(block_from),
    PlainSerializer(lambda block: block.to_table()),
    WithJsonSchema({"type": "object"}),
]


class Protocol(ConfigModel):
    """A whole protocol."""

    name: str = Field("protocol", min_length=1, max_length=200)
    """Shown in the window and kept in the record."""
    description: str = ""
    """What it is for."""
    interval: Seconds = 10.0
    """The least time between pulses. Charging and cooling may make it longer."""
    window: str = "2ms:16ms"
    """Where after the stimulus the amplitude is measured."""
    artefact_end: Annotated[float, Unit("s", "non-negative")] = 1.4e-3
    """The response's onset is sought from here on."""
    simulated_rig: str | None = None
    """The built-in rig that is used when none is given."""
    blocks: tuple[_AnyBlock, ...] = Field(alias="block", min_length=1, max_length=MAX_BLOCKS)

    _source: str = PrivateAttr("")

    @property
    def source(self) -> str:
        """What a message calls it: its file, where it has one."""
        return self._source or self.name

    @field_validator("blocks", mode="wrap")
    @classmethod
    def _a_list(cls, blocks: Any, read: ValidatorFunctionWrapHandler) -> Any:
        with limiting_ranges():
            return read([blocks] if isinstance(blocks, Mapping) else blocks)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if (pulses := sum(block.pulses() for block in self.blocks)) > MAX_PULSES:
            raise InputError(f"{pulses} pulses are more than the limit of {MAX_PULSES}")
        if max(-self.analysis_window.start, self.analysis_window.end) > LONGEST_WINDOW:
            raise InputError(f"window: it must lie within {LONGEST_WINDOW:g} s of the stimulus")
        return self

    @property
    def analysis_window(self) -> Window:
        return Window.parse(self.window, self.artefact_end)

    @property
    def default_rig(self) -> str:
        """The simulated rig that suits it."""
        from_blocks = (block.default_rig for block in self.blocks)
        return next(filter(None, (self.simulated_rig, *from_blocks)), "simulated")


def builtin_folder() -> Path:
    return Path(str(resources.files("stimrig.protocols")))


def builtin_protocols() -> list[str]:
    return builtin_names(builtin_folder())


def protocol_from(table: Mapping[str, Any], source: str = "protocol") -> Protocol:
    return validate(Protocol, table, source)


def load_protocol(name: str | Path) -> Protocol:
    """The protocol of a file or of a built-in name."""
    path = locate(name, builtin_folder(), "protocol")
    table = read_toml(path)
    keys = set(map(fold, table))
    if "block" not in keys and keys & {"instruments", "limits", "coil"}:
        raise InputError(f"{name} has no [[block]] and seems to be a rig file; give it as --rig")
    table.setdefault(spelling(table, "name"), path.stem[:200])
    protocol = protocol_from(table, str(name))
    protocol._source = str(name)
    return protocol
