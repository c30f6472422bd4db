"""Rewrites the reference pages below their marker line, from the code's own schemas and help texts."""

import argparse
import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo

import stimrig
from stimrig.cli.main import COMMANDS, build_parser
from stimrig.drivers.ni_settings import NiDaqSettings
from stimrig.protocol.blocks.registry import BLOCKS
from stimrig.protocol.file import Protocol, builtin_protocols, load_protocol
from stimrig.rig import tables
from stimrig.rig.config import RigFile
from stimrig.sim.faults import FAULTS

MARKER = "<!-- docs/reference.py writes the rest of this page. -->"


def _cell(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ("---",) * len(header), *rows))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, "", ()):
        return ""
    value = TypeAdapter(field.rebuild_annotation()).dump_python(field.default, mode="json")
    return f"`{json.dumps(value, ensure_ascii=False)}`"


def keys(model: type[BaseModel], skip: tuple[str, ...] = ()) -> str:
    rows = []
    for name, field in model.model_fields.items():
        if name not in skip and field.description:
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
            rows.append((f"`{name}`", _default(field), _cell(field.description) + listed))
    return _table(("Key", "Default", "Meaning"), rows)


def _section(title: str, model: type[BaseModel], skip: tuple[str, ...] = ()) -> str:
    return f"### {title}\n\n{_cell(inspect.getdoc(model))}\n\n{keys(model, skip)}".strip()


def rig_file() -> Iterator[str]:
    yield f"## Keys\n\n{keys(RigFile)}"
    for name, field in RigFile.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, BaseModel):
            yield _section(f"`[{name}]`", field.annotation)
    yield _section("`[simulation.actual]`", tables.Actual)
    yield _section("`[commissioning.STEP]`", tables.StepRecord)
    yield _section("`[coils.NAME]`", tables.CoilFacts)
    yield _section('`[instruments.NAME]` with `driver = "nidaqmx"`', NiDaqSettings)


def protocol_file() -> Iterator[str]:
    rows = [(f"`{name}`", _cell(load_protocol(name).description)) for name in builtin_protocols()]
    yield f"## Built-in protocols\n\n{_table(('Name', 'What it does'), rows)}"
    yield f"## Keys\n\n{keys(Protocol)}"
    yield "## Blocks\n\nEvery block may also have a `name`, and an `interval` of its own."
    for kind, block in BLOCKS.items():
        yield _section(f"`{kind}`", block, ("name", "interval"))


def subparser(name: str) -> argparse.ArgumentParser:
    parser = build_parser(name.split())
    for word in name.split():
        parser = next(
            action for action in parser._actions if action.choices and word in action.choices
        ).choices[word]
    return parser


def commands() -> Iterator[str]:
    for name, (module, summary) in COMMANDS.items():
        rows = []
        for action in subparser(name)._actions[1:] if module else ():
            choices = action.choices and " or ".join(map(str, action.choices))
            value = "" if action.nargs == 0 else action.metavar or choices or action.dest.upper()
            rows.append(
                (
                    f"`{' '.join([*action.option_strings, value]).strip()}`",
                    _cell(action.help).replace("%%", "%"),
                )
            )
        if module:
            table = _table(("Argument", "Meaning"), rows)
            yield f"## stimrig {name}\n\n{summary[0].upper()}{summary[1:]}.\n\n{table}"


def running() -> Iterator[str]:
    yield _table(("Fault", "What happens"), [(f"`{name}`", text) for name, (_, text) in FAULTS.items()])


def signature(name: str, thing: Any) -> str:
    if inspect.isclass(thing) and (issubclass(thing, Exception | BaseModel) or inspect.isabstract(thing)):
        return name
    parameters = [
        each.replace(annotation=each.empty) for each in inspect.signature(thing).parameters.values()
    ]
    words = (str(each).partition("=")[0] + "=…" * (each.default is not each.empty) for each in parameters)
    return f"{name}({', '.join(words)})"


def python() -> Iterator[str]:
    things = {name: getattr(stimrig, name) for name in stimrig.__all__}
    summaries = {name: (inspect.getdoc(thing) or "").partition("\n\n")[0] for name, thing in things.items()}
    rows = [(f"`{signature(name, thing)}`", _cell(summaries[name])) for name, thing in things.items()]
    yield f"## Every public name\n\n{_table(('Name', 'What it is'), rows)}"


def pages() -> dict[Path, str]:
    """What each page should hold."""
    found = {}
    for write in (rig_file, protocol_file, commands, running, python):
        path = Path(__file__).with_name(f"{write.__name__.replace('_', '-')}.md")
        head = path.read_text(encoding="utf-8").partition(MARKER)[0]
        found[path] = "\n\n".join([head + MARKER, *write()]) + "\n"
    return found


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8", newline="\n")
