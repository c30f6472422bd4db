import ast
import re
from dataclasses import fields
from pathlib import Path

import pytest

import stimrig
from stimrig.exchange.options import ImportOptions
from stimrig.presentation.options import REWORDED, for_window

SOURCE = Path(stimrig.__file__).parent
FLAG = re.compile(r"--[a-z]")
IMPORT_FIELDS = [field.name for field in fields(ImportOptions)]


def messages(folder):
    """The source's strings that name an option or a command. An f-string is whole, with X for each value."""
    for path in folder.rglob("*.py"):
        if path.relative_to(SOURCE).parts[0] in ("cli", "presentation"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""  # a docstring
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(part.value) if isinstance(part, ast.Constant) else "X" for part in parts)
            if isinstance(node, ast.JoinedStr):
                node.values = []
            if (FLAG.search(text) and " " in text) or "`stimrig " in text:
                yield text


def test_no_message_reaches_the_window_with_a_flag():
    found = list(messages(SOURCE))
    assert len(found) > 50
    assert [text for text in found if FLAG.search(for_window(text))] == []
    assert all(any(advice in text for text in found) for advice in REWORDED)


def test_the_import_dialog_has_a_field_for_all_that_its_readers_advise():
    for text in messages(SOURCE / "exchange" / "readers"):
        assert for_window(text, IMPORT_FIELDS).count("[") >= len(FLAG.findall(text)), text


@pytest.mark.parametrize(
    ("message", "in_view", "shown"),
    [
        (
            "two came close; --dead-time changes this",
            ["dead_time"],
            "two came close; [Dead time] changes this",
        ),
        ("Wrote it.\nsex is not known; give it with --sex\nMore.", [], "Wrote it.\nsex is not known\nMore."),
        (
            "p.toml seems to be a rig file; give it as --rig",
            [],
            "p.toml seems to be a rig file; open it as the rig",
        ),
        ('rat--07.h5; no column "--x"', [], 'rat--07.h5; no column "--x"'),
    ],
)
def test_options_become_fields_or_are_left_out(message, in_view, shown):
    assert for_window(message, in_view) == shown


@pytest.mark.parametrize(
    "message",
    [
        "Check the keys capacitance, charger.resistance and divider.ratio.",
        "the voltage would be 150 V, and limits.voltage allows 100 V",
        "2 A through the micro-coil, over its current_limit of 1 A",
        "Mount that coil, or change the rig file.",
    ],
)
def test_a_message_that_names_a_key_of_the_rig_says_where_it_is_edited(message):
    assert for_window(message).startswith(message.rstrip(".") + ". ")
    assert for_window(message).count("Set-up tab") == 1
    assert for_window(message, rig_hint=False) == message


@pytest.mark.parametrize("message", ["Wrote circuit.csv.", "Cannot open old-limits.voltage or sensor.h5"])
def test_a_files_name_is_no_key(message):
    assert for_window(message) == message
