import itertools

import numpy as np
import pytest
from rig_in_process import Played, bare, blocks, pulses

from stimrig.analysis.measures import Window, measure
from stimrig.engine import messages as m
from stimrig.engine.dry_run import estimate_run
from stimrig.protocol.file import load_protocol
from stimrig.record.events import Result
from stimrig.rig.config import load_rig


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
def test_each_pulse_fires_within_its_band_and_is_measured_truly(tmp_path, rig):
    protocol = pulses(20, 80, 240, 400, durations=["10 us", "50 us", "300 us"], order="random")
    run = Played(protocol, tmp_path / "s.h5", bare(rig))
    assert run.faults == []
    assert len(run.fired) == len(run.trials) == 12
    for trial, fired in zip(run.trials, run.fired, strict=True):
        assert abs(trial.initial_voltage - trial.set_voltage) <= max(1, 0.01 * trial.set_voltage)
        assert abs(trial.initial_voltage - fired.voltage) < 2.3
        assert fired.voltage <= 400
        assert fired.duration == pytest.approx(trial.duration, abs=1e-7)
        assert trial.energy == pytest.approx(680e-6 * (trial.initial_voltage**2 - trial.final_voltage**2) / 2)
        if trial.duration > 10e-6:
            assert trial.peak_current == pytest.approx(fired.pulse.peak_current, rel=0.015)


def test_random_order_without_a_dump_needs_the_hand_switch_only_at_the_end(tmp_path):
    protocol = pulses(80, 160, 240, 320, durations=["50 us", "150 us"], repeats=2, order="random")
    run = Played(protocol, tmp_path / "s.h5", bare("simulated-mydaq"))
    voltages = [trial.set_voltage for trial in run.trials]
    assert voltages != sorted(voltages)
    assert [status.state for _, status, _ in run.prompts] == [m.State.SECURING]
    assert len(run.fired) == 16


def test_a_lower_voltage_that_cannot_follow_asks_for_the_hand_switch(tmp_path):
    high, low = ({"kind": "recruitment", "voltages": [v], "durations": ["50 us"]} for v in ("300 V", "100 V"))
    rig = bare("simulated-mydaq")
    run = Played(blocks(high, low), tmp_path / "s.h5", rig)
    ask, status, volts = run.prompts[0]
    assert (ask.topic, status.armed, round(volts, -1)) == ("bleed", False, 240)
    assert len(run.fired) == 2
    assert estimate_run(rig, blocks(high, low)).hand_switch == 1


def test_the_guard_waits_for_the_coil_and_the_dry_run_knows_how_long(tmp_path, monkeypatch):
    monkeypatch.setattr("stimrig.engine.status._STATUS_PERIOD", 1e6)  # as on a very fast computer
    rig = bare(limits__temperature_rise="5 degC")
    protocol, rises = pulses(200, duration="300 us", repeats=6), []

    def note_the_rise(run, message):
        if isinstance(message, m.Status) and not run.started:
            run.bench.on_discharge(lambda _: rises.append(run.bench.temperature_rise()))

    run = Played(protocol, tmp_path / "s.h5", rig, react=note_the_rise)
    assert 4.8 < max(rises) < 5.05
    assert any("coil to cool" in status.activity for status in run.of(m.Status))
    assert estimate_run(rig, protocol).seconds == pytest.approx(run.trials[-1].time, rel=0.03)


def test_the_interval_holds_and_is_not_overshot(tmp_path):
    run = Played(pulses(100, 200, 120, interval="10 s"), tmp_path / "s.h5", bare())
    assert len(run.fired) == 3
    assert all(10 <= b.time - a.time < 10.1 for a, b in itertools.pairwise(run.fired))


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
def test_trains_keep_their_rate(tmp_path, rig):
    train = {"kind": "train", "voltage": "200 V", "duration": "50 us", "count": 4}
    run = Played(
        blocks(train | {"rate": "1.5 Hz"}, train | {"rate": "10 Hz", "recharge": False}),
        tmp_path / "s.h5",
        bare(rig),
    )
    assert run.faults == []
    assert np.diff([fired.time for fired in run.fired[:4]]) == pytest.approx(1 / 1.5, abs=0.01)
    assert np.diff([fired.time for fired in run.fired[4:]]) == pytest.approx(0.1, abs=1e-5)
    assert [t.initial_voltage for t in run.trials] == pytest.approx([200] * 5 + [160, 128, 102.4], rel=0.015)


def test_a_thyristors_duration_is_its_measured_time_to_peak(tmp_path):
    run = Played(pulses(100, 300, duration=None), tmp_path / "s.h5", bare("simulated-thyristor"))
    resistance, inductance, capacitance = 0.0447, 4.3e-6, 6.6e-3
    damping = resistance / (2 * inductance)
    ringing = np.sqrt(1 / (inductance * capacitance) - damping**2)
    assert run.faults == []
    for trial in run.trials:
        assert trial.duration == pytest.approx(np.arctan2(ringing, damping) / ringing, abs=2e-6)
        assert trial.energy == pytest.approx(capacitance * trial.initial_voltage**2 / 2)


def test_a_seed_gives_one_animal_and_one_order(tmp_path):
    protocol = pulses(150, 250, 350, order="random")
    first, again, other = (
        Played(protocol, tmp_path / f"{n}.h5", seed=seed).trials for n, seed in enumerate((5, 5, 6))
    )
    assert first == again
    assert first[0].sweeps["LG"] != other[0].sweeps["LG"]


def test_both_wirings_put_the_stimulus_at_the_same_sample(tmp_path):
    sweeps = [
        Played(pulses(380), tmp_path / f"{rig}.h5", rig).trials[0].sweeps["LG"]
        for rig in ("simulated", "simulated-mydaq", "simulated-mydaq-alone")
    ]
    latencies = [measure(sweep, Window()).latency for sweep in sweeps]
    assert 1.4e-3 < latencies[0] < 3e-3
    assert np.ptp(latencies) < 2.1 / 30_000
    for sweep in sweeps:
        assert sweep.rate == pytest.approx(30_003.0, abs=0.01)
        assert np.abs(sweep.samples[sweep.times < -0.1e-3]).max() < 0.1e-3
        assert np.abs(sweep.samples[(sweep.times > 0) & (sweep.times < 0.5e-3)]).max() > 1e-3


def test_a_clipping_amplifier_is_flagged(tmp_path):
    run = Played(pulses(60, 380), tmp_path / "s.h5", settings={"amplifier.gain": 5000})
    assert ["LG" in trial.labels.get("clipped", ()) for trial in run.trials] == [False, True]


def test_the_prediction_is_on_disk_before_the_pulse(tmp_path):
    seen = []

    def look(run, message):
        if isinstance(message, m.Status) and not run.started:
            journal = tmp_path / "s.h5.journal"
            run.bench.on_discharge(lambda _: seen.append(journal.read_bytes()))

    trial = Played(pulses(300), tmp_path / "s.h5", react=look).trials[0]
    assert b'"event": "intent"' in seen[0]
    assert repr(trial.predicted["LG"]).encode() in seen[0]
    assert b"predicted_current" in seen[0]
    assert trial.traces["predicted_current"].samples.max() == pytest.approx(trial.peak_current, rel=0.02)


def test_hands_are_asked_for_only_once_the_rig_is_safe_and_the_guard_follows_the_coil(tmp_path):
    series = {"kind": "recruitment", "voltages": ["240 V"], "durations": ["50 us"]}
    protocol = blocks(series, {"kind": "change", "coil": "Previous"}, series)
    run = Played(protocol, tmp_path / "s.h5", bare("simulated-mydaq"))
    assert [ask.topic for ask, *_ in run.prompts] == ["bleed", "coil", "coil-check", "bleed"]
    assert all(status.safe and volts < 10 for ask, status, volts in run.prompts if ask.topic != "bleed")
    assert [(fired.conditions.coil, round(fired.voltage, -1)) for fired in run.fired] == [
        ("new", 240),
        ("previous", 40),
        ("previous", 240),
    ]
    (check,) = run.of(Result)
    assert check.ok
    assert check.data["inductance_uh"] == pytest.approx(4.0, rel=0.04)


def test_the_coil_check_stops_the_run_when_the_wrong_coil_is_fitted(tmp_path):
    def fit_the_wrong_one(run, message):
        if isinstance(message, m.Status) and message.armed:
            run.bench.conditions = run.bench.rig.conditions.__class__("previous", 680e-6)

    series = {"kind": "recruitment", "voltages": ["400 V"], "durations": ["50 us"]}
    run = Played(blocks({"kind": "coil-check"}, series), tmp_path / "s.h5", bare(), react=fit_the_wrong_one)
    assert run.of(Result)[0].ok is False
    assert [round(fired.voltage, -1) for fired in run.fired] == [40]
    assert run.session.outcome == "stopped"


def test_continuous_recording_holds_every_sync_pulse(tmp_path):
    run = Played(pulses(200, 250), tmp_path / "s.h5", settings={"recording.continuous": True})
    pieces = list(run.session.continuous())
    sync = np.concatenate([piece.samples[piece.signals.index("sync")] for piece in pieces])
    edges = np.flatnonzero(np.diff((sync > 1.5).astype(int)) == 1) / pieces[0].rate + pieces[0].time
    assert edges == pytest.approx([trial.time for trial in run.trials], abs=5e-3)


def test_a_dry_run_that_waits_for_the_coil_keeps_it_within_its_limit():
    rig = load_rig("simulated")
    estimate = estimate_run(rig, load_protocol("truncation"))
    assert estimate.cooling > 0
    assert 0.95 * rig.temperature_limit < estimate.peak_rise <= rig.temperature_limit * (1 + 1e-9)


@pytest.mark.parametrize("fault", ["late-turn-off", "over-current", "shorted-turn", "no-freewheel"])
def test_a_faulty_test_pulse_fails_the_coil_check_and_is_not_ok(tmp_path, fault):
    run = Played(blocks({"kind": "coil-check"}), tmp_path / "s.h5", bare(), faults=[f"{fault}@1"])
    assert [(trial.status, trial.labels["fault"]) for trial in run.trials] == [("fault", fault)]
    assert (run.faults, run.prompts[-1][0].topic) == ([], "coil-failed")
    part = {"late-turn-off": "switch", "over-current": "driver", "no-freewheel": "freewheel path"}
    assert part.get(fault, "damaged") in run.prompts[-1][0].text
