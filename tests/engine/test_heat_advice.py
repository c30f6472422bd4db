"""A refusal for heat: each piece of its advice is followed, and must be enough and no more than enough."""

import re

import pytest
from rig_in_process import Played, bare, blocks, statuses

import stimrig
from stimrig.engine.dry_run import estimate_run
from stimrig.errors import Refusal
from stimrig.protocol.file import load_protocol
from stimrig.record.events import Result
from stimrig.rig.config import load_rig

TISSUE = {"coil_in": "tissue"}
IN_WATER = {"coils.new.heating": "0.058 degC/J", "coils.new.cooling": "55 s"}


def refusal(protocol, settings=TISSUE, rig="simulated"):
    """Empty if the protocol is accepted."""
    protocol = load_protocol(protocol) if isinstance(protocol, str) else protocol
    try:
        estimate_run(load_rig(rig, settings), protocol, timed=False)
    except Refusal as error:
        return str(error)
    return ""


def figure(pattern, words):
    return float(re.search(pattern.replace("#", r"([\d.]+)"), words)[1])


def grid(volts=400, micros=300):
    voltages = [f"{each} V" for each in sorted({min(each, volts) for each in (80, 240, 400)})]
    durations = [f"{each} us" for each in sorted({min(each, micros) for each in (50, 100, 300)})]
    return blocks({"kind": "recruitment", "voltages": voltages, "durations": durations})


def train(volts=200, count=20, rate=1):
    keys = {"voltage": f"{volts} V", "duration": "50 us", "count": count, "rate": f"{rate} Hz"}
    return blocks({"kind": "train", **keys})


@pytest.mark.parametrize("settings", [TISSUE, {"limits.temperature_rise": "7 degC"}])
def test_the_voltage_and_the_duration_hold_for_the_whole_protocol(settings):
    words = refusal(grid(), settings)
    volts, micros = figure("up to # V", words), figure("pulses: # µs", words)
    assert not refusal(grid(volts=volts), settings) and refusal(grid(volts=volts + 1), settings)
    assert not refusal(grid(micros=micros), settings) and refusal(grid(micros=micros + 5), settings)
    assert "`truncation-adaptive`" in words and not refusal("truncation-adaptive", settings)


def test_a_day_that_is_too_hot_is_pointed_to_the_adaptive_day():
    assert "`in-vivo-day-adaptive`" in refusal("in-vivo-day") and not refusal("in-vivo-day-adaptive")
    assert "in-vivo-day" not in refusal("truncation")


def test_a_train_may_be_weaker_shorter_or_slower():
    settings = {"limits.temperature_rise": "6 degC"}
    words = refusal(train(), settings)
    for key, pattern, step in (("volts", "up to # V", 1), ("count", "count of #", 1), ("rate", "# Hz", 0.01)):
        most = figure(pattern, words)
        most = round(most) if step == 1 else most
        assert not stimrig.check(train(**{key: most}), settings=settings).warnings
        more = train(**{key: most + step})
        assert (
            refusal(more, settings)
            or "refused in mid-run" in stimrig.check(more, settings=settings).warnings[0]
        )
    assert "adaptive" not in words


@pytest.mark.parametrize("seed", [1, 2])
def test_the_train_that_is_advised_is_not_refused_in_mid_run(tmp_path, seed):
    volts = round(figure("up to # V", refusal(train(count=8))))
    run = Played(train(volts, 8), tmp_path / "s.h5", bare(coil_in="tissue"), seed=seed)
    assert statuses(run) == ["ok"] * 8


def test_a_hunt_is_told_where_it_may_start():
    start = figure("up to # V", refusal("threshold-hunt"))
    assert not refusal(blocks({"kind": "threshold-hunt", "duration": "300 us", "start": f"{start} V"}))


def test_a_hunt_that_heat_keeps_under_the_threshold_says_so(tmp_path):
    hunt = blocks({"kind": "threshold-hunt", "duration": "300 us", "start": "60 V"})
    (result,) = Played(hunt, tmp_path / "s.h5", None, {"limits.temperature_rise": "0.5 degC"}).of(Result)
    assert "No threshold" in result.summary and "temperature limit" in result.summary


def test_the_coil_can_be_measured_under_the_limit_and_then_passes(tmp_path):
    words = refusal("truncation")
    assert "in air" in words and "stimrig commission" in words
    needed = figure("proves to warm by # °C/J", words)
    assert not refusal("truncation", TISSUE | {"coils.new.heating": f"{needed} degC/J"})
    assert refusal("truncation", TISSUE | {"coils.new.heating": f"{needed + 0.001} degC/J"})
    water = {"simulation.heating": "0.058 degC/J", "simulation.cooling": "55 s"}
    (result,) = Played("heat", tmp_path / "heat.h5", None, TISSUE | water).of(Result)
    assert result.ok and result.data["heating"] == pytest.approx(0.058, rel=0.03)


def test_advice_that_would_not_work_is_not_given():
    assert "Measure" not in refusal("truncation", TISSUE | {"coils.new.heating": "0.3 degC/J"})
    assert "Measure" not in refusal("truncation", {"coil_in": "air", "thermistor.ambient": 36})
    faint = refusal("truncation", {"limits.temperature_rise": "0.2 degC"})
    assert "Measure" not in faint and "adaptive" not in faint and "may be too weak" in faint
    thyristor = refusal("air-gap", rig="simulated-thyristor")
    assert "up to" in thyristor and "shorter" not in thyristor and "adaptive" not in thyristor
    hot_first = refusal(grid(), TISSUE | {"limits.voltage": "300 V"})
    assert "limits.voltage" in hot_first and "would help" not in hot_first


@pytest.mark.parametrize("name", ["truncation", "in-vivo-day", "demo", "train", "threshold-hunt"])
def test_what_the_manual_says_runs_in_tissue_once_the_coil_is_measured(name):
    assert not refusal(name, TISSUE | IN_WATER)


def test_the_dry_run_says_what_it_assumes_of_an_unmeasured_coil():
    def notes(settings):
        return " ".join(estimate_run(load_rig("simulated", settings), grid(volts=100)).notes)

    assert "0.47 °C/J, as published for it in air" in notes(TISSUE)
    assert "copper kept all the heat" in notes(TISSUE | {"coil": "previous"})
    assert "assumed" not in notes(TISSUE | IN_WATER)
