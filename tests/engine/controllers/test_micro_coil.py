"""The micro-coil rig, judged by what the simulated bench saw."""

import json
from itertools import pairwise

import numpy as np
import pytest
from micro_runs import firing_of, play, trains
from rig_in_process import blocks

from stimrig.engine import messages as m
from stimrig.errors import Fault
from stimrig.protocol.blocks.micro_coil import READING
from stimrig.protocol.steps import Reply
from stimrig.record.events import Result
from stimrig.sim.outputs import outputs_of
from stimrig.trial import Trial


def powered(run):
    return outputs_of(run.bench).supply_at(run.bench.now()) > 0


def test_every_spike_of_the_cell_is_found_and_no_other(series):
    spikes = np.array(series.bench.cells["cell"].spikes)
    assert len(series.bench.stimuli) == len(series.trials) == 9
    for trial, stimulus in list(zip(series.session.trials, series.bench.stimuli, strict=True))[1:8]:
        times, found = trial.sweeps["cell"].times, np.array(trial.labels["spikes_s"]["cell"])
        true, found = (
            t[(t > times[0] + 0.01) & (t < times[-1] - 0.01)] for t in (spikes - stimulus.played.start, found)
        )
        assert found == pytest.approx(true, abs=1e-3)


def test_ten_volts_give_the_papers_current_and_a_reversible_block(series):
    trial, found = series.trials[4], firing_of(series)[3]
    assert trial.peak_current == pytest.approx(series.bench.stimuli[4].current, rel=2e-3)
    assert trial.peak_current == pytest.approx(1.08, rel=0.025)
    assert (trial.labels["coil_voltage_v"], trial.labels["recorded_cycles"]) == (pytest.approx(2.16), 1200)
    assert trial.sweeps["cell"].rate == 25e3
    assert found["outcome"] == "blocked" and 4.5 <= found["before"] <= 7.5
    assert found["next_spike"] < 1 and found["recovery"] > 0.5


def test_the_block_grows_with_amplitude_and_needs_a_high_frequency(series):
    outcomes = [found["outcome"] for found in firing_of(series)]
    assert [outcomes[i] for i in (0, 3, 4, 5)] == ["unchanged", "blocked", "unchanged", "blocked"]
    rates = [found["during"] for found in firing_of(series)[:3]]
    assert rates == sorted(rates, reverse=True)


def test_the_coil_is_checked_before_and_after_with_the_rig_safe(series):
    checks = [result for result in series.of(Result) if result.ok is not None]
    assert [each.kind for each in checks] == [
        "leak-before",
        "impedance-before",
        "leak-after",
        "impedance-after",
    ]
    assert all(each.ok for each in checks)
    assert checks[1].data["resistance_ohm"] == pytest.approx(
        0.216 / series.bench.stimuli[0].current, rel=0.01
    )
    assert [status.safe for _, status, _ in series.prompts] == [True, True]
    assert series.session.outcome == "finished" and not powered(series)


@pytest.mark.parametrize(
    ("settings", "rate", "outcome"),
    [
        ({"simulation.cell.coupling": 0}, 6, "unchanged"),
        ({"simulation.cell.firing": "evoked"}, 1, "blocked"),
        ({"simulation.cell.firing": "potassium"}, 3, "blocked"),
    ],
)
def test_the_cell_follows_its_keys(tmp_path, settings, rate, outcome):
    (found,) = firing_of(play(tmp_path, trains(before="4 s", length="4 s", after="0.1 s"), settings=settings))
    assert (found["before"], found["outcome"]) == (pytest.approx(rate, rel=0.26), outcome)


def test_single_pulses_fire_the_cell_from_its_threshold(tmp_path):
    protocol = blocks({"kind": "micro-coil-pulses", "amplitudes": ["5 V", "10 V"], "check": "none"})
    settings = {"simulation.cell.pulse_threshold": "0.8 A", "simulation.cell.firing": "evoked"}
    run = play(tmp_path, protocol, settings=settings)
    weak, strong = firing_of(run)
    assert (weak["outcome"], strong["outcome"]) == ("no spike", "spike")
    assert strong["next_spike"] == pytest.approx(6e-3, abs=3e-4)
    assert run.trials[1].labels["recorded_length_s"] == pytest.approx(2.5e-3, abs=5e-5)


@pytest.mark.parametrize(("interval", "rest", "apart"), [("12 s", "0 s", 12), ("1 s", "5 s", 10)])
def test_the_interval_and_the_rest_are_kept(tmp_path, interval, rest, apart):
    protocol = trains(repeats=2, interval=interval, length="5 s", before="0.1 s", after="0.1 s")
    run = play(tmp_path, protocol, settings={"micro_coil.rest": rest})
    ((first, second),) = pairwise(each.played.start for each in run.bench.stimuli)
    assert apart <= second - first < apart + 0.2


@pytest.mark.parametrize(
    ("fault", "name", "status"),
    [
        ("coil-open", "coil-open", "misfire"),
        ("misfire", "coil-open", "misfire"),
        ("coil-short", "over-current", "fault"),
        ("coil-corroded", "coil-impedance", "fault"),
        ("daq-unplugged", "daq-unplugged", None),
        ("overrun", "overrun", None),
    ],
)
def test_a_fault_stops_the_run_with_the_amplifier_off(tmp_path, fault, name, status):
    run = play(tmp_path, trains(repeats=3, before="0.1 s", after="0.1 s"), faults=[f"{fault}@2"])
    assert run.faults == [name] and run.session.outcome == "fault"
    assert [trial.status for trial in run.session.trials] == ["ok", *[status] * bool(status)]
    assert len(run.bench.stimuli) == len(run.trials)
    assert run.status.safe and not powered(run)
    if fault == "coil-short":
        last = run.bench.stimuli[-1]
        assert last.played.end - last.played.start < 0.15 and last.current <= 1.5


@pytest.mark.parametrize(("fault", "stimuli"), [("coil-leak", 0), ("coil-corroded", 1), ("coil-open", 1)])
def test_no_train_follows_a_failed_check(tmp_path, fault, stimuli):
    run = play(tmp_path, trains(check="both"), faults=[f"{fault}@1"])
    assert [each.played.amplitude for each in run.bench.stimuli] == [1.0] * stimuli
    assert run.session.outcome != "finished"


def test_a_mended_coil_is_checked_again_before_the_trains(tmp_path):
    def mend(run, message):
        if isinstance(message, m.Prompt) and message.ask.topic == "fault":
            run.send(m.Respond(message.number, Reply(message.ask.choices[1])))
            return True
        return False

    run = play(tmp_path, trains(check="before"), faults=["coil-corroded@1"], react=mend)
    assert [(t.intensity, t.status) for t in run.trials] == [(1, "fault"), (1, "ok"), (10, "ok")]
    assert [each.ok for each in run.of(Result) if each.kind == "impedance-before"] == [False, True]


def test_a_leak_that_opens_later_is_found_by_the_last_check(tmp_path):
    run = play(tmp_path, trains(check="after"), faults=["coil-leak@1"])
    assert firing_of(run)[0]["outcome"] == "blocked"
    assert [(each.kind, each.ok) for each in run.of(Result)][1:] == [
        ("leak-after", False),
        ("impedance-after", True),
    ]


@pytest.mark.parametrize(
    ("typed", "ohms"), [(["", "20", "lots", "> 20 MΩ"], 20e6), (["OL"], None), (["7,5 MOhm"], 7.5e6)]
)
def test_the_leak_is_asked_for_until_it_can_be_read(tmp_path, typed, ohms):
    left = [text or " x" for text in typed]

    def answer(run, message):
        if isinstance(message, m.Prompt):
            run.send(m.Respond(message.number, Reply("Done", {READING: left.pop(0)})))
        return isinstance(message, m.Prompt)

    run = play(tmp_path, trains(check="before", before="0.1 s", length="0.1 s", after="0.1 s"), react=answer)
    assert not left and run.of(Result)[0].data == {"leak_ohm": ohms}


def during_the_train(action):
    """Has the bench call `action(run)` half a second into the first stimulus."""

    def react(run, message):
        if not run.bench.on_stimulus:
            later = lambda: run.bench.call_at(run.bench.now() + 0.5, lambda: action(run))  # noqa: E731
            run.bench.on_stimulus.append(lambda _: len(run.bench.stimuli) == 1 and later())
        return False

    return react


def test_stop_cuts_a_train_short_and_resuming_does_not_repeat_it(tmp_path):
    protocol = trains(amplitudes=["9 V", "10 V"], length="5 s", before="0.1 s", after="0.1 s")
    run = play(tmp_path, protocol, react=during_the_train(lambda run: run.send(m.Stop())))
    (stimulus,) = run.bench.stimuli
    assert stimulus.played.end - stimulus.played.start < 0.65 and not powered(run)
    assert [trial.status for trial in run.trials] == ["incomplete"]
    assert np.isfinite(run.trials[0].sweeps["cell"].samples).all()
    again = play(tmp_path, protocol, resume=True)
    assert [each.played.amplitude for each in again.bench.stimuli] == [10]
    assert [trial.status for trial in again.session.trials] == ["incomplete", "ok"]


def test_a_recorder_lost_in_mid_train_ends_the_train_and_keeps_the_trial(tmp_path):
    unplug = during_the_train(lambda run: run.bench.faults.add("daq-unplugged"))
    run = play(tmp_path, trains(length="5 s"), react=unplug)
    assert run.bench.stimuli[0].played.end - run.bench.stimuli[0].played.start < 0.65
    assert (run.faults, [trial.status for trial in run.trials]) == (["daq-unplugged"], ["incomplete"])


def test_a_train_that_ends_early_is_a_fault(tmp_path):
    def end(run):
        run.bench.stimuli[0].played.end = run.bench.now()

    run = play(tmp_path, react=during_the_train(end))
    assert (run.faults, run.trials[0].status) == (["wrong-stimulus"], "fault")


def test_a_generator_that_does_not_stop_is_switched_off(tmp_path):
    def run_on(run):
        run.bench.stimuli[0].played.end = np.inf

    run = play(tmp_path, react=during_the_train(run_on))
    assert run.faults == ["stray-current"]
    assert run.bench.stimuli[0].played.end - run.bench.stimuli[0].played.start < 1.5 + 0.7


def test_the_supply_would_switch_itself_off_if_the_program_died(tmp_path):
    left = []
    play(
        tmp_path,
        react=during_the_train(lambda run: left.append(outputs_of(run.bench).supply_until - run.bench.now())),
    )
    assert 3 < left[0] < 16


def test_a_supply_that_does_not_answer_is_never_called_safe(tmp_path, monkeypatch):
    def silent(supply):
        raise Fault("supply-unplugged", "The supply does not answer.")

    def unplug(run, message):
        if isinstance(message, Trial):
            monkeypatch.setattr("stimrig.drivers.keithley2231a.Keithley2231a.switch_off", silent)
        return False

    run = play(tmp_path, react=unplug)
    assert "front panel" in run.prompts[0][0].text
    assert run.faults == ["supply-unplugged"] and not run.status.safe


def test_the_cell_can_be_recorded_on_a_cerebus(tmp_path):
    from stimrig.rig.config import load_rig, rig_from

    table = load_rig("simulated-micro-coil").to_table()
    table["instruments"]["mydaq"] = {"driver": "cerebus", "inputs": {"cell": 257, "current": 258}}
    drop = during_the_train(lambda run: run.bench.faults.add("recorder-dropout"))
    run = play(tmp_path, trains(repeats=2), rig=rig_from(table), react=drop)
    assert [(t.status, t.labels.get("lost_samples")) for t in run.trials] == [
        ("incomplete", 1500),
        ("ok", None),
    ]
    assert firing_of(run)[0]["outcome"] == "blocked"


def test_the_built_in_protocol_from_the_terminal(cli, tmp_path):
    truth = tmp_path / "truth.jsonl"
    done = cli("run", "micro-coil-block", "--fast", "--json", "--out", tmp_path / "s.h5", "--truth", truth)
    assert done.code == 0
    found = [line["data"]["firing"]["cell"] for line in done.lines if line.get("kind") == "micro-coil-firing"]
    assert [each["outcome"] for each in found] == ["blocked"] * 3
    seen = [json.loads(line) for line in truth.read_text().splitlines()]
    assert [each["duration_us"] for each in seen if each["event"] == "pulse"] == [1e5, 5e6, 5e6, 5e6, 1e5]
    plan = cli("check", "micro-coil-block", "--json").json
    assert (plan["pulses"], plan["estimated_s"]) == (5, pytest.approx(done.lines[-1]["time_s"], rel=0.05))
