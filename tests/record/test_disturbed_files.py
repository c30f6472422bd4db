"""Other programs and people get at a session's files, during its run and after a crash."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import closing

import pytest
from rig_in_process import Played, bare, pulses
from torn_writes import some_trial

from stimrig.engine import messages as m
from stimrig.errors import InputError
from stimrig.record.events import Intent, Note, Resumed, Started
from stimrig.record.session import append_events, open_session
from stimrig.record.store import SessionWriter, write_session
from stimrig.trial import Trial

FILES = ("s.h5", "s.h5.journal", "s.h5.lock")
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be moved")


def replace_with(data, path):
    path.with_name("new").write_bytes(data)
    path.with_name("new").replace(path)


HARMS = {
    "copied": lambda path, old: replace_with(path.read_bytes(), path),
    "older copy": lambda path, old: replace_with(old, path),
    "older copy in place": lambda path, old: path.write_bytes(old),
    "removed": lambda path, old: path.unlink(),
    "renamed": lambda path, old: path.rename(path.with_name("elsewhere")),
    "emptied": lambda path, old: os.truncate(path, 0),
    "halved": lambda path, old: os.truncate(path, path.stat().st_size // 2),
}


def record(writer, *numbers):
    for number in numbers:
        writer.append(Intent(number, some_trial(number, "unknown")))
        writer.append(some_trial(number))


def begun(path, resumed=False):
    """A writer with trials 1 and 2 behind it."""
    writer = SessionWriter(path)
    writer.start(Started("s", ("LG",), protocol={"name": "s"}))
    record(writer, 1, 2)
    if resumed:
        writer.close()
        writer = SessionWriter(path)
        writer.reopen()
        writer.append(Resumed(2.0))
    return writer


def as_if_killed(folder, target):
    target.mkdir()
    for name in FILES:
        if (folder / name).exists():
            shutil.copy(folder / name, target)
    return target / "s.h5"


def trials(last):
    return [some_trial(number) for number in range(1, last + 1)]


@posix
@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("names", [*([name] for name in FILES), FILES], ids="+".join)
def test_no_announced_trial_is_lost_whether_the_run_ends_or_is_killed(tmp_path, names, harm, resumed):
    with closing(begun(tmp_path / "s.h5", resumed)) as writer:
        old = {name: (tmp_path / name).read_bytes() for name in names}
        record(writer, 3)
        for name in names:
            HARMS[harm](tmp_path / name, old[name])
        writer.check_room()
        record(writer, 4)
        live = open_session(tmp_path / "s.h5")
        assert (live.trials, live.outcome) == (trials(4), "running")
        record(writer, 5)
        killed = as_if_killed(tmp_path, tmp_path / "killed")
    assert open_session(tmp_path / "s.h5").trials == open_session(killed).trials == trials(5)
    assert not (tmp_path / "s.h5.journal").exists()


@posix
@pytest.mark.parametrize("harm", ["removed", "emptied"])
def test_the_files_come_back_while_the_run_waits_and_as_it_ends(tmp_path, harm):
    journal = tmp_path / "s.h5.journal"
    with closing(begun(tmp_path / "s.h5")):
        whole, deadline = journal.read_bytes(), time.monotonic() + 10
        HARMS[harm](journal, b"")
        while not (journal.exists() and journal.read_bytes() == whole):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        for name in FILES:
            HARMS[harm](tmp_path / name, b"")
    assert open_session(tmp_path / "s.h5").trials == trials(2)


@posix
def test_another_command_reads_a_live_session_whose_lock_is_gone(tmp_path):
    def read(run, message):
        if isinstance(message, Trial) and message.number == 2:
            (tmp_path / "s.h5.lock").unlink()
            command = [sys.executable, "-m", "stimrig", "trials", "s.h5"]
            subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    run = Played(pulses(100, repeats=4), tmp_path / "s.h5", bare(), react=read)
    assert len(run.trials) == 4
    assert (run.session.trials, run.session.outcome) == (run.trials, "finished")


def test_another_session_that_is_put_in_the_files_place_is_kept(tmp_path):
    with closing(begun(tmp_path / "s.h5")) as writer:
        write_session(tmp_path / "other.h5", [Started("other", ("LG",), created="2020-01-01"), some_trial(9)])
        (tmp_path / "other.h5").replace(tmp_path / "s.h5")
        record(writer, 3)
    (displaced,) = tmp_path.glob("s.displaced-*.h5")
    assert open_session(displaced).trials == [some_trial(9)]
    assert open_session(tmp_path / "s.h5").trials == trials(3)


SIX = pulses(100, 110, 120, 130, 140, 150)


@pytest.fixture(scope="module")
def moments(tmp_path_factory):
    """Both files' bytes after each trial, of a run that stopped after three and was resumed."""
    path, kept = tmp_path_factory.mktemp("moments") / "s.h5", {}

    def keep(run, message):
        if isinstance(message, Trial) and message.number not in kept:
            kept[message.number] = path.read_bytes(), path.with_name("s.h5.journal").read_bytes()
            if message.number == 3:
                run.send(m.Stop())

    Played(SIX, path, bare(), react=keep)
    kept["stopped"] = path.read_bytes(), None
    Played(SIX, path, resume=True, react=keep)
    kept["finished"] = path.read_bytes(), None
    other = tmp_path_factory.mktemp("other") / "s.h5"
    with closing(begun(other)) as writer:
        record(writer, *range(3, 200))
        kept["other"] = None, other.with_name("s.h5.journal").read_bytes()
    return kept | {None: (None, None)}


def lay(folder, file, journal):
    for name, data in (("s.h5", file), ("s.h5.journal", journal)):
        if data is not None:
            (folder / name).write_bytes(data)
    return folder / "s.h5"


@pytest.mark.parametrize(
    ("file", "journal"), [(2, None), (2, 1), (2, "other"), (5, None), (5, 4), (5, 2), (5, "other")]
)
def test_a_file_knows_that_it_lacks_its_journal_until_that_is_put_back(
    tmp_path, moments, cli, caplog, file, journal
):
    path = lay(tmp_path, moments[file][0], moments[journal][1])
    before = {each.name: each.read_bytes() for each in tmp_path.iterdir()}
    assert "lacks its journal" in cli("trials", path).err + caplog.text
    with pytest.raises(InputError, match="lacks its journal"):
        Played(SIX, path, resume=True)
    with pytest.raises(InputError, match="lacks its journal"):
        append_events(path, [Note(0.0, "a note")])
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == before

    lay(tmp_path, None, moments[file][1])
    assert len(Played(SIX, path, resume=True).fired) == 6 - file


def test_the_trials_from_before_a_resume_are_read_without_the_journal(tmp_path, moments):
    session = open_session(lay(tmp_path, moments[5][0], None))
    assert (len(session.trials), session.outcome) == (3, "interrupted")
    assert "lacks its journal" in session.of(Note)[-1].text


@pytest.mark.parametrize(
    ("file", "journal", "done"),
    [
        (None, 2, 2),
        (None, 5, 5),
        (1, 2, 2),
        (2, 5, 5),
        ("stopped", 5, 5),
        ("stopped", 2, 3),
        ("stopped", "other", 3),
        ("finished", 2, 6),
        ("finished", 5, 6),
    ],
)
def test_the_later_of_a_file_and_a_journal_counts(tmp_path, moments, file, journal, done):
    path = lay(tmp_path, moments[file][0], moments[journal][1])
    assert [trial.number for trial in open_session(path).trials] == list(range(1, done + 1))
    rest = Played(SIX, path, resume=True)
    assert len(rest.fired) == 6 - done
    assert [trial.set_voltage for trial in rest.session.trials] == [100, 110, 120, 130, 140, 150]
    if journal == "other":
        assert moments["other"][1] in [each.read_bytes() for each in tmp_path.iterdir()]


@pytest.mark.parametrize("with_file", [True, False])
@pytest.mark.parametrize("events", [["block_started"], ["intent", "trial"]])
def test_damage_that_may_hide_a_pulse_is_read_but_not_resumed(tmp_path, moments, events, with_file):
    journal = bytearray(moments[2][1])
    for event in events:
        journal[
            journal.rindex(b'{"event": "%s"' % event.encode(), 0, journal.rindex(b"\xa7EVT") + 40) + 3
        ] ^= 1
    if "intent" in events:
        assert journal.count(b'{"event": "intent"') == 1
    path = lay(tmp_path, moments[2][0] if with_file else None, journal)
    assert open_session(path).trials[0].status == "ok"
    with pytest.raises(InputError, match="could repeat a pulse"):
        Played(SIX, path, resume=True)
