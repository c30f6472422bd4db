"""The adaptive protocols through the engine, the drivers and the simulated bench."""

import itertools
import json

import numpy as np
import pytest
from rig_in_process import Played, blocks

from stimrig import Pulse, load_protocol, load_rig
from stimrig.engine import messages as m
from stimrig.protocol.blocks.base import Context
from stimrig.record.events import Note, Result
from stimrig.rig.safety.guard import Guard
from stimrig.trial import Trial

SERIES = {"kind": "adaptive-strength-duration", "durations": ["50 us", "300 us"], "max_pulses": 16}
HUNT = {"kind": "threshold-hunt", "duration": "50 us", "start": "300 V"}
CURVE = {"kind": "adaptive-recruitment", "duration": "50 us", "max_pulses": 14}


def result(played):
    return played.of(Result)[-1]


def truth(played, duration):
    bench = played.bench
    return bench.animal.true_criterion(bench.arrangement(bench.conditions), duration)


def asked(trials):
    return [(trial.set_voltage, trial.duration) for trial in trials]


def derived(session, block, rig="simulated"):
    """The choices that a block makes when it is sent a session's trials."""
    rig = load_rig(rig)
    steps = block.steps(Context(Guard(rig), rig.conditions, np.random.default_rng()))
    choices = [next(steps), *(steps.send(trial) for trial in session.trials)]
    assert not isinstance(choices[-1], Pulse)
    return [(step.voltage, step.duration) for step in choices[:-1]]


def test_truncation_adaptive_its_fit_and_its_choices_again(tmp_path, cli):
    out, told = tmp_path / "s.h5", tmp_path / "truth.jsonl"
    played = Played("truncation-adaptive", out, seed=3, truth=told)
    assert len(played.fired) == result(played).data["pulses"] <= 40
    assert played.faults == played.of(Note) == []
    events = [json.loads(line) for line in told.read_text().splitlines()]
    true = {(e["duration_us"], e["channel"]): e["energy_j"] for e in events if e["event"] == "criterion"}
    fits = {(fit["group"]["duration_us"], fit["y"]): fit for fit in cli("fit", out, "--json").json["fits"]}
    assert fits.keys() == true.keys()
    assert all(fit["pooled"] and "shared across durations" in fit["notes"][0] for fit in fits.values())
    assert np.median([abs(fits[key]["criterion"] / true[key] - 1) for key in true]) < 0.05
    for each in result(played).data["criteria"]:
        assert fits[each["duration_us"], each["channel"]]["criterion"] == pytest.approx(
            each["energy_j"], 1e-4
        )
    assert derived(played.session, load_protocol("truncation-adaptive").blocks[0]) == asked(played.trials)


def test_threshold_hunt_and_its_fit(tmp_path, cli):
    played = Played("threshold-hunt", tmp_path / "s.h5", seed=3)
    bench, data = played.bench, result(played).data
    true = min(bench.animal.true_voltage(bench.arrangement(bench.conditions), 300e-6, level=1e-3).values())
    assert data["threshold_v"] == pytest.approx(true, rel=0.05)
    (hunt,) = cli("fit", tmp_path / "s.h5", "--json").json["hunts"]
    assert (hunt["threshold_v"], hunt["n"]) == (pytest.approx(data["threshold_v"]), data["pulses"])
    assert hunt["energy_j"] == pytest.approx(54.0 * (hunt["threshold_v"] / 400) ** 2, rel=0.02)
    assert cli("fit", tmp_path / "s.h5", "--json", "--exclude", "2").json["hunts"][0]["n"] == hunt["n"] - 1
    assert "Threshold (V)" in cli("fit", tmp_path / "s.h5").out


def test_recruitment_adaptive_with_one_muscle_on_a_mydaq_alone(tmp_path):
    played = Played("recruitment-adaptive", tmp_path / "s.h5", "simulated-mydaq-alone", seed=3)
    (found,) = result(played).data["criteria"]
    assert found["energy_j"] == pytest.approx(truth(played, 300e-6)[found["channel"]], rel=0.15)


@pytest.mark.parametrize("block", [SERIES, HUNT, CURVE], ids=lambda block: block["kind"])
def test_without_a_dump_relay_every_pulse_can_follow_the_last(tmp_path, block):
    protocol = blocks(block)
    played = Played(protocol, tmp_path / "s.h5", "simulated-mydaq", seed=3)
    assert len(played.fired) == len(played.trials) == result(played).data["pulses"]
    assert all(b.set_voltage >= a.final_voltage for a, b in itertools.pairwise(played.trials))
    assert sum(ask.topic == "bleed" for ask, *_ in played.prompts) <= 1  # to leave the rig safe
    assert derived(played.session, protocol.blocks[0], "simulated-mydaq") == asked(played.trials)


def test_the_guards_limits_on_current_and_heat_hold(tmp_path):
    limits = {"limits.peak_current": "1100 A", "limits.temperature_rise": "4 degC"}
    played = Played(blocks(SERIES), tmp_path / "s.h5", settings=limits, seed=3)
    assert played.session.outcome == "finished"
    assert 1000 < max(fired.pulse.peak_current for fired in played.fired) <= 1100
    rise, time = 0.0, 0.0
    for fired in played.fired:
        rise, time = rise * np.exp((time - fired.time) / 50) + 0.47 * fired.pulse.coil_heat, fired.time
        assert rise <= 4.04
    leader = result(played).data["leading"]
    found = [each["energy_j"] for each in result(played).data["criteria"] if each["channel"] == leader]
    assert found == pytest.approx([truth(played, each)[leader] for each in (50e-6, 300e-6)], rel=0.15)


def test_a_thyristor_rig_needs_no_duration(tmp_path, cli):
    played = Played(
        blocks({"kind": "adaptive-recruitment", "max_pulses": 10}), tmp_path / "s.h5", "simulated-thyristor"
    )
    found = {fit["y"]: fit["criterion"] for fit in cli("fit", tmp_path / "s.h5", "--json").json["fits"]}
    assert found == pytest.approx(truth(played, None), rel=0.2)


@pytest.mark.parametrize(("block", "after"), [(SERIES, 11), (HUNT, 3)], ids=["series", "hunt"])
def test_a_resumed_run_goes_on_with_the_same_choices(tmp_path, block, after):
    def stop(played, message):
        if isinstance(message, Trial) and message.number == after:
            played.send(m.Stop())

    protocol, out = blocks(block), tmp_path / "s.h5"
    first = Played(protocol, out, react=stop, seed=3)
    second = Played(protocol, out, seed=3, resume=True)
    assert len(first.fired) == after
    assert second.session.outcome == "finished"
    assert after + len(second.fired) == len(second.session.trials) == result(second).data["pulses"] > after
    assert derived(second.session, protocol.blocks[0]) == asked(second.session.trials)


def test_a_slipped_coil_is_noted_in_the_session(tmp_path):
    block = {"kind": "recruitment", "voltages": ["120 V", "160 V", "200 V", "260 V"], "durations": "300 us"}
    played = Played(
        blocks(block | {"repeats": 7, "order": "random"}), tmp_path / "s.h5", seed=4, faults=["coil-slip@19"]
    )
    (note,) = played.session.of(Note)
    assert "slipped" in note.text
    assert note.time > played.trials[18].time
