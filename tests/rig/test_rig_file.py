import pytest

from stimrig.errors import InputError, Refusal
from stimrig.files.toml import to_toml
from stimrig.rig import locks
from stimrig.rig.config import BUILTIN, builtin_rigs, load_rig, rig_from

OWN = {"outer_diameter": "12 mm", "inner_diameter": "4 mm", "wire": "0.8 mm", "turns": 24, "layers": 4}
REAL = {"simulated": False, "name": "Lab", "limits.temperature_rise": "2 degC"}


@pytest.mark.parametrize("name", builtin_rigs())
def test_every_built_in_rig_is_simulated_and_survives_being_written(tmp_path, name):
    rig = load_rig(name)
    (tmp_path / "rig.toml").write_text(to_toml(rig.to_table()), encoding="utf-8")
    assert rig.simulated
    assert load_rig(tmp_path / "rig.toml") == rig


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"coyl": "new"}, 'unknown key "coyl"; did you mean "coil"'),
        ({"coil": "Z"}, "no built-in coil"),
        ({"capacitance": 680}, "has no unit"),
        ({"capacitance": "680 uH"}, "no unit of capacitance"),
        ({"limits.voltage": "-4 V"}, "more than zero"),
        ({"limits.shortest": "1 ms"}, "must not exceed longest"),
        ({"limits.safe_voltage": "200 V"}, "safe_voltage"),
        ({"dump_relay": "perhaps"}, "dump_relay"),
        ({"coils.nwe.cooling": "5 s"}, 'did you mean "new"'),
        ({"instruments.mydaq.driver": "nidaq"}, 'did you mean "nidaqmx"'),
        ({"instruments.mydaq.inputs.current": "ai0"}, "used twice"),
        ({"instruments.mydaq.inputs.current": "ai1:3"}, "must name one terminal"),
        ({"instruments.emg.device": "myDAQ1"}, "two of them use"),
        ({"instruments.emg.inputs": {"LG": "ai0"}}, 'name one input "sync"'),
        ({"instruments.mydaq.inputs": {"current": "ai0"}}, 'no input is named "capacitor"'),
        ({"instruments.mydaq.gate": "ctr0"}, "say which of"),
        ({"wiring.gate": "emg"}, "cannot play this role"),
        ({"wiring.muscles": ["biceps"]}, "wiring.muscles"),
    ],
)
def test_a_wrong_key_unit_or_value_is_refused_by_name(settings, words):
    with pytest.raises(InputError) as caught:
        load_rig("simulated", settings)
    assert words in str(caught.value)
    assert "simulated" in str(caught.value)


def test_a_real_rig_must_state_its_temperature_limit_and_its_instruments():
    table = load_rig().to_table()
    del table["simulated"]
    with pytest.raises(InputError, match=r"must state limits\.temperature_rise"):
        rig_from(table)
    with pytest.raises(InputError, match="a real rig needs"):
        rig_from({"simulated": False})


def test_a_file_without_instruments_changes_the_simulated_rig():
    rig = rig_from({"Coil": "PREVIOUS", "limits": {"Voltage": "200 V"}})
    assert (rig.simulated, rig.coil, rig.limits.voltage, rig.limits.peak_current) == (
        True,
        "previous",
        200,
        1600,
    )
    assert rig_from({"stimulator": "thyristor"}).limits.peak_current == 7000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it_gives_the_same_rig(tmp_path, encoding):
    text = (BUILTIN / "simulated.toml").read_text(encoding="utf-8").replace("680 uF", "0,68 mF")
    text = (
        text.replace("20 degC", "20 °C").replace("[limits]", "[LIMITS]").replace("capacitor =", "Capacitor =")
    )
    (tmp_path / "rig.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    rig = load_rig(tmp_path / "rig.toml")
    assert (rig.capacitance, rig.limits, rig.wiring) == (680e-6, load_rig().limits, load_rig().wiring)


def test_a_coil_of_ones_own_can_be_named_and_does_not_inherit_a_built_ins_constants():
    rig = rig_from({"coil": "mine", "coils": {"mine": {"geometry": OWN, "heating": "0.1 degC/J"}}})
    assert (rig.conditions.coil, rig.coil_facts("MINE").heating) == ("mine", 0.1)
    assert rig_from(rig.to_table()) == rig
    assert rig_from({"coil": OWN | {"name": "new"}}).coil_facts("new").cooling == 300


def test_a_fitted_circuit_is_what_the_guard_and_the_model_use():
    rig = load_rig("simulated", {"coils.new.inductance": "5.5 uH", "coils.new.loop_resistance": "180 mOhm"})
    circuit = rig_from(rig.to_table()).arrangement(rig.conditions).circuit
    assert (circuit.inductance, circuit.loop_resistance) == pytest.approx((5.5e-6, 0.18))
    assert rig_from(rig.to_table()).coil_facts("new").cooling == 50


@pytest.mark.parametrize("name", builtin_rigs())
def test_a_built_in_rig_made_real_keeps_neither_its_name_nor_its_heat_limit(name):
    with pytest.raises(InputError, match="cannot be called"):
        load_rig(name, {key: value for key, value in REAL.items() if key != "name"})
    if not load_rig(name).micro_coil:
        assert load_rig(name).temperature_limit == 20
        with pytest.raises(InputError, match=r"must state limits\.temperature_rise"):
            load_rig(name, {"simulated": False, "name": "Lab"})


def test_two_programs_cannot_hold_one_rig(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "user_cache_dir", lambda *_, **__: str(tmp_path))
    monkeypatch.setattr(locks, "_HANDOVER", 0.0)
    real = load_rig("simulated", REAL)
    sharing_the_mydaq = load_rig("simulated-mydaq-alone", REAL | {"instruments.mydaq.device": "MYDAQ1"})
    with locks.holding(real):
        with pytest.raises(Refusal, match="another stimrig holds"), locks.holding(sharing_the_mydaq):
            pass
        with locks.holding(load_rig()):
            pass
    with locks.holding(sharing_the_mydaq):
        pass


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# nothing\n", "is empty"),
        ('charger.supply = "1e300 V"', "charger.supply"),
        ('instruments.emg.rate = "1 kHz"', "2 kHz"),
    ],
)
def test_a_rig_file_that_could_only_mislead_is_refused(tmp_path, cli, text, words):
    key, _, value = text.partition(" = ")
    (tmp_path / "rig.toml").write_text("" if value else text)
    options = ("--set", f"{key}={value}") if value else ("--rig", tmp_path / "rig.toml")
    outcome = cli("check", "demo", *options)
    assert (outcome.code, words in outcome.err) == (2, True)
