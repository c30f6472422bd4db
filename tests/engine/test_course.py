"""What a session's log tells of its course, and the commands that reorder the queue or rehearse a fault."""

import csv
import math

import pytest
from rig_in_process import SERIES, Played, bare, blocks, pulses

from stimrig.engine import messages as m
from stimrig.engine.controllers.base import SimulationHooks
from stimrig.engine.inbox import ClientLost
from stimrig.errors import Refusal
from stimrig.exchange.exporting import export_session
from stimrig.launch import assembly
from stimrig.presentation.session_log import log_entries
from stimrig.protocol.steps import STOP, Reply
from stimrig.record.commands import recorded_command
from stimrig.record.events import Answer, Exclusion, Note
from stimrig.record.store import SessionWriter
from stimrig.results.analysis import Analysis
from stimrig.rig.config import load_rig
from stimrig.rig.safety.guard import Guard
from stimrig.sim.faults import BenchFault, why_impossible
from stimrig.trial import Trial

ONE = SERIES | {"voltages": ["100 V"], "repeats": 1}
COILS = (
    ONE | {"name": "first"},
    {"kind": "change", "name": "fit the previous coil", "coil": "previous"},
    ONE | {"name": "previous coil"},
    {"kind": "change", "name": "fit the new coil", "coil": "new"},
    ONE | {"name": "new coil", "voltages": ["400 V"]},
)


def script(*steps):
    """Each step is a test of a message, and what to send then: commands, or a function of the status."""
    left = list(steps)

    def react(run, message):
        if left and left[0][0](message):
            commands = left.pop(0)[1]
            run.send(*(commands(run.status) if callable(commands) else commands))
            return not isinstance(message, m.Status)
        return False

    return react


def trial(number):
    return lambda message: isinstance(message, Trial) and message.number == number


def state(wanted, **fields):
    return lambda message: (
        isinstance(message, m.Status)
        and message.state == wanted
        and all(getattr(message, key) == value for key, value in fields.items())
    )


def a(kind):
    return lambda message: isinstance(message, kind)


def course(session):
    return [(entry.kind, entry.text) for entry in log_entries(session.events) if entry.kind != "arm"]


def test_a_pause_a_manual_pulse_a_stop_and_a_lost_window_are_each_told(tmp_path):
    react = script(
        (trial(1), [m.Pause()]),
        (state(m.State.PAUSED), [m.Charge(80.0, 50e-6)]),
        (state(m.State.PAUSED, ready=True), [m.Fire()]),
        (trial(2), []),
        (lambda message: isinstance(message, m.Status) and not message.activity, [m.Run()]),
        (trial(3), [m.Stop()]),
        (a(m.Halted), [ClientLost()]),
    )
    run = Played(pulses(100, 110, 120), tmp_path / "s.h5", bare(), react=react)
    told = course(run.session)
    assert [kind for kind, _ in told] == ["pause", "manual", "resume", "stop", "crash", "stop"]
    assert told[0][1] == 'Paused in "recruitment" after trial 1'
    assert told[1][1].startswith("Manual pulse, trial 2: ")
    assert told[3][1] == 'Stopped in "recruitment" after trial 3'


@pytest.mark.parametrize("at_a_question", [False, True])
def test_a_stop_goes_to_the_disk_only_once_the_rig_is_safe(tmp_path, monkeypatch, at_a_question):
    append, runs, seen = SessionWriter.append, [], []

    def full(writer, event):
        if isinstance(event, Answer) and (recorded_command(event) or event.choice == STOP):
            seen.append((runs[0].status.state, runs[0].status.safe))
            raise writer._disk_fault("No space left on device")
        append(writer, event)

    def react(run, message):
        runs.append(run)
        if isinstance(message, m.Prompt if at_a_question else Trial):
            run.send(m.Respond(message.number, Reply(STOP)) if at_a_question else m.Stop())
            return True

    monkeypatch.setattr(SessionWriter, "append", full)
    question = {"kind": "prompt", "text": "Ready?", "hands_on": False}
    run = Played(blocks(ONE, question, ONE), tmp_path / "s.h5", bare(), react=react)
    assert set(seen) == {(m.State.DISARMED, True)}
    assert (run.faults, run.of(m.Halted)[0].outcome) == ([], "stopped")


def test_skipping_a_change_of_coil_is_recorded_with_what_follows(tmp_path):
    react = script((trial(1), lambda status: [m.Skip(key=status.keys[0])]))
    session = Played(blocks(*COILS), tmp_path / "s.h5", bare(), react=react).session
    assert [note.text for note in session.of(Note)] == [
        '"previous coil" will run with coil new instead of coil previous.'
    ]
    assert course(session) == [
        ("skip", 'Skipped "fit the previous coil" before it began'),
        ("set-up", 'Block "previous coil" began, with coil new instead of coil previous'),
    ]
    pynwb = pytest.importorskip("pynwb")
    session.add(Exclusion(session.time, 1, "moved"))
    for name in ("s.nwb", "s.csv"):
        export_session(Analysis(session), tmp_path / name)
    with pynwb.NWBHDF5IO(tmp_path / "s.nwb") as io, (tmp_path / "s.csv").open(encoding="utf-8-sig") as text:
        file = io.read()
        assert "trial 1 excluded: moved" in file.notes
        for rows in (file.trials.to_dataframe().to_dict("records"), csv.DictReader(text)):
            ran = {(row["coil"], row["departure"]) for row in rows if row["block"] == "previous coil"}
            assert ran == {("new", "coil new instead of coil previous")}


def test_a_move_is_checked_by_the_guard_finds_its_block_and_outlasts_a_resumption(tmp_path):
    def moves(status):
        fit_previous, previous, fit_new, new = status.keys
        gone = m.Move(status.block_key, None)
        return [
            m.Skip(key=fit_new),
            m.Move(new, fit_new),
            gone,
            m.Move(previous, None),
            m.Move(new, fit_previous),
            m.Stop(),
        ]

    first = Played(blocks(*COILS), tmp_path / "s.h5", bare(), react=script((trial(1), moves)))
    unskipped, too_strong, too_late = (each.message for each in first.of(m.Refused))
    assert too_strong.startswith('Not moved: "new coil" could then not be run')
    assert unskipped.startswith("Not skipped: ") and 'skip "new coil" first' in unskipped
    assert "no longer waiting" in too_late
    assert "coil new instead of coil previous" in first.of(Note)[0].text
    session = Played(blocks(*COILS), tmp_path / "s.h5", bare(), resume=True).session
    fired = [(each.block, each.conditions.coil) for each in session.trials if each.kind == "recruitment"]
    assert fired == [("first", "new"), ("new coil", "new"), ("previous coil", "new")]
    assert [kind for kind, _ in course(session)].count("queue") == 2


@pytest.mark.parametrize("name", ["simulated", "simulated-micro-coil"])
def test_every_fault_that_a_rig_can_have_is_accepted_and_mended(tmp_path, name):
    rig = load_rig(name)
    possible = [fault for fault in BenchFault if not why_impossible(fault, rig)]
    commands = [m.Inject(fault, "pulse") for fault in BenchFault] + [m.Inject("x"), m.Inject("misfire", "x")]

    def react(run, message):
        if isinstance(message, m.Status) and message.state == m.State.DISARMED and not run.started:
            run.started = True
            run.send(*commands, m.Mend(), m.Close())
        return True

    run = Played(blocks({"kind": "wait", "time": "1 s"}), tmp_path / "s.h5", rig, react=react)
    told = [text for kind, text in course(run.session) if kind == "rehearsal"]
    assert [text.split()[1] for text in told[:-1]] == possible
    assert len(run.of(m.Refused)) == len(commands) - len(possible)


def test_an_injected_fault_outlasts_arming_until_it_is_mended(tmp_path):
    def react(run, message):
        if trial(1)(message):
            run.send(m.Inject("misfire", "pulse"))
        elif isinstance(message, m.Prompt) and message.ask.topic == "fault":
            mending = [m.Mend()] if len(run.faults) == 2 else []
            run.send(*mending, m.Respond(message.number, Reply("Arm and go on")))
            return True

    run = Played(pulses(100, 110, 120, 130), tmp_path / "s.h5", bare(), react=react)
    assert [each.status for each in run.trials] == ["ok", "misfire", "misfire", "ok"]


def test_a_real_rig_refuses_a_rehearsal():
    for command in (m.Inject("misfire"), m.Mend()):
        with pytest.raises(Refusal, match="simulated"):
            SimulationHooks().rehearse(command, pytest.fail)


def test_the_default_after_a_dead_channel_checks_once_more_and_then_stops(tmp_path):
    protocol = blocks({"kind": "signal-check", "length": "0.2 s"}, ONE)
    run = Played(protocol, tmp_path / "s.h5", settings={"simulation.dead": ["TA"]})
    assert [ask.choices[0] for ask, *_ in run.prompts] == ["Check again", STOP]
    assert (run.fired, run.session.outcome) == ([], "stopped")


def test_the_test_charge_at_arming_waits_for_the_charging_resistor(tmp_path, monkeypatch):
    rig, closed_at = bare(charger__power="1 W", charger__averaging="10 s"), []

    def used_up(rig):
        guard = Guard(rig)
        guard.charger_load.moved(rig.conditions, 0.0, 37.5, 0.0)  # C V (supply - V / 2) is 10 J.
        return guard

    def react(run, message):
        if state(m.State.DISARMED)(message) and not run.started:
            run.started, bench, start = True, run.bench, run.bench.now() - message.time
            bench.on_switch.append(lambda *_: bench.filling and closed_at.append(bench.now() - start))
            run.send(m.Arm("new"))
        elif state(m.State.ARMED)(message):
            run.send(m.Close())

    monkeypatch.setattr(assembly, "Guard", used_up)
    Played(blocks({"kind": "wait", "time": "1 s"}), tmp_path / "s.h5", rig, react=react)
    test_charge = 680e-6 * 4.1 * 408
    assert 10 * math.exp(-closed_at[0] / 10) + test_charge <= 10
