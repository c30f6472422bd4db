"""Changing a few keys of a user's TOML file while its comments and layout stay as they are.

tomlkit takes the comment above a table for the end of the table before: it adds keys under that comment,
and deletes it with the wrong table.
"""

import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from stimrig.errors import InputError
from stimrig.files.output import writing
from stimrig.files.schema import fold
from stimrig.files.toml import parse_toml, spelling, to_toml

#: A dotted key, as its parts.
Key = tuple[str, ...]
_STRING = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_SCALAR = rf"{_STRING}|[^\s,#{{}}\[\]\"']+"
_ARRAY = rf"\[(?:{_STRING}|[^\[\]\"'#])*\]"
_INLINE_TABLE = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_HEADER = r"^[ \t]*\[+([^\]\n]*)\]"


def with_values(text: str, values: Mapping[Key, Any], source: str) -> str:
    """`text` with each key, given as its parts, set; None removes it. A mapping replaces a whole table."""
    for key, value in values.items():
        if value is None or isinstance(value, Mapping):
            text = _without(text, key, source)
        if value is not None:
            wanted, literal = parse_toml(text, source), _literal(value)
            parts = _set(wanted, key, value, source)
            advice = f"set {_key(parts)} = {literal}"
            text = _first_right(_edits(text, parts, literal), wanted, source, advice)
    return text


def check_editable(path: Path) -> None:
    """A file is written by replacing it, which its own permissions would not prevent."""
    if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise InputError(f"{path} is read-only; allow it to be written, or work on a copy")


def write_edited(path: Path, text: str, original: Path | None = None) -> None:
    """Write the file that `path` leads to, with its own line ends or those of the `original`."""
    check_editable(path)
    original = original or path
    newline = "\r\n" if original.exists() and b"\r" in original.read_bytes() else "\n"
    with writing(path.resolve(), overwrite=True) as scratch:
        scratch.write_text(text, encoding="utf-8", newline=newline)
        if path.exists():
            shutil.copymode(path, scratch)


def _first_right(edits: Iterator[str], wanted: dict[str, Any], source: str, advice: str) -> str:
    """An edit must parse to exactly what is wanted, but for tables that are left empty."""
    for edited in edits:
        with suppress(InputError):
            if _pruned(parse_toml(edited, source)) == _pruned(wanted):
                return edited
    raise InputError(f"the layout of {source} cannot be edited; {advice}")


def _pruned(table: dict[str, Any]) -> dict[str, Any]:
    values = {key: _pruned(value) if isinstance(value, dict) else value for key, value in table.items()}
    return {key: value for key, value in values.items() if value != {}}


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key([key])} = {_literal(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return to_toml({"value": value}).removeprefix("value = ").strip()


def _without(text: str, key: Key, source: str) -> str:
    wanted = parse_toml(text, source)
    table: Any = wanted
    for part in key[:-1]:
        if not isinstance(table := table.get(spelling(table, part)), dict):
            return text
    if table.pop(spelling(table, key[-1]), None) is None:
        return text
    return _first_right(_removals(text, key), wanted, source, f"remove {_key(list(key))}")


def _folded(dotted: str) -> list[str]:
    return [fold(part.strip("\"' \t")) for part in dotted.split(".")]


def _removals(text: str, key: Key) -> Iterator[str]:
    """The text without the key's lines, whose comments stay; then without each pair that might be it."""
    doomed, section, kept = [fold(part) for part in key], [], []
    for line in text.splitlines(keepends=True):
        code = re.match(rf"(?:{_STRING}|[^#\n])*", line)[0]  # type: ignore[index]
        if header := re.match(_HEADER, code):
            section = _folded(header[1])
        path = section if header else section + _folded(code.partition("=")[0])
        if code.strip() and path[: len(doomed)] == doomed:
            line = line[len(code) :].lstrip("\n")
        kept.append(line)
    yield re.sub(r"\n{3,}", "\n\n", "".join(kept))
    yield "".join(kept)
    pair = rf"""["']?{re.escape(key[-1])}["']?[ \t]*=[ \t]*(?:{_SCALAR}|{_ARRAY}|{_INLINE_TABLE})"""
    for pattern in (rf",[ \t]*{pair}", rf"{pair}[ \t]*,?"):
        for match in re.finditer(pattern, text, re.IGNORECASE):
            yield text[: match.start()] + text[match.end() :]


def _set(table: dict[str, Any], key: Key, value: Any, source: str) -> list[str]:
    """Set a key in the parsed file, and return its parts as the file spells them."""
    parts = []
    for part in key[:-1]:
        parts.append(spelling(table, part))
        table = table.setdefault(parts[-1], {})
        if not isinstance(table, dict):
            raise InputError(f"{source}: {_key(parts)} must be a table")
    parts.append(spelling(table, key[-1]))
    table[parts[-1]] = value
    return parts


def _key(parts: list[str]) -> str:
    return ".".join(to_toml({part: 0}).rpartition(" = ")[0] for part in parts)


def _edits(text: str, parts: list[str], literal: str) -> Iterator[str]:
    """Each way in which the key might be set, the least intrusive first."""
    assignment = rf"""(?<![\w-])["']?{re.escape(parts[-1])}["']?[ \t]*=[ \t]*({_SCALAR}|{_ARRAY})"""
    for match in re.finditer(assignment, text):
        yield text[: match.start(1)] + literal + text[match.end(1) :]
    text = text if text.endswith("\n") or not text else text + "\n"
    headers = list(re.finditer(_HEADER, text, re.MULTILINE))
    starts = [0, *(header.start() for header in headers), len(text)]
    names = [[], *(_folded(header[1]) for header in headers)]
    new_table = f"{text}\n[{_key(parts[:-1])}]\n{_key(parts[-1:])} = {literal}\n"
    for depth in reversed(range(len(parts))):
        for name, start, end in zip(names, starts, starts[1:], strict=False):
            if name == [fold(part) for part in parts[:depth]]:
                # After the table's last key, and so before the comment that introduces the next table.
                keys = list(re.finditer(r"^[ \t]*[^#\s].*\n", text[start:end], re.MULTILINE))
                at = start + keys[-1].end() if keys else start
                yield f"{text[:at]}{_key(parts[depth:])} = {literal}\n{text[at:]}"
                if not depth:  # what looked like the first header may lie inside a string
                    yield f"{_key(parts)} = {literal}\n{text}"
        if depth == len(parts) - 1 and depth:
            yield new_table
    for brace in re.finditer(r"=[ \t]*\{", text):
        for depth in reversed(range(1, len(parts))):
            for comma in (",", ""):
                yield f"{text[: brace.end()]} {_key(parts[depth:])} = {literal}{comma}{text[brace.end() :]}"
