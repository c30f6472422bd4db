import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from killing import Run
from rig_in_process import bare

import stimrig
from stimrig.errors import InputError, Refusal
from stimrig.record.events import Answer

linux = pytest.mark.skipif(sys.platform != "linux", reason="uses process groups and /proc")


@linux
def test_kills_of_either_process_lose_no_trial_and_repeat_no_pulse(tmp_path):
    run, rng = Run(tmp_path, 120), random.Random(1)
    for whom in ("both", "client", "engine", "both"):
        code, errors = run.killed_after(2, rng.uniform(0, 0.03), whom)
        run.judge()
        assert "Traceback" not in errors
        if whom == "engine":
            assert code == 1
            assert "The engine died" in errors
            assert "made safe, and measured so" in errors
    run.start("--fast")
    assert run.finish()[0] == 0
    session = run.judge()
    assert sorted(round(t.duration * 1e6) for t in session.trials if t.status != "aborted") == run.durations


@linux
@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
def test_ctrl_c_on_the_real_clock_makes_the_rig_safe_and_a_second_program_is_refused(tmp_path, rig):
    run = Run(tmp_path, 60, rig)
    run.start()
    run.read(2)
    if rig == "simulated":
        with pytest.raises(Refusal, match="another stimrig holds this rig"):
            stimrig.run(tmp_path / "p.toml", tmp_path / "other.h5", tmp_path / "rig.toml", fast=True)
    run.kill("both", signal.SIGINT)
    code, errors = run.finish()
    session = run.judge()
    assert (code, session.outcome) == (1, "stopped"), errors
    assert "The rig is safe." in errors
    assert session.trials[1].time - session.trials[0].time >= 1
    assert any(answer.topic == "bleed" for answer in session.of(Answer)) == (rig == "simulated-mydaq")


@linux
@pytest.mark.parametrize("number", ["SIGINT", "SIGTSTP"])
def test_a_key_that_signals_both_processes_stops_the_run_in_good_order(tmp_path, number):
    """Ctrl-C while the engine is still loading, and Ctrl-Z in mid-run."""
    run = Run(tmp_path, 15)
    run.start()
    if number == "SIGINT":
        children = Path(f"/proc/{run.process.pid}/task/{run.process.pid}/children")
        command = b""
        while b"stimrig.launch" not in command:
            time.sleep(0.005)
            with suppress(OSError, IndexError):
                command = Path(f"/proc/{children.read_text().split()[0]}/cmdline").read_bytes()
        time.sleep(0.05)
    else:
        run.read(1)
    run.kill("both", getattr(signal, number))
    code, errors = run.finish()
    if code != 130:  # else it came before the engine had its order
        assert (code, run.judge().outcome) == (1, "stopped"), errors
        assert "The rig is safe." in errors or (number == "SIGINT" and "never armed" in errors)
    assert "Traceback" not in errors


@linux
def test_a_closed_output_pipe_still_leads_to_the_hand_switch(tmp_path):
    run = Run(tmp_path, 200, "simulated-mydaq")
    run.start("--fast")
    run.read(1)
    run.process.stdout.close()
    with run.process.stderr:
        errors = run.process.stderr.read()
    assert run.process.wait(60) == 1
    assert "The rig is safe." in errors
    assert "Traceback" not in errors
    assert run.judge().outcome == "stopped"


@linux
def test_a_limit_on_a_files_size_stops_the_run_and_loses_nothing(tmp_path):
    import resource

    run = Run(tmp_path, 40)
    run.start("--fast")
    resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (90_000, 90_000))
    code, errors = run.finish()
    assert code == 1
    assert "The rig is safe." in errors
    assert "cannot be written" in errors
    assert "Traceback" not in errors
    assert 2 < len(run.judge().trials) < 40
    run.start("--fast")
    assert run.finish()[0] == 0
    assert run.judge().outcome == "finished"


def test_a_generator_runs_under_the_same_guard(tmp_path):
    seen = []

    def staircase():
        trial = yield stimrig.Pulse(100, 50e-6)
        yield stimrig.Wait(30)
        seen.append((yield stimrig.Ask("Which?", choices=("left", "right"))).choice)
        yield stimrig.Pulse(round(trial.final_voltage) * 2, 50e-6)
        yield stimrig.Pulse(500, 50e-6)

    with pytest.raises(Refusal, match="500 V"):
        stimrig.run(staircase, tmp_path / "s.h5", bare(), fast=True)
    trials = stimrig.open_session(tmp_path / "s.h5").trials
    assert [trial.set_voltage for trial in trials] == [100, 160]
    assert trials[1].time > 30
    assert seen == ["left"]


def test_a_generator_that_fails_leaves_a_whole_file_and_can_be_resumed(tmp_path):
    def series(fail):
        for voltage in (100, 110, 120):
            trial = yield stimrig.Pulse(voltage, 50e-6)
            assert trial.set_voltage == voltage
            if fail and voltage == 110:
                yield "not a step"

    with pytest.raises(InputError, match="yields steps"):
        stimrig.run(series(True), tmp_path / "s.h5", bare(), fast=True)
    session = stimrig.run(series(False), tmp_path / "s.h5", bare(), fast=True, resume=True)
    assert [trial.set_voltage for trial in session.trials] == [100, 110, 120]


def test_a_fault_gives_exit_code_1_and_an_existing_file_is_kept(tmp_path, cli):
    Run(tmp_path, 5)
    words = (
        "run",
        tmp_path / "p.toml",
        "--rig",
        tmp_path / "rig.toml",
        "--fast",
        "--out",
        tmp_path / "s.h5",
        "--json",
    )
    outcome = cli(*words, "--fault", "misfire@2")
    assert outcome.code == 1
    assert [line["status"] for line in outcome.lines if line["event"] == "trial"] == ["ok", "misfire"]
    before = (tmp_path / "s.h5").read_bytes()
    assert "already exists" in cli(*words).err
    assert (tmp_path / "s.h5").read_bytes() == before
    outcome = cli(*words, "--overwrite", "--fault", "misfire@9000")
    assert outcome.code == 0
    assert "misfire@9000 never began" in outcome.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "needs a person to arm it"),
        (("--fast",), "--fast is for simulated rigs"),
        (("--fault", "misfire@1"), "--fault is for simulated rigs"),
    ],
)
def test_a_real_rig_is_never_run_unattended(tmp_path, cli, words, message):
    real = ("--set=simulated=false", "--set=name=Lab", "--set=limits.temperature_rise=20degC")
    outcome = cli("run", "demo", *real, "--out", tmp_path / "s.h5", *words)
    assert outcome.code == 2
    assert message in outcome.err
    assert list(tmp_path.iterdir()) == []


@linux
def test_the_person_at_the_terminal_must_type_a_word():
    import pty

    script = (
        "from stimrig.launch.terminal_operator import TerminalOperator; from stimrig import Ask;"
        "print(TerminalOperator()(Ask('Ready?', choices=('Arm', 'Stop'), fields={'id': 'r1', 'sex': ''})))"
    )
    keyboard, terminal = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=terminal, stdout=-1, stderr=-1, text=True
    ) as child:
        child.stderr.readline()
        os.write(keyboard, b"\nF\n\na\nyes\nSTOP\n")
        out, err = child.stdout.read(), child.stderr.read()
    os.close(keyboard)
    os.close(terminal)
    assert out.strip() == "Reply(choice='Stop', values={'id': 'r1', 'sex': 'F'})"
    assert err.count("Type 'Arm' or 'Stop'") == 4


def test_doctor_reports_each_device_and_never_arms(tmp_path, cli):
    outcome = cli("doctor", "--rig", "simulated-bench", "--json", "--transcript", tmp_path / "t.txt")
    found = {finding["name"]: finding for finding in outcome.json["findings"]}
    assert outcome.code == 0
    assert all(found[name]["ok"] for name in ("board", "mydaq", "scope", "thermometer", "capacitor"))
    talk = (
        (tmp_path / "t.txt").read_text(encoding="utf-8").partition("# Conversation")[2].partition("# Rig")[0]
    )
    assert "*IDN?" in talk
    assert not any(word in talk for word in (" ARM", " CHARGE", " FIRE", "line high"))


def test_doctor_fails_on_a_device_that_refuses_its_settings(cli):
    outcome = cli("doctor", "--rig", "simulated-mydaq-alone", "--set", "instruments.mydaq.inputs.TA=ai2")
    assert outcome.code == 1
    assert "has no ai2; it has ai0, ai1" in outcome.out


def test_init_writes_files_that_run_and_overwrites_none(tmp_path, cli):
    assert cli("init", tmp_path / "lab").code == 0
    assert cli("check", tmp_path / "lab/protocol.toml", "--rig", tmp_path / "lab/rig.toml").code == 0
    (tmp_path / "lab/rig.toml").write_text("mine")
    assert cli("init", tmp_path / "lab").code == 2
    assert (tmp_path / "lab/rig.toml").read_text() == "mine"
