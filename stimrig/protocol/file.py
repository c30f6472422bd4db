"""The protocol file: a name, an interval, and blocks that run in order."""

from collections.abc import Iterable, Mapping, Sequence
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
from stimrig.analysis.windows import WindowSet, one_line, read_windows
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
    """Where after the stimulus the response is measured. Several are a list, like `["M=2ms:6ms",
    "SOL/H=6ms:12ms"]`; the run goes by each channel's first, and records enough for all."""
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

    @model_validator(mode="before")
    @classmethod
    def _windows_in_one_line(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        given = {key: value for key, value in table.items() if fold(key) in ("window", "windows")}
        if not given or not all(isinstance(value, str | list | tuple | Mapping) for value in given.values()):
            return table
        rest = {key: value for key, value in table.items() if key not in given}
        return rest | {"window": one_line([one_line(value) for value in given.values()])}

    @field_validator("blocks", mode="wrap")
    @classmethod
    def _a_list(cls, blocks: Any, read: ValidatorFunctionWrapHandler) -> Any:
        with limiting_ranges():
            return read([blocks] if isinstance(blocks, Mapping) else blocks)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if (pulses := sum(block.pulses() for block in self.blocks)) > MAX_PULSES:
            raise InputError(f"{pulses} pulses are more than the limit of {MAX_PULSES}")
        if any(max(-each.start, each.end) > LONGEST_WINDOW for each in self.windows().every):
            raise InputError(f"window: it must lie within {LONGEST_WINDOW:g} s of the stimulus")
        return self

    def windows(self, channels: Sequence[str] | None = None) -> WindowSet:
        """Given a rig's channels, a window for any other channel is refused."""
        auto, windows = read_windows(self.window, self.artefact_end)
        if auto:
            raise InputError("window: a run needs its windows beforehand; `auto` is for its re-analysis")
        return WindowSet(Window(artefact_end=self.artefact_end)).changed(windows, channels)

    @property
    def analysis_window(self) -> Window:
        """The first window that is for every channel."""
        return self.windows().usual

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
