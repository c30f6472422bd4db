"""Saving an edited rig into the file that it came from, so that no default becomes a stated value."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stimrig.files.text import read_text
from stimrig.files.toml import MAX_BYTES, parse_toml, spelling
from stimrig.files.toml_edit import Key, with_values, write_edited
from stimrig.rig.config import rig_stated, with_instruments

Table = Mapping[str, Any]


def _differences(old: Table, new: Table, stated: Table, above: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Each key whose value differs; None for one that has gone. `stated` is the file's own table."""
    for key in dict.fromkeys([*new, *old]):
        before, after, written = old.get(key), new.get(key), stated.get(spelling(stated, key), {})
        tables = all(isinstance(each, Mapping) for each in (before or {}, after, written))
        if key == "inputs" and repr(before) != repr(after):  # Their order counts.
            yield (*above, key), after
        elif tables:
            yield from _differences(before or {}, new[key], written, (*above, key))
        elif before != after:
            yield (*above, key), after


def _changed(text: str, old: Table, new: Table, source: str) -> str:
    return with_values(text, dict(_differences(old, new, parse_toml(text, source))), source)


def save_edits(path: Path, loaded: Table, edited: Table) -> None:
    """Change only the keys in which `edited` differs from `loaded`, unless the file would then be no rig."""
    text, source = read_text(path, MAX_BYTES), str(path)
    if any(
        repr(loaded.get(key)) != repr(edited.get(key)) for key in ("instruments", "simulated", "stimulator")
    ):
        # A file with no instruments builds on a simulated rig. It ceases to once it names one.
        stated = parse_toml(text, source)
        text = _changed(text, stated, with_instruments(stated, source), source)
    text = _changed(text, loaded, edited, source)
    rig_stated(parse_toml(text, source), path, {}, "The rig was not saved")
    write_edited(path, text)
