"""The steps that a person types: the wiring, the values and the meter's readings."""

import tomllib

import pytest

import stimrig
from stimrig.cli import commission_guide
from stimrig.commissioning import wiring_draft
from stimrig.commissioning.parts import save_parts
from stimrig.commissioning.progress import Commissioning
from stimrig.commissioning.value_labels import LABELS
from stimrig.commissioning.values import safety_values, save_values
from stimrig.commissioning.wiring import save_wiring
from stimrig.commissioning.wiring_draft import WIRINGS, Attached, WiredChannel, WiringDraft
from stimrig.errors import InputError
from stimrig.protocol.steps import STOP, Reply
from stimrig.rig.config import BUILTIN

VALUES = {
    "capacitance": "1 mF",
    "charger.supply": "350 V",
    "charger.resistance": "2,2 kOhm",
    "charger.power": "100 W",
    "charger.dump_resistance": "470 Ohm",
    "charger.dump_power": "100 W",
    "divider.ratio": "50,5:1",
    "divider.source_resistance": "50 Ohm",
    "circuit.shunt": "2 mOhm",
    "amplifier.gain": "500",
    "amplifier.output_range": "±10 V",
    "coil": "New",
    "coil_in": "Tissue",
    "limits.voltage": "330 V",
    "limits.peak_current": "1500 A",
}


@pytest.fixture
def wired(tmp_path):
    """A real rig, none of whose instruments is ever opened."""
    commissioning, draft = Commissioning(tmp_path / "lab.toml"), WiringDraft.new("simulated", "Lab", False)
    with pytest.raises(InputError, match="board: choose its port"):
        save_wiring(commissioning, draft)
    for place in (("board", "port", "COM9"), ("mydaq", "device", "myDAQ2"), ("emg", "device", "Dev3")):
        draft.connect(*place)
    save_wiring(commissioning, draft)
    return commissioning


@pytest.mark.parametrize("wiring", WIRINGS)
def test_each_wiring_is_saved_as_its_built_in_rig_has_it(tmp_path, wiring):
    commissioning, draft = Commissioning(tmp_path / "r.toml"), WiringDraft.new(wiring, "R", True)
    draft.map_channels(draft.channels())
    save_wiring(commissioning, draft)
    assert commissioning.rig().instruments == stimrig.load_rig(wiring).instruments


def test_a_new_real_rig_has_no_value_and_cannot_run_until_all_are_stated(wired, cli):
    assert {each.stated for each in safety_values(wired)} == {""}
    assert cli("check", "demo", "--rig", wired.path).code == 2
    before = wired.text()
    for key in VALUES:
        with pytest.raises(InputError, match="still to be stated"):
            save_values(wired, VALUES | {key: " "})
    for key, text in {
        "capacitance": "680",
        "divider.ratio": "1,000",
        "amplifier.gain": "nan",
        "coil": "x",
    }.items():
        with pytest.raises(InputError, match=f"(?i){LABELS[key][0]}"):
            save_values(wired, VALUES | {key: text})
    assert wired.text() == before
    save_values(wired, VALUES)
    rig = stimrig.load_rig(wired.path)
    assert (rig.divider.ratio, rig.charger.resistance, rig.temperature_limit) == (50.5, 2200, 2)


def test_a_real_rig_that_lacks_steps_runs_and_says_what_is_unverified(tmp_path, cli):
    real = ("--set=simulated=false", "--set=name=Lab", "--set=coil_in=air")
    outcome = cli("check", "demo", "--rig", "simulated", *real, "--json")
    warnings = " ".join(outcome.json["warnings"])
    assert outcome.code == 0
    assert all(
        word in warnings for word in ("divider.ratio = 100", "interlock", "calibration", "coil's heat")
    )
    assert cli("check", "demo", "--json").json["warnings"] == []


def test_the_meters_readings_may_be_few_but_must_be_understood(wired):
    save_values(wired, VALUES)
    for typed in ({}, {"capacitance": "1000"}, {"divider.ratio": "0 V"}):
        with pytest.raises(InputError):
            save_parts(wired, typed)
    wrong = save_parts(wired, {"divider.ratio": "300 mV", "circuit.shunt": "6.1 mV"})
    assert (wrong.passed, wrong.suggested) == (False, {("divider", "ratio"): 100})
    right = save_parts(wired, {"divider.ratio": "0,594 V"})
    assert right.passed and "Not measured: capacitance" in right.finding


def test_changing_the_channels_keeps_the_rest_of_a_users_file(tmp_path):
    path = tmp_path / "r.toml"
    text = (BUILTIN / "simulated-mydaq.toml").read_text(encoding="utf-8").replace("inputs", "Inputs")
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    commissioning = Commissioning(path)
    draft = WiringDraft.of(commissioning.rig())
    rows = [row for row in draft.channels() if row.signal not in ("MG", "dump")]
    for bad in (("LG", "emg", "ai7"), ("EDL", "nobody", "ai7"), ("EDL", "emg", "")):
        with pytest.raises(InputError):
            draft.map_channels([*rows, WiredChannel(*bad)])
    draft.map_channels([*rows, WiredChannel("EDL 2", "emg", "ai1")])
    draft.choose_scope("tds3014b")
    save_wiring(commissioning, draft)
    rig = stimrig.load_rig(path)
    assert (rig.muscles, rig.wiring.scope) == (("LG", "TA", "Sol", "EDL 2"), "scope")
    saved = path.read_bytes().decode()
    assert all(line[line.index("#") :] + "\r\n" in saved for line in text.splitlines() if "#" in line)
    assert "range" not in saved and "dump" not in tomllib.loads(saved)["instruments"]["mydaq"]


class Person:
    """Answers each question that holds the next of these words; stops at any other."""

    def __init__(self, *script):
        self.script, self.asked, self.asking = list(script), [], False

    def __call__(self, ask):
        self.asked.append(ask)
        if not self.script or self.script[0][0] not in ask.text:
            return Reply(STOP)
        _, choice, values = self.script.pop(0)
        assert choice in ask.choices and set(values) <= set(ask.fields)
        return Reply(choice, {**ask.fields, **values})

    def withdraw(self):
        pass


def test_a_person_begins_a_real_rig_stops_and_goes_on(tmp_path, monkeypatch, cli):
    path = tmp_path / "lab.toml"
    attached = Attached([("myDAQ7", "NI myDAQ")], [("COM12", "Arduino Uno")])
    monkeypatch.setattr(commission_guide, "list_attached", lambda simulated: attached)
    person = Person(
        ("How is the rig wired", "Next", {"Number": "0"}),
        ("How is the rig wired", "Next", {"Number": "5"}),
        ("oscilloscope", "Next", {}),
        ("myDAQ7 (NI myDAQ)", "Next", {"mydaq device": "myDAQ7", "dump relay (yes or no)": "yes"}),
        ("LG ", "Channel", {}),
        ("Name a signal", "Next", {"Signal": "lg", "Terminal": ""}),
        ("capacitor ", "Channel", {}),
        ("Name a signal", "Next", {"Signal": "TA", "Terminal": "ai1"}),
        ("TA ", "Save", {}),
    )
    monkeypatch.setattr(commission_guide, "TerminalOperator", lambda: person)
    assert cli("commission", "--rig", path).code == 1 and not person.script
    assert set(person.asked[-1].fields.values()) == {""}
    labels = {each.key: each.label for each in safety_values(Commissioning(path))}
    typed = {labels[key]: text for key, text in VALUES.items()}
    person.script = [
        ("None has a default", "Save", typed | {"Supply": "350"}),
        ("350 has no unit", "Save", {"Supply": "350 V"}),
        ("measure each part", "Save", {"Charging resistor": "3.3 kOhm"}),
        ("charger.resistance = 3.3 kΩ", "Use these", {}),
        ("measure each part", "Save", {"Charging resistor": "3.3 kOhm"}),
    ]
    steps = cli("commission", "--rig", path, "--json").json["steps"]
    assert [list(ask.fields) for ask in person.asked if "has no unit" in ask.text] == [["Supply"]]
    assert [step["name"] for step in steps if step["status"] == "passed"] == ["wiring", "values", "parts"]
    rig = stimrig.load_rig(path)
    assert (rig.simulated, rig.muscles, rig.charger.resistance, rig.dump_relay) == (
        False,
        ("TA",),
        3300,
        True,
    )


def test_a_read_only_file_is_refused_and_any_other_keeps_its_mode(wired):
    wired.path.chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        save_values(wired, VALUES)
    wired.path.chmod(0o600)
    mode = wired.path.stat().st_mode
    save_values(wired, VALUES)
    assert wired.path.stat().st_mode == mode


def test_a_rehearsal_lists_nothing_of_this_computer(monkeypatch):
    monkeypatch.setattr(wiring_draft.pkgutil, "resolve_name", lambda name: pytest.fail(name))
    assert "myDAQ1" in dict(wiring_draft.list_attached(simulated=True).devices)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--rig", "simulated", "--fast"], "built in"),
        (["--rig", "no/such.toml", "--fast"], "does not exist"),
        (["--rig", "r.toml", "--fast", "--wiring", "x"], "no wiring"),
        (["--rig", "r.toml", "--status"], "no rig yet"),
        (["--rig", "r.toml"], "needs a person"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(cli, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    outcome = cli("commission", *words)
    assert outcome.code == 2 and cause in outcome.err and not list(tmp_path.iterdir())


def test_the_example_rig_states_what_safety_rests_on(tmp_path, cli):
    cli("init", tmp_path)
    unstated = [each.key for each in safety_values(Commissioning(tmp_path / "rig.toml")) if not each.stated]
    assert unstated == ["divider.source_resistance", "sensor.sensitivity", "coil_in"]
    for path in (tmp_path / "rigs").iterdir():
        assert stimrig.load_rig(path, {"name": "R"}) == stimrig.load_rig(path.stem, {"name": "R"})
