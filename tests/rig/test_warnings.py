"""The temperature limit that a coil's place gives, and the warnings of a higher one."""

from types import SimpleNamespace

import pytest

from stimrig.errors import InputError
from stimrig.launch import doctor
from stimrig.launch.headless import HeadlessRunner
from stimrig.launch.prepare import prepare
from stimrig.protocol.steps import STOP, Reply
from stimrig.rig.config import builtin_rigs, load_rig, rig_of
from stimrig.rig.heat_warning import heat_warnings
from stimrig.rig.warnings import warnings_of

REAL = {"simulated": False, "name": "Bench 1"}
HOT = ("--set", "limits.temperature_rise=200 degC")
ONE_PULSE = '[[block]]\nkind = "recruitment"\nvoltages = ["100 V"]\ndurations = ["50 us"]\nrepeats = 1\n'


def rise(degrees):
    return {"limits.temperature_rise": f"{degrees} degC"}


@pytest.mark.parametrize(
    ("settings", "limit", "words"),
    [
        ({}, 20, []),
        (REAL | {"coil_in": "tissue"}, 2, []),
        (REAL | {"coil_in": "air"}, 20, []),
        (REAL | {"coil_in": "air", "thermistor.ambient": 30}, 11, []),
        (REAL | {"coil_in": "air", "thermistor.ambient": 0}, 41, []),
        (REAL | rise(2), 2, []),
        (REAL | rise(1) | {"coil_in": "air"}, 1, []),
        (REAL | rise(20), 20, ["only for a coil in air. In tissue it could take the nerve from 37 °C to 57"]),
        (REAL | rise(200), 200, ["to 221 °C", "only for a coil in air"]),
        (rise(8) | {"coil_in": "tissue"}, 8, ["to 45 °C. At 45 °C a rat's sciatic nerve loses half"]),
        (rise(3) | {"coil_in": "tissue", "thermistor.ambient": 21}, 3, ["from 37 °C to 40 °C"]),
        (rise(20) | {"coil_in": "air", "thermistor.ambient": 24}, 20, ["from 24 °C to 44 °C"]),
    ],
)
def test_the_place_gives_the_limit_and_a_higher_one_is_warned_of(settings, limit, words):
    rig = load_rig("simulated", settings)
    assert rig.temperature_limit == limit
    for warning, expected in zip(heat_warnings(rig), words, strict=True):
        assert expected in warning and warning in warnings_of(rig)


def test_no_built_in_rig_is_too_warm():
    assert not [name for name in builtin_rigs() if list(heat_warnings(load_rig(name)))]


def test_a_room_hotter_than_the_limit_is_refused():
    with pytest.raises(InputError, match=r"thermistor\.ambient of 42"):
        load_rig("simulated", {"coil_in": "air", "thermistor.ambient": 42})


def test_the_dry_run_the_run_and_the_report_show_a_warning(cli, tmp_path):
    protocol, session, page = tmp_path / "one.toml", tmp_path / "hot.h5", tmp_path / "hot.html"
    protocol.write_text(ONE_PULSE)
    assert cli("check", protocol, "--json").json["warnings"] == []
    (warning,) = cli("check", protocol, *HOT, "--json").json["warnings"]
    assert warning in cli("check", protocol, *HOT).out
    ran = cli("run", protocol, *HOT, "--fast", "--json", "--out", session)
    assert ran.code == 0 and warning in ran.err
    assert cli("report", session, "--out", page).code == 0
    assert "from 21 °C to 221 °C" in page.read_text("utf-8")


def test_the_arming_question_holds_the_warning(tmp_path):
    asked = []

    def operator(ask):
        asked.append(ask)
        return Reply(STOP)

    HeadlessRunner(prepare("demo", tmp_path / "a.h5", None, rise(200), 1, fast=True), operator).run()
    assert asked[0].topic == "arm" and "221 °C" in asked[0].text


def test_the_doctor_puts_failures_first_and_then_warnings(cli, monkeypatch):
    software = [doctor.DoctorFinding("fine", True, ""), doctor.DoctorFinding("broken", False, "")]
    monkeypatch.setattr(doctor, "_software", lambda: software)
    findings = cli("doctor", *HOT, "--json").json["findings"]
    assert [each["name"] for each in findings[:3]] == ["broken", "rig warning", "fine"]
    lines = cli("doctor", *HOT).out.splitlines()
    assert lines[1].startswith("FAIL") and lines[2].startswith("WARN") and "221 °C" in lines[2]
    software.pop()
    assert cli("doctor", *HOT).code == 0


def test_a_stored_rig_is_warned_of_without_its_drivers():
    table = load_rig("simulated", REAL | rise(200)).to_table()
    for instrument in table["instruments"].values():
        instrument["driver"] = "not-installed"
    assert any("221 °C" in warning for warning in warnings_of(rig_of(SimpleNamespace(rig=table))))
