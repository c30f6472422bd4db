import itertools

import pytest
from rig_in_process import Played, bare, blocks, pulses

from stimrig.engine import messages as m
from stimrig.engine.inbox import ClientLost
from stimrig.record.events import BlockEnded, BlockStarted, Intent, Note
from stimrig.record.store import SessionWriter
from stimrig.trial import Trial

SERIES = {"kind": "recruitment", "voltages": ["100 V", "120 V"], "durations": ["50 us"]}


def in_turn(*stages):
    """A client that waits for each condition in turn, and then sends its commands."""
    stages = list(stages)

    def react(run, message):
        if stages and stages[0][0](message):
            run.started = True
            run.send(*stages.pop(0)[1:])
            return True
        return False

    return react


def state(wanted, **flags):
    return lambda s: (
        isinstance(s, m.Status) and s.state == wanted and all(getattr(s, k) == v for k, v in flags.items())
    )


def trial(number):
    return lambda message: isinstance(message, Trial) and message.number == number


def kind(wanted):
    return lambda message: isinstance(message, wanted)


def test_pause_and_go_on_repeats_no_pulse_and_keeps_the_interval(tmp_path):
    client = in_turn((trial(2), m.Pause()), (state("paused"), m.Run()))
    run = Played(pulses(100, 110, 120, 130, interval="5 s"), tmp_path / "s.h5", bare(), react=client)
    assert [each.set_voltage for each in run.trials] == [100, 110, 120, 130]
    assert len(run.fired) == 4
    assert all(b.time - a.time >= 5 for a, b in itertools.pairwise(run.fired))


def test_stop_makes_safe_and_the_run_goes_on_only_after_arming(tmp_path):
    client = in_turn(
        (trial(1), m.Stop()), (kind(m.Halted), m.Run()), (kind(m.Refused), m.Arm("new"), m.Run())
    )
    run = Played(pulses(100, 110, 120), tmp_path / "s.h5", bare(), react=client)
    halt = run.messages.index(run.of(m.Halted)[0])
    assert run.messages[halt - 1].safe
    assert "disarmed" in run.of(m.Refused)[0].message
    assert [each.set_voltage for each in run.trials] == [100, 110, 120]


def test_a_stop_while_the_intent_is_written_keeps_the_pulse_from_firing(tmp_path, monkeypatch):
    runs, append = [], SessionWriter.append

    def slow_disk(writer, event):
        append(writer, event)
        if isinstance(event, Intent):
            runs[0].send(m.Stop())

    monkeypatch.setattr(SessionWriter, "append", slow_disk)
    run = Played(pulses(100), tmp_path / "s.h5", bare(), react=lambda run, _: runs.append(run))
    assert run.fired == []
    assert [each.status for each in run.session.trials] == ["aborted"]


def test_a_stop_ends_a_train_that_the_hardware_is_timing(tmp_path):
    def stop_after_two(run, message):
        if isinstance(message, m.Status) and not run.started:
            run.bench.on_discharge(lambda _: len(run.fired) == 2 and run.send(m.Stop()))

    train = {
        "kind": "train",
        "voltage": "200 V",
        "duration": "50 us",
        "count": 5,
        "rate": "4 Hz",
        "recharge": False,
    }
    for rig in ("simulated", "simulated-mydaq"):
        run = Played(blocks(train), tmp_path / f"{rig}.h5", bare(rig), react=stop_after_two)
        assert len(run.fired) == 2
        second = "incomplete" if run.order.rig.dump_relay else "ok"  # the dump closes within its sweep
        assert [each.status for each in run.trials] == ["ok", second, "aborted", "aborted", "aborted"]


def test_arming_needs_the_right_coil(tmp_path):
    client = in_turn((state("disarmed"), m.Arm("previous"), m.Run(), m.Close()))
    run = Played(pulses(100), tmp_path / "s.h5", bare(), react=client)
    assert 'expects coil "new"' in run.of(m.Refused)[0].message
    assert run.fired == []


def test_a_manual_pulse_passes_the_guard_and_fires_once(tmp_path):
    client = in_turn(
        (state("disarmed"), m.Arm("previous"), m.Fire(), m.Charge(400, 50e-6), m.Charge(240, 50e-6)),
        (state("armed", ready=True), m.Fire(), m.Fire(), m.Fire()),
        (trial(1), m.Close()),
    )
    run = Played(pulses(100), tmp_path / "s.h5", bare(coil="previous"), react=client)
    refusals = [refused.message for refused in run.of(m.Refused)]
    assert "Charge first" in refusals[0]
    assert "peak current" in refusals[1]
    assert [round(fired.voltage, -1) for fired in run.fired] == [240]
    assert run.trials[0].kind == "manual"


def test_a_manual_charge_is_not_held_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr("stimrig.engine.core.MANUAL_HOLD", 0.2)
    client = in_turn(
        (state("disarmed"), m.Arm("new"), m.Charge(100, 50e-6)),
        (kind(m.Refused), m.Fire()),
        (kind(m.Refused), m.Close()),
    )
    run = Played(pulses(100), tmp_path / "s.h5", bare(), react=client)
    assert "not fired within" in run.of(m.Refused)[0].message
    assert run.fired == []


def test_blocks_are_queued_skipped_and_repeated_while_the_run_goes_on(tmp_path):
    one, two, three, extra = (SERIES | {"name": name} for name in ("one", "two", "three", "extra"))
    unsafe = SERIES | {"voltages": ["500 V"]}
    client = in_turn(
        (trial(1), m.Skip(0), m.Enqueue((unsafe,)), m.Enqueue((extra,)), m.Repeat()), (trial(5), m.Skip())
    )
    run = Played(blocks(one, two, three), tmp_path / "s.h5", bare(), react=client)
    assert [each.block for each in run.trials] == ["one"] * 2 + ["one 2"] * 2 + ["three"] + ["extra"] * 2
    assert [each.skipped for each in run.of(BlockEnded)] == [False, False, True, False]
    assert "500 V" in run.of(m.Refused)[0].message
    assert (run.status.done, run.status.total) == (7, 7)


def test_skipping_a_change_of_coil_cannot_take_a_pulse_past_the_guard(tmp_path):
    strong = SERIES | {"voltages": ["400 V"]}
    client = in_turn((lambda e: isinstance(e, BlockStarted) and e.name == "change", m.Skip()))
    run = Played(
        blocks({"kind": "change", "coil": "new"}, strong),
        tmp_path / "s.h5",
        bare(coil="previous"),
        react=client,
    )
    assert run.fired == []
    assert run.of(m.Halted)[0].outcome == "refused"


def test_notes_and_exclusions_are_recorded(tmp_path):
    commands = (
        m.AddNote("=1+1 <b>"),
        m.Exclude(1, "moved"),
        m.Exclude(2),
        m.Exclude(2, excluded=False),
        m.Exclude(9),
    )
    run = Played(pulses(100, 110, 120), tmp_path / "s.h5", bare(), react=in_turn((trial(2), *commands)))
    assert [note.text for note in run.session.of(Note)] == ["=1+1 <b>"]
    assert run.session.exclusions == {1: "moved"}
    assert run.of(m.Refused)[0].message == "there is no trial 9"


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
def test_a_lost_client_leaves_the_outputs_at_rest_and_the_file_whole(tmp_path, rig):
    def vanish(run, message):
        if isinstance(message, Trial):
            run.send(ClientLost())
        return bool(run.trials)

    run = Played(pulses(300, 300, duration="50 us"), tmp_path / "s.h5", bare(rig), react=vanish)
    assert len(run.fired) == 1
    assert run.session.outcome == "stopped"
    # With no dump relay and nobody at the hand switch, it must not claim to be safe.
    assert run.status.safe == (rig == "simulated") == (run.bench.voltage < 10)


def test_a_window_that_freezes_stops_the_rig(tmp_path, monkeypatch):
    monkeypatch.setattr(m, "SILENCE", 0.0)
    run = Played(pulses(100, 110), tmp_path / "s.h5", bare(), react=in_turn((trial(1), m.Alive())))
    assert run.faults == ["client-frozen"]
    assert len(run.fired) == 1
