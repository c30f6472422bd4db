"""A divider that its input cannot follow at the sampling rate, held against the bench's true voltages."""

import pytest
from rig_in_process import Played, bare, pulses

from stimrig.errors import Refusal
from stimrig.rig.config import load_rig
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.pulses import Shot
from stimrig.rig.warnings import warnings_of

SLOW = {"divider__source_resistance": "10 kOhm"}
CALIBRATED = SLOW | {"divider__gain": 1 / 0.961, "divider__calibrated_rate": "200 kHz"}


def review(rig, voltage):
    Guard(rig).review(Shot(rig.conditions, voltage, 50e-6))


@pytest.mark.parametrize(("limit", "supply"), [(300, 410), (400, 410), (300, 422), (100, 422)])
def test_no_pulse_passes_the_limit_even_where_a_high_supply_hides_the_error(tmp_path, limit, supply):
    rig = bare(limits__voltage=f"{limit} V", simulation__actual__supply=f"{supply} V", **SLOW)
    run = Played(pulses(limit, limit), tmp_path / "s.h5", rig)
    assert run.faults == []
    assert [0.96 * limit < fired.voltage <= limit for fired in run.fired] == [True, True]


def test_a_slow_source_that_nobody_stated_stops_the_run(tmp_path):
    rig = bare(limits__voltage="300 V", simulation__actual__divider_source_resistance="17 kOhm")
    run = Played(pulses(298), tmp_path / "s.h5", rig)
    assert (run.faults, run.fired) == (["charge-rate"], [])


def test_a_source_far_too_slow_is_refused_with_a_rate_that_then_works(tmp_path):
    keys = {"divider__source_resistance": "17 kOhm"}
    with pytest.raises(Refusal, match=r"15 % low.*buffer.*rate to 50 kHz.*beyond calibration"):
        review(bare(**keys), 100)
    run = Played(pulses(300), tmp_path / "s.h5", bare(instruments__mydaq__rate="50 kHz", **keys))
    assert run.trials[0].initial_voltage == pytest.approx(run.fired[0].voltage, abs=2.3)
    with pytest.raises(Refusal, match="a lower rate is not enough"):
        review(bare(divider__source_resistance="100 kOhm"), 100)


def test_a_reading_that_the_supply_could_never_give_is_refused():
    review(bare(limits__voltage="450 V"), 400)
    with pytest.raises(Refusal, match=r"cannot reach a reading of 400 V.*3\.9 % low"):
        review(bare(limits__voltage="450 V", **SLOW), 400)


def test_a_charge_may_be_held_for_the_calibration_that_lifts_a_refusal():
    keys = {"divider__source_resistance": "11.5 kOhm"}
    rig = bare(**keys)
    with pytest.raises(Refusal, match="or calibrate it"):
        review(rig, 100)
    assert Guard(rig).holding(rig.conditions, 200).voltage == 200
    review(bare(divider__calibrated_rate="200 kHz", **keys), 100)


def test_a_calibration_absorbs_the_error(tmp_path):
    run = Played(pulses(300), tmp_path / "s.h5", bare(limits__voltage="300 V", **CALIBRATED))
    assert run.trials[0].initial_voltage == pytest.approx(run.fired[0].voltage, abs=2.3)
    assert run.trials[0].initial_voltage > 297


def test_a_calibration_made_with_the_divider_alone_on_its_card_does_not_hold(tmp_path):
    keys = {"divider__calibrated_rate": "200 kHz", "divider__calibrated_inputs": "capacitor"}
    run = Played(pulses(300), tmp_path / "s.h5", bare(limits__voltage="300 V", **SLOW, **keys))
    assert 290 < run.fired[0].voltage <= 300


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, []),
        ({"divider__source_resistance": "50 Ohm"}, []),
        (SLOW | {"instruments__mydaq__rate": "100 kHz"}, []),
        (SLOW, ["3.9 % low"]),
        (CALIBRATED | {"divider__calibrated_inputs": "capacitor, current"}, []),
        (CALIBRATED | {"divider__calibrated_inputs": "capacitor"}, ["inputs capacitor, current"]),
        (CALIBRATED | {"instruments__mydaq__rate": "100 kHz"}, ["now sampled at 100 kHz"]),
        ({"instruments__mydaq__rate": "250 kHz"}, ["it will be refused: rate"]),
        ({"instruments__mydaq__model": "USB-6366"}, ["does not know the card"]),
    ],
)
def test_warnings(keys, said):
    found = warnings_of(bare(**keys))
    assert len(found) == len(said)
    assert all(words in warning for words, warning in zip(said, found, strict=True))


def test_a_real_rig_at_the_full_rate_is_asked_for_its_source_resistance():
    rig = load_rig("simulated", {"simulated": False, "name": "Lab", "limits.temperature_rise": "2 degC"})
    assert any("State divider.source_resistance" in warning for warning in warnings_of(rig))
