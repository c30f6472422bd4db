"""Files as stimrig 1.0.0 wrote them. `files/` is from its `init` and `bench save`: never edit them."""

import shutil
from pathlib import Path

import pytest
from rig_in_process import Played, pulses

import stimrig
from stimrig.errors import InputError
from stimrig.launch.prepare import resuming

HERE = Path(__file__).parent
RIGS, PROTOCOLS = HERE / "files" / "rigs", HERE / "files" / "protocols"


@pytest.mark.parametrize(
    ("protocol", "rig"),
    [("demo", "simulated"), ("train", "simulated"), ("micro-coil-block", "simulated-micro-coil")],
)
def test_a_released_protocol_runs_on_a_released_rig(tmp_path, protocol, rig):
    run = Played(PROTOCOLS / f"{protocol}.toml", tmp_path / "s.h5", RIGS / f"{rig}.toml")
    assert (run.faults, run.session.outcome) == ([], "finished")
    assert {trial.status for trial in run.session.trials} == {"ok"}


@pytest.mark.parametrize("protocol", ["truncation", "in-vivo-day"])
def test_a_long_released_protocol_passes_the_dry_run(protocol):
    assert stimrig.check(PROTOCOLS / f"{protocol}.toml", RIGS / "simulated.toml").pulses > 50


@pytest.mark.parametrize(
    ("rig", "duration"),
    [("simulated-mydaq-alone", "50 us"), ("simulated-thyristor", None), ("calibrated", "50 us")],
)
def test_a_released_rig_fires(tmp_path, rig, duration):
    run = Played(pulses(60, 90, duration=duration), tmp_path / "s.h5", RIGS / f"{rig}.toml")
    assert (run.faults, len(run.fired)) == ([], 2)
    assert [trial.status for trial in run.session.trials] == ["ok", "ok"]


def test_a_released_calibration_is_read():
    rig = stimrig.load_rig(RIGS / "calibrated.toml")
    assert (rig.divider.gain, rig.divider.offset) == (1.00379, 0.26)


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(HERE / "sessions", tmp_path / "kept")


@pytest.mark.parametrize("lost", [None, "version-1-crashed.h5"])
def test_the_released_crash_is_resumed_and_repeats_no_pulse(kept, lost):
    if lost:
        (kept / lost).unlink()
    run = Played(kept / "version-1.toml", kept / "version-1-crashed.h5", resume=True)
    assert [trial.status for trial in run.session.trials] == ["ok", "unknown", "ok", "ok"]
    assert [fired.voltage for fired in run.fired] == pytest.approx([320, 380], rel=0.03)


def test_a_released_header_without_its_journal_does_not_begin_again(kept, cli):
    path = (kept / "version-1-crashed.h5").rename(kept / "renamed.h5")
    for words in (("trials", path), ("run", kept / "version-1.toml", "--out", path, "--resume", "--fast")):
        outcome = cli(*words)
        assert outcome.code == 2
        assert "lacks its journal" in outcome.err


@pytest.fixture
def resumed(kept):
    """A session that was stopped, resumed and killed. Its journal holds only the second run."""
    return kept / "version-1-resumed.h5"


def test_a_released_crash_after_a_resume_is_resumed_again(kept, resumed):
    journal = kept / f"{resumed.name}.journal"
    stale = journal.read_bytes()
    assert len(Played(kept / "version-1.toml", resumed, resume=True).fired) == 1
    journal.write_bytes(stale)
    assert [trial.set_voltage for trial in stimrig.open_session(resumed).trials] == [200, 260, 320, 380]


def test_the_released_journal_of_a_resume_needs_its_file(kept, resumed):
    resumed.unlink()
    with pytest.raises(InputError, match="only part of the session"):
        Played(kept / "version-1.toml", resumed, resume=True)


def test_a_version_2_journal_with_a_stray_discharge_is_recovered_and_resumed(tmp_path):
    for name in ("journal-2-crashed.h5", "journal-2-crashed.h5.journal"):
        shutil.copy(HERE / "sessions" / name, tmp_path)
    path = tmp_path / "journal-2-crashed.h5"
    assert [trial.status for trial in stimrig.open_session(path).trials] == ["ok", "stray", "ok"]
    session = stimrig.run(resuming(path).protocol, path, resume=True, fast=True)
    assert [trial.set_voltage for trial in session.trials] == [200, None, 220, 240]
