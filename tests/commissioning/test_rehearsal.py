"""The whole of commissioning on a simulated bench, whose parts may differ from the rig file's."""

import datetime
import itertools
import shutil
import tomllib
from dataclasses import replace

import pytest
from rig_in_process import Played, bare, blocks

import stimrig
from stimrig.commissioning import verdicts
from stimrig.commissioning.checks import begin_check, conclude_check
from stimrig.commissioning.progress import Commissioning
from stimrig.errors import Refusal
from stimrig.files.toml import overridden, to_toml
from stimrig.launch.headless import HeadlessRunner, default_answer
from stimrig.protocol.steps import STOP, Reply
from stimrig.record.events import Faulted
from stimrig.rig.commissioning import rests_on, steps_of
from stimrig.rig.config import BUILTIN, rig_from
from stimrig.units import parse

#: Every part is at the edge of its tolerance, and the coil is not the one of the built-in constants.
BENCH = """
[simulation]
heating = "0.2 degC/J"  # my own note
cooling = "80 s"
[simulation.actual]
capacitance = "780 uF"
charge_resistance = "3.14 kOhm"
supply = "400 V"
divider_ratio = 102
shunt = "5.2 mOhm"
inductance = "5.3 uH"
"""


def copy_of(name, folder, more=""):
    path = folder / "rig.toml"
    path.write_text((BUILTIN / f"{name}.toml").read_text(encoding="utf-8") + more, encoding="utf-8")
    return path


def pass_until(path, last):
    """Mark the steps before a late one as passed; the tests of a whole rehearsal take them."""
    rig, records = stimrig.load_rig(path), {}
    for step in itertools.takewhile(lambda step: step.name != last, steps_of(rig)):
        records[step.name] = {"date": "2026-01-01", "passed": True, "rests_on": rests_on(rig, step)}
    path.write_text(path.read_text(encoding="utf-8") + to_toml({"commissioning": records}), encoding="utf-8")


def standings(statuses):
    return {each.step.name: str(each.standing) for each in statuses}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = copy_of("simulated-bench", tmp_path_factory.mktemp("bench"), BENCH)
    return path, path.read_text(encoding="utf-8"), stimrig.commission(path, fast=True, seed=1)


@pytest.fixture
def commissioned(finished, tmp_path):
    shutil.copytree(finished[0].parent, tmp_path / "lab")
    return tmp_path / "lab" / "rig.toml"


def test_a_bench_within_its_tolerances_passes_and_its_true_values_are_saved(finished):
    path, before, statuses = finished
    assert set(standings(statuses).values()) == {"passed"}
    rig = stimrig.load_rig(path)
    facts = rig.coil_facts("new")
    assert rig.divider.ratio * rig.divider.gain == pytest.approx(102, rel=0.005)
    assert rig.volts_per_ampere == pytest.approx(5.2e-3, rel=0.005)
    assert (rig.capacitance, facts.inductance) == pytest.approx((780e-6, 5.3e-6), rel=0.02)
    assert (facts.heating, facts.cooling) == pytest.approx((0.2, 80), rel=0.05)
    text = path.read_text(encoding="utf-8")
    assert all(line in text for line in before.splitlines() if "#" in line)
    for record in tomllib.loads(text)["commissioning"].values():
        assert 0 <= (datetime.date.today() - datetime.date.fromisoformat(record["date"])).days <= 1
        assert "session" not in record or (path.parent / record["session"]).is_file()
    page = path.with_name("rig-commissioning.html").read_text(encoding="utf-8")
    assert "Every step has passed." in page and "rehearsal" in page


def test_first_contact_never_has_more_than_the_bench_supply(finished):
    path = finished[0]
    for name in ("relays", "gate", "interlock", "emergency-stop", "cable-board", "cable-scope"):
        session = stimrig.open_session(path.parent / stimrig.load_rig(path).commissioning[name].session)
        assert parse(session.header.rig["charger"]["supply"], "V") == 30
        assert [trial.status for trial in session.trials] == (["ok"] if name == "gate" else [])


def test_a_finished_rig_is_left_alone_and_warns_of_nothing(commissioned, cli):
    before = commissioned.read_bytes()
    outcome = cli("commission", "--rig", commissioned, "--fast", "--json")
    assert (outcome.code, outcome.json["complete"], commissioned.read_bytes()) == (0, True, before)
    assert cli("check", "heat", "--rig", commissioned, "--json").json["warnings"] == []


@pytest.mark.parametrize(
    ("old", "new", "lapsed"),
    [
        ("ratio = 100", "ratio = 101", "values parts relays calibration validation"),
        (
            '"200 kHz"\ninputs',
            '"100 kHz"\ninputs',
            "wiring inputs relays gate cable-mydaq calibration validation",
        ),
        ('thermistor = "ai0"', 'thermistor = "ai1"', "wiring inputs cable-thermometer heat"),
        ('coil = "new"', 'coil = "previous"', "values gate validation heat"),
        ('coil_in = "air"', 'coil_in = "tissue"', "values heat"),
        ('"COM4"', '"COM7"', ""),
        ('"410 V"', '"0.41 kV"  # the same', ""),
    ],
)
def test_a_change_lapses_the_steps_that_rest_on_it_and_no_other(commissioned, cli, old, new, lapsed):
    text = commissioned.read_text(encoding="utf-8")
    assert old in text
    commissioned.write_text(text.replace(old, new, 1), encoding="utf-8")
    outcome = cli("commission", "--rig", commissioned, "--status", "--json")
    assert [step["name"] for step in outcome.json["steps"] if step["status"] != "passed"] == lapsed.split()
    assert outcome.code == (1 if lapsed else 0)
    assert any("lapsed" in each for each in outcome.json["warnings"]) == bool(lapsed)


def test_only_the_lapsed_steps_are_taken_again(commissioned):
    text = commissioned.read_text(encoding="utf-8")
    commissioned.write_text(text.replace('thermistor = "ai0"', 'thermistor = "ai1"'), encoding="utf-8")
    before = set(commissioned.with_name("rig-commissioning").iterdir())
    assert set(standings(stimrig.commission(commissioned, fast=True)).values()) == {"passed"}
    new = set(commissioned.with_name("rig-commissioning").iterdir()) - before
    assert {path.stem.split("-", 2)[2] for path in new} == {"inputs", "cable-thermometer", "heat"}


def test_a_rehearsal_counts_for_nothing_on_a_real_rig(commissioned, cli):
    text = commissioned.read_text(encoding="utf-8").replace("simulated = true", "simulated = false", 1)
    actual = BENCH[BENCH.index("[simulation.actual]") :]
    commissioned.write_text(text.replace(actual, "").replace("Simulated bench", "Lab"), encoding="utf-8")
    assert set(standings(Commissioning(commissioned).statuses()).values()) == {"lapsed"}
    outcome = cli("check", "heat", "--rig", commissioned, "--json")
    warnings = " ".join(outcome.json["warnings"])
    assert outcome.code == 0 and "only rehearsed" in warnings and "measured on a simulation" in warnings
    assert cli("commission", "--rig", commissioned, "--fast").code == 2
    assert "needs a person" in cli("commission", "--rig", commissioned).err


@pytest.mark.parametrize(
    ("rig", "key", "value", "step", "named"),
    [
        ("simulated", "capacitance", "820 uF", "parts", "capacitance measures 820 µF"),
        ("simulated", "charge_resistance", "2.7 kOhm", "parts", "charger.resistance"),
        ("simulated", "dump_resistance", "1.2 kOhm", "parts", "charger.dump_resistance"),
        ("simulated", "supply", "450 V", "parts", "charger.supply"),
        ("simulated", "divider_ratio", 105, "parts", "divider.ratio"),
        ("simulated", "shunt", "10 mOhm", "parts", "circuit.shunt"),
        ("simulated-thyristor", "sensitivity", "0.5 mV/A", "parts", "sensor.sensitivity"),
        ("simulated-mydaq", "coil", "previous", "gate", 'not be coil "new"'),
        ("simulated-mydaq-alone", "inductance", "10 uH", "gate", "LCR meter"),
        ("simulated-mydaq-alone", "amplifier_gain", 130, "amplifier", "LG 130"),
        ("simulated-mydaq-alone", "amplifier_range", "2.5 V", "amplifier", "clips at 2.5 V"),
        ("simulated-mydaq", "usb_overflow_after", "4.3 s", "inputs", "rate"),
        ("simulated-mydaq", "cards.emg", "USB-6002", "inputs", "USB-6002"),
        ("simulated-mydaq", "divider_source_resistance", "10 kOhm", "calibration", "source_resistance"),
        ("simulated-micro-coil", "coil_resistance", "4 Ohm", "impedance", "Ω"),
    ],
)
def test_a_wrong_part_is_found_and_named(tmp_path, cli, rig, key, value, step, named):
    path, words = copy_of(rig, tmp_path), ["--set", f"simulation.actual.{key}={value}"]
    if step in ("amplifier", "calibration"):
        pass_until(path, step)
        words += ["--step", step]
    outcome = cli("commission", "--rig", path, "--fast", "--json", *words)
    (failed,) = [each for each in outcome.json["steps"] if each["status"] == "failed"]
    assert (outcome.code, failed["name"]) == (1, step) and named in failed["finding"]
    assert any(failed["finding"] in each for each in outcome.json["warnings"])
    assert "actual" not in path.read_text(encoding="utf-8")
    assert not list(tmp_path.glob("*/*validation*"))


def test_no_high_voltage_comes_before_first_contact(tmp_path, cli):
    outcome = cli("commission", "--rig", copy_of("simulated", tmp_path), "--fast", "--step", "calibration")
    assert outcome.code == 2 and '"wiring" must pass before' in outcome.err
    with pytest.raises(Refusal):
        begin_check(Commissioning(tmp_path / "rig.toml"), "validation", fast=True)


def take(path, name, operator=default_answer, **options):
    commissioning = Commissioning(path)
    config = begin_check(commissioning, name, fast=True, **options)
    HeadlessRunner(config, operator).run()
    return conclude_check(commissioning, name, config)


def test_a_step_that_is_stopped_leaves_the_file_as_it_was(commissioned):
    def stopping(ask):
        return Reply(STOP) if ask.topic == "meter" else default_answer(ask)

    before = commissioned.read_bytes()
    assert take(commissioned, "relays", stopping) is None
    assert commissioned.read_bytes() == before


def test_a_meter_that_disagrees_fails_the_relays_and_bars_the_later_steps(commissioned):
    def reading(ask):
        return Reply("Done", {"voltage": "26 V"}) if ask.topic == "meter" else default_answer(ask)

    result = take(commissioned, "relays", reading)
    assert not result.passed and "divider.ratio" in result.finding
    with pytest.raises(Refusal, match='"relays" must pass'):
        take(commissioned, "heat")


def test_another_fault_or_a_pulse_that_fires_is_no_proof_of_an_interlock(commissioned):
    rig = stimrig.load_rig(commissioned)
    sessions = {
        name: stimrig.open_session(commissioned.parent / rig.commissioning[name].session)
        for name in ("interlock", "cable-board", "gate")
    }
    assert verdicts.refusal(sessions["interlock"], rig).passed
    cable = sessions["cable-board"]
    timed_out = [replace(e, name="charge-timeout") if isinstance(e, Faulted) else e for e in cable.events]
    assert verdicts.refusal(cable, rig).passed
    assert not verdicts.refusal(stimrig.Session(timed_out), rig).passed
    for other in ("cable-board", "gate"):
        sessions[other].header = sessions["interlock"].header
        assert not verdicts.refusal(sessions[other], rig).passed


def test_the_high_voltage_supply_left_on_stops_first_contact_at_the_test_charge(commissioned):
    config = begin_check(Commissioning(commissioned), "gate", fast=True)
    rig = rig_from(overridden(config.rig.to_table(), {"simulation.actual.supply": "410 V"}))
    volts = []
    HeadlessRunner(
        replace(config, rig=rig), default_answer, lambda m: volts.append(getattr(m, "voltage", 0))
    ).run()
    session = stimrig.open_session(config.out)
    assert [fault.name for fault in session.of(Faulted)] == ["charge-rate"] and not session.trials
    assert max(each or 0 for each in volts) < 10


def test_a_slow_divider_that_is_stated_is_calibrated(tmp_path):
    path = copy_of("simulated-mydaq", tmp_path, '[divider]\nsource_resistance = "10 kOhm"\n')
    pass_until(path, "calibration")
    assert take(path, "calibration").passed
    assert stimrig.load_rig(path).divider.gain == pytest.approx(1 / (1 - 0.039), abs=0.006)


def test_a_wrong_part_or_a_fault_can_be_tried_on_one_step(commissioned):
    gate = stimrig.commission(commissioned, ["gate"], {"simulation.actual.inductance": "8 uH"}, fast=True)
    assert standings(gate)["gate"] == "failed"
    for fault in ("dump-failed@1", "relay-stuck@1"):
        assert not take(commissioned, "relays", faults=[fault]).passed


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_thyristors_weak_pulse_shows_its_inductance(tmp_path, seed):
    pulse = {"kind": "first-contact", "check": "pulses"}
    (trial,) = Played(blocks(pulse), tmp_path / "s.h5", bare("simulated-thyristor"), seed=seed).trials
    assert (trial.status, trial.labels["inductance_h"]) == ("ok", pytest.approx(4.3e-6, rel=0.08))


def test_a_coil_that_is_measured_for_tissue_is_allowed_its_strongest_pulse(tmp_path):
    path = copy_of("simulated-bench", tmp_path)
    path.write_text('coil_in = "tissue"\n' + path.read_text(encoding="utf-8"), encoding="utf-8")
    with pytest.raises(Refusal, match="Measure the coil"):
        stimrig.check("bench-validation", path)
    pass_until(path, "heat")
    assert take(path, "heat", seed=1).passed
    assert stimrig.check("bench-validation", path).peak_rise == pytest.approx(2)
