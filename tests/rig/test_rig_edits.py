"""Saving an edited rig into its own file."""

import tomllib

import pytest

from stimrig.errors import InputError
from stimrig.files.toml import overridden
from stimrig.rig.config import load_rig, rig_from
from stimrig.rig.edits import save_edits

TEXT = '# Ours\ncapacitance = "470 uF"  # measured\n\n[simulation]\ndead = [\n  "LG",\n]\n'


@pytest.fixture
def path(tmp_path):
    (tmp_path / "rig.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "rig.toml"


@pytest.mark.parametrize(
    "edits",
    [
        {"capacitance": "680 uF"},
        {"limits.voltage": "300 V"},
        {"simulation.dead": ["MG", "TA"]},
        {"instruments.emg.rate": "20 kHz"},
        {"instruments.mydaq.inputs": {"current": "ai1", "capacitor": "ai0"}},
        {"name": "Bench 2", "simulated": False, "coil_in": "air"},
    ],
)
def test_the_file_becomes_the_edited_rig_and_states_no_default(path, edits):
    loaded = load_rig(path).to_table()
    save_edits(path, loaded, edited := overridden(loaded, edits))
    text = path.read_text(encoding="utf-8")
    assert repr(load_rig(path).to_table()) == repr(rig_from(edited).to_table())
    assert "# Ours" in text and "# measured" in text and "divider" not in tomllib.loads(text)


def test_an_emptied_key_is_taken_out_and_what_was_written_meanwhile_stays(path):
    loaded = load_rig(path).to_table()
    path.write_text(f"{TEXT}\n[divider]\nratio = 120\n", encoding="utf-8")
    edited = overridden(loaded, {})
    del edited["capacitance"], edited["simulation"]["dead"]
    save_edits(path, loaded, edited)
    assert tomllib.loads(path.read_text(encoding="utf-8")) == {"simulation": {}, "divider": {"ratio": 120}}


def test_an_edit_that_makes_no_rig_changes_nothing(path):
    loaded = load_rig(path).to_table()
    with pytest.raises(InputError, match="capacitance"):
        save_edits(path, loaded, overridden(loaded, {"capacitance": "3 V"}))
    assert path.read_text(encoding="utf-8") == TEXT
