import os
import random
from pathlib import Path

import pytest
from torn_writes import check_cut, reopen, some_trial, written

from stimrig.errors import InputError
from stimrig.record import store
from stimrig.record.events import Note, Started
from stimrig.record.session import open_session
from stimrig.record.store import SessionWriter


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    return written(tmp_path_factory.mktemp("crashed") / "s.h5")


def test_a_journal_cut_anywhere_keeps_every_announced_event(tmp_path, crashed):
    announced, kept = crashed
    ends = [end + nudge for _, end in announced[:4] for nudge in (-1, 0, 1, 11)]
    for size in {0, 10, 60, *ends, *range(0, len(kept[1]), 499), len(kept[1])}:
        check_cut(tmp_path / "cut", announced, kept, size)


@pytest.mark.parametrize("tail", [bytes(4096), b"\xa7EVT" * 50, b"\xa7EVT\xff\xff\xff\xff" + bytes(9)])
def test_rubbish_after_the_last_frame_is_ignored(tmp_path, crashed, tail):
    check_cut(tmp_path / "cut", *crashed, crashed[0][4][1], tail)


def test_damage_in_the_middle_costs_that_frame_alone_and_is_reported(tmp_path, crashed):
    announced, (file, journal) = crashed
    rng = random.Random(0)
    for _ in range(20):
        damaged = bytearray(journal)
        damaged[rng.randrange(announced[3][1], announced[4][1])] ^= 1 << rng.randrange(8)
        session = reopen(tmp_path / "damaged", file, bytes(damaged))
        assert session.trials == [some_trial(1), some_trial(2, "unknown"), some_trial(3)]
        assert any("damaged" in note.text for note in session.of(Note))


def test_the_journal_alone_is_enough(tmp_path, crashed):
    file, journal = crashed[1]
    for broken in (b"", file[:500]):
        assert reopen(tmp_path / "lost", broken, journal).trials == [some_trial(n) for n in (1, 2, 3)]


class PowerCut(BaseException):
    pass


@pytest.mark.parametrize("stage", ["write", "replace", "unlink"])
def test_a_cut_at_each_stage_of_completing_the_file_loses_and_doubles_nothing(
    tmp_path, crashed, monkeypatch, stage
):
    path = tmp_path / "s.h5"
    path.write_bytes(crashed[1][0])
    (tmp_path / "s.h5.journal").write_bytes(crashed[1][1])

    def cut(*arguments, **_):
        if stage == "write":
            arguments[0].write_bytes(b"\x89HDF half a file")
        raise PowerCut

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", cut if stage == "unlink" else lambda *_: None)
        if stage != "unlink":
            patch.setattr(*((store, "write_file") if stage == "write" else (Path, "replace")), cut)
        with pytest.raises(PowerCut):
            open_session(path)
    session = open_session(path)
    assert session.trials == [some_trial(n) for n in (1, 2, 3)]
    assert len(session.of(Note)) == 3
    assert [each.name for each in tmp_path.iterdir()] == ["s.h5"]


def test_an_event_is_synced_before_append_returns(tmp_path, monkeypatch):
    writer, sizes = SessionWriter(tmp_path / "s.h5"), []
    writer.start(Started("synced", ()))
    monkeypatch.setattr(os, "fsync", lambda descriptor: sizes.append(os.fstat(descriptor).st_size))
    writer.append(some_trial(1))
    assert sizes == [(tmp_path / "s.h5.journal").stat().st_size]
    writer.close()


def test_a_file_that_a_reader_holds_open_is_replaced_once_it_lets_go(tmp_path, monkeypatch):
    """As on Windows."""
    refusals, replace = [PermissionError()] * 2, Path.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    written(tmp_path / "s.h5")
    assert len(open_session(tmp_path / "s.h5").trials) == 3


def test_only_one_program_writes_a_session(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "LOCK_WAIT", 0.0)
    writer = SessionWriter(tmp_path / "s.h5")
    with pytest.raises(InputError, match="another program"):
        SessionWriter(tmp_path / "s.h5")
    writer.close()


def test_a_foreign_cut_off_or_later_file_gets_a_message(tmp_path, crashed):
    later = b"stimrig journal 99 " + b"0" * 32 + b"\n"
    for file, journal in (
        (b"", None),
        (b"hello", None),
        (crashed[1][0][:900], None),
        (b"", b"rubbish"),
        (b"", later),
    ):
        (tmp_path / "s.h5").write_bytes(file)
        if journal:
            (tmp_path / "s.h5.journal").write_bytes(journal)
        with pytest.raises(InputError, match=r"s\.h5"):
            open_session(tmp_path / "s.h5")
