import pytest
from rig_in_process import Played, bare, blocks, pulses

from stimrig.engine import messages as m
from stimrig.engine.core import GO_ON
from stimrig.protocol.steps import Reply
from stimrig.record.events import Faulted

FOUR = pulses(200, 200, 200, 200)
# The fault, and the status of trial 3 if it gets as far as the gate.
BOTH_RIGS = {
    "misfire": "misfire",
    "relay-stuck": None,
    "divider-open": None,
    "no-charge": None,
    "interlock-open": None,
    "daq-unplugged": None,
    "overrun": None,
    "over-current": "fault",
    "shorted-turn": "fault",
    "late-turn-off": "fault",
    "no-freewheel": "fault",
}
CASES = [(rig, *case) for rig in ("simulated", "simulated-mydaq") for case in BOTH_RIGS.items()]
CASES += [("simulated", fault, None) for fault in ("emergency-stop", "board-unplugged", "board-reset")]


@pytest.mark.parametrize(("rig", "fault", "status"), CASES)
def test_a_fault_is_named_recorded_and_leaves_the_rig_safe(tmp_path, rig, fault, status):
    run = Played(FOUR, tmp_path / "s.h5", bare(rig), faults=[f"{fault}@3"])
    session = run.session
    assert session.of(Faulted)[0].name == fault
    assert session.of(Faulted)[0].advice
    assert session.outcome == "fault"
    assert [trial.status for trial in session.trials] == ["ok", "ok", *filter(None, [status])]
    assert len(run.fired) == 2 + (status == "fault")
    ask, _, volts = run.prompts[-1]
    assert ask.topic == "fault"
    assert abs(volts) < 10
    assert abs(run.bench.voltage) < 10


@pytest.mark.parametrize("fault", ["divider-open", "daq-unplugged", "no-charge"])
def test_a_rig_that_cannot_be_measured_is_never_called_safe(tmp_path, fault):
    run = Played(FOUR, tmp_path / "s.h5", bare(), faults=[f"{fault}@2"])
    after = run.messages[run.messages.index(run.of(Faulted)[0]) :]
    assert not any(isinstance(each, m.Status) and (each.safe or each.voltage is not None) for each in after)
    assert "meter" in run.prompts[0][0].text


def test_a_welded_relay_needs_the_supply_switched_off(tmp_path):
    run = Played(FOUR, tmp_path / "s.h5", bare(), faults=["relay-stuck@2"])
    assert "Switch off the supply" in run.prompts[0][0].text
    assert not run.prompts[0][1].safe
    assert run.status.safe


def test_a_dump_that_fails_is_noticed_and_the_hand_switch_asked_for(tmp_path):
    run = Played(pulses(300, duration="50 us"), tmp_path / "s.h5", bare(), faults=["dump-failed@1"])
    assert run.faults == ["dump-failed"]
    assert [ask.topic for ask, *_ in run.prompts] == ["bleed", "fault"]
    assert run.status.safe


def go_on(run, message):
    if isinstance(message, m.Prompt) and message.ask.topic == "fault":
        run.send(m.Respond(message.number, Reply(GO_ON)))
        return True
    return False


@pytest.mark.parametrize(
    "fault", ["interlock-open", "daq-unplugged", "board-unplugged", "relay-stuck", "no-charge"]
)
def test_a_person_can_go_on_after_a_fault(tmp_path, fault):
    run = Played(FOUR, tmp_path / "s.h5", bare(), react=go_on, faults=[f"{fault}@3"])
    assert run.faults == [fault]
    assert [trial.status for trial in run.trials] == ["ok"] * 4
    assert len(run.fired) == 4
    assert run.session.outcome == "finished"


def test_a_misfire_is_never_retried(tmp_path):
    run = Played(pulses(100, 150, 200), tmp_path / "s.h5", bare(), react=go_on, faults=["misfire@2"])
    assert [(trial.set_voltage, trial.status) for trial in run.trials] == [
        (100, "ok"),
        (150, "misfire"),
        (200, "ok"),
    ]
    assert [round(fired.voltage, -1) for fired in run.fired] == [100, 200]
    assert run.trials[1].energy == 0


def test_a_train_ends_at_its_first_misfire(tmp_path):
    def fail_after_two(run, message):
        if isinstance(message, m.Status) and not run.started:
            run.bench.on_discharge(lambda _: len(run.fired) == 2 and run.bench.faults.add("misfire"))

    train = {
        "kind": "train",
        "voltage": "200 V",
        "duration": "50 us",
        "count": 5,
        "rate": "10 Hz",
        "recharge": False,
    }
    run = Played(blocks(train), tmp_path / "s.h5", bare(), react=fail_after_two)
    assert [trial.status for trial in run.trials] == ["ok", "ok", "misfire", "aborted", "aborted"]


@pytest.mark.parametrize("fault", ["misfire", "over-current"])
def test_a_mydaq_alone_judges_by_the_capacitors_drop(tmp_path, fault):
    run = Played(FOUR, tmp_path / "s.h5", "simulated-mydaq-alone", faults=[f"{fault}@2"])
    assert run.faults == [fault]


def test_a_missing_sync_is_a_fault_and_its_trial_is_not_trusted(tmp_path):
    run = Played(FOUR, tmp_path / "s.h5", faults=["no-sync@2"])
    assert run.faults == ["no-sync"]
    assert [trial.status for trial in run.trials] == ["ok", "incomplete"]


def test_a_smaller_bank_than_stated_is_found_by_the_first_short_closure(tmp_path):
    def wrong_bank(run, message):
        if isinstance(message, m.Status) and message.state == m.State.RUNNING:
            run.bench.conditions = run.bench.rig.conditions.__class__("new", 68e-6)

    run = Played(FOUR, tmp_path / "s.h5", bare(), react=wrong_bank)
    assert run.faults == ["charge-rate"]
    assert run.fired == []


def test_an_error_in_the_program_makes_the_rig_safe(tmp_path, monkeypatch, capsys):
    def broken(*_):
        raise ZeroDivisionError

    monkeypatch.setattr("stimrig.engine.controllers.acquisition.measure_pulse", broken)
    run = Played(FOUR, tmp_path / "s.h5", bare(), react=go_on)
    assert set(run.faults) == {"internal-error"}
    assert [(trial.step, trial.status) for trial in run.session.trials] == [
        (n, "unknown") for n in (1, 2, 3, 4)
    ]
    assert len(run.fired) == 4
    assert run.status.safe
    assert "ZeroDivisionError" in capsys.readouterr().err
