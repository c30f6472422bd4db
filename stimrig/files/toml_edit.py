"""Changing a few keys of a user's TOML file while its comments and layout stay as they are."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from stimrig.errors import InputError
from stimrig.files.schema import fold
from stimrig.files.toml import parse_toml, spelling, to_toml

_STRING = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_SCALAR = rf"{_STRING}|[^\s,#{{}}\[\]\"']+"


def with_values(text: str, values: Mapping[tuple[str, ...], Any], source: str) -> str:
    """`text` with each key, given as its parts, set. An edit must parse to exactly what is wanted."""
    for key, value in values.items():
        wanted = parse_toml(text, source)
        parts = _set(wanted, key, value, source)
        literal = to_toml({"value": value}).removeprefix("value = ").strip()
        for edited in _edits(text, parts, literal):
            try:
                if parse_toml(edited, source) == wanted:
                    text = edited
                    break
            except InputError:
                continue
        else:
            raise InputError(f"the layout of {source} cannot be edited; set {_key(parts)} = {literal}")
    return text


def _set(table: dict[str, Any], key: tuple[str, ...], value: Any, source: str) -> list[str]:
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
    assignment = rf"""(?<![\w-])["']?{re.escape(parts[-1])}["']?[ \t]*=[ \t]*({_SCALAR})"""
    for match in re.finditer(assignment, text):
        yield text[: match.start(1)] + literal + text[match.end(1) :]
    text = text if text.endswith("\n") or not text else text + "\n"
    headers = list(re.finditer(r"^[ \t]*\[+([^\]\n]*)\]", text, re.MULTILINE))
    starts = [0, *(header.start() for header in headers), len(text)]
    names = [[], *([fold(part.strip("\"' ")) for part in header[1].split(".")] for header in headers)]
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
