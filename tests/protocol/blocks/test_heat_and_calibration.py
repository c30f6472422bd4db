"""The heat and calibration blocks on the simulated bench, and their way into the rig file."""

import pytest
from rig_in_process import Played, blocks, pulses

import stimrig
from stimrig.engine import messages as m
from stimrig.errors import InputError
from stimrig.record.events import Result
from stimrig.results.bench import warmings

IN_WATER = {"simulation.heating": "0.058 degC/J", "simulation.cooling": "55 s"}


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    played = Played("calibration", folder / "calibration.h5", seed=2)
    stimrig.save_to_rig(played.session, "simulated-bench", folder / "rig.toml")
    return played, folder / "rig.toml"


def test_calibration_fires_nothing_and_hands_come_near_only_when_safe(calibrated):
    played, _ = calibrated
    assert not played.fired
    volts = [(ask.topic, round(voltage / 50) * 50) for ask, _, voltage in played.prompts]
    held = [("meter", voltage) for voltage in (50, 200, 350)]
    assert volts == [("meter-on", 0), *held, ("meter-off", 0), ("shunt-meter", 0)]


def test_a_calibrated_rig_reads_the_truth_and_calibrating_again_changes_little(calibrated, cli, tmp_path):
    _, rig = calibrated
    errors = []
    for index, each in enumerate(("simulated-bench", rig)):
        played = Played(pulses(300), tmp_path / f"{index}.h5", each, seed=2)
        errors.append(abs(played.trials[0].initial_voltage - played.fired[0].voltage))
    assert errors[1] < 0.15 < 0.5 < errors[0]
    before = stimrig.load_rig(rig)
    assert before.volts_per_ampere == pytest.approx(played.bench.volts_per_ampere, rel=4e-4)

    copy = tmp_path / "rig.toml"
    copy.write_bytes(rig.read_bytes())
    done = cli("bench", "calibrate", "--rig", copy, "--fast", "--seed", 2, "--out", tmp_path / "c.h5")
    assert done.code == 0 and "divider.gain" in done.out
    after = stimrig.load_rig(copy)
    assert after.divider.gain == pytest.approx(before.divider.gain, abs=5e-4)
    assert after.divider.offset == pytest.approx(before.divider.offset, abs=0.15)
    assert after.sensor.gain == before.sensor.gain


def typing(topic, *texts):
    """An operator who types these, and then the truth."""
    left = list(texts)

    def react(played, message):
        if isinstance(message, m.Prompt) and message.ask.topic == topic and left:
            reply = stimrig.Reply("Done", {**message.ask.fields, "voltage": left.pop(0)})
            played.send(m.Respond(message.number, reply))
            return True

    return react


def test_a_slip_of_the_hand_is_asked_again(tmp_path):
    played = Played("calibration", tmp_path / "s.h5", react=typing("meter", "50", "500 V"))
    asked = [ask.text for ask, _, _ in played.prompts if ask.topic == "meter"]
    assert "has no unit" in asked[1] and "far from the rig's" in asked[2] and len(asked) == 5
    assert [result.ok for result in played.of(Result)] == [True, True]


@pytest.mark.parametrize(
    ("topic", "texts", "words", "saved"),
    [
        ("meter", ["58 V"], "misses one by", {"sensor.gain"}),
        ("meter", ["x"] * 3, "not a number", {"sensor.gain"}),
        (
            "shunt-meter",
            ["15 V"] * 3,
            "should give about 15 mV",
            {"divider.gain", "divider.offset", "divider.calibrated_rate", "divider.calibrated_inputs"},
        ),
    ],
)
def test_readings_that_make_no_sense_are_not_saved(tmp_path, topic, texts, words, saved):
    played = Played("calibration", tmp_path / "s.h5", react=typing(topic, *texts))
    (failed,) = [result for result in played.of(Result) if not result.ok]
    assert words in failed.summary
    assert "meter-off" in [ask.topic for ask, _, _ in played.prompts]
    assert set(stimrig.save_to_rig(played.session, "simulated-bench", tmp_path / "rig.toml")) == saved


def test_two_voltages_cannot_show_that_the_divider_is_linear():
    with pytest.raises(InputError, match="3 to 20 values"):
        blocks({"kind": "calibration", "voltages": ["50 V", "200 V"]})


def test_an_implanted_coil_allows_ten_pulses_or_one_in_5_8_s_and_the_guard_learns_it(
    calibrated, cli, tmp_path
):
    session = Played("heat", tmp_path / "s.h5", calibrated[1], IN_WATER, seed=2).session
    (warming,) = warmings(session)
    data = warming.conclusion.data
    assert (data["heating"], data["cooling"]) == pytest.approx((0.058, 55), rel=0.01)
    assert data["allowed"][0] == {"rise": 2, "burst": 10, "interval": pytest.approx(5.8, abs=0.1)}
    assert (session.trials[0].traces["temperature"].times[[0, -1]]) == pytest.approx([-1, 60], abs=0.2)

    stimrig.save_to_rig(session, "simulated-bench", tmp_path / "rig.toml")
    limit = {"limits.temperature_rise": "2 degC"}
    protocol = pulses(241, duration="50 us", repeats=10)
    waits = [
        stimrig.check(protocol, rig, limit).seconds for rig in (tmp_path / "rig.toml", "simulated-bench")
    ]
    assert waits[0] < 20 and waits[1] > 500

    assert cli("report", session.path, "--out", tmp_path / "r.html").code == 0
    assert "a burst of 10," in (tmp_path / "r.html").read_text("utf-8")


def test_a_thermistor_that_is_off_the_coil_gives_no_constants(tmp_path):
    protocol = blocks({"kind": "heat", "repeats": 1, "cooling": "10 s"})
    played = Played(protocol, tmp_path / "s.h5", settings={"simulation.heating": "1e-7 degC/J"})
    assert [(result.ok, result.summary[:17]) for result in played.of(Result)] == [
        (False, "No heat constants")
    ]
